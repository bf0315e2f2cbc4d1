"""What remains of a season that has begun."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from pydantic.dataclasses import dataclass

from calendar_env.problem.instance import Instance, Phase, without_rules
from calendar_env.problem.items import Memory
from calendar_env.problem.memory import waits
from calendar_env.problem.offers import Offer
from calendar_env.problem.rules.book import as_choices
from calendar_env.problem.rules.keys import Lock, Rules
from calendar_env.support.errors import NotApplicableError
from calendar_env.support.fields import SCHEMA


@dataclass(frozen=True, config=SCHEMA, repr=False)
class SeasonUnderWay(Instance):
    """Its rules count the `played` periods before its first, and their offers if they are known."""

    played: int = 0
    so_far: tuple[Offer, ...] = ()
    labels_so_far: tuple[str, ...] = ()


def rest_of_season(instance: Instance, stock: Sequence[float], period: int) -> Instance:
    """What remains at the start of `period`, with this much of each item. It has no rules."""
    first = instance.phase_of[period]
    left = sum(phase.periods for phase in instance.phases[: first + 1]) - period
    phases = (Phase(left, instance.phases[first].demand), *instance.phases[first + 1 :])
    labels = instance.labels and instance.labels[period:]
    rest = without_rules(instance).with_stock(stock)
    return dataclasses.replace(rest, phases=phases, labels=labels)


def season_so_far(instance: Instance, periods: int) -> Instance:
    """The first periods alone, without rules."""
    last = instance.phase_of[periods - 1]
    used = periods - sum(phase.periods for phase in instance.phases[:last])
    phases = (*instance.phases[:last], Phase(used, instance.phases[last].demand))
    labels = instance.labels and instance.labels[:periods]
    return dataclasses.replace(without_rules(instance), phases=phases, labels=labels)


def _later(rules: Rules | None, played: int) -> Rules | None:
    if rules is None or not rules.locked:
        return rules
    locks = [(tuple(t - played for t in lock.periods if t > played), lock) for lock in rules.locked]
    return dataclasses.replace(
        rules, locked=tuple(Lock(periods, lock.price) for periods, lock in locks if periods)
    )


def _memory_after(instance: Instance, index: int, so_far: Sequence[Offer]) -> Memory | None:
    """Prices that are not known count as the top one."""
    item = instance.items[index]
    if item.memory is None:
        return None
    posted = (max(item.prices), *item.prices)
    before = [posted[choice] for choice in as_choices(instance, so_far)[index]] if so_far else []
    known = (*(item.memory.before or ()), *before) if so_far else None
    return dataclasses.replace(item.memory, before=known)


def under_way(instance: Instance, played: int, so_far: Sequence[Offer]) -> Instance:
    """`rest_of_season` with the instance's stock, and with its rules."""
    if waits(instance):
        raise NotApplicableError("from_period: nobody can tell how many customers are then waiting")
    rest = rest_of_season(instance, instance.stock.tolist(), played)
    fields: dict[str, Any] = {
        field.name: getattr(rest, field.name) for field in dataclasses.fields(rest)
    }
    fields["items"] = [
        dataclasses.replace(
            item, rules=_later(item.rules, played), memory=_memory_after(instance, index, so_far)
        )
        for index, item in enumerate(instance.items)
    ]
    fields["rules"] = _later(instance.rules, played)
    labels = instance.labels or [f"period {t + 1}" for t in range(instance.periods)]
    fields["labels_so_far"], fields["labels"] = labels[:played], labels[played:]
    return SeasonUnderWay(**fields, played=played, so_far=tuple(so_far))
