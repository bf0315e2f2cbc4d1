"""What an env holds for each instance that it may play. Most envs have just one."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from calendar_env.evaluation.rollouts import with_expectations
from calendar_env.evaluation.sampling import policy_for
from calendar_env.files.loading import Family, Truth, load_members, load_truths
from calendar_env.market.waiting import NOTHING_EXPECTED
from calendar_env.problem.instance import Instance
from calendar_env.problem.memory import has_foresight
from calendar_env.problem.played import setting_of
from calendar_env.problem.rules.guard import Guard, guard_for
from calendar_env.problem.truths import Truths
from calendar_env.sellers.contest import sellers_view
from calendar_env.spaces.actions import Actions, make_actions
from calendar_env.support.arrays import Bools, Floats
from calendar_env.support.errors import InputError


class Member(NamedTuple):
    instance: Instance
    truths: Truths
    actions: Actions
    guard: Guard | None

    def masks(self, stock: Floats, stock_is_hidden: bool) -> Bools:
        """The open choices of episodes with this stock."""
        if self.guard:
            self.guard.follow(self.guard.period, len(stock))
            return self.actions.masks_under(self.guard)
        shown = 0 * stock + self.instance.stock if stock_is_hidden else stock
        return self.actions.masks(self.instance.can_sell(shown))


def _truths_expecting(
    instance: Instance, truth: Truth, expected: Any, enforce_rules: bool
) -> Truths:
    truths = load_truths(instance, truth)
    if expected is not None:
        return with_expectations(instance, policy_for(instance, expected), truths, enforce_rules)
    for played in truths or [instance]:
        if has_foresight(played) and setting_of(played) is None:
            raise InputError(NOTHING_EXPECTED)
    return truths


def seasons_to_play(
    family: Family,
    truth: Truth,
    enforce_rules: bool,
    expected: Any,
    seller: str | None,
    rivals: Any,
) -> list[tuple[Instance, Truths]]:
    """Each member, or the seller's part of it, with the truths that it is played in."""
    truth, members = list(truth) if isinstance(truth, Iterator) else truth, load_members(family)
    if seller is not None:
        return [
            sellers_view(m, load_truths(m, truth), seller, rivals, enforce_rules) for m in members
        ]
    if rivals is not None:
        raise InputError("rivals: goes with seller, which names the one that you play")
    return [
        (member, _truths_expecting(member, truth, expected, enforce_rules)) for member in members
    ]


def prepared(
    seasons: list[tuple[Instance, Truths]], actions: str, hold: int, enforce: Any
) -> list[Member]:
    members = [
        Member(
            instance, truths, make_actions(instance, actions), guard_for(instance, enforce, hold)
        )
        for instance, truths in seasons
    ]
    widths = [member.guard.width if member.guard else 0 for member in members]
    for index, width in enumerate(widths):
        if width != widths[0]:
            raise InputError(
                f"instance[{index}] ({members[index].instance.name}): its rules add "
                f"{width} numbers "
                f"to an observation, and those of {members[0].instance.name} add {widths[0]}"
            )
    return members


class TruthsByMember:
    """The seasons of `seasons_to_play`, as a family and a `truth` for it."""

    def __init__(self, seasons: list[tuple[Instance, Truths]]) -> None:
        self.members, self._truths = (
            [member for member, _ in seasons],
            [truths for _, truths in seasons],
        )

    def __call__(self, member: Instance) -> Truths | None:
        return self._truths[self.members.index(member)] or None
