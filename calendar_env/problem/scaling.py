"""An instance at a larger scale: k times the stock, and k periods for each one."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from calendar_env.problem.instance import Instance, Phase
from calendar_env.problem.rules.keys import Lock, Rules
from calendar_env.support import limits
from calendar_env.support.errors import whole_number

COUNTS_OF_PERIODS = ("change_every", "min_run", "max_promotion_periods", "promotion_gap")


def _scaled_rules(rules: Rules | None, scale: int) -> Rules | None:
    """A rule keeps its share of the season. A count of changes stays as it is."""
    if rules is None:
        return None
    changes: dict[str, Any] = {
        key: scale * getattr(rules, key) for key in COUNTS_OF_PERIODS if key in rules.binding
    }
    if rules.locked:
        changes["locked"] = tuple(
            Lock(tuple(t * scale - k for t in lock.periods for k in range(scale)), lock.price)
            for lock in rules.locked
        )
    return dataclasses.replace(rules, **changes)


def _repeated(by_period: Sequence[float] | None, scale: int) -> tuple[float, ...] | None:
    return None if by_period is None else tuple(x for x in by_period for _ in range(scale))


def scaled(instance: Instance, scale: Any) -> Instance:
    """Demand in a period is as it was, so the LP bound grows in proportion."""
    scale = whole_number("scale", scale, 1)
    whole_number("scale: the total of periods", scale * instance.periods, 1, limits.PERIODS)
    items = [
        dataclasses.replace(
            item,
            stock=item.stock and scale * item.stock,
            rules=_scaled_rules(item.rules, scale),
            past_prices=_repeated(item.past_prices, scale),
            past_units=_repeated(item.past_units, scale),
        )
        for item in instance.items
    ]
    return dataclasses.replace(
        instance,
        name=f"{instance.name}:scale={scale}",
        items=tuple(items),
        resources=tuple(dataclasses.replace(r, stock=scale * r.stock) for r in instance.resources),
        phases=tuple(Phase(scale * phase.periods, phase.demand) for phase in instance.phases),
        labels=instance.labels if scale == 1 else None,
        rules=_scaled_rules(instance.rules, scale),
    )
