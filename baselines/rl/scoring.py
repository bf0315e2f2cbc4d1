"""How a network is scored, in training and after it."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

import numpy as np

from baselines.dp.program import affordable_optimum
from baselines.rl.agent import Network, as_policy
from baselines.rl.streams import SEEDS_PER_MEMBER, TEST_SEED
from calendar_env.evaluation.sampling import Evaluation, simulate
from calendar_env.files.loading import Truth, load_truths
from calendar_env.problem.instance import Instance
from calendar_env.problem.played import is_as_stated
from calendar_env.problem.truths import Truths, with_rules_of
from calendar_env.support.arrays import Floats, share
from policies.bounds.upper import yardstick

MOST_EPISODES = 100_000
MOST_JUDGED = 64  # members, along the way


@dataclass(frozen=True)
class Score:
    """An agent on one instance, with customers that it was neither trained nor chosen on.

    Attributes:
        dp: The optimum, where that is affordable.
    """

    instance: str
    revenue: float
    stderr: float
    lp_bound: float
    dp: float | None


class Season(NamedTuple):
    instance: Instance
    truths: Truths

    @property
    def played(self) -> Truths:
        return self.truths or (self.instance,)

    @property
    def bound(self) -> float:
        return fmean(map(yardstick, self.played))

    def optimum(self, enforce_rules: bool) -> float | None:
        """That of a seller who knows the truth."""
        values = []
        for truth in self.played:
            best = affordable_optimum(with_rules_of(self.instance, truth), enforce_rules)
            if best is None or not is_as_stated(truth):
                return None
            values.append(best.value)
        return fmean(values)


def seasons_of(members: Sequence[Instance], truth: Truth) -> list[Season]:
    return [Season(member, load_truths(member, truth)) for member in members]


def _played(
    seasons: list[Season], network: Network, work: float, fewest: int, seed: int
) -> list[Evaluation]:
    """`work` is in periods times products, and the seasons share it."""
    size = seasons[0].instance.periods * seasons[0].instance.n_products
    episodes = max(fewest, min(MOST_EPISODES, int(work) // size // len(seasons)))
    return [
        simulate(
            member, as_policy(member, network), episodes, seed + SEEDS_PER_MEMBER * k, None, truths
        )
        for k, (member, truths) in enumerate(seasons)
    ]


class Validator:
    """Compares networks. Each member is scaled to the mean LP bound, so that all count alike."""

    def __init__(self, seasons: list[Season]) -> None:
        self.seasons = seasons[:: -(-len(seasons) // MOST_JUDGED)]
        bounds = np.array([season.bound for season in self.seasons])
        self._weights = share(np.full(len(bounds), bounds.mean()), bounds)

    def mean(self, by_season: Sequence[float] | Floats) -> Floats:
        return self._weights @ np.asarray(by_season) / len(self.seasons)

    def revenues(self, network: Network, work: float, fewest: int, seed: int) -> Floats:
        """By episode."""
        played = _played(self.seasons, network, work, fewest, seed)
        return self.mean(np.array([evaluation.revenues for evaluation in played]))


def final_scores(
    seasons: list[Season], network: Network, work: float, with_dp: bool
) -> tuple[Score, ...]:
    ruled = network.record.get("enforce_rules", False)
    played = _played(seasons, network, work, 200, TEST_SEED) if seasons else []
    return tuple(
        Score(
            s.instance.name,
            evaluation.mean,
            evaluation.stderr,
            s.bound,
            s.optimum(ruled) if with_dp else None,
        )
        for s, evaluation in zip(seasons, played, strict=True)
    )
