"""Train an agent: with evaluation along the way, checkpoints, and a learning curve."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

from baselines.rl.adapting import AdaptingCustomers
from baselines.rl.agent import Network, as_policy
from baselines.rl.agent_files import agent_file, parse_network, save_network
from baselines.rl.curve import draw_curve
from baselines.rl.scoring import Score, Season, Validator, final_scores, seasons_of
from baselines.rl.settings import describe_help, has_other_teacher, make_record, method_of
from baselines.rl.snapshots import TEST_WORK, Run, going_on_without
from calendar_env.env.members import TruthsByMember, seasons_to_play
from calendar_env.files.loading import Family, Truth, load_members, load_truths, unseen_members
from calendar_env.files.text import read_bytes
from calendar_env.policy import Policy, StaticPolicy
from calendar_env.problem.instance import Instance
from calendar_env.problem.memory import has_foresight
from calendar_env.problem.played import is_as_stated
from calendar_env.problem.truths import Truths, at_levels, checked_error
from calendar_env.sellers.contest import sellers_view
from calendar_env.support.errors import InputError, require_extra
from calendar_env.support.saving import PathLike
from calendar_env.support.stages import stage
from calendar_env.support.validation import inside


class _Unchosen(str):
    """A default that can be told from the same word given by the caller."""


STOCK_OR_FORECAST = _Unchosen("stock")


@dataclass(frozen=True, eq=False)
class Training:
    """The result of `train`. Revenue is in the user's money.

    Attributes:
        policy: The snapshot that did best in the evaluations along the way.
        revenue: Its mean on episodes used neither to train nor to choose it.
        curve: The steps, mean revenue and standard error of each evaluation.
        seen: For a family, the score on each member. `revenue` and `lp_bound` are their means, and
            `policy` plays the first.
        unseen: The score on each instance that it never trained on.
    """

    policy: Policy
    revenue: float
    stderr: float
    lp_bound: float
    curve: list[tuple[int, float, float]] = field(repr=False)
    seen: tuple[Score, ...] = field(default=(), repr=False)
    unseen: tuple[Score, ...] = field(default=(), repr=False)


def make_sb3_env(
    instance: Family,
    num_envs: int = 256,
    actions: str = "auto",
    observation: str = "stock",
    reward_unit: float = 1.0,
    truth: Truth = None,
    hold: int = 1,
    enforce_rules: bool = False,
    expected: Any = None,
    seller: str | None = None,
    rivals: Any = None,
) -> Any:
    """A Stable-Baselines3 `VecEnv` over the native vector env, with masks and episode statistics.

    Rewards are revenue divided by `reward_unit`. `info["episode"]` stays in the user's money.
    `actions` may also be "continuous", for `ContinuousPrices` scaled from -1 to 1.
    """
    require_extra("rl", "stable_baselines3")
    from baselines.rl.vec_env import CalendarVecEnv

    truth = TruthsByMember(
        seasons_to_play(instance, truth, enforce_rules, expected, seller, rivals)
    )
    return CalendarVecEnv(
        truth.members,
        num_envs,
        actions,
        observation,
        reward_unit,
        truth,
        hold,
        enforce_rules=enforce_rules,
    )


def companion_file(out: PathLike, ending: str) -> Path:
    """Where the checkpoint or the learning curve of the agent at `out` goes."""
    return agent_file(out).with_name(agent_file(out).name.removesuffix(".zip") + ending)


def train(
    algorithm: str,
    instance: Family,
    steps: int = 1_000_000,
    seed: int = 0,
    out: PathLike | None = None,
    *,
    observation: str = STOCK_OR_FORECAST,
    actions: str = "auto",
    hyperparameters: dict[str, Any] | None = None,
    progress: Callable[[int, int], object] | None = None,
    start_from: Any = None,
    hold: int | None = None,
    truth: Truth = None,
    forecast_error: float | None = None,
    callback: Any = None,
    tensorboard_log: PathLike | None = None,
    policy_kwargs: dict[str, Any] | None = None,
    device: Any = "cpu",
    enforce_rules: bool = False,
    unseen: Family | None = None,
    reuse: bool = False,
    seller: str | None = None,
    rivals: Any = None,
) -> Training:
    """Train "ppo", "maskable-ppo", "a2c", "dqn" or "sac". The same seed trains the same agent.

    Args:
        instance: One, or a family, as in `CalendarEnv`.
        out: Where to save the agent. Its learning curve and checkpoints go beside it, and the
            same call goes on from the checkpoint of a run that was interrupted.
        observation: "time" hides the stock, so that the agent can only learn a static calendar.
            For a family the default is "forecast".
        hyperparameters: Replace the defaults in `hyperparameters.toml`.
        progress: Called with the count of steps done, and their total.
        start_from: A `Policy`, a calendar, or a function that makes either for an instance, to
            clone first. The result is never below the clone.
        hold: The periods for which a step keeps its offer. By default 1, but a store with a long
            season is given about 52 steps.
        truth: With `forecast_error`, what to train and score in, as in `benchmark`.
        callback: With the arguments after it, as in Stable-Baselines3, up to `device`.
        enforce_rules: Train behind the env's guard. The agent then always keeps the rules.
        unseen: Instances to score on apart. A scenario with ranges draws ten of its own.
        reuse: If `out` already holds the agent of this very run, return that.
        seller: With `rivals`, as in `CalendarEnv`. The agent is then for that seller's items.
    """
    require_extra("rl", "stable_baselines3", "sb3_contrib")
    from baselines.rl.checkpoints import load_checkpoint
    from baselines.rl.learner import Learner, Tools

    members, chosen = load_members(instance), dict(hyperparameters or {})
    given = Tools(callback, tensorboard_log, policy_kwargs, device)
    tools = Tools(*(chosen.pop(key, value) for key, value in given._asdict().items()))
    truth = _truth(members, truth, forecast_error)
    seasons = seasons_of(members, truth)
    held_out = seasons_of(unseen_members(instance, members, unseen), truth)
    if seller is not None or rivals is not None:
        seasons, held_out = (
            _as_seller(some, seller, rivals, enforce_rules) for some in (seasons, held_out)
        )
        members, truth = tuple(season.instance for season in seasons), TruthsByMember([*seasons])
    played = [truth for season in seasons for truth in season.played]
    customers = AdaptingCustomers(seasons) if any(map(has_foresight, played)) else None
    if customers or not all(
        map(is_as_stated, played)
    ):  # a calendar's mean demand is then not known
        chosen["baseline"] = "none"
    teachers = [] if start_from is None else [_teacher(member, start_from) for member in members]
    if observation is STOCK_OR_FORECAST:
        observation = "stock" if len(members) == 1 else "forecast"
    record = make_record(
        algorithm,
        members[0],
        steps,
        seed,
        observation,
        actions,
        chosen,
        hold,
        tuple(truth for season in seasons for truth in season.truths),
        teachers[0] if teachers else None,
        tools.policy_kwargs,
        enforce_rules,
        members,
    )

    def finished(network: Network) -> Training:
        stage("Scoring the agent")
        work, family = TEST_WORK.after(steps), len(members) > 1
        seen = final_scores(seasons, network, work, with_dp=family)
        return Training(
            as_policy(members[0], network),
            fmean(score.revenue for score in seen),
            math.hypot(*(score.stderr for score in seen)) / len(seen),
            fmean(score.lp_bound for score in seen),
            [tuple(point) for point in network.record["curve"]],
            seen if family else (),
            final_scores(held_out, network, work, with_dp=True),
        )

    if reuse and out is not None and agent_file(out).exists():
        return finished(_same_run(agent_file(out), record))
    checkpoint, state = None if out is None else companion_file(out, ".checkpoint"), None
    if checkpoint is not None and checkpoint.exists():
        asked = {"hyperparameters": chosen, "hold": hold, "forecast_error": forecast_error}
        state = load_checkpoint(checkpoint, record, asked, members[0])
        record = state["record"]
    learner = Learner(
        members, record | {"planner_help": describe_help(record)}, customers or truth, tools
    )
    run = Run(learner, Validator(seasons), checkpoint, progress, customers)
    if state is not None:
        run.history = state["history"]
        learner.resume(state)
    elif teachers:
        learner.clone(teachers)
    best = run.to_the_end()
    if out is not None and checkpoint is not None:
        save_network(best, out)
        with going_on_without("tidying up and drawing the learning curve"):
            checkpoint.unlink(missing_ok=True)
            draw_curve(
                run.validator, record, best.record["curve"], companion_file(out, ".curve.png")
            )
    return finished(best)


def _same_run(path: Path, record: dict[str, Any]) -> Network:
    with inside(path):
        network = parse_network(read_bytes(path))
        asked = json.loads(json.dumps(method_of(record) | {"seed": record["seed"]}))
        changed = [key for key, value in asked.items() if network.record.get(key) != value]
        if has_other_teacher(network.record, record):
            changed.append("start_from")
        if changed:
            raise InputError(
                f"is from a run with another {changed[0]}; delete it, or save elsewhere"
            )
    return network


def _as_seller(
    seasons: list[Season], seller: Any, rivals: Any, enforce_rules: bool
) -> list[Season]:
    return [Season(*sellers_view(*season, seller, rivals, enforce_rules)) for season in seasons]


def _at_error(error: float, instance: Instance) -> Truths:
    return at_levels(instance, error)


def _truth(members: Sequence[Instance], truth: Truth, error: float | None) -> Truth:
    if truth is not None and error is not None:
        raise InputError("give only one of truth and forecast_error")
    if error is not None and checked_error(members[0], error, "forecast_error"):
        return partial(_at_error, float(error))
    return truth if callable(truth) else load_truths(members[0], truth) or None


def _teacher(instance: Instance, start_from: Any) -> Policy:
    start_from = start_from(instance) if callable(start_from) else start_from
    if isinstance(start_from, Policy):
        return start_from
    if not isinstance(start_from, list | tuple):
        raise InputError(
            f"start_from: must be a calendar or a Policy, such as calendar_zoo.make_policy gives, "
            f"got {start_from!r:.60}"
        )
    return StaticPolicy(instance, start_from)
