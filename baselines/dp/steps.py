"""The Bellman step that suits a sizing: the quickest one that is true to it."""

from baselines.dp.by_item import ItemBellman
from baselines.dp.induction import Bellman
from baselines.dp.joint import GridBellman
from baselines.dp.listed import ListedBellman, ListedBellmanWithPast
from baselines.dp.network import OneCustomerBellman
from baselines.dp.pasts import joint_pasts
from baselines.dp.ruled_items import Alone, RuledItemBellman
from baselines.dp.sizing import Sizing
from calendar_env.evaluation.engine.joint_grid import JointRecursion
from calendar_env.evaluation.engine.network import sells_one_unit
from calendar_env.evaluation.engine.states import Kind
from calendar_env.problem.calendars import Calendar
from calendar_env.problem.instance import Instance

WORK_PER_CALL = 2e5  # what Python spends on a step, in arithmetic operations


def bellman_for(instance: Instance, sizing: Sizing, value_only: bool = False) -> Bellman:
    """Where the past does not matter."""
    if sizing.kind is Kind.BY_ITEM:
        return ItemBellman(instance, sizing.grid)
    if sizing.kind is Kind.JOINT_GRID:
        return GridBellman(instance, sizing.grid, sizing.moves, value_only)
    if sizing.kind is Kind.NETWORK and sells_one_unit(instance):
        return OneCustomerBellman(sizing.states)
    return ListedBellman(sizing.states)


def bellman_with_past(
    instance: Instance, sizing: Sizing, most_work: float, base: Calendar | None = None
) -> Bellman:
    """Under enforced rules. Over joint stock, a `base` is as in `ListedBellmanWithPast`."""
    if sizing.kind is Kind.BY_ITEM:
        return RuledItemBellman(instance, sizing.grid, Alone(instance, sizing.grid))
    step_work = 4 * sizing.work / instance.periods / len(instance.family.listed) + WORK_PER_CALL
    if sizing.kind is Kind.NETWORK:
        step_work += 5 * sizing.states.operations()
    pasts = joint_pasts(instance, most_work / step_work, sizing.state_count)
    states = sizing.states or JointRecursion(instance, chosen=(sizing.grid, list(sizing.moves)))
    return ListedBellmanWithPast(states, pasts, base)
