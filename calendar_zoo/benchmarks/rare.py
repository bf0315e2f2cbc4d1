"""How much revenue may hide in outcomes that a sample is too small to have met."""

import numpy as np

from calendar_env.evaluation.engine.laws import CHANCE, ITEM, PRICE, QUANTITY, item_laws
from calendar_env.problem.instance import Instance
from calendar_env.problem.offers import Offer
from calendar_env.support.arrays import Floats

ENOUGH = 10  # outcomes that are expected this often show in the sample's own spread
MOST_OFFERS = 32
CELLS = 4096


def _telling(instance: Instance) -> set[Offer]:
    """Every offer, or of many the single products with the most at stake."""
    family = instance.family
    if family.has_at_most(2 * MOST_OFFERS):
        return set(family.listed[1:])
    products = np.array(family.singles).ravel()
    prices = np.abs(instance.worths[products])
    stakes = (prices, prices * instance.most_sales[instance.item_of[products]])
    return {(j,) for stake in stakes for j in products[np.argsort(-stake)[:MOST_OFFERS]].tolist()}


def _payoffs(instance: Instance, phase: int, offer: Offer) -> Floats:
    """Rows of what one item may earn in a period, and how often a season meets that."""
    atoms, wide = item_laws(instance, phase, offer)
    sold = np.minimum(atoms[:, QUANTITY], instance.most_sales[atoms[:, ITEM].astype(np.int64)])
    rows = [np.column_stack([sold * atoms[:, PRICE], atoms[:, CHANCE]])]
    for item, parts in wide:
        for quantity, price in parts:
            if step := min(quantity.high, instance.most_sales[item]) / CELLS:
                first, chances = quantity.taps(step, CELLS)
                amounts = step * np.arange(first, first + len(chances))
                rows.append(np.column_stack([price * amounts, chances]))
    return np.abs(np.concatenate(rows)) * [1, instance.phases[phase].periods]


def unseen_revenue(instance: Instance, episodes: int) -> float:
    """What the rarest large sales add to a season, over the largest that is met often enough."""
    most = 0.0
    for offer in _telling(instance):
        rows = np.concatenate([_payoffs(instance, k, offer) for k in range(len(instance.phases))])
        payoffs, counts = rows[np.argsort(-rows[:, 0])].T
        rare = int(np.searchsorted(episodes * counts.cumsum(), ENOUGH))
        seen = max(payoffs[rare], 0) if rare < len(payoffs) else 0
        most = max(most, float(counts[:rare] @ np.maximum(payoffs[:rare] - seen, 0)))
    return most
