"""Expected sales when demand is Poisson.

An item's demand in periods 1 to t is then Poisson with the summed mean m_t. So it sells
F(m_t) = E[min(Poisson(m_t), stock)] by then, and a calendar earns the sum over t of
margin_t (F(m_t) - F(m_(t-1))). No distribution of stock is needed.
"""

from typing import Any

import numpy as np

from calendar_env.problem.instance import Instance
from calendar_env.support.arrays import Floats


def has_poisson_demand(instance: Instance) -> bool:
    """Whether that holds for every calendar."""
    return instance.separates and all(phase.demand.is_poisson() for phase in instance.phases)


def poisson_sales(mean: Any, stock: Any) -> Floats:
    """F(mean)."""
    from scipy.special import pdtr, pdtrc

    whole = np.floor(stock)
    return np.asarray(mean * np.nan_to_num(pdtr(whole - 1, mean)) + stock * pdtrc(whole, mean))


def chance_of_service(mean: Any, stock: Any) -> Floats:
    """The slope of F, which is the share of one more customer that would be served."""
    from scipy.special import pdtr

    whole = np.floor(stock)
    below = np.nan_to_num(pdtr(whole - 1, mean))
    return np.asarray(below + (stock - whole) * (pdtr(whole, mean) - below))
