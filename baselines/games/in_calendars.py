"""An equilibrium in calendars: sellers reply in turn, from the top prices, until none gains."""

import math
from typing import NamedTuple

import numpy as np

from baselines.games.double_oracle import double_oracle
from baselines.games.profiles import Equilibrium, largest_gain
from baselines.games.responses import METHODS, Reply
from calendar_env.problem.calendars import Calendar
from calendar_env.problem.instance import Instance
from calendar_env.problem.rules.guard import guarded_calendar
from calendar_env.sellers.seats import at_top_prices, rivals_stock_matters, seats
from calendar_env.sellers.strategies import Calendars
from calendar_env.support.stages import stage

MOST_ROUNDS, MOST_SLOW_ROUNDS = 40, 8
FEW_CALENDARS = 3000  # of one seller; each reply then tries them all
SLIGHT, ROUNDING = 1e-4, 1e-10  # shares of revenue for which a seller does not change


class _Replies(NamedTuple):
    visited: list[Calendar]  # after each round
    settled: bool


def _is_small(instance: Instance) -> bool:
    offers = (
        math.prod(len(instance.items[k].prices) + 1 for k in seat.items)
        for seat in seats(instance).values()
    )
    return instance.periods * math.log(max(offers)) <= math.log(FEW_CALENDARS)


def _reply_in_turn(instance: Instance, calendar: Calendar, thorough: bool = False) -> _Replies:
    """Replies come from a quick search near the present calendar, unless `thorough`."""
    small, rng, visited = _is_small(instance), np.random.default_rng(0), [calendar]
    slow = not small and (thorough or rivals_stock_matters(instance))
    for number in range(MOST_SLOW_ROUNDS if slow else MOST_ROUNDS):
        stage(f"Sellers reply in turn: round {number + 1}")
        for seat in seats(instance).values():
            reply = Reply(instance, seat, calendar)
            choices = reply.best()[0] if small or thorough else reply.improved(rng)
            if largest_gain([reply.revenue(reply.present)], [reply.revenue(choices)]) > (
                ROUNDING if small else SLIGHT
            ):
                calendar = reply.in_market(choices)
        if calendar in visited:
            return _Replies(visited, settled=calendar == visited[-1])
        visited.append(calendar)
    return _Replies(visited, settled=False)


def assessed(instance: Instance, calendar: Calendar, notes: tuple[str, ...] = ()) -> Equilibrium:
    """Any calendar, with its exploitability."""
    stage("Measuring exploitability")
    replies = {name: Reply(instance, seat, calendar) for name, seat in seats(instance).items()}
    revenues = {name: reply.revenue(reply.present) for name, reply in replies.items()}
    bests = [(reply, *reply.best()) for reply in replies.values()]
    return Equilibrium(
        revenues,
        largest_gain(revenues.values(), (reply.revenue(choices) for reply, choices, _ in bests)),
        max((method for *_, method in bests), key=METHODS.index),
        {
            name: Calendars(instance, reply.seat, [calendar], [1.0])
            for name, reply in replies.items()
        },
        calendar,
        largest_gain(revenues.values(), (reply.bound() for reply in replies.values())),
        notes,
    )


def _others_seen(instance: Instance, calendar: Calendar) -> tuple[str, ...]:
    """Only a small market is searched again."""
    if not _is_small(instance):
        return ("other equilibria were not looked for",)
    lowest = instance.first_product + [np.argmin(item.prices) for item in instance.items]
    start = (tuple(lowest.tolist()),) * instance.periods
    visited, settled = _reply_in_turn(
        instance, guarded_calendar(instance, start) if instance.has_rules else start
    )
    if not settled or visited[-1] == calendar:
        return ()
    earned = ", ".join(
        f"{name} {revenue:.6g}"
        for name, revenue in assessed(instance, visited[-1]).revenues.items()
    )
    return (f"there are several equilibria: replies from the lowest prices settle at {earned}",)


def _quick_exploitability(instance: Instance, calendar: Calendar) -> float:
    replies, rng = (
        [Reply(instance, seat, calendar) for seat in seats(instance).values()],
        np.random.default_rng(0),
    )
    bests = (reply.best()[0] if _is_small(instance) else reply.improved(rng) for reply in replies)
    return largest_gain((r.revenue(r.present) for r in replies), map(Reply.revenue, replies, bests))


def equilibrium_in_calendars(instance: Instance) -> Equilibrium:
    visited = [at_top_prices(instance)]
    for thorough in (False, True):
        visited, settled = _reply_in_turn(instance, visited[-1], thorough)
        if not settled:
            break
        found = assessed(instance, visited[-1], _others_seen(instance, visited[-1]))
        if found.is_equilibrium or thorough:
            return found
    if len(seats(instance)) == 2:
        return double_oracle(instance, visited)
    least = min(visited[-6:], key=lambda calendar: _quick_exploitability(instance, calendar))
    return assessed(
        instance,
        least,
        ("replies did not settle, so this is the least exploitable of the last profiles",),
    )
