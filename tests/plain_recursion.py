"""One item with whole units, by the textbook recursion. It shares no code with the library."""

import numpy as np
from scipy.signal import fftconvolve


def _chances(law, stock):
    """Of 0, 1, 2 ... units, with everything from `stock` up at the end."""
    chances = np.append(law.pmf(np.arange(stock)), law.sf(stock - 1))
    return chances[: np.flatnonzero(chances > 1e-20)[-1] + 1]


def calendar_outcome(stock, periods):
    """Revenue and the chance of selling out, from each period's price and distribution."""
    sold, first, revenue, gone, known = np.ones(1), 0, 0.0, 0.0, {}
    for price, law in periods:
        if id(law) not in known:
            known[id(law)] = _chances(law, stock)
        if not len(sold):
            break
        before = gone * stock + sold @ np.arange(first, first + len(sold))
        sold = np.maximum(fftconvolve(sold, known[id(law)]), 0)
        gone, sold = gone + sold[stock - first :].sum(), sold[: stock - first]
        revenue += price * (gone * stock + sold @ np.arange(first, first + len(sold)) - before)
        live = np.flatnonzero(sold > 1e-15)
        first, sold = (
            (first + live[0], sold[live[0] : live[-1] + 1]) if len(live) else (0, sold[:0])
        )
    return revenue, gone


def optimal_values(stock, periods):
    """The best revenue at each stock, from each period's pairs of a price and a distribution."""
    values, known = np.zeros(stock + 1), {}
    for options in reversed(periods):
        best = values
        for price, law in options:
            if id(law) not in known:
                known[id(law)] = (
                    _chances(law, stock),
                    np.append(0, (1 - law.pmf(np.arange(stock)).cumsum()).cumsum()),
                )
            chances, sales = known[id(law)]
            best = np.maximum(best, price * sales + fftconvolve(values, chances)[: stock + 1])
        values = best
    return values
