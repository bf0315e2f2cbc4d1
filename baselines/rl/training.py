"""Train an agent: with evaluation along the way, checkpoints, and a learning curve."""

import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any

from baselines.dp.program import affordable_optimum
from baselines.rl.agent import (
    agent_file,
    as_policy,
    describe_spaces,
    network_bytes,
    parse_network,
    save_network,
)
from calendar_env.actions import make_actions
from calendar_env.evaluation.sampling import evaluate
from calendar_env.files.loading import Source, load_instance
from calendar_env.policy import Policy
from calendar_env.problem.instance import Instance
from calendar_env.problem.schema import fingerprint
from calendar_env.support.errors import NotApplicableError, one_of, require_extra, whole_number
from calendar_env.support.plotting import COLOURS, drawing, printable, save_picture
from calendar_env.support.saving import PathLike
from calendar_env.support.versions import library_versions
from policies.lp.solution import lp_bound
from policies.search.optimized import Optimized
from policies.values.comparing import revenue_measure

EVALUATIONS = 20
# Training, choosing the best snapshot and the final score each meet different customers.
VALIDATION_SEED, TEST_SEED = 2**60, 2**60 + 1
VALIDATION_WORK, TEST_WORK = 300_000, 12_000_000  # periods times products


@dataclass(frozen=True, eq=False)
class Training:
    """The result of `train`. Revenue is in the user's money.

    Attributes:
        policy: The snapshot that did best in the evaluations along the way.
        revenue: Its mean on episodes used neither to train nor to choose it.
        curve: The steps, mean revenue and standard error of each evaluation.
    """

    policy: Policy
    revenue: float
    stderr: float
    lp_bound: float
    curve: list[tuple[int, float, float]] = field(repr=False)


def make_sb3_env(
    instance: Source,
    num_envs: int = 256,
    actions: str = "auto",
    observation: str = "stock",
    reward_unit: float = 1.0,
) -> Any:
    """A Stable-Baselines3 `VecEnv` over the native vector env, with masks and episode statistics.

    Rewards are revenue divided by `reward_unit`. `info["episode"]` stays in the user's money.
    """
    require_extra("rl", "stable_baselines3")
    from baselines.rl.vec_env import CalendarVecEnv

    return CalendarVecEnv(instance, num_envs, actions, observation, reward_unit)


def companion_file(out: PathLike, ending: str) -> Path:
    """Where the checkpoint or the learning curve of the agent at `out` goes."""
    return agent_file(out).with_name(agent_file(out).name.removesuffix(".zip") + ending)


def train(
    algorithm: str,
    instance: Source,
    steps: int = 1_000_000,
    seed: int = 0,
    out: PathLike | None = None,
    *,
    observation: str = "stock",
    actions: str = "auto",
    hyperparameters: dict[str, Any] | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Training:
    """Train "ppo", "maskable-ppo", "a2c" or "dqn". The same seed trains the same agent.

    Args:
        out: Where to save the agent. Its learning curve and checkpoints go beside it, and the
            same call goes on from the checkpoint of a run that was interrupted.
        observation: "time" hides the stock, so that the agent can only learn a static calendar.
        hyperparameters: Replace the defaults in `hyperparameters.toml`.
        progress: Called with the count of steps done, and their total.
    """
    require_extra("rl", "stable_baselines3", "sb3_contrib")
    instance = load_instance(instance)
    record = _record(algorithm, instance, steps, seed, observation, actions, hyperparameters or {})
    from baselines.rl.learner import Learner

    learner = Learner(instance, record)
    checkpoint = None if out is None else companion_file(out, ".checkpoint")
    history: dict[str, Any] = {"curve": [], "best": b""}
    if checkpoint is not None and checkpoint.exists():
        history = learner.load_checkpoint(checkpoint)

    def save_checkpoint() -> None:
        if checkpoint is not None:
            learner.save_checkpoint(checkpoint, history)

    def take_snapshot() -> None:
        episodes = _episodes(instance, VALIDATION_WORK, 24)
        scored = [
            (evaluate(instance, as_policy(instance, network), episodes, VALIDATION_SEED), network)
            for network in learner.networks()
        ]
        score, network = max(scored, key=lambda pair: pair[0].mean)
        if all(score.mean >= mean for _, mean, _ in history["curve"]):
            history["best"] = network_bytes(network)
        history["curve"].append((learner.steps, score.mean, score.stderr))
        save_checkpoint()

    def before_rollouts() -> None:
        if not history["curve"] or learner.steps >= history["curve"][-1][0] + steps / EVALUATIONS:
            take_snapshot()
        if progress is not None:
            progress(learner.steps, steps)

    try:
        learner.learn(before_rollouts)
    except KeyboardInterrupt:
        save_checkpoint()
        raise
    take_snapshot()
    best = parse_network(history["best"])
    best.record["curve"] = history["curve"]
    policy = as_policy(instance, best)
    score = evaluate(instance, policy, _episodes(instance, TEST_WORK, 200), TEST_SEED)
    training = Training(policy, score.mean, score.stderr, lp_bound(instance), history["curve"])
    if out is not None and checkpoint is not None:
        save_network(best, out)
        checkpoint.unlink()
        _draw_curve(instance, algorithm, training, companion_file(out, ".curve.png"))
    return training


def _episodes(instance: Instance, work: int, fewest: int) -> int:
    return max(fewest, min(100_000, work // (instance.periods * instance.n_products)))


def _record(
    algorithm: str,
    instance: Instance,
    steps: int,
    seed: int,
    observation: str,
    actions: str,
    hyperparameters: dict[str, Any],
) -> dict[str, Any]:
    defaults = tomllib.loads(
        resources.files(__package__).joinpath("hyperparameters.toml").read_text()
    )
    one_of("algorithm", algorithm, defaults)
    actions = make_actions(instance, actions).kind
    if algorithm == "dqn" and actions != "discrete":
        raise NotApplicableError(
            f"dqn needs a discrete action space, and this one is {actions}; "
            f"use ppo, maskable-ppo or a2c"
        )
    return {
        "algorithm": algorithm,
        "steps": whole_number("steps", steps, 1, 10**12),
        "seed": whole_number("seed", seed, 0, 2**32 - 1),
        "hyperparameters": defaults[algorithm] | hyperparameters,
        "observation": observation,
        "actions": actions,
        "masked": algorithm == "maskable-ppo",
        **describe_spaces(instance, actions, observation),
        "instance": instance.name,
        "fingerprint": fingerprint(instance),
        "versions": library_versions("torch", "stable-baselines3", "sb3-contrib"),
    }


def _draw_curve(instance: Instance, algorithm: str, training: Training, path: Path) -> None:
    optimum = affordable_optimum(instance)
    references = {
        "LP bound": training.lp_bound,
        "DP": None if optimum is None else optimum.value,
        "best calendar": revenue_measure(instance)(Optimized(instance).calendar),
    }
    steps, means, errors = zip(*training.curve, strict=True)
    with drawing(7, 4) as figure:
        axes = figure.subplots()
        margins = [1.96 * error for error in errors]
        axes.errorbar(
            steps, means, margins, marker="o", markersize=3, label=f"{algorithm}, 95% interval"
        )
        for (name, value), colour, dashes in zip(
            references.items(), COLOURS[1:], [":", "--", "-."], strict=False
        ):
            if value is not None:
                axes.axhline(value, color=colour, linestyle=dashes, label=name)
        axes.set(xlabel="Training steps", ylabel="Mean revenue", title=printable(instance.name, 70))
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.legend(loc="lower right")
        save_picture(figure, path)
