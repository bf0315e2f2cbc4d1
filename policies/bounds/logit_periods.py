"""The most that a logit segment can earn in a period, less a fee on each item's choice.

An offer earns z for each arrival if the sum of weight * (margin - z) is at least z * no_purchase.
Put a multiplier on that condition, and items choose apart. What they then earn is convex in z, so
over a range of z it is highest at an end. Any multipliers give an upper bound, for any ranges.
"""

import math
from typing import NamedTuple

import numpy as np

from calendar_env.support.arrays import Floats
from calendar_env.support.compiling import compiled, lean
from policies.bounds.paths import FAINT

NEWTON_STEPS = 30
FAR_BEHIND = 12.0  # in units of softness; such a range needs no better multiplier


class Segment(NamedTuple):
    """The arrays are by item and option."""

    arrival: float
    no_purchase: float
    weights: Floats
    margins: Floats
    fees: Floats  # infinite where there is no such option


@lean
def _at(
    segment: Segment, z: float, multiplier: float, softness: Floats, chances: Floats
) -> tuple[float, float, float]:
    """The smoothed value, and its slope and curvature in the multiplier. It writes `chances`."""
    weights, margins, fees = segment.weights, segment.margins, segment.fees
    slope, curvature = -z * segment.no_purchase, 0.0
    value = segment.arrival * z + multiplier * slope
    for item, soft in enumerate(softness):
        top, total, mean, square = -np.inf, 0.0, 0.0, 0.0
        for k in range(weights.shape[1]):
            chances[item, k] = (
                multiplier * weights[item, k] * (margins[item, k] - z) - fees[item, k]
            )
            top = max(top, chances[item, k])
        for k in range(weights.shape[1]):
            gap, surplus = (
                (chances[item, k] - top) / soft,
                weights[item, k] * (margins[item, k] - z),
            )
            chance = chances[item, k] = 1.0 if gap == 0 else math.exp(gap) if gap > FAINT else 0.0
            total, mean, square = (
                total + chance,
                mean + chance * surplus,
                square + chance * surplus**2,
            )
        for k in range(weights.shape[1]):
            chances[item, k] /= total
        value += top + soft * math.log(total) if total > 1 else top
        slope += mean / total
        curvature += (square / total - (mean / total) ** 2) / soft
    return value, slope, curvature


@lean
def _over_range(
    segment: Segment,
    low: float,
    high: float,
    multiplier: float,
    softness: Floats,
    soft: float,
    enough: float,
    chances: Floats,
) -> tuple[float, float, float]:
    """Newton's method for the multiplier. Returns it, and the values at the range's two ends."""
    least, most = 0.0, np.inf
    for step in range(NEWTON_STEPS):
        first, first_slope, first_bend = _at(segment, low, multiplier, softness, chances)
        second, second_slope, second_bend = _at(segment, high, multiplier, softness, chances)
        if max(first, second) < enough or step == NEWTON_STEPS - 1:
            break
        part = 1 / (1 + math.exp(min((second - first) / soft, 500.0)))
        slope = part * first_slope + (1 - part) * second_slope
        bend = part * first_bend + (1 - part) * second_bend + 1e-300
        bend += part * (1 - part) * (first_slope - second_slope) ** 2 / soft
        least, most = (multiplier, most) if slope < 0 else (least, multiplier)
        if min(slope * slope / bend, abs(slope) * (most - least)) < 1e-4 * soft:
            break
        newton = min(multiplier - slope / bend, 2 * multiplier)
        multiplier = newton if least < newton < most else (least + most) / 2
    return multiplier, first, second


@compiled
def soft_logit_periods(
    arrivals: Floats,
    no_purchases: Floats,
    weights: Floats,
    margins: Floats,
    fees: Floats,
    edges: Floats,
    multipliers: Floats,
    centres: Floats,
    softness: Floats,
) -> tuple[float, Floats, Floats]:
    """For rows of segments: their total, its slope in `margins`, and each option's chance.

    Each row's `multipliers`, and its likeliest z in `centres`, are brought up to date.
    """
    total, soft, ranges = 0.0, softness.mean(), multipliers.shape[1]
    sales, taken = np.zeros(margins.shape), np.zeros(weights.shape)
    ends, chances = np.empty((ranges, 2)), np.empty(margins.shape)
    for row in range(len(arrivals)):
        segment = Segment(arrivals[row], no_purchases[row], weights[row], margins, fees[row])
        top, start = -np.inf, max(np.searchsorted(edges[row], centres[row]) - 1, 0)
        for count in range(ranges):
            k = (start + count) % ranges
            multipliers[row, k], ends[k, 0], ends[k, 1] = _over_range(
                segment,
                edges[row, k],
                edges[row, k + 1],
                multipliers[row, k],
                softness,
                soft,
                top - FAR_BEHIND * soft,
                chances,
            )
            top = max(top, ends[k, 0], ends[k, 1])
        weight = centres[row] = 0.0
        for k in range(ranges):
            for end in range(2):
                ends[k, end] = math.exp((ends[k, end] - top) / soft)
                weight += ends[k, end]
        total += top + soft * math.log(weight)
        for k in range(ranges):
            for end in range(2):
                part, z, multiplier = (
                    ends[k, end] / weight,
                    edges[row, k + end],
                    multipliers[row, k],
                )
                if part > 1e-5:
                    centres[row] += part * z
                    _at(segment, z, multiplier, softness, chances)
                    for item in range(len(chances)):
                        for option in range(margins.shape[1]):
                            chance = part * chances[item, option]
                            taken[row, item, option] += chance
                            sales[item, option] += chance * multiplier * weights[row, item, option]
    return total, sales, taken
