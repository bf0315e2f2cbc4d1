"""Differences between policies that met the same customers."""

import itertools
from typing import Any

import numpy as np

from calendar_zoo.benchmarks.cells import Outcome, group_edges


def paired_interval(first: Outcome, second: Outcome, episodes: int) -> dict[str, float | None]:
    """The mean of first less second, and its 95% interval. One episode gives no interval."""
    from scipy.special import stdtrit

    sums, sizes = (
        np.subtract(first["group_sums"], second["group_sums"]),
        np.diff(group_edges(episodes)),
    )
    difference, groups = float(sums.sum() / episodes), len(sums)
    if groups < 2:
        return {"difference": difference, "low": None, "high": None}
    stderr = np.sqrt(((sums - sizes * difference) ** 2).sum() * groups / (groups - 1)) / episodes
    # Two calendars with the same sales can differ by the order in which they were added up.
    rounding = 1e-12 * max(first["revenue"], second["revenue"])
    margin = float(stdtrit(groups - 1, 0.975) * stderr + rounding)
    return {"difference": difference, "low": difference - margin, "high": difference + margin}


def compare(outcomes: dict[str, Outcome], episodes: int) -> tuple[list[dict[str, Any]], str | None]:
    """Every pair of policies, better one first; and the winner, if it is clear of all the rest."""
    scored = [name for name, outcome in outcomes.items() if "revenue" in outcome]
    ranking = sorted(scored, key=lambda name: -outcomes[name]["revenue"])
    pairs: list[dict[str, Any]] = [
        {"policy": a, "against": b, **paired_interval(outcomes[a], outcomes[b], episodes)}
        for a, b in itertools.combinations(ranking, 2)
    ]
    leads = [pair["low"] for pair in pairs[: len(ranking) - 1]]
    clear = bool(leads) and all(low is not None and low > 0 for low in leads)
    return pairs, ranking[0] if clear else None
