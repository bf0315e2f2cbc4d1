"""One door for every way to name an instance."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from calendar_env.files.instances import read_instance
from calendar_env.problem.instance import Instance
from calendar_env.problem.schema import instance_from_dict
from calendar_env.scenarios.catalog import named_scenario
from calendar_env.support.errors import InputError

Source = Instance | str | os.PathLike[str] | Mapping[str, Any]


def load_instance(source: Source) -> Instance:
    """An instance from a TOML or JSON path, a scenario's name, or a dict in the file format.

    >>> load_instance("high_to_low").periods
    2
    >>> load_instance("store:items=7").n_items
    7
    """
    if isinstance(source, Instance):
        return source
    if isinstance(source, Mapping):
        return instance_from_dict(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"instance: must be a path, a name or a dict, got {source!r:.40}")
    if isinstance(source, str) and not _means_a_file(source):
        return named_scenario(source)
    return read_instance(source)


def _means_a_file(source: str) -> bool:
    path = Path(source)
    # `os.path.isfile` is False where `Path.is_file` would raise, as for a very long name.
    return path.suffix.lower() in (".toml", ".json") or len(path.parts) > 1 or os.path.isfile(path)  # noqa: PTH113
