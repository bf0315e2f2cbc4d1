"""The backward pass of Rusmevichientong, Sumida and Topaloglu (2020), which the paper calls RST17.

It lives here, and not with the baselines, because the calendar search starts from it.

From v = 0 after the last period, each period offers the S that maximises the sum over its products
of q(j, S) (p_j - v_i), and item i's part of that sum, over its stock, is added to v_i.
"""

import numpy as np

from calendar_env.problem.calendars import Calendar
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.offers import as_offer
from calendar_env.support.arrays import Floats, frozen, share
from policies.offers.best import best_offers


@per_instance
def linear_values(instance: Instance) -> tuple[Calendar, Floats]:
    """Each period's ideal offer, and what a unit of each item is worth after each period."""
    values = np.zeros((instance.periods + 1, instance.n_items))
    available = (instance.stock > 0)[None, instance.item_of]
    calendar, offer = [], None
    for period in reversed(range(instance.periods)):
        phase = instance.phase_of[period]
        margins = instance.worths - values[period + 1, instance.item_of]
        offer = best_offers(instance, phase, margins[None], available, start=offer)
        earned = instance.by_item(instance.phases[phase].demand.mean(offer)[0] * margins)
        values[period] = values[period + 1] + share(earned, instance.stock)
        calendar.append(as_offer(offer[0]))
    return tuple(reversed(calendar)), frozen(values[1:])
