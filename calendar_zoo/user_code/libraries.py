"""Tell libraries from a user's own code."""

import site
import sys
import sysconfig
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

OUR_PACKAGES = ("calendar_env", "policies", "baselines", "calendar_zoo")
OUR_FOLDERS = [Path(__file__).resolve().parents[2] / name for name in OUR_PACKAGES]
_INSTALLED = [*site.getsitepackages(), site.getusersitepackages()]
_STANDARD = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "scripts")]
_FOLDERS = [*OUR_FOLDERS, *(Path(folder).resolve() for folder in [*_INSTALLED, *_STANDARD])]


@cache
def is_library(name: str) -> bool:
    """Whether a top-level module is Python's, ours or installed. No user's file replaces those."""
    if name in OUR_PACKAGES or name in sys.stdlib_module_names:
        return True
    spec = PathFinder.find_spec(name, _INSTALLED)
    return spec is not None and spec.has_location


@cache
def is_users_file(filename: str) -> bool:
    path = Path(filename).resolve()
    return not filename.startswith("<") and not any(map(path.is_relative_to, _FOLDERS))


def users_modules() -> dict[str, ModuleType]:
    """Those that are imported and are no library's, by name."""

    def is_users(module: ModuleType) -> bool:
        attributes = getattr(module, "__dict__", {})  # a lazy module would load itself if asked
        if path := attributes.get("__file__"):
            return is_users_file(path)
        is_bare_folder = "__file__" in attributes and "__path__" in attributes
        return is_bare_folder and any(map(is_users_file, attributes["__path__"]))

    return {
        name: module
        for name, module in list(sys.modules.items())
        if name not in ("__main__", "__mp_main__") and not is_library(name.partition(".")[0])
        if is_users(module)
    }
