"""What last year's prices would earn this year."""

import dataclasses

import numpy as np

from calendar_env.evaluation.expectation import expected_revenue
from calendar_env.problem.demand.scenarios import ScenarioDemand
from calendar_env.problem.instance import Instance, Phase, without_rules
from calendar_env.problem.shops import at_prices, scenario_demands


def last_year_revenue(instance: Instance) -> float | None:
    """With this year's stock and demand, and no rules. None unless the items have `past_prices`."""
    known = all(len(item.past_prices or ()) >= instance.periods for item in instance.items)
    if not known or scenario_demands(instance) is None:
        return None
    # Counted from the end, as a season under way has lost its first periods.
    paths = [
        np.unique((item.past_prices or ())[-instance.periods :], return_inverse=True)
        for item in instance.items
    ]
    free, total = without_rules(instance), 0.0
    tables = [np.array(demand.quantities) for demand in scenario_demands(instance) or ()]
    for item, first, (prices, choices) in zip(free.items, free.first_product, paths, strict=True):
        own = np.concatenate([table[:, first : first + len(item.prices)] for table in tables])
        repriced = np.split(
            at_prices(own, item.prices, prices.tolist()), np.cumsum([*map(len, tables)])[:-1]
        )
        phases = [
            Phase(
                phase.periods, ScenarioDemand.of(rows, getattr(phase.demand, "probabilities", None))
            )
            for phase, rows in zip(instance.phases, repriced, strict=True)
        ]
        alone = Instance((dataclasses.replace(item, prices=tuple(prices.tolist())),), tuple(phases))
        total += expected_revenue(alone, choices[:, None].tolist())
    return total
