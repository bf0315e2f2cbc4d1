"""How a seller with no forecast spends changes of price that cannot be taken back."""

import numpy as np

from calendar_env.problem.rules.book import CHANGES, MARKDOWN, Past, by_choice, choice_numbers
from calendar_env.problem.rules.guard import Guard
from calendar_env.support.arrays import Bools, Floats

USED_SHARE = 0.05  # of the time left; a price with less of the LP's plan is not part of it


def _pasts(guard: Guard) -> Floats:
    """By field of `Past`, episode and item."""
    machines, kinds = guard.automata.machines, guard.automata.kind_of
    by_item = [
        machines[kind].pasts[states] for kind, states in zip(kinds, guard.states.T, strict=True)
    ]
    return np.array(by_item).T


def within_reach(guard: Guard) -> Bools:
    """By episode and product: whether no markdown or used-up changes have ruled it out."""
    instance, book, past = guard.instance, guard.automata.book, Past(*_pasts(guard))
    price, ceiling, changes = np.array([past.price, past.ceiling, past.changes])[
        ..., instance.item_of
    ]
    ranks = book.prices[instance.item_of, choice_numbers(instance)]
    stuck = (changes >= book.limits[instance.item_of, CHANGES]) & (price < np.inf)
    return (ranks <= ceiling) & (~stuck | (ranks == price))


def sparing(guard: Guard, drawn: Bools, shares: Floats) -> Bools:
    """From the offer drawn, and each product's share of the time left in the LP's plan.

    Where prices only fall, an item starts at its top price and then takes the plan's dearest. Where
    changes are limited it keeps a price that the plan still uses, and spreads them over the season.
    """
    instance, book, past = guard.instance, guard.automata.book, Past(*_pasts(guard))
    planned = by_choice(instance, shares, 0, 0) >= USED_SHARE
    ranks, choices = (
        np.nan_to_num(book.prices, nan=-2),
        by_choice(instance, drawn, False, False).argmax(2),
    )
    held = (ranks == np.asarray(past.price)[..., None]).argmax(axis=2)
    begun, most = np.isfinite(past.price), book.limits[:, CHANGES]
    dearest = np.where(planned | ~begun[..., None], ranks, -3).argmax(axis=2)
    choices = np.where(book.limits[:, MARKDOWN] > 0, dearest, choices)
    limited = (most < np.inf) | (book.limits[:, MARKDOWN] > 0)
    too_soon = np.greater(
        past.changes, np.minimum(most, 1e9) * guard.period / instance.periods - 0.4
    )
    still_used = np.take_along_axis(planned, held[..., None], 2)[..., 0] | ~planned.any(axis=2)
    choices = np.where(begun & limited & (still_used | too_soon), held, choices)
    return choices[:, instance.item_of] == choice_numbers(instance)
