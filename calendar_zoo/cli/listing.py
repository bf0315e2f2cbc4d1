import inspect
from collections.abc import Callable
from typing import Any

from calendar_zoo.cli import terminal


def _options(function: Callable[..., Any]) -> list[str]:
    preset = getattr(function, "keywords", {})
    return [
        name for name in inspect.signature(function).parameters if name not in ("instance", *preset)
    ]


def _study_summary(name: str) -> str:
    if name.startswith("large-gap"):
        return f"With 52 periods; the paper's is {name}:periods=20"
    return "From the paper's tables"


def command(as_json: terminal.JsonOption = False) -> None:
    """Show the policies, scenarios and suites."""
    from calendar_env.problem.features import FEATURES
    from calendar_env.scenarios import paper_names
    from calendar_env.scenarios.catalog import BUILDERS
    from calendar_zoo.benchmarks.suites import SUITES
    from calendar_zoo.registry import POLICIES

    policies: list[dict[str, Any]] = [
        {
            "name": name,
            "kind": "static" if entry.static else "dynamic",
            "summary": entry.summary,
            "options": _options(entry.build),
            "refuses": [f.title for f in FEATURES if entry.verdict(f) == "no"],
        }
        for name, entry in POLICIES.items()
    ]
    scenarios: list[dict[str, Any]] = [
        {
            "name": name,
            "summary": (build.__doc__ or "").partition("\n")[0],
            "options": _options(build),
        }
        for name, build in BUILDERS.items()
    ]
    suites = [{"name": name, "summary": suite.name} for name, suite in SUITES.items()]
    if as_json:
        scenarios += [
            {"name": name, "summary": _study_summary(name), "options": ["periods"]}
            for name in paper_names()
        ]
        terminal.print_json({"policies": policies, "scenarios": scenarios, "suites": suites})
        return
    study = (
        "The paper's 60 instances are named TABLE-LOW-HIGH-LOAD, as in small-gap-1-5-0.6: the "
        "table (stationary, small-gap or large-gap), the two no-purchase weights, and the load. "
        "The paper's have 20 periods. A bare large-gap name has 52, so the paper's is "
        "large-gap-1-5-0.8:periods=20."
    )
    for title, entries in [("Policies", policies), ("Scenarios", scenarios), ("Suites", suites)]:
        rows = [
            [v if isinstance(v, str) else ", ".join(v) for v in entry.values()] for entry in entries
        ]
        header = [key.capitalize() for key in entries[0]]
        terminal.print_table(title, header, rows, [study] if entries is scenarios else [], 5)
    terminal.say("Options follow a name, as in alg3:delta=0.05 or store:items=50:seed=2.")
