"""Named lists of instances and policies, and the file in which users write their own."""

import contextlib
import dataclasses
import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, StrictBool
from pydantic.dataclasses import dataclass

from calendar_env.files.instances import parse_document
from calendar_env.files.loading import as_sources, load_instances
from calendar_env.files.text import read_text
from calendar_env.scenarios.examples import WORKED_EXAMPLES
from calendar_env.scenarios.study import PAPER_PERIODS, TABLES, paper_names
from calendar_env.support.errors import InputError, suggestion
from calendar_env.support.fields import SCHEMA, Amounts, Count, NotEmpty, Text
from calendar_env.support.saving import PathLike
from calendar_env.support.validation import build, check_format, inside
from calendar_zoo.user_code.instances import with_code_run

FORMAT = 1
STUDY = (
    *("myopic", "lp-sol", "alg2", "alg3:delta=0.05", "rst17"),
    *("der-lp", "der2", "der3:delta=0.05"),
)
HEURISTICS = (
    "resolve",
    "bid-price",
    "decomposition",
    "inventory-balancing",
    "rst17-greedy",
    "rollout",
)
USUAL = ("myopic", "lp-sol", "alg2", "rst17", "der-lp", "optimized")


def _one_or_more(value: Any) -> Any:
    return [value] if isinstance(value, int | float) else value


@dataclass(frozen=True, config=SCHEMA)
class Suite:
    instances: Annotated[tuple[Text, ...], NotEmpty]
    policies: Annotated[tuple[Text, ...], NotEmpty] = USUAL
    episodes: Annotated[Count, Field(ge=1)] = 10_000
    seed: Count = 0
    name: Text = ""
    truth: tuple[Text, ...] = ()
    forecast_error: Annotated[Amounts | None, BeforeValidator(_one_or_more)] = None
    enforce_rules: StrictBool = False


def _paper(table: str | None) -> Suite:
    name = f"The paper's {table} table" if table else "The paper's three tables"
    return Suite(tuple(paper_names(table, PAPER_PERIODS)), (*STUDY, "optimized"), name=name)


SUITES = {
    "demo": Suite(
        ("stationary-1-5-1.0", "small-gap-1-5-0.6", "large-gap-1-5-0.8:periods=20"),
        STUDY,
        name="One instance from each of the paper's tables",
    ),
    "paper": _paper(None),
    **{table: _paper(table) for table in TABLES},
    "examples": Suite(
        (*(example.__name__ for example in WORKED_EXAMPLES), "three_fares"),
        ("myopic", "fixed-price", "lp-sol", "alg1", "alg2", "alg5", "alg6", "optimized", "dp"),
        name="The paper's worked examples",
    ),
    "memory": Suite(
        ("pantry:dip=0.75", "pantry", "pantry_aisle:items=6:weeks=26"),
        ("fixed-price", "lp-sol", "optimized", "resolve", "dp"),
        1000,
        name="Customers who remember prices",
    ),
    "patient": Suite(
        tuple(f"patient_coats:patience={periods}" for periods in (1, 3)),
        ("fixed-price", "lp-sol", "optimized", "resolve", "dp"),
        2000,
        name="Customers who wait until they can afford to buy",
    ),
    "strategic": Suite(
        tuple(f"strategic_coats:foresight={foresight}" for foresight in (0.5, 1)),
        ("fixed-price", "lp-sol", "optimized", "dp"),
        4000,
        name="Customers who wait for a markdown that they expect",
    ),
    "flights": Suite(
        tuple(f"parallel_flights:load={load}" for load in (0.4, 0.6, 0.8, 1.0, 1.2)),
        ("lp-sol", "optimized", *HEURISTICS, "dp"),
        2000,
        name="Parallel flights at five loads",
    ),
    "dynamic-substitution": Suite(
        (
            "dynamic_substitution_trap",
            *(f"small-gap-1-5-{load}:substitution=dynamic" for load in (0.6, 1.0, 1.4)),
            "store:items=4:prices=2:weeks=10:customers=6:substitution=dynamic",
        ),
        (*USUAL, "rollout", "dp"),
        name="Customers see only what is in stock",
    ),
    "wrong-forecast": Suite(
        ("markdown",),
        ("optimized", "optimized:error=0.4", "dp", "replan", "learning", "thompson"),
        4000,
        name="What a calendar costs when the level of demand is off",
        forecast_error=(0, 0.2, 0.4, 0.6),
    ),
    "markdown-rules": Suite(
        tuple(f"markdown_season:changes={count}" for count in (0, 1, 2, 3, "any")),
        ("optimized", "optimized:error=0.4", "dp", "learning", "thompson"),
        20_000,
        name="What changes of price are worth, when prices may only fall",
        forecast_error=(0, 0.4),
        enforce_rules=True,
    ),
    "networks": Suite(
        ("hub_and_spoke", "hotel", "three_legs"),
        ("lp-sol", "optimized", "bid-price", "decomposition", "lagrangian", "mean-field", "dp"),
        2000,
        name="An airline, a hotel, and customers who choose among trips",
    ),
    "store-scale": Suite(
        ("store:items=20", "store:items=100:prices=5:customers=100"),
        (*USUAL, "bid-price", "rst17-greedy"),
        500,
        name="Stores of 20 and 100 items",
    ),
}


def load_suite(source: PathLike) -> Suite:
    """A built-in suite, or a TOML or JSON file. Paths in a file are relative to its folder."""
    if source in SUITES:
        return SUITES[str(source)]
    path = Path(source)
    if not path.suffix and not os.path.exists(path):  # noqa: PTH110
        raise InputError(
            f"suite: {str(source)!r} is not a suite or a file; {suggestion(source, SUITES)}"
        )
    text = read_text(path)
    with inside(path):
        table = parse_document(text, path.suffix)
        if isinstance(table, dict):
            check_format(table.pop("format", FORMAT), FORMAT)
        suite = build(Suite, table)

    def beside(entry: str) -> str:
        exists = os.path.exists(path.parent / entry.partition(":")[0])  # noqa: PTH110
        is_file = "." in entry or "/" in entry  # a folder named like a policy is not meant
        return str(path.parent / entry) if exists and is_file else entry

    instances, policies = (
        tuple(map(beside, entries)) for entries in (suite.instances, suite.policies)
    )
    return dataclasses.replace(
        suite, instances=instances, policies=policies, truth=tuple(map(beside, suite.truth))
    )


def suite_named(source: Any) -> Suite | None:
    """The suite that a source names, unless it is an instance too."""
    if not isinstance(source, str | os.PathLike):
        return None
    if source not in SUITES:
        return load_suite(source) if _lists_instances(source) else None
    with contextlib.suppress(InputError):
        load_instances(source)
        return None
    return SUITES[str(source)]


def _lists_instances(source: PathLike) -> bool:
    path = Path(source)
    if path.suffix.lower() not in (".toml", ".json"):
        return False
    with contextlib.suppress(InputError):
        text = read_text(path)
        return (
            "instances" in text
            and isinstance(table := parse_document(text, path.suffix), dict)
            and "instances" in table
        )
    return False


def listed_sources(sources: Any) -> list[Any]:
    """What `load_instances` takes, from sources that may also be suites or Python files."""
    listed: list[Any] = []
    for source in as_sources(sources):
        suite = suite_named(source)
        listed += [source] if suite is None else suite.instances
    return with_code_run(listed)
