"""Policies by name."""

import inspect
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

import baselines
import policies
from baselines.rl.agent_files import agent_file
from baselines.rl.archives import load_sb3_model
from calendar_env.files.calendars import load_calendar
from calendar_env.files.loading import Source, load_instance
from calendar_env.models.as_policy import with_policy_methods
from calendar_env.policy import Policy, StaticPolicy
from calendar_env.problem.features import Feature
from calendar_env.problem.instance import Instance
from calendar_env.support.errors import InputError, suggestion
from calendar_env.support.options import check_options, split_options
from calendar_zoo.user_code.references import instantiate, locate


class Entry(NamedTuple):
    build: Callable[..., Any]
    summary: str
    base: str | None = None  # the policy that it starts from, and so refuses what that one does

    def verdict(self, feature: Feature) -> str:
        """As in `Supports`."""
        if self.base is not None:
            return POLICIES[self.base].verdict(feature)
        return str(getattr(self.build, "func", self.build).supports.verdict(feature))  # type: ignore[union-attr]

    @property
    def static(self) -> bool:
        return bool(getattr(self.build, "func", self.build).static)  # type: ignore[union-attr]


def _derandomized(base: str) -> Entry:
    return Entry(partial(policies.Derandomized, base=base), f"Algorithm 4 applied to {base}", base)


POLICIES = {
    "alg1": Entry(policies.StationaryDraws, "Algorithm 1: draw each period from the stationary LP"),
    "alg2": Entry(policies.PriceThresholds, "Algorithm 2: follow the LP, less its cheap products"),
    "alg3": Entry(policies.RandomReserve, "Algorithm 3: follow the LP, sometimes offering nothing"),
    "alg4": Entry(policies.Derandomized, "Algorithm 4: fix each period to its best option"),
    "alg5": Entry(policies.HighToLow, "Algorithm 5: one item, a high price and then a low one"),
    "alg6": Entry(policies.HalfBidPrice, "Algorithm 6: one item, best margin over LP / (2b)"),
    "der-lp": _derandomized("lp-sol"),
    "der2": _derandomized("alg2"),
    "der3": _derandomized("alg3"),
    "optimized": Entry(policies.Optimized, "The best calendar that local search finds"),
    "lp-sol": Entry(policies.FollowLP, "Follow the LP solution"),
    "myopic": Entry(baselines.Myopic, "The highest expected revenue now, whatever the stock"),
    "rst17": Entry(baselines.LinearValues, "The calendar of a linear value approximation"),
    "fixed-price": Entry(baselines.FixedPrice, "The best single offer"),
    "random": Entry(baselines.RandomOffers, "A random legal offer each period"),
    "dp": Entry(baselines.DynamicProgram, "The optimal policy, by backward induction"),
    "resolve": Entry(baselines.Resolving, "Solve the LP again on what remains"),
    "bid-price": Entry(baselines.BidPrices, "Best margin over the LP's bid prices"),
    "decomposition": Entry(baselines.Decomposition, "A dynamic program for each item"),
    "inventory-balancing": Entry(baselines.InventoryBalancing, "Discount the prices of low stock"),
    "rst17-greedy": Entry(baselines.GreedyLinearValues, "Best margin over RST17's unit values"),
    "rollout": Entry(baselines.Rollout, "One step of look-ahead on a calendar's values"),
    "lagrangian": Entry(baselines.Lagrangian, "For networks: split each fare among its resources"),
    "mean-field": Entry(baselines.MeanField, "For networks: plan against the others' likely stock"),
    "learning": Entry(baselines.Learning, "Learn the level of demand, and act on the belief"),
    "thompson": Entry(baselines.Thompson, "Thompson sampling with inventory; it needs no forecast"),
    "replan": Entry(baselines.Replanning, "A new calendar at each review, for the level learnt"),
}


def policy_names() -> list[str]:
    """The names of the built-in policies."""
    return list(POLICIES)


def kind_of(name: str) -> Literal["built-in", "calendar", "agent", "sb3", "code"]:
    """What a policy's name, without its options, refers to."""
    if name in POLICIES:
        return "built-in"
    if name.startswith("sb3:") and (not name[4:].isidentifier() or file_of(name).exists()):
        return "sb3"
    ending = Path(name).suffix.lower()
    if ending in (".csv", ".tsv", ".txt", ".json", ".xlsx"):
        return "calendar"
    if ending in (".py", ".xls", ".ods"):
        advice = (
            f"name the policy in it, as in {name}:MyPolicy"
            if ending == ".py"
            else "save it as CSV or xlsx"
        )
        raise InputError(f"{name}: {advice}")
    if ending == ".zip" or os.path.exists(name):  # noqa: PTH110
        return "agent"
    if ":" in name and name.rpartition(":")[2].isidentifier():
        return "code"
    raise InputError(f"{name!r} is neither a policy nor a file; {suggestion(name, POLICIES)}")


def file_of(name: str) -> Path:
    """Where a saved calendar, agent or model is. Stable-Baselines3 adds ".zip" to a bare name."""
    if not name.startswith("sb3:"):
        return agent_file(name)
    path = Path(name[4:])
    return path if path.is_file() or path.suffix == ".zip" else Path(f"{path}.zip")


def _builder(name: str) -> Callable[..., Any]:
    """Its parameters are the options that the name takes."""
    if kind_of(name) == "sb3":
        return partial(load_sb3_model, file_of(name))
    return POLICIES[name].build if name in POLICIES else lambda: None


def check_name(text: str) -> None:
    """Refuse an unknown built-in name or option, without planning anything."""
    name, options = split_options(text)
    options.pop("enforce_rules", None)
    if kind_of(name) != "code":
        check_options(name, _builder(name), options)


def make_policy(name: str | os.PathLike[str], instance: Source, **options: Any) -> Any:
    """Plan a policy for an instance.

    Args:
        name: A built-in name, the path of a saved calendar or agent, `sb3:PATH`,
            `module:Name` or `file.py:Name`. Options may follow it, as in "alg3:delta=0.05".
        options: The policy's own, `actions`, for an env with another action space; and
            `enforce_rules`. A policy that cannot plan with the rules is held to them by a guard.

    >>> make_policy("alg2", "reservation").guarantee
    0.5
    """
    instance = load_instance(instance)
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"name: must be a policy's name or a path, got {name!r:.60}")
    name, written = split_options(os.fspath(name))
    options, kind = written | options, kind_of(name)
    if kind == "built-in" and "enforce_rules" in inspect.signature(_builder(name)).parameters:
        return _made(name, instance, options)
    enforce_rules = options.pop("enforce_rules", False)
    policy = _made(name, instance, options)
    return policy.keep_rules(enforce_rules) if isinstance(policy, Policy) else policy


def _made(name: str, instance: Instance, options: dict[str, Any]) -> Any:
    kind = kind_of(name)
    if kind == "code":
        with locate(name).opened() as named:
            return instantiate(named, instance, options)
    actions = options.pop("actions", None)
    check_options(name, _builder(name), options)
    if kind == "sb3":
        return with_policy_methods(instance, _builder(name)(**options))
    if name == "rollout" and isinstance(options.get("base"), str):
        options["base"] = make_policy(options["base"], instance)
    if kind == "built-in":
        policy = POLICIES[name].build(instance, **options)
    elif kind == "agent":
        policy = baselines.load_agent(instance, name)
    else:
        policy = StaticPolicy(instance, load_calendar(instance, name))
        policy.guarantee_reason = "a calendar from a file comes with no proof"
    return policy if actions is None else policy.use_actions(actions)
