"""An instance is a forecast. Its truths are equally likely instances with other demand."""

import dataclasses
import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from calendar_env.problem.checks import remembered_periods
from calendar_env.problem.instance import Instance, Phase, per_instance, without_rules
from calendar_env.problem.notes import Note, NoteKind
from calendar_env.support import limits
from calendar_env.support.arrays import Floats
from calendar_env.support.errors import InputError, real_number

Truths = tuple[Instance, ...]  # none means that the forecast is right

LEVELS = 9


def checked_error(instance: Instance, error: float | None, field: str = "error") -> float:
    """By default the instance's own."""
    given = instance.forecast_error if error is None else error
    return real_number(field, given, 0, limits.FORECAST_ERROR)


def levels_for(error: float, count: int = LEVELS) -> Floats:
    """Evenly spaced quantiles of a lognormal, with a mean of 1."""
    normals = [NormalDist().inv_cdf((k + 0.5) / count) for k in range(count)]
    # The last bit of NumPy's exp depends on the processor, and so would a truth's fingerprint.
    levels = np.array([math.exp(error * normal) for normal in normals])
    return levels / levels.mean()


def at_level(instance: Instance, level: float) -> Instance:
    scaled = [phase.demand.scaled(level) for phase in instance.phases]
    pairs = zip(instance.phases, scaled, strict=True)
    return dataclasses.replace(
        without_rules(instance),
        phases=tuple(Phase(phase.periods, demand) for phase, (demand, _) in pairs),
        name=f"{instance.name} at level {level:.3g}",
        forecast_error=0,
        notes=(Note.of(NoteKind.CHANCE_CAPPED),) if any(stopped for _, stopped in scaled) else (),
    )


@per_instance
def at_levels(instance: Instance, error: float, count: int = LEVELS) -> Truths:
    return tuple(at_level(instance, level) for level in levels_for(error, count).tolist())


def check_truths(instance: Instance, truths: Sequence[Instance]) -> None:
    """Refuse a truth that differs from the forecast in more than its demand."""
    for index, truth in enumerate(truths):
        pairs: list[Any] = [("the count of items", truth.n_items, instance.n_items)]
        pairs.append(("resources", truth.resources, instance.resources))
        for k, items in enumerate(zip(truth.items, instance.items, strict=False)):
            keys = ("name", "stock", "prices", "cost", "salvage", "uses")
            pairs += [(f"items[{k}].{key}", *(getattr(i, key) for i in items)) for key in keys]
        lengths = remembered_periods(truth), remembered_periods(instance)
        pairs.append(("the periods that each item's customers remember or wait", *lengths))
        for key, ours in vars(instance.offers).items():
            pairs.append((f"offers.{key}", getattr(truth.offers, key), ours))
        for field, theirs, ours in [
            *pairs,
            ("the count of periods", truth.periods, instance.periods),
        ]:
            if theirs != ours:
                raise InputError(
                    f"truth[{index}] ({truth.name}): {field} is {theirs!r:.60}, and the "
                    f"forecast's is {ours!r:.60}; only the demand may differ"
                )


def with_rules_of(instance: Instance, truth: Instance) -> Instance:
    """The instance, with the truth's demand."""
    if truth is instance:
        return instance
    pairs = zip(instance.items, truth.items, strict=True)
    items = tuple(dataclasses.replace(item, memory=true.memory) for item, true in pairs)
    return dataclasses.replace(
        instance, items=items, phases=truth.phases, substitution=truth.substitution
    )
