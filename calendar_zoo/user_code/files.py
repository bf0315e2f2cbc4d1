"""Run a user's file in this process, as `make_policy` must.

Python knows one module by each name, so two files that both `import helper` cannot both keep theirs
in `sys.modules`. Each file is run with its own, and the one that was opened last keeps the names.
"""

import hashlib
import importlib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

from calendar_env.support.caching import ProcessLock
from calendar_zoo.user_code.libraries import is_library, users_modules
from calendar_zoo.user_code.sources import (
    Sources,
    changed_file,
    digest_of,
    find_file,
    imported_names,
)


def _top(name: str) -> str:
    return name.partition(".")[0]


class _UsersFile:
    """A file's name or a dotted one in a `folder`, with the modules and folders that it brought."""

    def __init__(self, folder: Path, name: str) -> None:
        self.folder, self.name = folder, name
        self.folders = [os.fspath(folder)]
        self.modules: dict[str, ModuleType] = {}
        self.sources: Sources = {}
        self.late_imports: set[str] = set()  # those that its functions may make when called
        self._module: ModuleType | None = None

    def has(self, name: str) -> bool:
        """Whether it has a module of its own by this name."""
        return _top(name) in self.modules or any(
            find_file(candidate, self.folders) for candidate in (_top(name), name)
        )

    def keep(self, modules: dict[str, ModuleType]) -> None:
        self.modules |= modules
        for path in {module.__file__ for module in modules.values()} - self.sources.keys():
            if path is not None:
                self.sources[path] = digest_of(path)
                self.late_imports |= imported_names(path, in_functions=True)

    def run(self, callers_names: Iterable[str]) -> ModuleType:
        if self._module is None:
            if self.name.endswith(".py"):
                self._module = self._run_script(callers_names)
            else:
                self._module = importlib.import_module(self.name)
        return self._module

    def _run_script(self, callers_names: Iterable[str]) -> ModuleType:
        """Under its own name where that is free, so that a process pool can import it too."""
        path, stem = self.folder / self.name, self.name.removesuffix(".py")
        private = f"_policy_{hashlib.sha256(bytes(path)).hexdigest()[:16]}"
        is_taken = "." in stem or is_library(stem) or stem in callers_names
        spec = spec_from_file_location(private if is_taken else stem, path)
        assert spec is not None and spec.loader is not None
        module = sys.modules[spec.name] = sys.modules[private] = module_from_spec(spec)
        spec.loader.exec_module(module)
        return module

    def warn_of_namesakes(self, names: Iterable[str]) -> None:
        """If importing one of these names now would give another file than its own."""
        for name in sorted(names):
            loaded = getattr(sys.modules.get(name), "__file__", None)
            own_path, path = find_file(name, self.folders), loaded or find_file(name, sys.path)
            if own_path and path and Path(own_path).resolve() != Path(path).resolve():
                warnings.warn(
                    f"{self.folder / self.name} imports {name!r}, and in this process that now "
                    f"means {path}, not {own_path}; rename one of them, or name the files in "
                    "benchmark, which gives each a process of its own",
                    stacklevel=1,
                )


_FILES: dict[tuple[Path, str], _UsersFile] = {}  # the one opened last comes last
_ADDED_FOLDERS: list[str] = []  # to Python's path, for those files
_OPENING = ProcessLock()


def callers_path() -> list[str]:
    """Python's path, without the folders that were added for users' files."""
    path = list(sys.path)
    for folder in _ADDED_FOLDERS:
        if folder in path:
            path.remove(folder)
    return path


def came_with_a_file(module: ModuleType) -> bool:
    """Whether a user's file brought the module, so that it is not the caller's own."""
    return any(module in file.modules.values() for file in _FILES.values())


def _set_path(first: _UsersFile, others: Iterable[_UsersFile] = ()) -> None:
    """Its folders come first, as under plain Python, unless that would hide a library."""
    path = callers_path()
    hiding = [
        folder
        for folder in first.folders
        if any(is_library(script.stem) for script in Path(folder).glob("*.py"))
    ]
    early = [folder for folder in first.folders if folder not in hiding]
    late = [*hiding, *(folder for file in others for folder in file.folders)]
    late = [folder for folder in dict.fromkeys(late) if folder not in path]
    sys.path[:], _ADDED_FOLDERS[:] = [*early, *path, *late], [*early, *late]
    importlib.invalidate_caches()


def _keep_late_imports() -> None:
    """What the files' functions have imported since they were opened is theirs too."""
    for name, module in users_modules().items():
        for file in reversed(_FILES.values()):
            is_late = _top(name) in map(_top, file.late_imports) and not came_with_a_file(module)
            if is_late and module.__file__ == find_file(name, file.folders):
                file.keep({name: module})


@contextmanager
def opened_file(folder: Path, name: str) -> Iterator[ModuleType]:
    """The module, which is run again only if it or one of its own modules has been edited."""
    with _OPENING:
        _keep_late_imports()
        modules = users_modules()
        from_files = {key: module for key, module in modules.items() if came_with_a_file(module)}
        file = _FILES.pop((folder, name), None)
        if file is not None and changed_file(file.sources):
            outdated, file = list(file.modules.values()), None
        else:
            outdated = []
        file = _FILES[folder, name] = file or _UsersFile(folder, name)
        callers = {k: m for k, m in modules.items() if k not in from_files and file.has(k)}
        for key in from_files | callers:
            del sys.modules[key]
        known_names = set(sys.modules)
        sys.modules.update(file.modules)
        _set_path(file)
        known_path = list(sys.path)
        # Python's bytecode cache misses an edit that is made within the same second.
        setting, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        try:
            yield file.run(callers)
        except BaseException:
            file.sources[os.fspath(folder)] = "failed"  # matches no digest, so it is run afresh
            raise
        finally:
            sys.dont_write_bytecode = setting
            added = [entry for entry in sys.path if entry not in known_path]
            _ADDED_FOLDERS.extend(added)
            file.folders[:0] = [os.fspath(Path(entry).absolute()) for entry in added]
            file.keep({k: m for k, m in users_modules().items() if k not in known_names})
            file.warn_of_namesakes(set().union(*map(imported_names, file.sources)))
            for key, module in from_files.items():
                if module not in outdated and not file.has(key):
                    sys.modules.setdefault(key, module)
            sys.modules.update(callers)
            _set_path(file, reversed(_FILES.values()))
        for other in _FILES.values():
            other.warn_of_namesakes(other.late_imports)
