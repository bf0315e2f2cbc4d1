"""Where in a user's code something went wrong."""

import inspect
import mmap
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType
from typing import Any

from calendar_zoo.user_code.libraries import is_users_file

PLACE_BYTES = 4096


def _place(filename: str, line: int | None) -> str:
    return f"{filename}, line {line}"


def describe_fault(error: BaseException, policy: Any = None) -> str:
    """The error, with the last line of the user's that ran, or else where the policy decides."""
    frames = traceback.extract_tb(error.__traceback__)
    places = [
        _place(frame.filename, frame.lineno) for frame in frames if is_users_file(frame.filename)
    ]
    if isinstance(error, SyntaxError) and error.filename:
        return f"SyntaxError: {error.msg} ({_place(error.filename, error.lineno)})"
    places = places[-1:] or _definitions(policy)
    return f"{type(error).__name__}: {error}" + (f" ({places[0]})" if places else "")


def _definitions(policy: Any) -> list[str]:
    names = ("act", "offers", "offer", "predict", "func", "__call__", "__init__")
    deciders = [policy, *(inspect.getattr_static(policy, name, None) for name in names)]
    codes = [decider.__code__ for decider in deciders if inspect.isfunction(decider)]
    users_codes = [code for code in codes if is_users_file(code.co_filename)]
    return [_place(code.co_filename, code.co_firstlineno) for code in users_codes]


@contextmanager
def noting_lines(path: Path) -> Iterator[None]:
    """Keep the user's running line in a file, where it outlasts a process that is killed."""
    path.write_bytes(bytes(PLACE_BYTES))
    with path.open("r+b") as file, mmap.mmap(file.fileno(), PLACE_BYTES) as shared:

        def note(frame: FrameType, event: str, argument: Any) -> Any:
            if not is_users_file(frame.f_code.co_filename):
                return None
            text = _place(frame.f_code.co_filename, frame.f_lineno).encode(errors="replace")
            text = text[1 - PLACE_BYTES :] + b"\0"
            shared[: len(text)] = text
            return note

        sys.settrace(note)
        try:
            yield
        finally:
            sys.settrace(None)


def noted_line(path: Path) -> str:
    """What `noting_lines` last wrote, if anything."""
    content = path.read_bytes() if path.exists() else b""
    return content.partition(b"\0")[0].decode(errors="replace")
