"""Static calendars: the LPs, the paper's Algorithms 1 to 6, their guarantees, and the search."""

from policies.assumptions import (
    Check,
    check_ordered_distributions,
    check_substitutability,
    check_truncated_demand,
)
from policies.derandomize import Derandomized, paper_sample_count
from policies.follow_lp import FollowLP, StationaryDraws
from policies.guarantees import scaled_stock, stationary_guarantee
from policies.half_bid_price import HalfBidPrice
from policies.high_to_low import HighToLow
from policies.lp import LPSolution, lp_bound, solve_lp
from policies.offers import best_offer
from policies.reserve import RandomReserve
from policies.search import Optimized
from policies.thresholds import PriceThresholds

__all__ = [
    "Check",
    "Derandomized",
    "FollowLP",
    "HalfBidPrice",
    "HighToLow",
    "LPSolution",
    "Optimized",
    "PriceThresholds",
    "RandomReserve",
    "StationaryDraws",
    "best_offer",
    "check_ordered_distributions",
    "check_substitutability",
    "check_truncated_demand",
    "lp_bound",
    "paper_sample_count",
    "scaled_stock",
    "solve_lp",
    "stationary_guarantee",
]
