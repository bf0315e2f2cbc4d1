"""What last year's prices would earn this year."""

import dataclasses

import numpy as np

from calendar_env.evaluation.expectation import expected_revenue
from calendar_env.problem.demand.scenarios import ScenarioDemand
from calendar_env.problem.instance import Instance, Phase
from calendar_env.problem.shops import at_prices, scenario_table


def last_year_revenue(instance: Instance) -> float | None:
    """With this year's stock and demand, and no rules. None unless the items have `past_prices`."""
    known = all(len(item.past_prices or ()) >= instance.periods for item in instance.items)
    tables = scenario_table(instance) if known else None
    if tables is None:
        return None
    total = 0.0
    for item, first in zip(instance.items, instance.first_product, strict=True):
        # Counted from the end, as a season under way has lost its first periods.
        prices, choices = np.unique(
            (item.past_prices or ())[-instance.periods :], return_inverse=True
        )
        phases = []
        for phase, table in zip(instance.phases, tables, strict=True):
            rows = at_prices(
                table[:, first : first + len(item.prices)], item.prices, prices.tolist()
            )
            chances = getattr(phase.demand, "probabilities", None)
            phases.append(Phase(phase.periods, ScenarioDemand(rows.tolist(), chances)))
        alone = dataclasses.replace(item, prices=tuple(prices.tolist()), rules=None)
        total += expected_revenue(Instance((alone,), tuple(phases)), choices[:, None].tolist())
    return total
