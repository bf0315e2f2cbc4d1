"""Find the policy that `module:Name` or `file.py:Name` refers to."""

import importlib
import inspect
import os
import pickle
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from calendar_env.files.text import read_bytes
from calendar_env.models.expecting import expected_by, with_expected
from calendar_env.problem.instance import Instance
from calendar_env.support.errors import InputError, suggestion
from calendar_zoo.user_code.files import callers_path, came_with_a_file, opened_file
from calendar_zoo.user_code.libraries import is_library
from calendar_zoo.user_code.processes import FreshProcess, Outcome


class UnknownNameError(InputError):
    """The module is there, but the policy is not in it."""


class Reference(NamedTuple):
    """A name in a module, in a form that means the same in any process and working folder."""

    folder: Path | None  # where the module is; None if Python's own import finds it
    module: str  # a file's name, or a dotted one
    name: str

    @property
    def is_live(self) -> bool:
        """Whether the caller has imported it, so that it may differ from its file."""
        return self.folder is None and not is_library(self.module.partition(".")[0])

    @contextmanager
    def opened(self) -> Iterator[Any]:
        """Run the module in this process, and yield what is named."""
        if self.folder is None:
            yield self._taken_from(importlib.import_module(self.module))
            return
        if not self.folder.is_dir():
            raise InputError(
                f"{self.folder / self.module}: cannot be read: there is no such folder"
            )
        read_bytes(_file_of(self.folder, self.module))  # for its clear error
        with opened_file(self.folder, self.module) as module:
            yield self._taken_from(module)

    def _taken_from(self, module: Any) -> Any:
        if not hasattr(module, self.name):
            known = [
                key for key, value in vars(module).items() if callable(value) and key[0] != "_"
            ]
            raise UnknownNameError(
                f"{self.module}:{self.name}: {self.module} has no {self.name!r}; "
                + suggestion(self.name, known)
            )
        return getattr(module, self.name)


def locate(text: str) -> Reference:
    """Find the module without running it."""
    module, _, name = text.rpartition(":")
    if module.endswith(".py"):
        path = Path(module).resolve()
        return Reference(path.parent, path.name, name)
    top = module.partition(".")[0]
    if is_library(top) or (top in sys.modules and not came_with_a_file(sys.modules[top])):
        return Reference(None, module, name)
    for folder in (Path(entry).absolute() for entry in [*callers_path(), "."]):
        if os.path.isfile(_file_of(folder, module)):  # noqa: PTH113
            return Reference(folder, module, name)
    if not top.isidentifier() or top in sys.modules or find_spec(top) is None:
        raise InputError(f"{text}: there is no module {module!r} here or on Python's path")
    return Reference(None, module, name)


def _file_of(folder: Path, module: str) -> Path:
    if module.endswith(".py"):
        return folder / module
    path = folder.joinpath(*module.split("."))
    return path / "__init__.py" if os.path.isfile(path / "__init__.py") else Path(f"{path}.py")  # noqa: PTH113


class _Lookup(NamedTuple):
    """A job that refuses a module or name that is not there. Code that raises fails later."""

    text: str
    reference: Reference

    def run(self) -> Outcome:
        module = self.reference.module
        try:
            with self.reference.opened():
                pass
        except UnknownNameError:
            raise
        except ModuleNotFoundError as error:
            if f"{module}.".startswith(f"{error.name}."):
                raise InputError(f"{self.text}: there is no module {module!r}") from None
        except (Exception, SystemExit):
            pass
        return {}


def check_exists(text: str) -> None:
    """Refuse a mistyped module or name."""
    reference = locate(text)
    if reference.folder is None:
        _Lookup(text, reference).run()
        return
    source = read_bytes(_file_of(reference.folder, reference.module)).decode(errors="replace")
    if not re.search(rf"\b{re.escape(reference.name)}\b", source):  # though `import *` may bring it
        with FreshProcess() as process:
            process.run(pickle.dumps(_Lookup(text, reference)))


def instantiate(target: Any, instance: Instance, options: dict[str, Any]) -> Any:
    """A policy from a class, a factory of `instance`, a function of the observation, or itself."""
    made = hasattr(target, "act") or hasattr(target, "predict") or not callable(target)
    if made and not inspect.isclass(target):
        return target
    return with_expected(_made(target, instance, options), expected_by(target))


def _made(target: Any, instance: Instance, options: dict[str, Any]) -> Any:
    parameters = inspect.signature(target).parameters
    first = next(iter(parameters), None)
    if inspect.isclass(target) and (first is None or first in options):
        return target(**options)
    if inspect.isclass(target) or first == "instance":
        return target(instance, **options)
    return partial(
        target, **options, **({"instance": instance} if "instance" in parameters else {})
    )
