"""The automaton of all items' pasts together, for a dynamic program over joint stock."""

from collections.abc import Iterable

import numpy as np

from baselines.dp.refusals import MOST_BYTES, refusal
from calendar_env.problem.instance import Instance
from calendar_env.problem.offers import Offer
from calendar_env.problem.rules.automata import CLOSED, automata
from calendar_env.problem.rules.book import as_choices
from calendar_env.problem.rules.feasibility import fits_together
from calendar_env.problem.rules.guard import listed_choices

Past = tuple[int, ...]  # each item's state
# By period and past that can occur: each open offer's number, and the past that follows it.
Pasts = list[dict[Past, dict[int, Past]]]


def joint_pasts(instance: Instance, most_steps: float, stock_states: float) -> Pasts:
    """Refuses past `most_steps` pairs of a past and an offer, or if the values would not fit."""
    tables, choices = automata(instance), listed_choices(instance)
    fitting = np.flatnonzero(fits_together(tables.book, range(instance.n_items), choices))
    reached, pasts, steps, kept = {(0,) * instance.n_items}, [], 0, 0
    for period in range(instance.periods):
        options = {}
        for past in sorted(reached):
            later = tables.later[tables.kind_of, period, past, choices.T[fitting]]
            is_open = (later != CLOSED).all(axis=1)
            numbers, afters = fitting[is_open].tolist(), map(tuple, later[is_open].tolist())
            options[past] = dict(zip(numbers, afters, strict=True))
            if (steps := steps + len(numbers)) > most_steps:
                raise refusal("more operations under these rules than the limit")
        pasts.append(options)
        kept += len(reached)
        reached = {after for by_offer in options.values() for after in by_offer.values()}
        if stock_states * (2 * kept + 24 * len(reached)) > MOST_BYTES:
            raise refusal(
                f"more memory under these rules than the limit of {MOST_BYTES / 2**30:g} GiB"
            )
    return pasts


def nearest_to(instance: Instance, offer: Offer, numbers: Iterable[int]) -> int:
    """Of these listed offers, the one whose prices are fewest rungs from `offer`'s."""
    tables, items = automata(instance), np.arange(instance.n_items)[:, None]
    apart = tables.distances[tables.kind_of, as_choices(instance, [offer])[:, 0]]
    candidates = list(numbers)
    return candidates[apart[items, listed_choices(instance)[:, candidates]].sum(axis=0).argmin()]
