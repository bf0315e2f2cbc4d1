"""A seller's policy, from its name."""

from functools import partial
from typing import Any

from baselines.games.solving import equilibrium
from calendar_env.problem.instance import Instance
from calendar_env.sellers.seats import seat_of, seats
from calendar_env.sellers.strategies import RIVALS
from calendar_env.support.errors import InputError
from calendar_env.support.options import split_options
from calendar_zoo.registry import kind_of, make_policy

EQUILIBRIA = {"equilibrium": False, "markov": True}  # and whether each is dynamic


def _is_calendar_file(text: str) -> bool:
    return text not in (*RIVALS, *EQUILIBRIA) and kind_of(split_options(text)[0]) == "calendar"


def policy_named(instance: Instance, seller: str, text: Any, enforce_rules: bool = False) -> Any:
    """In a form that `as_strategy` takes. What is no name is left as it is."""
    if not isinstance(text, str) or text in RIVALS or _is_calendar_file(text):
        return text
    if text in EQUILIBRIA:
        return equilibrium(instance, dynamic=EQUILIBRIA[text]).policies[seller]
    return partial(make_policy, text, enforce_rules=enforce_rules)


def rivals_named(
    instance: Instance, seller: str | None, text: str | None, enforce_rules: bool = False
) -> Any:
    """From `--rivals`: one policy for all of them, or `B=one,C=another`."""
    if seller is None and text is None:
        return None
    if seller is None or text is None:
        raise InputError("--seller and --rivals go together")
    others = [name for name in seats(instance) if name != seat_of(instance, seller).name]
    if text.partition("=")[0].strip() in seats(instance):
        pairs = (part.partition("=") for part in text.split(","))
        named = {name.strip(): policy.strip() for name, _, policy in pairs}
    elif _is_calendar_file(text) and len(others) > 1:
        return text
    else:
        named = dict.fromkeys(others, text)
    return {
        name: policy_named(instance, name, policy, enforce_rules) for name, policy in named.items()
    }
