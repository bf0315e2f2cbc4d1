"""Each item's best path through its rules, with the maximum smoothed.

A longest path by dynamic programming, in which max(a, b) is replaced by
s ln(exp(a / s) + exp(b / s)) for a softness s. That is never below the maximum, so a bound stays
one.
"""

import math
from typing import Any

import numpy as np

from calendar_env.problem.rules.automata import CLOSED
from calendar_env.support.arrays import Bools, Floats, Ints
from calendar_env.support.compiling import compiled

FAINT = -25.0  # an exponent below this adds nothing that counts


@compiled
def soft_paths(
    later: Any, reached: Bools, kind_of: Ints, payoffs: Floats, softness: Floats
) -> tuple[float, Floats]:
    """The sum of the items' values, never below the true maxima; and its slope in `payoffs`.

    `payoffs` are by period, item and choice. The slope is the chance that the path takes each.
    """
    periods, states, width = later.shape[1:]
    total, taken = 0.0, np.zeros(payoffs.shape)
    chances, scores = np.empty((periods, states, width)), np.empty(width)
    for item, kind in enumerate(kind_of):
        values, earlier, soft = np.zeros(states), np.zeros(states), softness[item]
        for t in range(periods - 1, -1, -1):
            for state in range(states):
                if not reached[kind, t, state]:
                    continue
                top, weight = -np.inf, 0.0
                for choice in range(width):
                    target = later[kind, t, state, choice]
                    closed = target == CLOSED
                    scores[choice] = (
                        -np.inf if closed else payoffs[t, item, choice] + values[target]
                    )
                    top = max(top, scores[choice])
                for choice in range(width):
                    gap = (scores[choice] - top) / soft
                    scores[choice] = 1.0 if gap == 0 else math.exp(gap) if gap > FAINT else 0.0
                    weight += scores[choice]
                for choice in range(width):
                    chances[t, state, choice] = scores[choice] / weight
                earlier[state] = top + soft * math.log(weight) if weight > 1 else top
            values, earlier = earlier, values
        total += values[0]
        mass = np.zeros(states)
        mass[0] = 1
        for t in range(periods):
            moved = np.zeros(states)
            for state in range(states):
                for choice in range(width if mass[state] > 1e-12 else 0):
                    flow = mass[state] * chances[t, state, choice]
                    taken[t, item, choice] += flow
                    moved[later[kind, t, state, choice]] += flow
            mass = moved
    return total, taken
