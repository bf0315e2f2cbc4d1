"""Static calendars that need no LP."""

import numpy as np

from calendar_env.files.loading import Source, load_instance
from calendar_env.policy import StaticPolicy
from calendar_env.problem.instance import Instance
from calendar_env.problem.offers import Offer
from calendar_env.support.errors import whole_number
from policies.offers.best import best_offer
from policies.search.fixed_offer import best_fixed_offer
from policies.search.linear_values import linear_values

SAMPLED_OFFERS = 128


class Myopic(StaticPolicy):
    """`myopic`: in each period the offer with the highest expected revenue, whatever the stock."""

    def __init__(self, instance: Source) -> None:
        instance = load_instance(instance)
        offers = [best_offer(instance, k, instance.prices) for k in range(len(instance.phases))]
        super().__init__(instance, [offers[phase] for phase in instance.phase_of])


class FixedPrice(StaticPolicy):
    """`fixed-price`: the one offer that earns most if it is never changed.

    It is the best one if items do not compete for customers, or if the family is small. Otherwise
    items change price one at a time for as long as that raises a normal approximation of revenue.
    """

    def __init__(self, instance: Source) -> None:
        instance = load_instance(instance)
        super().__init__(instance, [best_fixed_offer(instance) or ()] * instance.periods)


class LinearValues(StaticPolicy):
    """`rst17`: the static policy of Rusmevichientong, Sumida and Topaloglu (2020).

    Going backward from v = 0, offer what earns most over v, then add each item's part of that
    margin, divided by its stock, to its v.
    """

    def __init__(self, instance: Source) -> None:
        instance = load_instance(instance)
        super().__init__(instance, linear_values(instance)[0])


class RandomOffers(StaticPolicy):
    """`random`: each period's offer is drawn evenly from the legal ones.

    A family too large to list is stood in for by 128 of its offers, which `seed` picks.
    """

    def __init__(self, instance: Source, seed: int = 0) -> None:
        instance, rng = load_instance(instance), np.random.default_rng(whole_number("seed", seed))
        if instance.family.is_small:
            offers = set(instance.family.listed)
        else:
            offers = {_random_offer(instance, rng) for _ in range(SAMPLED_OFFERS)}
        super().__init__(
            instance, [dict.fromkeys(sorted(offers), 1 / len(offers))] * instance.periods
        )


def _random_offer(instance: Instance, rng: np.random.Generator) -> Offer:
    """In each group one product or none, thinned at random to fit the shelf."""
    family = instance.family
    products = np.flatnonzero(rng.choice(family.covers))
    _, first, counts = np.unique(family.group_of[products], return_index=True, return_counts=True)
    picks = rng.integers(counts + 1)
    chosen = products[(first + picks)[picks < counts]]
    return tuple(sorted(rng.permutation(chosen)[: family.largest].tolist()))
