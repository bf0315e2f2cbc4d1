"""One door for every way to name an instance."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from calendar_env.files.instances import as_shop, instances_in, read_instance
from calendar_env.files.item_sheet import SHEET_NAME
from calendar_env.problem.families import MOST_MEMBERS, check_members
from calendar_env.problem.instance import Instance
from calendar_env.problem.memory import forgetful
from calendar_env.problem.notes import Note, NoteKind, has_note
from calendar_env.problem.scaling import scaled
from calendar_env.problem.schema import fingerprint, instance_from_dict
from calendar_env.problem.truths import LEVELS, Truths, at_levels, check_truths, checked_error
from calendar_env.scenarios.catalog import member_names, named_scenario, scenario_names
from calendar_env.scenarios.ranges import UNSEEN, another_draw, ranges_in
from calendar_env.support.errors import InputError, whole_number
from calendar_env.support.options import split_options

Source = Instance | str | os.PathLike[str] | Mapping[str, Any]


def load_instance(source: Source) -> Instance:
    """An instance from a TOML or JSON path, a scenario's name, or a dict in the file format.

    Topaloglu's airline text files are read too. A folder gives one instance with the items of all
    those in it. A file or a folder of instances wins over a scenario of the same name. After any
    name or path, ":scale=k" multiplies the stock and the length of every phase by k.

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
    if (path_and_scale := _scaled_file(source)) is not None:
        return scaled(load_instance(path_and_scale[0]), path_and_scale[1])
    if isinstance(source, str) and not _means_a_file(source):
        try:
            return named_scenario(source)
        except InputError:
            if not os.path.isdir(source):  # noqa: PTH112
                raise
    return read_instance(source)


def _scaled_file(source: Any) -> tuple[str, Any] | None:
    """The path and the scale in a name such as "shop.toml:scale=4"."""
    if not isinstance(source, str | os.PathLike) or os.path.exists(source):  # noqa: PTH110
        return None
    path, options = split_options(os.fspath(source))
    return (path, options["scale"]) if options.keys() == {"scale"} and _means_a_file(path) else None


def _means_a_file(source: str) -> bool:
    path = Path(source)
    if path.suffix.lower() in (".toml", ".json", ".txt") or len(path.parts) > 1:
        return True
    # `os.path.isfile` is False where `Path.is_file` would raise, as for a very long name.
    return os.path.isfile(path) or _holds_instances(source)  # noqa: PTH113


def _holds_instances(source: str) -> bool:
    """Such a folder is meant before a scenario of its name, as a file is."""
    try:
        return os.path.isdir(source) and bool(instances_in(source))  # noqa: PTH112
    except InputError:
        return source.startswith(".") or (Path(source) / SHEET_NAME).exists()


Family = Source | Iterable[Source]
Truth = Source | Iterable[Source] | Callable[[Instance], Any] | None


def is_one_source(given: Any) -> bool:
    return isinstance(given, str | os.PathLike | Instance | Mapping) or not np.iterable(given)


def as_sources(given: Any) -> list[Any]:
    return [given] if is_one_source(given) else list(given)


def load_instances(sources: Any) -> list[Instance]:
    """From one source or a list of them, each of which may stand for several instances.

    A scenario with ranges does. So does a folder whose files all have the same items, and so
    cannot be one shop.
    """
    if not is_one_source(sources):
        return [instance for source in sources for instance in load_instances(source)]
    if (path_and_scale := _scaled_file(sources)) is not None:
        return [scaled(member, path_and_scale[1]) for member in load_instances(path_and_scale[0])]
    named = isinstance(sources, str) and not _means_a_file(sources)
    if named and ranges_in(sources):
        return [named_scenario(name) for name in member_names(sources)]
    is_folder = isinstance(sources, str | os.PathLike) and os.path.isdir(sources)  # noqa: PTH112
    if not is_folder or (named and sources in scenario_names()):
        return [load_instance(sources)]
    parts = instances_in(sources)
    item_names = {tuple(item.name for item in part.items) for part in parts.values()}
    alike = len(parts) > 1 == len(item_names)
    return list(parts.values()) if alike else [as_shop(parts, sources)]


def load_members(sources: Family) -> tuple[Instance, ...]:
    """`load_instances`, for a family. One instance is a family of one."""
    members = load_instances(sources)
    whole_number("instance: the count of members", len(members), 1, MOST_MEMBERS)
    check_members(members)
    return tuple(members)


def unseen_members(
    family: Family, members: tuple[Instance, ...], unseen: Family | None
) -> list[Instance]:
    """The instances `unseen`, which must fit the family. Without them, more from its ranges."""
    known = set(map(fingerprint, members))
    if unseen is None:
        ranged = [
            source for source in as_sources(family) if isinstance(source, str) and ranges_in(source)
        ]
        others = load_instances([another_draw(source) for source in ranged])
    else:
        others = load_instances(unseen)
        check_members([members[0], *others])
    fresh = [instance for instance in others if fingerprint(instance) not in known]
    if unseen is not None and not fresh:
        raise InputError("unseen: every one of those instances is trained on")
    spread = np.linspace(0, len(fresh) - 1, min(UNSEEN, len(fresh))).round().astype(int)
    return [fresh[k] for k in spread] if unseen is None else fresh


def load_truths(instance: Instance, truth: Truth) -> Truths:
    """From anything that `load_instance` takes, a list of those, or a function of the instance."""
    truth = truth(instance) if callable(truth) else truth
    if truth is None:
        return ()
    truths = tuple(map(load_instance, as_sources(truth)))
    if not truths:
        raise InputError("truth: needs at least one instance, or None")
    check_truths(instance, truths)
    return truths


def misforecast(
    instance: Source, error: float | None = None, levels: int = LEVELS
) -> list[Instance]:
    """Equally likely truths, in each of which the whole season's demand is off by a level.

    The levels are evenly spaced quantiles of a lognormal, rescaled to a mean of 1. Arrivals,
    chances and Poisson means are scaled where the model has them, and otherwise quantities. It
    warns if a chance has to stop at 1.

    Args:
        error: The standard deviation of the level's logarithm. By default `forecast_error`.
    """
    instance = load_instance(instance)
    count = whole_number("levels", levels, 1, 1000)
    truths = at_levels(instance, checked_error(instance, error), count)
    if any(has_note(truth.notes, NoteKind.CHANCE_CAPPED) for truth in truths):
        warnings.warn(f"{instance.name}: {Note.of(NoteKind.CHANCE_CAPPED)}", stacklevel=2)
    return list(truths)


def without_memory(instance: Source) -> Instance:
    """The same instance, in which nobody remembers a price or waits for one.

    A policy that cannot plan for such customers plans on this, and is said to be blind.
    """
    return forgetful(load_instance(instance))
