"""Scenarios by name."""

import dataclasses
import re
from collections.abc import Callable

from calendar_env.problem.instance import Instance
from calendar_env.problem.scaling import scaled
from calendar_env.scenarios.competing import duopoly, high_street
from calendar_env.scenarios.examples import WORKED_EXAMPLES, parallel_flights, three_fares
from calendar_env.scenarios.generators import (
    clearance,
    markdown,
    markdown_season,
    promotions,
    random_instance,
    store,
)
from calendar_env.scenarios.networks import hotel, hub_and_spoke, three_legs
from calendar_env.scenarios.ranges import drawn_names, ranges_in
from calendar_env.scenarios.remembering import pantry, pantry_aisle, patient_coats, strategic_coats
from calendar_env.scenarios.study import TABLES, paper_names, synthetic
from calendar_env.support.errors import InputError, suggestion
from calendar_env.support.options import check_options, split_options

BUILDERS: dict[str, Callable[..., Instance]] = {
    builder.__name__: builder
    for builder in [
        *(*WORKED_EXAMPLES, three_fares, parallel_flights, synthetic, store),
        *(markdown, markdown_season, clearance, promotions, random_instance),
        *(hub_and_spoke, hotel, three_legs),
        *(pantry, pantry_aisle, patient_coats, strategic_coats, duopoly, high_street),
    ]
}

_NUMBER = r"-(\d+(?:\.\d+)?)"
_SYNTHETIC = re.compile(f"({'|'.join(TABLES)}){_NUMBER * 3}")


def scenario_names() -> list[str]:
    """Every name that `load_instance` knows without options."""
    return [*BUILDERS, *paper_names()]


def member_names(text: str) -> list[str]:
    """The scenarios that a name with ranges stands for."""
    return drawn_names(text, BUILDERS.get(split_options(text)[0], synthetic))


def named_scenario(text: str) -> Instance:
    """A scenario from its name and options, such as "parallel_flights:load=0.8".

    Every scenario takes the options `substitution` and `scale`.
    """
    name, options = split_options(text)
    builder = BUILDERS.get(name)
    if match := _SYNTHETIC.fullmatch(name):
        builder = synthetic
        keys = ["no_purchase_low", "no_purchase_high", "load"]
        numbers = dict(zip(keys, map(float, match.groups()[1:]), strict=True))
        options = {"table": match[1], **numbers, **options}
    if builder is None:
        raise InputError(
            f"{text!r} is neither a file nor a scenario; {suggestion(name, scenario_names())}"
        )
    if ranges := ranges_in(text):
        raise InputError(
            f"{name}: {min(ranges)} is a range, which gives a family of instances, and here one is "
            "needed; the envs, train and benchmark take families"
        )
    changes = {"substitution": options.pop("substitution")} if "substitution" in options else {}
    scale = options.pop("scale", None)
    check_options(name, builder, options)
    if text.strip() != name:
        changes["name"] = text.strip()
    instance = builder(**options) if scale is None else scaled(builder(**options), scale)
    return dataclasses.replace(instance, **changes) if changes else instance
