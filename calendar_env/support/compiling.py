"""Compile kernels with Numba, and keep the machine code between runs.

Numba watches only a function's own file, and trusts whatever it finds in its cache. So each version
of a module's source gets a cache folder of its own, and files are checked before Numba reads them.
"""

import contextlib
import hashlib
import inspect
import os
import pickletools
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

TRIAL_BYTES = 2 * 2**20  # more than any one kernel's file
FREE_BYTES = 64 * 2**20  # more than all of them


def _has_room(folder: Path) -> bool:
    """Numba raises if it cannot save a kernel, so that is tried first."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as trial:
            trial.write(bytes(TRIAL_BYTES))
        return shutil.disk_usage(folder).free > FREE_BYTES
    except OSError:
        return False


@cache
def _cache_root() -> Path | None:
    """NUMBA_CACHE_DIR, or else beside the package, or else in the user's cache folder."""
    from platformdirs import user_cache_dir

    beside = Path(__file__).parents[1] / "__pycache__"
    places = [numba.config.CACHE_DIR, beside, user_cache_dir("calendar-env", appauthor=False)]
    return next(filter(_has_room, (Path(place) / "kernels" for place in places if place)), None)


@cache
def _version(module_name: str) -> str:
    """A digest of a module's source, and of all that its kernels may build in from elsewhere."""
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(__file__).read_bytes() + Path(module.__file__ or "").read_bytes())
    for name, value in sorted(vars(module).items()):
        if inspect.ismodule(value) and value.__name__.startswith("calendar_env."):
            digest.update(Path(value.__file__ or "").read_bytes())
        elif isinstance(value, int | float | np.number):
            digest.update(f"{name}={value!r}".encode())
        elif isinstance(value, type) and hasattr(value, "_fields"):  # a named tuple
            digest.update(f"{value.__module__}{value._fields}".encode())
        elif hasattr(value, "py_func") and value.py_func.__module__ != module_name:  # a kernel
            digest.update(_version(value.py_func.__module__).encode())
    return digest.hexdigest()[:16]


def _is_whole(path: Path) -> bool:
    """Numba's files are pickles, one after another."""
    size = path.stat().st_size
    with path.open("rb") as file:
        try:
            while True:
                for _ in pickletools.genops(file):
                    pass
                if file.tell() == size:
                    return True
        except ValueError:
            return False


def _remove_damaged(folder: Path) -> None:
    """Only files that changed since the last look are read."""
    marker = folder / "checked"
    checked = marker.stat().st_mtime_ns if marker.exists() else 0
    changed = [
        path
        for path in folder.glob("*/*.nb[ic]")
        if (status := path.stat()).st_ctime_ns >= checked or not status.st_size
    ]
    for path in changed:
        if path.exists() and not _is_whole(path):
            # An index and its data go together, or a new index would point at old data.
            kernel = path.name.partition("-")[0]
            for part in path.parent.glob(f"{kernel}-*"):
                part.unlink(missing_ok=True)
    if changed:
        marker.touch()


@cache
def _cache_folder(module_name: str) -> Path | None:
    if (root := _cache_root()) is not None:
        with contextlib.suppress(OSError):
            folder = root / f"{module_name}-{_version(module_name)}"
            _remove_damaged(folder)
            return folder
    return None


def _compile(function: Function, **options: Any) -> Function:
    folder, users_setting = _cache_folder(function.__module__), numba.config.CACHE_DIR
    options |= {"cache": folder is not None, "error_model": "numpy", "no_cfunc_wrapper": True}
    numba.config.CACHE_DIR = os.fspath(folder or "")  # Numba reads it as it decorates
    try:
        return cast(Function, numba.njit(**options)(function))
    finally:
        numba.config.CACHE_DIR = users_setting


def compiled(function: Function) -> Function:
    """Compile on first use. Kernels start no threads, so they are safe in forked workers."""
    return _compile(function)


def inlined(function: Function) -> Function:
    """Compile into the body of each caller."""
    return _compile(function, inline="always")


def vectorized(function: Function) -> Function:
    """Compile, and allow sums to be reordered so that they can use vector instructions."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def lean(function: Function) -> Function:
    """Compile a function that makes no arrays, without the counting of references to them."""
    return _compile(function, _nrt=False, forceinline=True, fastmath={"contract", "nsz"})
