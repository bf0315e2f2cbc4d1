"""Customers who remember or wait, by brute force from the manual's words."""

import itertools
import math
from functools import cache

from scipy import stats


def mean_demand(instance, item, prices):
    """In the last period of `prices`, which has None for off. The other items play no part."""
    goods, now = instance.items[item], len(prices) - 1
    if prices[-1] is None:
        return 0.0
    if goods.memory is None:
        total = 0.0
        for came in range(now + 1):
            for segment in instance.phases[instance.phase_of[came]].demand.segments:
                affordable = [
                    t for t in range(came, now + 1) if (prices[t] or math.inf) <= segment.value
                ]
                if (
                    segment.item == item
                    and affordable[:1] == [now]
                    and now - came <= segment.patience
                ):
                    total += segment.arrival
        return total
    top, lags = max(goods.prices), goods.memory.lags
    seen = [top] * len(lags) + list(goods.memory.before or ()) + [price or top for price in prices]
    x = sum(lag * math.log(seen[-1 - m] / seen[-1]) for m, lag in enumerate(lags, 1))
    product = instance.first_product[item] + goods.prices.index(prices[-1])
    held = instance.phases[instance.phase_of[now]].demand.distributions[product].mean
    return held * math.exp(x if x >= 0 else goods.memory.loss_aversion * x)


def best_value(instance, item, paths):
    """Of a seller who sees the stock, and must follow one of these paths of prices."""
    goods = instance.items[item]

    @cache
    def value(prices, stock):
        if len(prices) == instance.periods:
            return goods.salvage * stock
        options = {path[: len(prices) + 1] for path in paths if path[: len(prices)] == prices}
        return max(after(longer, stock) for longer in options)

    def after(prices, stock):
        demand, profit = (
            stats.poisson(mean_demand(instance, item, prices)),
            (prices[-1] or 0) - goods.cost,
        )
        chances = [*demand.pmf(range(stock)), demand.sf(stock - 1)]
        return sum(p * (profit * k + value(prices, stock - k)) for k, p in enumerate(chances))

    return value((), int(goods.stock))


def every_path(instance, item):
    return list(itertools.product((None, *instance.items[item].prices), repeat=instance.periods))
