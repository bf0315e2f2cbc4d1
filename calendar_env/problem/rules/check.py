"""Which rules a calendar breaks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calendar_env.problem.instance import Instance
from calendar_env.problem.offers import Offer
from calendar_env.problem.rules.book import NAMES, Rulebook, all_breaks, as_choices, rulebook
from calendar_env.support.arrays import Ints


@dataclass(frozen=True)
class BrokenRule:
    """The first `period`, counted from 1, in which the named `item` breaks a `rule`.

    For `max_on_promotion`, the item is the first one too many.
    """

    rule: str
    item: str
    period: int

    def __str__(self) -> str:
        return f"{self.item} breaks {self.rule} in period {self.period}"


def broken_by(instance: Instance, book: Rulebook, choices: Ints) -> list[BrokenRule]:
    first = all_breaks(book, choices)
    breaks = [(first[item, rule], item, NAMES[rule]) for item, rule in np.argwhere(first >= 0)]
    excess = np.take_along_axis(book.promotions, choices, 1).cumsum(axis=0) > book.most_promoted
    breaks += [(period, item, "max_on_promotion") for period, item in np.argwhere(excess.T)[:1]]
    return [
        BrokenRule(rule, instance.items[item].name, int(period) + book.played + 1)
        for period, item, rule in sorted(breaks)
    ]


def broken_rules(
    instance: Instance, calendar: Sequence[Offer], book: Rulebook | None = None
) -> list[BrokenRule]:
    if book is None and not instance.has_rules:
        return []
    return broken_by(instance, book or rulebook(instance), as_choices(instance, calendar))
