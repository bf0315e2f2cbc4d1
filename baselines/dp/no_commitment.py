"""What a seller earns who cannot commit, over two periods.

Given the first price, a share of each segment asks for a unit at once. The seller then sees the
stock, and picks the second price that earns most from those who are left. Customers foresee that
choice. We list the equilibria in which at most one segment splits, and take the seller's worst.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from calendar_env.files.loading import Source, load_instance
from calendar_env.problem.instance import Instance
from calendar_env.problem.memory import ladders, waits
from calendar_env.problem.poisson import chance_of_service, poisson_sales
from calendar_env.problem.rules.book import by_choice, rulebook
from calendar_env.problem.strategic import buyers_of
from calendar_env.support.arrays import Floats
from calendar_env.support.errors import NotApplicableError, TooLargeError

MOST_UNDECIDED, MOST_STOCK = 7, 2000
SHARES_TRIED, HALVINGS, SLACK = 17, 40, 1e-9


class _Outcome(NamedTuple):
    revenue: float
    advantages: Floats  # by cohort: the surplus of asking at once, less that of waiting


def _chance(mean: Any, stock: Any) -> Floats:
    served = poisson_sales(mean, stock) / np.maximum(mean, 1e-9)
    return np.where(mean > 1e-9, served, chance_of_service(0.0, stock))


class _Subgame:
    """What follows one first price."""

    def __init__(self, instance: Instance, first_choice: int) -> None:
        self._buyers = buyers = buyers_of(instance, 0)
        self._stock, self._first = float(instance.stock[0]), first_choice
        self._prices, self._worths = (
            ladders(instance)[0],
            by_choice(instance, instance.worths, 0, 0)[0],
        )
        self._offerable = ~np.isnan(rulebook(instance).prices[0])
        self.can_ask = (buyers.came == 0) & (buyers.value >= self._prices[first_choice])
        self.undecided = np.flatnonzero(self.can_ask & (buyers.stay * buyers.foresight > 0))

    def outcome(self, asking: Floats) -> _Outcome:
        """`asking` is the share of each cohort that asks at once."""
        from scipy.stats import poisson

        buyers, first_mean = self._buyers, np.array(self._buyers.arrival @ asking)
        counts = np.arange(np.ceil(self._stock))
        left, chances = (self._stock - counts)[:, None], poisson.pmf(counts, first_mean)
        there = buyers.arrival * (1 - asking) * (buyers.came + buyers.stay > 0)
        second_means = (buyers.value >= self._prices[:, None]) @ there
        earned = np.where(
            self._offerable, self._worths * poisson_sales(second_means, left), -np.inf
        )
        second = earned.argmax(axis=1)
        gains = (buyers.value[:, None] - self._prices).clip(0)
        by_waiting = gains[:, second] @ (chances * _chance(second_means[second], left[:, 0]))
        at_once = gains[:, self._first] * _chance(first_mean, self._stock)
        revenue = self._worths[self._first] * poisson_sales(first_mean, self._stock)
        revenue += chances @ earned.max(axis=1)
        return _Outcome(float(revenue), at_once - buyers.foresight * by_waiting)

    def _splits(self, asking: Floats, cohort: int) -> Iterator[_Outcome]:
        """Where the cohort is indifferent. At a jump in its advantage, the seller mixes."""

        def at(part: float) -> _Outcome:
            return self.outcome(np.where(np.arange(len(asking)) == cohort, part, asking))

        tried = [(part, at(part)) for part in np.linspace(0, 1, SHARES_TRIED).tolist()]
        for (low, below), (high, above) in itertools.pairwise(tried):
            if (below.advantages[cohort] < 0) == (above.advantages[cohort] < 0):
                continue
            for _ in range(HALVINGS):
                middle = at((low + high) / 2)
                if (middle.advantages[cohort] < 0) == (below.advantages[cohort] < 0):
                    low, below = (low + high) / 2, middle
                else:
                    high, above = (low + high) / 2, middle
            weight = below.advantages[cohort] / (below.advantages - above.advantages)[cohort]
            yield _Outcome(
                below.revenue, (1 - weight) * below.advantages + weight * above.advantages
            )

    def equilibrium_revenues(self) -> Iterator[float]:
        for decisions in itertools.product((1.0, 0.0), repeat=len(self.undecided)):
            asking = self.can_ask.astype(float)
            asking[self.undecided] = decisions
            asks, outcome = np.array(decisions) > 0, self.outcome(asking)
            if ((outcome.advantages[self.undecided] >= -SLACK) == asks).all():  # ties buy
                yield outcome.revenue
            for cohort in self.undecided[asks].tolist():
                for split in self._splits(asking, cohort):
                    if (np.where(asks, 1, -1) * split.advantages[self.undecided] >= -SLACK).all():
                        yield split.revenue


def no_commitment_value(instance: Source) -> float:
    """The subgame-perfect revenue if the second price is chosen after seeing the stock.

    It needs one item, two periods and customers who wait, and no rules. Where there are several
    equilibria it takes the seller's worst, among those in which at most one segment splits.

    >>> round(no_commitment_value("strategic_coats:weeks=2:stock=20:foresight=0"))
    1834
    """
    instance = load_instance(instance)
    if not waits(instance) or (instance.n_items, instance.periods) != (1, 2) or instance.has_rules:
        raise NotApplicableError(
            "no_commitment_value needs one item, two periods, demand = 'waiting' and no rules, "
            f"which {instance.name!r} does not have"
        )
    choices = np.flatnonzero(~np.isnan(rulebook(instance).prices[0])).tolist()
    subgames = [_Subgame(instance, choice) for choice in choices]
    if instance.stock[0] > MOST_STOCK or max(len(g.undecided) for g in subgames) > MOST_UNDECIDED:
        raise TooLargeError(
            f"no_commitment_value: the limits are {MOST_STOCK:,} units, and {MOST_UNDECIDED} "
            "strategic segments in the first period"
        )
    worst = [min(subgame.equilibrium_revenues(), default=np.nan) for subgame in subgames]
    if np.isnan(worst).any():
        raise NotApplicableError(
            "no_commitment_value: after some first price, every equilibrium has several segments "
            "that split, and those are not searched for"
        )
    return max(worst) + float(instance.stock_salvage.sum())
