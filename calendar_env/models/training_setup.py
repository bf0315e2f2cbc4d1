"""Work out how a model was trained, from what it, its env or its archive records.

Matching shapes prove nothing: four stacked observations of one item are as long as its history.
"""

import contextlib
import re
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from calendar_env.problem.instance import Instance
from calendar_env.problem.rules.guard import guard_for
from calendar_env.spaces.observations import MODES, observation_space, recorded_in
from calendar_env.support.errors import NotApplicableError

# Wrappers that change neither what a model sees nor what its actions do.
HARMLESS = {
    *("Monitor", "TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics"),
    *("ActionMasker", "RecordVideo", "TransformReward", "NormalizeReward", "ClipReward"),
    *("VecMonitor", "VecCheckNan", "VecVideoRecorder", "VecNormalize", "VecFrameStack"),
    "ContinuousPrices",  # its action space records how to play it
}
ROUNDING = 1e-5
PADDINGS = ["zero", "reset"]  # zeros, as in `VecFrameStack`; or the first observation


class Setup(NamedTuple):
    """What stood between the env and a model. None is for what is not known."""

    observation: str | None = None
    hold: int | None = None
    frames: int | None = None  # of a `VecFrameStack`
    scaler: Any = None  # a `VecNormalize`, or False if there was none
    enforce_rules: bool | None = None
    padding: str | None = None  # what stands for the frames before the first: one of PADDINGS

    def filled_from(self, other: "Setup") -> "Setup":
        known = {key: value for key, value in self._asdict().items() if value is not None}
        return other._replace(**known)


def is_stable_baselines(model: Any) -> bool:
    return any(kind.__module__.startswith("stable_baselines3") for kind in type(model).__mro__)


def _refusal(reason: str) -> NotApplicableError:
    return NotApplicableError(f"policy: {reason}")


def _from_env(env: Any, assumed: list[str]) -> Setup:
    """What the `VecEnv` that a model still holds tells."""
    layers = [env]
    while "venv" in vars(layers[-1]):
        layers.append(layers[-1].venv)
    names = [type(layer).__name__ for layer in layers[:-1]]
    stacks = [layer.stacked_obs.n_stack for layer in layers if "stacked_obs" in vars(layer)]
    scalers = [layer for layer in layers if vars(layer).get("norm_obs")]
    if len(stacks) > 1 or len(scalers) > 1:
        raise _refusal("it was trained under two frame stacks or two normalizers")
    inner, changed = layers[-1], False
    with contextlib.suppress(AttributeError, OSError, EOFError):  # its processes may be closed
        changed = any(
            inner.env_is_wrapped(kind, 0)[0] for kind in (gym.ObservationWrapper, gym.ActionWrapper)
        )
        names += re.findall(r"<(\w+)(?=<)", inner.env_method("__str__", indices=0)[0])
    unknown = [name for name in names if name not in HARMLESS and name != "CalendarEnv"]
    if changed and (unknown or "ContinuousPrices" not in names):
        advice = "give a function of the env's own observation that does the same"
        if "ContinuousPrices" in names and {"RescaleAction", "ClipAction"} & set(unknown):
            advice = "train with ContinuousPrices(env, scaled=True) alone, which scales and clips"
        raise _refusal(
            f"it was trained behind {', '.join(unknown)}, which changes its observations or "
            f"actions; {advice}"
        )
    if unknown:
        assumed.append(f"{', '.join(unknown)} changed nothing in training")
    recorded = recorded_in(inner.observation_space)
    scaler = scalers[0] if scalers else False
    return Setup(frames=stacks[0] if stacks else 1, scaler=scaler, padding="zero", **recorded)


def _could_be(instance: Instance, seen: Any, mode: str, frames: int) -> bool:
    """Whether these rows could be stacks of so many of the env's observations."""
    stacks = np.asarray(seen, dtype=float).reshape(len(seen), frames, -1)
    times = stacks[..., -1]
    if mode == "history":
        flags = stacks[..., len(instance.stock) + instance.n_items : -1]
        first = stacks[times == 1]  # nothing has been sold or offered yet
        if not np.isin(flags, (0, 1)).all() or first[:, len(instance.stock) : -1].any():
            return False
    for row, stack in zip(times, stacks, strict=True):
        real = row[stack.any(axis=1)]  # the frames before the first observation are all zero
        steps = -np.diff(real)
        if not len(real) or row[-1] == 0 or (len(real) < frames and real[0] != 1):
            return False
        if len(steps) and (steps.min() <= 0 or np.ptp(steps) > ROUNDING):
            return False
    return True


def _is_unscaled(instance: Instance, seen: Any) -> bool:
    periods = seen[..., -1] * instance.periods
    on_periods = np.abs(periods - periods.round()) < ROUNDING * instance.periods
    return bool(((seen >= 0) & (seen <= 1)).all() and on_periods.all())


def _check_unscaled(instance: Instance, model: Any, assumed: list[str]) -> None:
    """A model keeps its last observation, and under `VecNormalize` an original one too."""
    last, original = (getattr(model, name, None) for name in ("_last_obs", "_last_original_obs"))
    if last is None:
        assumed.append("its observations were not normalized")
        return
    differ = original is not None and _is_unscaled(instance, original)
    if (differ and not _is_unscaled(instance, last)) or not ((last >= 0) & (last <= 1)).all():
        raise _refusal(
            "it was trained on normalized observations; name its saved VecNormalize, as in "
            "sb3:model.zip:normalize=statistics.pkl, or give normalize=false"
        )


def _layout(instance: Instance, model: Any, known: Setup, assumed: list[str]) -> tuple[str, int]:
    """The env's `observation`, and the count of frames, that the model's space stands for."""
    space = getattr(model, "observation_space", None)
    if space is None:
        return known.observation or "stock", known.frames or 1
    guard = guard_for(instance, bool(known.enforce_rules))
    sizes = {mode: observation_space(instance, mode, 1, guard).shape[0] for mode in MODES}
    size = space.shape[0] if len(space.shape or ()) == 1 else -1
    fitting = [
        (mode, size // width)
        for mode, width in sizes.items()
        if size > 0 and size % width == 0
        if known.observation in (None, mode) and known.frames in (None, size // width)
    ]
    seen = getattr(model, "_last_original_obs" if known.scaler else "_last_obs", None)
    if known.observation is None and known.frames is None and known.padding != "reset":
        if seen is not None and np.shape(seen)[1:] == (size,):
            fitting = [layout for layout in fitting if _could_be(instance, seen, *layout)]
        else:  # a stack of times fits any size, and is seldom meant
            fitting = [(mode, frames) for mode, frames in fitting if mode != "time" or frames == 1]
        if seen is None or not is_stable_baselines(model):
            plain = [(mode, frames) for mode, frames in fitting if frames == 1]
            fitting = plain if not plain or not is_stable_baselines(model) else fitting
    if known.observation is None:
        for seldom in ("time", "forecast"):
            fitting = [layout for layout in fitting if layout[0] != seldom] or fitting
    if not fitting:
        raise _refusal(f"its observation space, {space}, is not one of {instance.name!r}")
    if len(fitting) > 1:
        ways = " or ".join(f"observes={mode}:frames={frames}" for mode, frames in fitting)
        raise _refusal(f"nothing records what it observed; after sb3:PATH give {ways}")
    mode, frames = fitting[0]
    ambiguous = is_stable_baselines(model) or size % sizes["stock"] == 0 < size - sizes["stock"]
    if known.observation is None and ambiguous:
        assumed.append(f"it observed {mode!r}" + (f" in stacks of {frames}" if frames > 1 else ""))
    return mode, frames


def _hold(instance: Instance, model: Any) -> int:
    """Where no hold is recorded, the length of its episodes may show that there was one."""
    lengths = {episode["l"] for episode in getattr(model, "ep_info_buffer", None) or ()}
    if len(lengths) == 1 and (steps := lengths.pop()) < instance.periods:
        hold = -(-instance.periods // steps)
        if -(-instance.periods // hold) == steps:
            raise _refusal(
                f"its episodes took {steps} steps, and this season has {instance.periods} periods; "
                f"after sb3:PATH give hold={hold} if it held its offers, or else hold=1"
            )
    return 1


def training_setup(instance: Instance, model: Any) -> tuple[Setup, str | None]:
    """A setup with nothing unknown, and what had to be assumed for that.

    Raises `NotApplicableError` if the model cannot be played as it was trained.
    """
    assumed: list[str] = []
    known, space = (
        getattr(model, "stated_setup", Setup()),
        getattr(model, "observation_space", None),
    )
    ours = is_stable_baselines(model)
    if ours and getattr(model, "env", None) is not None:
        known = known.filled_from(_from_env(model.env, assumed))
    elif not ours:
        known = known.filled_from(Setup(hold=getattr(model, "hold", None), scaler=False))
    if recorded := recorded_in(space):
        known = known.filled_from(Setup(frames=1, **recorded))
    low, high = getattr(space, "low", 0), getattr(space, "high", 1)
    if np.any(low != 0) or np.any(high != 1):
        if ours:
            raise _refusal(
                f"it was trained on rescaled observations, {space}, and the env's are from 0 to 1; "
                "give a function of the env's own observation that rescales it"
            )
        assumed.append(f"it takes observations from 0 to 1, though its space is {space}")
    if known.scaler is None:
        _check_unscaled(instance, model, assumed)
    mode, frames = _layout(instance, model, known, assumed)
    if known.hold is None and ours:
        hold = (
            getattr(model, "hold", 1) if getattr(model, "hold", 1) > 1 else _hold(instance, model)
        )
        known = known._replace(hold=hold)
        assumed.append(f"its hold was {hold}")
    if frames > 1 and known.padding is None:
        assumed.append(
            "its first stacks were padded with zeros, as by VecFrameStack "
            "(for Gymnasium's FrameStackObservation give padding=reset)"
        )
    setup = known._replace(
        observation=mode,
        hold=int(known.hold or 1),
        frames=frames,
        scaler=known.scaler or False,
        padding=known.padding or "zero",
    )
    return setup, "it was assumed that " + ", and that ".join(assumed) if assumed else None
