"""Offers drawn at random."""

import numpy as np

from calendar_env.files.loading import Source
from calendar_env.policy import StaticPolicy
from calendar_env.problem.features import NETWORKS, PAPERS_SETTING, Supports
from calendar_env.problem.instance import Instance
from calendar_env.problem.offers import Offer
from calendar_env.support.errors import whole_number

SAMPLED_OFFERS = 128


class RandomOffers(StaticPolicy):
    """`random`: each period's offer is drawn evenly from the legal ones.

    A family too large to list is stood in for by 128 of its offers, which `seed` picks.
    """

    supports = Supports("random", *PAPERS_SETTING, NETWORKS)

    def __init__(self, instance: Source, seed: int = 0) -> None:
        instance, rng = self._accept(instance), np.random.default_rng(whole_number("seed", seed))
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
