"""The Bayesian DP of `markdown`, by plain recursion over the units sold and the forecast so far."""

from functools import cache

import numpy as np
from scipy.stats import poisson

from calendar_env.problem.truths import levels_for

PRICES, MEANS = [0, 120, 100, 85, 70, 55], [0, 5, 8, 12, 18, 28]  # off comes first


def bayes_values(stock, weeks, error):
    """A function of the week, stock left and total forecast, which gives each choice's value."""
    levels = levels_for(error)
    chances = {mean: poisson.pmf(np.arange(stock + 1), mean * levels[:, None]) for mean in MEANS}

    @cache
    def best(week, total):
        return np.zeros(stock + 1) if week == weeks else by_stock(week, total).max(axis=1)

    @cache
    def by_stock(week, total):
        values = np.zeros((stock + 1, len(PRICES)))
        for left in range(1, stock + 1):
            logs = (stock - left) * np.log(levels) - total * levels
            belief = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
            for choice, (price, mean) in enumerate(zip(PRICES, MEANS, strict=True)):
                sales = belief @ chances[mean][:, :left]  # the chance of each count below `left`
                after = price * np.arange(left) + best(week + 1, total + mean)[left:0:-1]
                values[left, choice] = sales @ after + (1 - sales.sum()) * price * left
        return values

    return lambda week, left, total: by_stock(week, total)[round(left)]
