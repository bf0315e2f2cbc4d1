"""A strategy for each seller, and how near it is to an equilibrium."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from calendar_env.problem.calendars import Calendar
from calendar_env.support.arrays import Floats
from calendar_env.support.errors import require_extra

TOLERATED = 5e-4  # exploitability; past this, a profile is not called an equilibrium


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """The result of `equilibrium`. Look at `is_equilibrium` before calling it one.

    Attributes:
        revenues: Each seller's expected revenue, by name.
        exploitability: The most that one seller gains by changing alone, as a share of its revenue.
        method: How that was found: as in `BestResponse`, or "proved" if it is an upper limit.
        policies: Each seller's strategy, by name, for `rivals`.
        calendar: The whole market's, unless sellers mix over calendars or price dynamically.
        proved_exploitability: A limit on what any policy could gain, dynamic ones too.
        notes: Whether other equilibria were seen, replies cycled, or sellers mix.
    """

    revenues: dict[str, float]
    exploitability: float
    method: str
    policies: dict[str, Any] = field(repr=False)
    calendar: Calendar | None = field(default=None, repr=False)
    proved_exploitability: float | None = None
    notes: tuple[str, ...] = ()

    @property
    def is_equilibrium(self) -> bool:
        """Whether `exploitability` is at most 0.05%."""
        return self.exploitability <= TOLERATED


def largest_gain(revenues: Iterable[float], alternatives: Iterable[float]) -> float:
    """As a share of the seller's revenue, or of the alternative if it earns nothing."""
    pairs = zip(revenues, alternatives, strict=True)
    return float(max(max(other - now, 0) / (abs(now) or abs(other) or 1) for now, other in pairs))


def mixed_equilibrium(payoffs: Floats) -> tuple[list[Floats], float]:
    """Of a game of two, by the Lemke-Howson method, with its regret as a check.

    `payoffs` are by seller, first seller's action and second's. A degenerate game can lead the
    method astray, so it starts again from other pivots until the regret is nil.
    """
    require_extra("compete", "quantecon")
    from quantecon.game_theory import NormalFormGame, Player, lemke_howson

    first, second = payoffs[0], payoffs[1].T
    scaled = [Player((table - table.min()) / (np.ptp(table) or 1) + 1) for table in (first, second)]
    game, answers = NormalFormGame(scaled), []
    for pivot in range(sum(first.shape)):
        mixes = [
            np.nan_to_num(mix).clip(0) + 1e-300 for mix in lemke_howson(game, pivot, max_iter=1000)
        ]
        rows, columns = (mix / mix.sum() for mix in mixes)
        regret = max(
            (first @ columns).max() - rows @ first @ columns,
            (second @ rows).max() - columns @ second @ rows,
        )
        answers.append(([rows, columns], max(float(regret), 0.0)))
        if regret <= 1e-10 * np.abs(payoffs).max():
            break
    return min(answers, key=lambda answer: answer[1])
