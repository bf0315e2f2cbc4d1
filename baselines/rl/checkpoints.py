"""An unfinished run on disk."""

import io
import math
import pickle
from pathlib import Path
from typing import Any

import torch

from baselines.rl.settings import has_other_teacher
from calendar_env.problem.instance import Instance
from calendar_env.problem.schema import fingerprint
from calendar_env.problem.truths import at_level, levels_for
from calendar_env.support.errors import InputError
from calendar_env.support.saving import write_atomically
from calendar_env.support.validation import check_format, inside

FORMAT = 2
FORMAT_1_SETTINGS = {"hold": 1, "truths": [], "start_from": None, "policy_kwargs": {}}
NEARBY = range(-6, 7)  # floating-point numbers on either side
UNCOMPARED = ("versions", "instance", "planner_help", "teacher")


def save_checkpoint(path: Path, state: dict[str, Any]) -> None:
    content = io.BytesIO()
    torch.save({"format": FORMAT, **state}, content)
    write_atomically(path, content.getvalue())


def are_truths_of(fingerprints: list[str], instance: Instance, error: float) -> bool:
    """Whether they are this error's truths, whose levels another processor may have rounded."""
    levels = levels_for(error).tolist()
    return len(fingerprints) == len(levels) and all(
        any(fingerprint(at_level(instance, level + k * math.ulp(level))) == known for k in NEARBY)
        for known, level in zip(fingerprints, levels, strict=True)
    )


def load_checkpoint(
    path: Path, record: dict[str, Any], chosen: dict[str, Any], instance: Instance
) -> dict[str, Any]:
    """The state of this very run, with the record to go on under.

    A run of format 1 keeps its own defaults: only the `chosen` settings must agree with it.
    """
    with inside(path):
        try:
            state = torch.load(path, "cpu", weights_only=True)
            check_format(state["format"], FORMAT)
            saved = FORMAT_1_SETTINGS | state["record"]
            if state["format"] == 1:
                saved["hyperparameters"] |= {"baseline": "none"}
                then = saved["hyperparameters"] | chosen["hyperparameters"]
                record = record | {"hyperparameters": then, "hold": chosen["hold"] or 1}
            error = chosen["forecast_error"]
            if error and are_truths_of(saved["truths"], instance, error):
                saved["truths"] = record["truths"]
        except (RuntimeError, pickle.UnpicklingError, EOFError, LookupError, TypeError, OSError):
            raise InputError("is not a whole checkpoint; delete it to start afresh") from None
        changed = [k for k, v in record.items() if k not in UNCOMPARED and saved.get(k) != v]
        if has_other_teacher(saved, record):
            changed.append("start_from")
        if changed:
            raise InputError(
                f"is from an unfinished run with another {changed[0]}; repeat that run's "
                f"command to finish it, or delete the file to start afresh"
            )
    return dict(state) | {"record": record}
