"""The files behind a result, so that it is reused only while they stay as they were."""

import ast
import hashlib
import os
import sys
from collections.abc import Iterable
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from calendar_env.files.text import read_bytes
from calendar_env.support.errors import InputError
from calendar_zoo.user_code.libraries import is_library, is_users_file

Sources = dict[str, str]  # the digest of each file by its path, and "" for one that is not there


def digest_of(path: str | Path) -> str:
    try:
        return hashlib.sha256(read_bytes(path)).hexdigest()
    except InputError:
        return ""


def changed_file(sources: Sources) -> str | None:
    """One of the files that is no longer as recorded, if any is."""
    return next((path for path, digest in sources.items() if digest_of(path) != digest), None)


def imported_names(path: str, in_functions: bool = False) -> set[str]:
    """The user's own modules that a file's `import` statements name, whether or not they ran."""
    try:
        tree = ast.parse(read_bytes(path))
    except (SyntaxError, ValueError):
        return set()
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    names = set()
    for node in (node for top in (functions if in_functions else [tree]) for node in ast.walk(top)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return {name for name in names if not is_library(name.partition(".")[0])}


def find_file(module: str, folders: Iterable[str]) -> str | None:
    """Where a dotted name leads from these folders, without running anything."""
    path = Path(*module.split("."))
    for folder in folders:
        spec = PathFinder.find_spec(path.name, [os.fspath((folder / path.parent).absolute())])
        if spec is not None and spec.origin is not None:
            return spec.origin
    return None


class RunFiles:
    """Notes each of the user's files as this process runs it, by whatever means it is loaded."""

    def __init__(self) -> None:
        self._sources: Sources = {}
        self._scanned: set[str] = set()
        sys.addaudithook(self._note)

    def _note(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "exec":
            filename = getattr(arguments[0], "co_filename", "<none>")
            if is_users_file(filename) and Path(filename).is_file():
                self._add(os.fspath(Path(filename).absolute()))

    def _add(self, path: str) -> None:
        if path not in self._sources:
            self._sources[path] = digest_of(path)

    def sources(self) -> Sources:
        """With the files that they name too, as those may have run in a pool, or been missing."""
        while waiting := self._sources.keys() - self._scanned:
            self._scanned |= waiting
            for path in waiting:
                for name in imported_names(path):
                    beside = Path(path).with_name(f"{name.partition('.')[0]}.py")
                    self._add(find_file(name, sys.path) or os.fspath(beside))
        return dict(self._sources)
