"""Whether a calendar, or a policy in play, keeps an instance's rules."""

from typing import Any

import numpy as np

from calendar_env.evaluation.rollouts import as_player, played_schedule, with_expectations
from calendar_env.files.loading import Source, load_instance
from calendar_env.market.mixed import open_market
from calendar_env.policy import StaticPolicy
from calendar_env.problem.calendars import checked_calendar
from calendar_env.problem.instance import Instance
from calendar_env.problem.rules.book import by_choice, rulebook
from calendar_env.problem.rules.check import BrokenRule, broken_by, broken_rules
from calendar_env.problem.truths import Truths
from calendar_env.support.streams import episode_keys, policy_keys

MOST_EPISODES, MOST_CELLS = 100, 5_000_000  # watched; the second times items and periods


def check_rules(instance: Source, calendar: Any) -> list[BrokenRule]:
    """Each rule that each item breaks, earliest first. The list is empty if all are kept.

    `calendar` is a list of offers, or a static policy, whose present calendar is checked.

    >>> instance = load_instance("two_prices").with_rules(markdown_only=True)
    >>> print(*check_rules(instance, [[1], [1], [0]]))
    item1 breaks markdown_only in period 3
    """
    instance = load_instance(instance)
    offers = calendar.calendar if isinstance(calendar, StaticPolicy) else calendar
    return broken_rules(instance, checked_calendar(instance, offers))


def first_break_in_play(
    instance: Instance, policy: Any, seed: int, truths: Truths = ()
) -> BrokenRule | None:
    """A rule that the policy breaks in one of the seed's first episodes, or by an unlikely draw."""
    if not instance.has_rules:
        return None
    if (schedule := played_schedule(instance, policy)) is not None:
        if broken := broken_rules(
            instance, [min(lottery, key=lottery.__getitem__) for lottery in schedule]
        ):
            return broken[0]
        if all(len(lottery) == 1 for lottery in schedule):
            return None
    player, book = as_player(instance, policy), rulebook(instance)
    truths = with_expectations(instance, policy, truths)
    episodes = int(np.clip(MOST_CELLS / instance.n_items / instance.periods, 1, MOST_EPISODES))
    for first in range(0, episodes, player.batch):
        keys = episode_keys(seed, first, min(player.batch, episodes - first))
        market = open_market(instance, keys, truths)
        decide = player.start(policy_keys(keys))
        played = []
        while market.period < instance.periods:
            offers, rows = decide(market)
            masks = (instance.family.listed_masks if offers is None else offers)[rows]
            played.append(by_choice(instance, masks, False, False).argmax(axis=-1))
            market.step(offers, rows, report=player.watches_sales)
        for choices in np.stack(played, axis=-1):
            if broken := broken_by(instance, book, choices):
                return broken[0]
    return None
