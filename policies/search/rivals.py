"""Calendars that need no search, and that a search must not lose to."""

from calendar_env.problem.calendars import Calendar
from calendar_env.support.errors import NotApplicableError
from policies.algorithms.alg1_stationary_draws import FollowLP
from policies.algorithms.alg4_derandomize import Derandomized
from policies.offers.best import myopic_calendar
from policies.search.context import SearchContext
from policies.search.fixed_offer import best_fixed_offer

SHIFTS = (0.1, 0.3, 1.0)  # of the season


def in_hand(context: SearchContext) -> list[Calendar]:
    return [] if context.in_hand is None else [context.in_hand]


def myopic(context: SearchContext) -> list[Calendar]:
    return [myopic_calendar(context.valuer.instance)]


def shifted(context: SearchContext) -> list[Calendar]:
    """The calendar in hand, with all its changes made earlier or later."""
    calendar, calendars = context.start, []
    for part in SHIFTS:
        count = max(1, round(part * len(calendar)))
        calendars.append(calendar[count:] + calendar[-1:] * count)
        calendars.append(calendar[:1] * count + calendar[:-count])
    return calendars


def following_the_lp(context: SearchContext) -> list[Calendar]:
    """Algorithm 4 is slow, so it is only run if `lp-sol` may beat the leader."""
    rival = FollowLP(context.valuer.instance)
    likeliest = tuple(max(lottery, key=lottery.__getitem__) for lottery in rival.schedule)
    if all(len(lottery) == 1 for lottery in rival.schedule):
        return [likeliest]
    rarest = tuple(min(lottery, key=lottery.__getitem__) for lottery in rival.schedule)
    lawful = context.keeps_rules(likeliest) and context.keeps_rules(rarest)
    if not lawful or not context.valuer.may_beat(rival.schedule, context.leader):
        return []
    try:
        return [Derandomized(context.valuer.instance, rival).calendar]
    except NotApplicableError:  # a large network
        return [likeliest, rarest]


def fixed_prices(context: SearchContext) -> list[Calendar]:
    instance, valuer = context.instance, context.valuer
    try:
        if context.plain and not instance.splits:  # most offers then need no evaluation
            offer = best_fixed_offer(instance, valuer.revenue(context.leader))
        else:
            offer = best_fixed_offer(instance)
    except NotApplicableError:  # no steady offer keeps the rules
        return []
    return [] if offer is None else [(offer,) * instance.periods]
