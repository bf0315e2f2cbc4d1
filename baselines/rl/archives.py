"""Stable-Baselines3's own archives. Loading one runs the code in its pickles."""

import inspect
import io
import pickle
from typing import Any

from baselines.rl.agent import NO_THEOREM
from calendar_env.files.text import read_bytes
from calendar_env.models.training_setup import PADDINGS, Setup
from calendar_env.spaces.observations import MODES
from calendar_env.support.errors import InputError, one_of, require_extra, whole_number
from calendar_env.support.saving import PathLike

MOST_FRAMES = 10_000
EVIDENCE = ("_last_obs", "_last_original_obs", "ep_info_buffer")


def _load_statistics(path: PathLike) -> Any:
    from stable_baselines3.common.vec_env import VecNormalize

    if not isinstance(path, str) and not hasattr(path, "__fspath__"):
        raise InputError(f"normalize: must be the path of a saved VecNormalize, got {path!r:.40}")
    content = read_bytes(path)
    try:
        statistics = pickle.loads(content)
    except Exception as error:  # unpickling may raise anything
        raise InputError(f"{path}: is not a saved VecNormalize: {error!r:.100}") from None
    if not isinstance(statistics, VecNormalize):
        raise InputError(f"{path}: holds a {type(statistics).__name__}, not a VecNormalize")
    return statistics


def load_sb3_model(
    path: PathLike,
    hold: int | None = None,
    normalize: Any = None,
    frames: int | None = None,
    observes: str | None = None,
    padding: str | None = None,
) -> Any:
    """The network in an archive, with what the archive tells of its training.

    Args:
        hold: That of the env that it was trained in, as `observes` is its `observation`.
        normalize: The file that its `VecNormalize` was saved to, or False if it had none.
        frames: How many observations its `VecFrameStack` held.
        padding: What stood for the frames before the first: "zero", or "reset" for the first
            observation, as in Gymnasium's `FrameStackObservation`.
    """
    require_extra("rl", "stable_baselines3")
    from stable_baselines3.common.save_util import load_from_zip_file

    content = io.BytesIO(read_bytes(path))
    try:
        data: Any
        data, parameters, _ = load_from_zip_file(content, device="cpu")
        kind, options = data["policy_class"], dict(data["policy_kwargs"])
        if "lr_schedule" in inspect.signature(kind).parameters:
            options["lr_schedule"] = lambda _: 0.0
        model = kind(data["observation_space"], data["action_space"], **options)
        model.load_state_dict(parameters["policy"])
    except Exception as error:  # unpickling may raise anything
        raise InputError(f"{path}: is not a Stable-Baselines3 model: {error!r:.100}") from None
    for name in EVIDENCE:
        setattr(model, name, data.get(name))
    if observes is not None:
        one_of("observes", observes, MODES)
    if padding is not None:
        one_of("padding", padding, PADDINGS)
    model.hold = 1 if hold is None else whole_number("hold", hold, 1)
    model.guarantee_reason = NO_THEOREM
    model.stated_setup = Setup(
        observation=observes,
        hold=hold,
        padding=padding,
        frames=None if frames is None else whole_number("frames", frames, 1, MOST_FRAMES),
        scaler=normalize if normalize in (None, False) else _load_statistics(normalize),
    )
    return model
