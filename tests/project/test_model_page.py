"""The LP and the DP, written from docs/model.md alone."""

import itertools
from functools import cache

import numpy as np
import pytest
from scipy.optimize import linprog

import calendar_env as ce
from baselines import DynamicProgram
from policies import solve_lp

T, b, c, s = 6, (2, 1), (1, 2), (0.5, 1)
i, p, w, w0, a = (0, 0, 1), (9, 6, 11), (1, 3, 2), 2, 0.9
m = [p[j] - c[i[j]] - s[i[j]] for j in range(3)]
OFFERS = [first + second for first, second in itertools.product([(), (0,), (1,)], [(), (2,)])]


def q(j, offer):
    return a * w[j] / (w0 + sum(w[k] for k in offer))


def shop(substitution="static"):
    items = [ce.Item(f"item {k}", b[k], [p[:2], p[2:]][k], c[k], s[k]) for k in range(2)]
    demand = ce.CustomerDemand([ce.Segment(a, w, w0)])
    return ce.Instance(items, [ce.Phase(T, demand)], substitution=substitution)


def test_the_lp():
    margins = [-sum(m[j] * q(j, offer) for j in offer) for offer in OFFERS]
    used = [[sum(q(j, offer) for j in offer if i[j] == k) for offer in OFFERS] for k in range(2)]
    periods = np.kron(np.eye(T), np.ones(len(OFFERS)))
    lp = linprog(np.tile(margins, T), np.tile(used, T), b, periods, np.ones(T))
    assert solve_lp(shop()).bound == pytest.approx(np.dot(s, b) - lp.fun)
    assert solve_lp(shop()).bid_prices == pytest.approx(s - lp.ineqlin.marginals)


@pytest.mark.parametrize("substitution", ["static", "dynamic"])
def test_the_dp(substitution):
    @cache
    def value(t, x):
        return max(offer_value(t, x, offer) for offer in OFFERS) if t <= T else 0

    def offer_value(t, x, offer):
        in_stock = [j for j in offer if x[i[j]] > 0]
        seen = offer if substitution == "static" else in_stock
        after = {j: tuple(x[k] - (k == i[j]) for k in range(2)) for j in in_stock}
        gains = [q(j, seen) * (m[j] + value(t + 1, after[j]) - value(t + 1, x)) for j in in_stock]
        return value(t + 1, x) + sum(gains)

    assert DynamicProgram(shop(substitution)).value == pytest.approx(value(1, b) + np.dot(s, b))
