"""Remembering results, in ways that threads can share."""

import os
import sys
import threading
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

Kept = TypeVar("Kept")

MEMO_BYTES = 400 * 2**20


class Memo(Generic[Kept]):
    """Results by key, all forgotten once their `size` in bytes adds up to too much.

    Two threads may both work out a result, which is the same, so no lock is needed.
    """

    def __init__(self, size: Callable[[Kept], int] = sys.getsizeof) -> None:
        self._size, self._bytes = size, 0
        self._known: dict[Hashable, Kept] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, (self._size,)

    def get(self, key: Hashable, make: Callable[..., Kept], *arguments: Any) -> Kept:
        result = self._known.get(key)
        if result is None:
            result = make(*arguments)
            if self._bytes > MEMO_BYTES:
                self._known, self._bytes = {}, 0
            self._known[key] = result
            self._bytes += self._size(result) + 300
        return result


class ProcessLock:
    """A reentrant lock that a forked child finds open, whoever held it in the parent."""

    def __init__(self) -> None:
        self._open()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._open)

    def _open(self) -> None:
        self._lock = threading.RLock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()
