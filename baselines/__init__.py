"""What static calendars are compared with."""

from baselines.fixed_price import FixedPrice
from baselines.simple import LinearValues, Myopic, RandomOffers

__all__ = ["FixedPrice", "LinearValues", "Myopic", "RandomOffers"]
