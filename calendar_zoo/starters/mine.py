"""A policy to start from. Try it with:

calendar-env benchmark markdown --policies mine.py:Mine,optimized,dp --episodes 1000
"""

from collections.abc import Iterator
from typing import Any

from calendar_env import Policy


class Mine(Policy):
    """Charge more for an item that sells ahead of an even pace, and less for one behind it."""

    def __init__(self, instance: Any, boldness: float = 3.0) -> None:
        super().__init__(instance)
        self.boldness = boldness

    def offer(self, stock: Any, period: int) -> Iterator[int]:
        """Name one product, which is an item at a price, for each item."""
        instance = self.instance
        time_left = 1 - period / instance.periods
        now, at_start = self.sellable_stock(stock), self.sellable_stock(instance.stock)
        for number, item in enumerate(instance.items):
            stock_left = now[number] / max(at_start[number], 1)
            behind = stock_left / time_left - 1  # above 0 if it is selling too slowly
            prices = sorted(item.prices, reverse=True)
            rung = round((len(prices) - 1) / 2 + self.boldness * behind)
            price = prices[min(max(rung, 0), len(prices) - 1)]
            yield instance.first_product[number] + item.prices.index(price)
