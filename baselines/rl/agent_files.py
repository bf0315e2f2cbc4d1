"""A trained agent's file: a zip of JSON and plain arrays, with no pickle."""

import io
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from baselines.rl.agent import ACTIVATIONS, Agent, CalendarAgent, Network, as_policy
from calendar_env.files.loading import Source, load_instance
from calendar_env.files.text import parse_json, read_bytes
from calendar_env.problem.instance import Instance
from calendar_env.problem.rules.guard import guard_for
from calendar_env.spaces.actions import make_actions
from calendar_env.spaces.observations import MODES, observation_space
from calendar_env.support import limits
from calendar_env.support.errors import (
    InputError,
    NotApplicableError,
    TooLargeError,
    one_of,
    whole_number,
)
from calendar_env.support.saving import PathLike, write_atomically
from calendar_env.support.validation import check_format, inside

# 2 added `hold`, "history" and "elu"; 3 `enforce_rules`, "forecast" and "continuous". The oldest
# that will do is written.
FORMAT = 3
FILE_IN_FOLDER = "agent.zip"


def describe_spaces(
    instance: Instance, actions: str, observation: str, enforce_rules: bool
) -> dict[str, Any]:
    guard = guard_for(instance, enforce_rules)
    if actions == "continuous":
        sizes: Any = [1] * instance.n_items
    else:
        space: Any = make_actions(instance, actions).space
        sizes = space.nvec if isinstance(space, spaces.MultiDiscrete) else space.n
    return {
        "observation_size": observation_space(instance, observation, 1, guard).shape[0],
        "action_sizes": np.atleast_1d(sizes).tolist(),
    }


def agent_file(path: PathLike) -> Path:
    return Path(path) / FILE_IN_FOLDER if Path(path).is_dir() else Path(path)


def seed_file(folder: PathLike, seed: int) -> Path:
    """Where a run of several seeds keeps one seed's agent."""
    return seeds_folder(folder) / f"seed-{seed}.zip"


def seeds_folder(path: PathLike) -> Path:
    """A run of several seeds that was told to save `agent.zip` makes the folder `agent`."""
    return Path(path).with_suffix("") if Path(path).suffix == ".zip" else Path(path)


def seed_files(path: PathLike) -> list[Path]:
    """The agents of a run of several seeds. None if the path means one agent."""
    paths = [] if agent_file(path).is_file() else seeds_folder(path).glob("seed-*.zip")
    return sorted(paths, key=lambda seed_path: (len(seed_path.name), seed_path.name))


def network_bytes(network: Network) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        shapes = [weights.shape for weights, _ in network.layers]
        record = network.record
        newer = (
            record["hold"] > 1
            or record["observation"] == "history"
            or record["activation"] == "elu"
        )
        newest = record["observation"] == "forecast" or record["actions"] == "continuous"
        version = FORMAT if newest or record.get("enforce_rules") else 2 if newer else 1
        document = {"format": version, "layers": shapes, **record}
        # A ZipInfo has a fixed date, so the same agent is always the same bytes.
        archive.writestr(zipfile.ZipInfo("agent.json"), json.dumps(document, indent=1))
        numbers = np.concatenate([part.ravel() for layer in network.layers for part in layer])
        archive.writestr(zipfile.ZipInfo("weights.f32"), numbers.astype("<f4").tobytes())
    return content.getvalue()


def save_network(network: Network, path: PathLike) -> None:
    write_atomically(agent_file(path), network_bytes(network))


def parse_network(content: bytes) -> Network:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if "policy.pth" in archive.namelist():
                raise InputError(
                    "is Stable-Baselines3's own archive, whose pickles could run code; "
                    "if you trust it, name it as sb3:PATH"
                )
            if sum(entry.file_size for entry in archive.infolist()) > limits.FILE_BYTES:
                raise TooLargeError(f"unpacks past the limit of {limits.FILE_BYTES >> 20} MiB")
            record = parse_json(archive.read("agent.json").decode())
            check_format(record.pop("format"), FORMAT)
            numbers = np.frombuffer(archive.read("weights.f32"), "<f4").astype(np.float64)
        layers, width = [], record["observation_size"]
        for outputs, inputs in record.pop("layers"):
            weights, biases, numbers = np.split(numbers, [outputs * inputs, outputs * (inputs + 1)])
            layers.append((weights.reshape(outputs, width), biases.reshape(outputs)))
            width = outputs
        one_of("activation", record["activation"], ACTIVATIONS)
        pairs = 2 if record["masked"] and record["actions"] == "multi-binary" else 1
        finite = all(np.isfinite(part).all() for layer in layers for part in layer)
        if len(numbers) or not layers or not finite or width != pairs * sum(record["action_sizes"]):
            raise InputError("weights.f32: does not hold the finite layers that agent.json lists")
        record["dithered"] = bool(record["dithered"])
        if record["actions"] == "continuous":
            record["off"] = bool(record["off"])
        one_of("observation", record["observation"], MODES)
        record["hold"] = whole_number("hold", record.get("hold", 1), 1)
        record.setdefault("planner_help", None)
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        RuntimeError,
        EOFError,
    ) as error:
        raise InputError(f"is not a whole agent file: {error!r:.100}") from None
    return Network(layers, record)


def load_agent(instance: Source, path: PathLike) -> Agent | CalendarAgent:
    """A saved agent, as a policy for any instance with the spaces it was trained on.

    Nothing in the file is run, and neither torch nor Stable-Baselines3 is needed.
    """
    if several := seed_files(path):
        raise InputError(f"{path}: holds the agents of several seeds; name one, as in {several[0]}")
    instance, content = load_instance(instance), read_bytes(agent_file(path))
    with inside(path):
        network = parse_network(content)
        record = network.record
        needed = describe_spaces(
            instance, record["actions"], record["observation"], record.get("enforce_rules", False)
        )
        for key, space in [("observation_size", "observation"), ("action_sizes", "action")]:
            if record[key] != needed[key]:
                raise NotApplicableError(
                    f"the agent was trained on another {space} space: its size is "
                    f"{record[key]!s:.60}, and {instance.name!r} has {needed[key]!s:.60}"
                )
    return as_policy(instance, network)
