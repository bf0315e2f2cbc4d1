"""An unfinished run on disk."""

import io
import pickle
from pathlib import Path
from typing import Any

import torch

from calendar_env.support.errors import InputError
from calendar_env.support.saving import write_atomically
from calendar_env.support.validation import check_format, inside

FORMAT = 2
FORMAT_1_SETTINGS = {"hold": 1, "truths": [], "start_from": None, "policy_kwargs": {}}
UNCOMPARED = ("versions", "instance", "planner_help")


def save_checkpoint(path: Path, state: dict[str, Any]) -> None:
    content = io.BytesIO()
    torch.save({"format": FORMAT, **state}, content)
    write_atomically(path, content.getvalue())


def load_checkpoint(path: Path, record: dict[str, Any], chosen: dict[str, Any]) -> dict[str, Any]:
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
        except (RuntimeError, pickle.UnpicklingError, EOFError, LookupError, TypeError, OSError):
            raise InputError("is not a whole checkpoint; delete it to start afresh") from None
        for key, value in record.items():
            if key not in UNCOMPARED and saved.get(key) != value:
                raise InputError(
                    f"is from an unfinished run with another {key}; repeat that run's "
                    f"command to finish it, or delete the file to start afresh"
                )
    return dict(state) | {"record": record}
