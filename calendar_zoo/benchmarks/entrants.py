"""A policy that is entered in a benchmark, pinned to the caller's own files."""

import os
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from calendar_env.problem.instance import Instance
from calendar_env.support.errors import InputError
from calendar_env.support.options import split_options
from calendar_zoo.registry import file_of, kind_of, make_policy
from calendar_zoo.user_code.references import Reference, instantiate, locate


class Entrant(NamedTuple):
    """It means the same in any process, whatever that one's working folder.

    Attributes:
        kind: What `kind_of` says of its name, or "object" if the caller holds it.
        target: A name with an absolute path, a `Reference`, or that object.
        files: The saved calendars, agents and statistics that it reads.
    """

    kind: str
    target: Any
    options: dict[str, Any]
    files: tuple[str, ...] = ()

    @property
    def users_file(self) -> Hashable | None:
        """The folder and module that it is in, if it is still to be run."""
        is_in_file = self.kind == "code" and self.target.folder is not None
        return (self.target.folder, self.target.module) if is_in_file else None

    def policy_for(self, instance: Instance, enforce_rules: bool) -> Any:
        if self.kind == "code":
            with self.target.opened() as named:
                return instantiate(named, instance, self.options)
        if self.kind == "object":
            return instantiate(self.target, instance, self.options)
        return make_policy(self.target, instance, **{"enforce_rules": enforce_rules} | self.options)


def _absolute(name: str) -> tuple[str, list[str]]:
    """A name that is not code, and its file if it has one."""
    if kind_of(name) in ("built-in", "code"):
        return name, []
    path = str(file_of(name).absolute())
    return ("sb3:" if kind_of(name) == "sb3" else "") + path, [path]


def entrant_of(policy: Any) -> Entrant:
    if not isinstance(policy, str):
        return Entrant("object", policy, {})
    name, options = split_options(policy)
    if kind_of(name) == "code":
        reference: Reference = locate(name)
        if not reference.is_live:
            return Entrant("code", reference, options)
        try:
            with reference.opened() as named:
                return Entrant("object", named, options)
        except (Exception, SystemExit):  # it fails again in its cell, which reports that
            return Entrant("code", reference, options)
    target, files = _absolute(name)
    if isinstance(options.get("base"), str) and name == "rollout":
        options["base"], more = _absolute(options["base"])
        files += more
    if isinstance(options.get("normalize"), str):
        options["normalize"] = str(Path(options["normalize"]).absolute())
        files.append(options["normalize"])
    return Entrant(kind_of(name), target, options, tuple(files))


def unique_name(name: str, taken: Mapping[str, Any]) -> str:
    names = (name, *(f"{name} ({count})" for count in range(2, len(taken) + 2)))
    return next(name for name in names if name not in taken)


def labelled_policies(policies: Any) -> dict[str, Any]:
    if isinstance(policies, str):
        policies = [name.strip() for name in policies.split(",") if name.strip()]
    labelled: dict[str, Any] = {}
    for label, policy in (
        policies.items() if isinstance(policies, Mapping) else ((None, p) for p in policies)
    ):
        policy = os.fspath(policy) if isinstance(policy, os.PathLike) else policy
        default_label = (
            policy
            if isinstance(policy, str)
            else getattr(policy, "__name__", type(policy).__name__)
        )
        if policy is None:
            raise InputError(f"policies: {label or 'an entry'} is None")
        labelled[unique_name(str(label or default_label), labelled)] = policy
    if not labelled:
        raise InputError("policies: needs at least one")
    return labelled
