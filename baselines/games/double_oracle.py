"""A mixed equilibrium of two sellers' calendars, by the double oracle method.

It is McMahan, Gordon and Blum's (2003). Each seller has a few calendars. The game among those is
solved, each seller's best reply to the other's mix joins its calendars, and that goes on until
neither gains.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from baselines.games.profiles import Equilibrium, largest_gain, mixed_equilibrium
from baselines.games.responses import ESTIMATED, EXACT, FOUND, Reply
from calendar_env.problem.calendars import Calendar
from calendar_env.problem.instance import Instance
from calendar_env.problem.rules.book import as_choices, rulebook
from calendar_env.problem.rules.feasibility import keeps
from calendar_env.sellers.seats import Seat, seats, with_part
from calendar_env.sellers.strategies import Calendars
from calendar_env.support.arrays import Floats, Ints
from calendar_env.support.stages import stage

MOST_LISTED, MOST_TRIALS = 800, 120  # of a seller's calendars: to try them all, or else to try
MOST_ROUNDS_IF_LISTED, MOST_ROUNDS, FIRST_CALENDARS = 60, 6, 4
NEVER = 1e-9  # a chance


class _Side:
    """One seller's calendars so far, and what they earn against the other's."""

    def __init__(self, instance: Instance, seat: Seat, visited: list[Calendar]) -> None:
        self.instance, self.seat, self._base = instance, seat, visited[-1]
        recent = [
            as_choices(instance, calendar)[seat.items] for calendar in visited[-FIRST_CALENDARS:]
        ]
        self.calendars: list[Ints] = list(np.unique(recent, axis=0))
        self._widths = [len(instance.items[item].prices) + 1 for item in seat.items]
        self.lists_all = instance.periods * math.log(math.prod(self._widths)) <= math.log(
            MOST_LISTED
        )
        self._replies: dict[int, Reply] = {}
        self._earned: dict[tuple[int, bytes], float] = {}
        self._rng = np.random.default_rng(0)

    def in_market(self, choices: Ints) -> Calendar:
        return with_part(self.instance, self._base, self.seat, choices)

    def reply_to(self, other: "_Side", number: int) -> Reply:
        if number not in self._replies:
            self._replies[number] = Reply(
                self.instance, self.seat, other.in_market(other.calendars[number])
            )
        return self._replies[number]

    def revenue(self, choices: Ints, other: "_Side", mix: Floats) -> float:
        total = 0.0
        for number in np.flatnonzero(mix > NEVER).tolist():
            if (key := (number, choices.tobytes())) not in self._earned:
                self._earned[key] = self.reply_to(other, number).revenue(choices)
            total += mix[number] * self._earned[key]
        return total

    def payoffs(self, other: "_Side") -> Floats:
        pure = np.eye(len(other.calendars))
        return np.array([[self.revenue(own, other, mix) for mix in pure] for own in self.calendars])

    def _is_lawful(self, choices: Ints) -> bool:
        instance = self.instance
        return not instance.has_rules or keeps(
            rulebook(instance), as_choices(instance, self.in_market(choices))
        )

    def _every_calendar(self) -> Iterator[Ints]:
        cells = [range(width) for width in self._widths for _ in range(self.instance.periods)]
        return (
            np.reshape(choices, (len(self._widths), -1)) for choices in itertools.product(*cells)
        )

    def best_against(self, other: "_Side", mix: Floats) -> Ints:
        def earned(choices: Ints) -> float:
            return self.revenue(choices, other, mix)

        if self.lists_all:
            return max(filter(self._is_lawful, self._every_calendar()), key=earned)
        likeliest = [number for number in np.argsort(-mix)[:3].tolist() if mix[number] > NEVER]
        replies = (self.reply_to(other, number).improved(self._rng) for number in likeliest)
        best = max([*self.calendars, *replies], key=earned)
        for _ in range(MOST_TRIALS // len(self._widths) ** 2):
            trial, item = best.copy(), self._rng.integers(len(best))
            period = self._rng.integers(self.instance.periods)
            trial[item, period] = (trial[item, period] + self._rng.choice([-1, 1])) % self._widths[
                item
            ]
            if self._is_lawful(trial) and earned(trial) > earned(best):
                best = trial
        return best


def double_oracle(instance: Instance, visited: list[Calendar]) -> Equilibrium:
    first, second = sides = [_Side(instance, seat, visited) for seat in seats(instance).values()]
    exact, pairs = first.lists_all and second.lists_all, [(first, second), (second, first)]
    for _ in range(MOST_ROUNDS_IF_LISTED if exact else MOST_ROUNDS):
        stage("Mixing over calendars")
        payoffs = np.array([first.payoffs(second), second.payoffs(first).T])
        mixes = mixed_equilibrium(payoffs)[0]
        revenues = (mixes[0] @ payoffs @ mixes[1]).tolist()
        against = [
            (side, other, mix) for (side, other), mix in zip(pairs, mixes[::-1], strict=True)
        ]
        bests = [side.best_against(other, mix) for side, other, mix in against]
        earned = [
            side.revenue(best, other, mix)
            for (side, other, mix), best in zip(against, bests, strict=True)
        ]
        if (exploitability := largest_gain(revenues, earned)) <= (NEVER if exact else 1e-4):
            break
        for side, best in zip(sides, bests, strict=True):
            if not any(np.array_equal(best, known) for known in side.calendars):
                side.calendars.append(best)
    policies = {}
    for side, mix in zip(sides, mixes, strict=True):
        used = np.flatnonzero(mix > NEVER)
        calendars = [side.in_market(side.calendars[number]) for number in used]
        policies[side.seat.name] = Calendars(instance, side.seat, calendars, mix[used].tolist())
    counts = [len(policy.calendars) for policy in policies.values()]
    calendar, note = (
        None,
        f"replies did not settle, so the sellers mix over {counts[0]} and {counts[1]} calendars",
    )
    if counts == [1, 1]:
        its_own = second.calendars[int(mixes[1].argmax())]
        calendar = with_part(instance, policies[first.seat.name].calendars[0], second.seat, its_own)
        note = "replies did not settle, and this was found by the double oracle method"
    by_name, method = dict(zip(policies, revenues, strict=True)), EXACT if exact else FOUND
    if not first.reply_to(second, 0).is_exact:
        method = ESTIMATED
    return Equilibrium(by_name, exploitability, method, policies, calendar, None, (note,))
