"""Scenarios in which earlier prices move demand."""

import dataclasses

import numpy as np

from calendar_env.problem.instance import Instance
from calendar_env.problem.items import Memory
from calendar_env.problem.schema import instance_from_dict
from calendar_env.scenarios.generators import promotions
from calendar_env.support.errors import real_number, whole_number


def pantry(stock: int = 900, weeks: int = 52, dip: float = 1.5) -> Instance:
    """Tinned soup, whose sales dip after a promotion. `dip` is the sum of the lags."""
    prices, dip = np.array([10, 9, 8, 7, 6]), real_number("dip", dip, 0, 10)
    item = {"name": "Soup", "stock": stock, "prices": prices.tolist(), "cost": 3}
    quarters = np.array_split(np.arange(whole_number("weeks", weeks, 1, 10_000)), min(weeks, 4))
    phases = [
        {
            "periods": len(quarter),
            "demand": "distributions",
            "distributions": [
                {"family": "poisson", "mu": round(level * (price / 10) ** -2.3, 3)}
                for price in prices.tolist()
            ],
        }
        for quarter, level in zip(quarters, (12, 8, 9, 13), strict=False)
    ]
    items = [item | {"memory": {"lags": [2 * dip / 3, dip / 3]}}]
    return instance_from_dict({"name": "pantry", "items": items, "phases": phases})


def pantry_aisle(items: int = 20, weeks: int = 52, dip: float = 1.5, seed: int = 0) -> Instance:
    """The rival items and rules of `promotions`, with a dip after each promotion."""
    aisle, dip = promotions(items, weeks, seed=seed), real_number("dip", dip, 0, 10)
    memory = Memory((2 * dip / 3, dip / 3))
    remembered = tuple(dataclasses.replace(item, memory=memory) for item in aisle.items)
    return dataclasses.replace(aisle, items=remembered, name="pantry_aisle")


def strategic_coats(
    stock: int = 120, weeks: int = 12, patience: int = 3, foresight: float = 1.0
) -> Instance:
    """The coats of `markdown`, whose customers wait for a markdown that they expect."""
    segments = [
        {"arrival": arrival, "value": value, "patience": patience, "foresight": foresight}
        for arrival, value in zip((5, 3, 4, 6, 10), (135, 110, 92, 77, 62), strict=True)
    ]
    return instance_from_dict(
        {
            "name": "strategic_coats",
            "items": [{"name": "Winter coats", "stock": stock, "prices": [120, 100, 85, 70, 55]}],
            "phases": [{"periods": weeks, "demand": "waiting", "segments": segments}],
        }
    )


def patient_coats(stock: int = 120, weeks: int = 12, patience: int = 3) -> Instance:
    """The same coats, whose customers wait until they can afford one."""
    return dataclasses.replace(strategic_coats(stock, weeks, patience, 0), name="patient_coats")
