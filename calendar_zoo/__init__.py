"""What people run: policies by name, plans, benchmarks, reports and the command line."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from calendar_zoo.benchmarks.results import Results, load_results
    from calendar_zoo.benchmarks.running import benchmark
    from calendar_zoo.benchmarks.seeds import Seeds, train_seeds
    from calendar_zoo.competition.results import Competition
    from calendar_zoo.competition.tournament import compete
    from calendar_zoo.plans.planning import Plan, plan
    from calendar_zoo.registry import make_policy, policy_names
    from calendar_zoo.studies.datasets import Transitions, collect
    from calendar_zoo.studies.policy_maps import PolicyMaps, policy_maps
    from calendar_zoo.teaching.sweeps import StockSweep, stock_sweep

__all__ = [
    "Competition",
    "Plan",
    "PolicyMaps",
    "Results",
    "Seeds",
    "StockSweep",
    "Transitions",
    "benchmark",
    "collect",
    "compete",
    "load_results",
    "make_policy",
    "plan",
    "policy_maps",
    "policy_names",
    "stock_sweep",
    "train_seeds",
]

# Imported on first use, so that `calendar-env --help` loads no numerical library.
_HOMES = {
    "Competition": "competition.results",
    "compete": "competition.tournament",
    "PolicyMaps": "studies.policy_maps",
    "Transitions": "studies.datasets",
    "collect": "studies.datasets",
    "policy_maps": "studies.policy_maps",
    "Plan": "plans.planning",
    "Results": "benchmarks.results",
    "Seeds": "benchmarks.seeds",
    "StockSweep": "teaching.sweeps",
    "benchmark": "benchmarks.running",
    "load_results": "benchmarks.results",
    "make_policy": "registry",
    "plan": "plans.planning",
    "policy_names": "registry",
    "stock_sweep": "teaching.sweeps",
    "train_seeds": "benchmarks.seeds",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*globals(), *__all__])
