"""The record of a run: all that decides which agent comes of it."""

import hashlib
import json
import tomllib
from collections.abc import Sequence
from importlib import resources
from typing import Any

from baselines.rl.agent_files import describe_spaces
from calendar_env.evaluation.rollouts import played_schedule
from calendar_env.evaluation.sampling import simulate
from calendar_env.policy import Policy
from calendar_env.problem.instance import Instance
from calendar_env.problem.schema import fingerprint
from calendar_env.problem.truths import Truths
from calendar_env.spaces.actions import make_actions
from calendar_env.support.errors import InputError, NotApplicableError, one_of, whole_number
from calendar_env.support.versions import library_versions

LONG_SEASON, HELD_STEPS = 120, 52
TEACHER_EPISODES = 16
STEPS_FOR_FULL_EFFORT = 1_000_000
METHOD = (
    *("algorithm", "steps", "hyperparameters", "policy_kwargs", "observation", "actions", "hold"),
    *("enforce_rules", "fingerprint", "members", "truths", "start_from"),
)


def make_record(
    algorithm: str,
    instance: Instance,
    steps: int,
    seed: int,
    observation: str,
    actions: str,
    hyperparameters: dict[str, Any],
    hold: int | None = None,
    truths: Truths = (),
    teacher: Policy | None = None,
    policy_kwargs: Any = None,
    enforce_rules: bool = False,
    members: Sequence[Instance] = (),
) -> dict[str, Any]:
    """For a family, `instance` is the first of its `members`, and `truths` are all of theirs."""
    defaults = tomllib.loads(
        resources.files(__package__).joinpath("hyperparameters.toml").read_text()
    )
    one_of("algorithm", algorithm, [*defaults, "maskable-ppo"])
    defaults = defaults[algorithm.removeprefix("maskable-")]
    for_stores, for_truths = defaults.pop("store", {}), defaults.pop("truth", {})
    defaults |= ({} if instance.family.is_small else for_stores) | (for_truths if truths else {})
    if algorithm == "sac":
        one_of("sac: actions", actions, ["auto", "continuous"])
        if teacher is not None:
            raise NotApplicableError("start_from: sac's untrained critic would undo a clone")
    actions = "continuous" if algorithm == "sac" else make_actions(instance, actions).kind
    if algorithm == "dqn" and actions != "discrete":
        raise NotApplicableError(
            f"dqn needs a discrete action space, and this one is {actions}; "
            f"use ppo, maskable-ppo or a2c"
        )
    if not isinstance(policy_kwargs or {}, dict):
        raise InputError(f"policy_kwargs: must be a mapping, got {policy_kwargs!r:.60}")
    if hold is None:  # one customer says too little about which of many offers was right
        store = instance.periods > LONG_SEASON and not instance.family.is_small
        hold = -(-instance.periods // HELD_STEPS) if store else 1
    return {
        "algorithm": algorithm,
        "steps": whole_number("steps", steps, 1, 10**12),
        "seed": whole_number("seed", seed, 0, 2**32 - 1),
        "hyperparameters": _plain(defaults | hyperparameters),
        "policy_kwargs": json.loads(json.dumps(policy_kwargs or {}, default=repr)),
        "observation": observation,
        "actions": actions,
        "hold": whole_number("hold", hold, 1),
        "masked": algorithm == "maskable-ppo",
        **describe_spaces(instance, actions, observation, enforce_rules),
        **({"enforce_rules": True} if enforce_rules and instance.has_rules else {}),
        # Taking an item off sale can save its stock for later, or send customers to another.
        **({"off": instance.n_items > 1} if actions == "continuous" else {}),
        **({"members": list(map(fingerprint, members))} if len(members) > 1 else {}),
        "instance": instance.name,
        "fingerprint": fingerprint(instance),
        "truths": [fingerprint(truth) for truth in truths],
        "start_from": None if teacher is None else type(teacher).__name__,
        **({} if teacher is None else {"teacher": _digest_of(teacher, instance)}),
        "versions": library_versions("torch", "stable-baselines3", "sb3-contrib"),
    }


def _digest_of(teacher: Policy, instance: Instance) -> str:
    """A calendar is known by its offers, and any other policy by what it earns in a few seasons."""
    if (schedule := played_schedule(instance, teacher)) is not None:
        known_by = [f"{offer} {chance:.6f}" for mix in schedule for offer, chance in mix.items()]
    else:
        revenues = simulate(instance, teacher, TEACHER_EPISODES, 0).revenues
        known_by = [f"{revenue:.6g}" for revenue in revenues]
    return hashlib.sha256(json.dumps(known_by).encode()).hexdigest()[:16]


def _plain(hyperparameters: dict[str, Any]) -> dict[str, Any]:
    for key, value in hyperparameters.items():
        try:
            json.dumps(value)
        except TypeError:
            raise InputError(
                f"{key}: must be plain data, to be saved with the agent; got {value!r:.60}"
            ) from None
    return hyperparameters


def method_of(record: dict[str, Any]) -> dict[str, Any]:
    """What two runs share if they differ only in their seed."""
    return {key: record.get(key) for key in METHOD}


def has_other_teacher(saved: dict[str, Any], record: dict[str, Any]) -> bool:
    """Runs saved by 0.3.0 and before know only the class of their `start_from`."""
    return saved.get("teacher", record.get("teacher")) != record.get("teacher")


def describe_help(record: dict[str, Any]) -> str | None:
    """What a planner that knows the forecast did for the agent."""
    helps = [f"it began as a clone of {record['start_from']}"] if record["start_from"] else []
    if record["hyperparameters"]["baseline"] != "none":
        helps.append("its rewards used the optimized calendar as a control variate")
    return ", and ".join(helps) or None


def planner_effort(record: dict[str, Any]) -> float:
    """Of the search for a calendar, which should not take longer than a short run does."""
    return float(min(record["steps"] / STEPS_FOR_FULL_EFFORT, 1.0))
