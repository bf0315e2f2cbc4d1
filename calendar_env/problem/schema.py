"""An instance as plain tables of keys and values, which is what its files hold."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from typing import Any

from calendar_env.problem.demand.distributions import Distribution
from calendar_env.problem.demand.kinds import KINDS
from calendar_env.problem.instance import Instance, Phase, most_demanded, per_instance
from calendar_env.problem.notes import Note, stored_note
from calendar_env.support.errors import InputError, one_of
from calendar_env.support.validation import build, check_format, check_keys, keys_of

FORMAT = 4
CEILING_DEMANDS = 5  # the least that a stock which cannot bind holds


def instance_from_dict(document: object, default_name: str = "instance") -> Instance:
    if not isinstance(document, Mapping):
        raise InputError(f"an instance must be a table of keys and values, got {document!r:.40}")
    table = {"name": default_name, **document}
    check_format(table.pop("format", FORMAT), FORMAT)
    check_keys(table, ["format", *keys_of(Instance)])
    if isinstance(table.get("items"), list | tuple):
        table["items"] = [
            _item(item, number) if isinstance(item, Mapping) else item
            for number, item in enumerate(table["items"], start=1)
        ]
    if isinstance(table.get("phases"), list | tuple):
        table["phases"] = [_phase(phase, f"phases[{k}]") for k, phase in enumerate(table["phases"])]
    return _with_edited_stock(build(Instance, table))


def _with_edited_stock(instance: Instance) -> Instance:
    """A stock typed over a replenished item's ceiling counts, though the flag was left on."""
    if not any(item.replenished for item in instance.items):
        return instance
    binds = instance.stock < CEILING_DEMANDS * most_demanded(instance)
    edited = {resource.name for resource, flag in zip(instance.stocked, binds, strict=True) if flag}
    items = [
        dataclasses.replace(item, replenished=False) if item.name in edited else item
        for item in instance.items
    ]
    return dataclasses.replace(instance, items=tuple(items)) if edited else instance


def _item(table: Mapping[str, Any], number: int) -> dict[str, Any]:
    """`regular_price` is a key of the rules, but may be written beside the prices."""
    item = {"name": f"item{number}", **table}
    if "regular_price" in item and isinstance(rules := item.get("rules", {}), Mapping):
        item["rules"] = {"regular_price": item.pop("regular_price"), **rules}
    return {"stock": None} | item if "uses" in item else item


def _phase(table: object, place: str) -> Phase:
    """In a file, a phase's own keys and its demand model's stand side by side."""
    if not isinstance(table, Mapping):
        raise InputError(f"{place}: must be a table of keys and values, got {table!r:.40}")
    phase_keys = keys_of(Phase)
    if "demand" not in table:
        every = dict.fromkeys(key for kind in KINDS.values() for key in keys_of(kind))
        check_keys(table, [*phase_keys, *every], f"{place}.")
        raise InputError(f"{place}.demand: is missing; choose from {', '.join(KINDS)}")
    one_of(f"{place}.demand", table["demand"], KINDS)
    kind = KINDS[table["demand"]]
    check_keys(table, phase_keys + keys_of(kind), f"{place}.")
    demand = build(kind, {key: table[key] for key in table if key not in phase_keys}, place)
    return build(
        Phase, {key: table[key] for key in phase_keys if key in table} | {"demand": demand}, place
    )


def _plain(value: Any) -> Any:
    if isinstance(value, Note):
        return stored_note(value)
    if isinstance(value, Distribution):
        return {"family": value.family, **dict(value.parameters)}
    if dataclasses.is_dataclass(value):
        given = ((key, getattr(value, key)) for key in keys_of(value))
        unset = {"cost": 0, "salvage": 0, "replenished": False}
        return {
            key: dict(field) if key == "uses" else _plain(field)
            for key, field in given
            if field != unset.get(key)
        }
    return [_plain(entry) for entry in value] if isinstance(value, tuple) else value


def _later_keys(instance: Instance) -> dict[str, Any]:
    """Those that format 1 does not have, where they are used."""
    keys = ("forecast_error", "notes", "rules", "resources")
    return {key: _plain(getattr(instance, key)) for key in keys if getattr(instance, key)}


def _item_extras(instance: Instance) -> list[dict[str, Any]]:
    first = ("name", "stock", "prices")
    return [{k: v for k, v in item.items() if k not in first} for item in _plain(instance.items)]


def _oldest_format(instance: Instance, phases: list[dict[str, Any]]) -> int:
    """The first that can hold the instance, so that older releases read what they can."""
    kinds_of_note = any(isinstance(stored_note(note), dict) for note in instance.notes)
    new_keys = any(item.memory or item.seller for item in instance.items)
    if kinds_of_note or new_keys or phases[0]["demand"] == "waiting":
        return 4
    nested = any("nests" in segment for phase in phases for segment in phase.get("segments", ()))
    newer = any(phase["demand"] == "requests" or "own_spread" in phase for phase in phases)
    refitted = any(item.past_units or item.refits for item in instance.items)
    if nested or newer or refitted or instance.resources:
        return 3
    crowded = any(phase["demand"] == "crowd" for phase in phases)
    return 2 if crowded or _later_keys(instance) or any(_item_extras(instance)) else 1


def instance_to_dict(instance: Instance) -> dict[str, Any]:
    """An instance in the file format. `load_instance` takes it back."""
    names = {kind: name for name, kind in KINDS.items()}
    phases = []
    for index, phase in enumerate(instance.phases):
        kind = type(phase.demand)
        if kind not in names:
            raise InputError(f"phases[{index}].demand: {kind.__name__} has no file format")
        phases.append({"periods": phase.periods, "demand": names[kind], **_plain(phase.demand)})
    later = _later_keys(instance)
    return {
        "format": _oldest_format(instance, phases),
        "name": instance.name,
        "substitution": instance.substitution,
        **({} if instance.labels is None else {"labels": list(instance.labels)}),
        **later,
        "offers": _plain(instance.offers),
        "items": _plain(instance.items),
        "phases": phases,
    }


@per_instance
def fingerprint(instance: Instance) -> str:
    """A digest of all that affects results. Names, labels and notes are left out."""
    if any(type(phase.demand) not in KINDS.values() for phase in instance.phases):
        # A user's model has no stored form, so it is known by what it does.
        problem: Any = [
            [phase.periods, [part.tolist() for part in phase.demand.joint(offer)]]
            for phase in instance.phases
            for offer in instance.family.listed_masks
        ]
    else:
        problem = instance_to_dict(instance)["phases"]
    items = [[item.stock, item.prices] for item in instance.items]
    content = json.dumps([items, _plain(instance.offers), instance.substitution, problem])
    later = {key: value for key, value in _later_keys(instance).items() if key != "notes"}
    if later or any(_item_extras(instance)):
        content += json.dumps([later, _item_extras(instance)])
    return hashlib.sha256(content.encode()).hexdigest()[:16]
