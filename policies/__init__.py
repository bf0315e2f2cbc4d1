"""Static calendars: the LPs, the paper's Algorithms 1 to 6, their guarantees, and the search."""

from policies.algorithms.alg1_stationary_draws import FollowLP, StationaryDraws
from policies.algorithms.alg2_price_thresholds import PriceThresholds
from policies.algorithms.alg3_random_reserve import RandomReserve
from policies.algorithms.alg4_derandomize import Derandomized, paper_sample_count
from policies.algorithms.alg5_high_to_low import HighToLow
from policies.algorithms.alg6_half_bid_price import HalfBidPrice
from policies.bounds.under_rules import rules_bound
from policies.bounds.upper import upper_bound
from policies.guarantees.assumptions import (
    Check,
    check_ordered_distributions,
    check_substitutability,
    check_truncated_demand,
)
from policies.guarantees.premises import scaled_stock, stationary_guarantee
from policies.lp.solution import LPSolution, lp_bound, solve_lp
from policies.offers.best import best_offer
from policies.search.optimized import Optimized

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
    "rules_bound",
    "scaled_stock",
    "solve_lp",
    "stationary_guarantee",
    "upper_bound",
]
