"""Instances that a Python file makes, as one with a user's own `Demand` must be."""

import inspect
import os
from typing import Any

from calendar_env.files.loading import as_sources, load_instance, load_instances
from calendar_env.problem.instance import Instance
from calendar_env.problem.scaling import scaled
from calendar_env.support.errors import InputError
from calendar_env.support.options import check_options, split_options
from calendar_zoo.user_code.faults import describe_fault
from calendar_zoo.user_code.references import UnknownNameError, locate

DEFAULT_NAME = "instance"


def is_code(source: Any) -> bool:
    if not isinstance(source, str | os.PathLike):
        return False
    name = split_options(os.fspath(source))[0]
    return name.endswith(".py") or name.rpartition(":")[0].endswith(".py")


def made_by(source: str | os.PathLike[str]) -> list[Instance]:
    """Run `shop.py:make:stock=30`, where `make` is an instance, a list, or their maker."""
    text, options = split_options(os.fspath(source))
    text += f":{DEFAULT_NAME}" if text.endswith(".py") else ""
    try:
        with locate(text).opened() as named:
            maker = named if callable(named) else lambda: named
            scale = (
                None
                if "scale" in inspect.signature(maker).parameters
                else options.pop("scale", None)
            )
            check_options(text, maker, options)
            instances = load_instances(maker(**options))
            return instances if scale is None else [scaled(made, scale) for made in instances]
    except UnknownNameError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{text}: {describe_fault(error).removeprefix('InputError: ')}") from None


def with_code_run(sources: Any) -> list[Any]:
    """One source or several, with each Python file replaced by what it makes."""
    listed = as_sources(sources)
    return [
        instance
        for source in listed
        for instance in (made_by(source) if is_code(source) else [source])
    ]


def one_instance(source: Any) -> Instance:
    """`load_instance`, for a source that may be a Python file."""
    instances = with_code_run([source])
    if len(instances) != 1:
        raise InputError(f"{source}: makes {len(instances)} instances, and one is needed")
    return load_instance(instances[0])
