"""Calvano, Calzolari, Denicolo and Pastorello's (2020) Q-learners, on this library's payoffs.

Two sellers see both last prices, and learn by trial and error. They come to charge far more than
the one-period equilibrium. Run it as `python collusion.py [RUNS]`.
"""

import sys
from typing import Any

import numba
import numpy as np
from scipy.optimize import brentq, minimize_scalar

import calendar_env as ce

COST, QUALITY, SMOOTHING, PRICES = 1.0, 2.0, 0.25, 15
STEP, DISCOUNT, COOLING = 0.15, 0.95, 4e-6
STABLE_FOR, MOST_PERIODS = 100_000, 10**8


def weight(price: Any) -> Any:
    return np.exp((QUALITY - price) / SMOOTHING)


def share(price: float) -> float:
    """Each seller's, if both charge this price."""
    return float(weight(price) / (1 + 2 * weight(price)))


def payoffs(ladder: list[float]) -> Any:
    """The first seller's profit, by its price and its rival's. The market is symmetric."""
    items = [ce.Item(name, 1, tuple(ladder), COST, seller=name) for name in "AB"]
    demand = ce.ShareDemand((ce.Segment(1, tuple(weight(np.array(2 * ladder)).tolist())),))
    market = ce.Instance(tuple(items), (ce.Phase(1, demand),))
    profits = np.empty((PRICES, PRICES))
    for ours, theirs in np.ndindex(profits.shape):
        outcome = ce.expected_outcome(market, [[ours, PRICES + theirs]])
        profits[ours, theirs] = outcome.seller_revenues["A"]
    return profits


@numba.njit
def learn(profits: Any, rng: Any) -> float:
    """One run, until neither seller's best prices change. Returns their mean profit after it."""
    values = np.empty((2, PRICES**2, PRICES))  # by seller, state and price
    values[:] = profits.sum(axis=1) / PRICES / (1 - DISCOUNT)
    best = np.full((2, PRICES**2), values[0, 0].argmax())
    state, prices, exploring, stable = rng.integers(0, PRICES**2), np.zeros(2, np.int64), 1.0, 0
    for _ in range(MOST_PERIODS):
        for seller in range(2):
            explores = rng.random() < exploring
            prices[seller] = int(rng.random() * PRICES) if explores else best[seller, state]
        following, stable = prices[0] * PRICES + prices[1], stable + 1
        for seller in range(2):
            price, later = prices[seller], values[seller, following, best[seller, following]]
            target = profits[price, prices[1 - seller]] + DISCOUNT * later
            values[seller, state, price] += STEP * (target - values[seller, state, price])
            for other in range(PRICES):
                if values[seller, state, other] > values[seller, state, best[seller, state]]:
                    best[seller, state], stable = other, 0
        state, exploring = following, exploring * (1 - COOLING)
        if stable >= STABLE_FOR:
            break
    total = 0.0
    for _ in range(10_000):
        first, second = best[0, state], best[1, state]
        total += (profits[first, second] + profits[second, first]) / 2
        state = first * PRICES + second
    return total / 10_000


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    nash = brentq(lambda price: price - COST - SMOOTHING / (1 - share(price)), COST, 3)
    cartel = minimize_scalar(lambda price: (COST - price) * share(price), bounds=(COST, 3)).x
    beyond = (cartel - nash) / 10
    profits = payoffs(np.linspace(nash - beyond, cartel + beyond, PRICES).tolist())
    earned = np.array([learn(profits, np.random.default_rng(run)) for run in range(runs)])
    low, high = ((price - COST) * share(price) for price in (nash, cartel))
    index = (earned - low) / (high - low)
    print(f"Nash price {nash:.4f}, cartel price {cartel:.4f}")
    print(f"Collusion index {index.mean():.3f} ± {index.std() / runs**0.5:.3f} over {runs} runs")
