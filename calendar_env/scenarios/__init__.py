"""Ready-made instances. `load_instance` also knows each of them by name."""

from calendar_env.scenarios.catalog import scenario_names
from calendar_env.scenarios.examples import parallel_flights
from calendar_env.scenarios.generators import random_instance, store
from calendar_env.scenarios.study import paper_names, synthetic

__all__ = [
    "paper_names",
    "parallel_flights",
    "random_instance",
    "scenario_names",
    "store",
    "synthetic",
]
