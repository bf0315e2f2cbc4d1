"""Instance files, as TOML or JSON."""

import json
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from calendar_env.files.airline_text import airline_document, is_airline_text
from calendar_env.files.text import parse_json, read_text
from calendar_env.problem.instance import Instance
from calendar_env.problem.schema import instance_from_dict, instance_to_dict
from calendar_env.problem.shops import join
from calendar_env.support.errors import InputError, one_of
from calendar_env.support.saving import PathLike, write_atomically
from calendar_env.support.validation import inside

# Kept on one line. No string can match, as JSON escapes the line breaks in strings.
_NUMBER_LIST = re.compile(r"\[\n[-+.,\de\s]+\]")


def parse_document(text: str, suffix: str) -> Any:
    """The tables of a TOML or JSON file, told apart by `suffix` or else by the first character."""
    if suffix.lower() == ".json" or (suffix.lower() != ".toml" and text.lstrip()[:1] == "{"):
        return parse_json(text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid TOML: {error}") from None


def read_instance(path: PathLike) -> Instance:
    if os.path.isdir(path):  # noqa: PTH112
        return as_shop(instances_in(path), path)
    text = read_text(path)
    with inside(path):
        if Path(path).suffix.lower() not in (".json", ".toml") and is_airline_text(text):
            return instance_from_dict(airline_document(text), _stem(path))
        return instance_from_dict(parse_document(text, Path(path).suffix), _stem(path))


def instances_in(folder: PathLike) -> dict[str, Instance]:
    """By file name. Plans, calendars, suites and results are passed over."""
    parts = {}
    for path in sorted(Path(folder).iterdir()):
        if path.suffix.lower() in (".json", ".toml") and not path.name.startswith("."):
            text = read_text(path)
            with inside(path):
                document = parse_document(text, path.suffix)
                if isinstance(document, dict) and not document.keys() & {"calendar", "instances"}:
                    parts[path.name] = instance_from_dict(document, _stem(path))
    if not parts:
        raise InputError(f"{folder}: is a folder with no instance files in it")
    return parts


def as_shop(parts: dict[str, Instance], folder: PathLike) -> Instance:
    with inside(folder):
        return join(parts, _stem(Path(folder).resolve()) or "shop")


def _stem(path: PathLike) -> str:
    return os.fsencode(Path(path).stem).decode(errors="replace")


def save_instance(instance: Instance, path: PathLike) -> None:
    """Write an instance as TOML or JSON, by the ending of `path`."""
    import tomli_w

    suffix = Path(path).suffix.lower()
    one_of(f"{path}: the file ending", suffix, [".toml", ".json"])
    document = instance_to_dict(instance)
    if suffix == ".toml":
        write_atomically(path, tomli_w.dumps(document))
    else:
        text = json.dumps(document, ensure_ascii=False, indent=1)
        write_atomically(
            path, _NUMBER_LIST.sub(lambda match: json.dumps(json.loads(match[0])), text) + "\n"
        )
