"""Finished work on disk: a run's cells, and the DP values that took a while."""

import contextlib
import hashlib
import json
import os
import time
from functools import cache
from pathlib import Path
from typing import Any

from platformdirs import user_cache_dir

from baselines.dp.program import Optimum, affordable_optimum
from calendar_env.problem.instance import Instance
from calendar_env.problem.schema import fingerprint
from calendar_env.support.errors import InputError
from calendar_env.support.saving import write_atomically
from calendar_env.support.versions import library_versions
from calendar_zoo.user_code.libraries import OUR_FOLDERS
from calendar_zoo.user_code.processes import Outcome
from calendar_zoo.user_code.sources import changed_file

FORMAT = 1
WORTH_KEEPING = 0.1  # seconds


@cache
def _library_digest() -> str:
    """Of this library's own source too, as a checkout changes without a new version."""
    digest = hashlib.sha256(json.dumps(library_versions()).encode())
    for folder in OUR_FOLDERS:
        for path in sorted(folder.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


class CellStore:
    """A folder with a file for each finished cell."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder

    def _path(self, key: str | None) -> Path | None:
        return None if self._folder is None or key is None else self._folder / f"{key}.json"

    def get(self, key: str | None) -> Outcome | None:
        if path := self._path(key):
            with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
                outcome = dict(json.loads(path.read_bytes())["outcome"])  # else it is run again
                return None if changed_file(outcome.get("sources", {})) else outcome
        return None

    def put(self, key: str | None, outcome: Outcome) -> None:
        if (path := self._path(key)) and "failed" not in outcome:
            write_atomically(path, json.dumps({"format": FORMAT, "outcome": outcome}))


def key_of(parts: list[Any]) -> str:
    return hashlib.sha256(json.dumps([FORMAT, _library_digest(), *parts]).encode()).hexdigest()[:32]


def remembered_optimum(instance: Instance, ruled: bool) -> Optimum | None:
    """`affordable_optimum`, kept between runs in the folder that CALENDAR_ENV_CACHE names."""
    folder = os.environ.get("CALENDAR_ENV_CACHE", user_cache_dir("calendar-env", appauthor=False))
    store = CellStore(Path(folder) if folder else None)
    key = key_of([fingerprint(instance), ruled])
    if (kept := store.get(key)) and kept.keys() == set(Optimum._fields):
        return Optimum(**kept)
    started, optimum = time.monotonic(), affordable_optimum(instance, ruled)
    if optimum and time.monotonic() - started > WORTH_KEEPING:
        with contextlib.suppress(OSError, InputError):  # a home may be read-only
            store.put(key, {"value": float(optimum.value), "exact": bool(optimum.exact)})
    return optimum
