"""An instance that is played in a market of its own."""

import dataclasses
from typing import Any

from pydantic.dataclasses import dataclass

from calendar_env.problem.instance import Instance
from calendar_env.support.fields import SCHEMA


@dataclass(frozen=True, config=SCHEMA, repr=False)
class PlayedInstance(Instance):
    """A truth that holds more than a file can: what customers expect, or what rivals will do.

    Attributes:
        setting: Its `open(instance, keys)` gives the market.
    """

    setting: Any = None


def played_in(instance: Instance, setting: Any) -> PlayedInstance:
    fields = {field.name: getattr(instance, field.name) for field in dataclasses.fields(Instance)}
    return PlayedInstance(**fields, setting=setting)


def setting_of(instance: Instance) -> Any:
    return getattr(instance, "setting", None)


def is_as_stated(instance: Instance) -> bool:
    """Whether its own demand tells all, so that exact methods apply to it."""
    return bool(getattr(setting_of(instance), "is_stated", True))
