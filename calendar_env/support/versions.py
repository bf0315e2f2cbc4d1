"""The versions to store beside a result."""

import platform
from importlib import metadata


def library_versions(*others: str) -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in (
        "calendar-env",
        "gymnasium",
        "numpy",
        "scipy",
        "numba",
        "pyomo",
        "highspy",
        *others,
    ):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "unknown"
    return versions
