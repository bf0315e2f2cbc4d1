"""Find the policy that `module:Name` or `file.py:Name` refers to."""

import hashlib
import importlib
import importlib.util
import inspect
import sys
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from calendar_env.files.text import read_bytes
from calendar_env.problem.instance import Instance
from calendar_env.support.caching import ProcessLock
from calendar_env.support.errors import InputError, suggestion

_IMPORTING = ProcessLock()  # so that no thread meets a module that is half run


class UnknownNameError(InputError):
    """The module is there, but the policy is not in it."""


def _search_in(folder: Path) -> None:
    """Last on the path, so that nothing of the user's can stand in for a library."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()


def source_file(reference: str) -> Path | None:
    """The file that holds the code, found without running it. None if it has none."""
    module = reference.rpartition(":")[0]
    if module.endswith(".py"):
        return Path(module).resolve()
    _search_in(Path.cwd())
    try:
        spec = importlib.util.find_spec(module)
    except (ImportError, ValueError):
        spec = None
    if spec is None and module not in sys.modules:
        raise InputError(f"{reference}: there is no module {module!r} here or on Python's path")
    return Path(spec.origin) if spec and spec.origin and spec.has_location else None


def _run_file(path: Path) -> ModuleType:
    # Named for its content, and compiled here, so that an edit is never served from a cache.
    source = read_bytes(path)
    name = f"_policy_{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}"
    if name not in sys.modules:
        _search_in(path.parent)
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, path, "exec"), module.__dict__)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def find(reference: str) -> Any:
    """Import the module, which runs its code, and take the name from it."""
    place, _, name = reference.rpartition(":")
    path = source_file(reference)
    with _IMPORTING:
        is_file = place.endswith(".py")
        module = _run_file(path) if path and is_file else importlib.import_module(place)
    if not hasattr(module, name):
        public = [key for key, value in vars(module).items() if callable(value) and key[0] != "_"]
        raise UnknownNameError(f"{reference}: {place} has no {name!r}; {suggestion(name, public)}")
    return getattr(module, name)


def check_exists(reference: str) -> None:
    """Refuse a module or name that is not there. Code that raises is left to fail later."""
    if path := source_file(reference):
        read_bytes(path)
    try:
        find(reference)
    except UnknownNameError:
        raise
    except (Exception, SystemExit):
        return


def instantiate(target: Any, instance: Instance, options: dict[str, Any]) -> Any:
    """A policy from a class, a factory of `instance`, a function of the observation, or itself."""
    made = hasattr(target, "act") or hasattr(target, "predict") or not callable(target)
    if made and not inspect.isclass(target):
        return target
    parameters = inspect.signature(target).parameters
    first = next(iter(parameters), None)
    if inspect.isclass(target) and (first is None or first in options):
        return target(**options)
    if inspect.isclass(target) or first == "instance":
        return target(instance, **options)
    return partial(
        target, **options, **({"instance": instance} if "instance" in parameters else {})
    )
