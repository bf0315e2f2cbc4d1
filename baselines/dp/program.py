"""The optimal dynamic policy, by backward induction."""

import contextlib
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from baselines.dp.induction import Program
from baselines.dp.remembering import RememberingBellman
from baselines.dp.sizing import MOST_WORK, Sizing, rougher, size_up
from baselines.dp.steps import bellman_for, bellman_with_past
from calendar_env.evaluation.engine.states import Kind
from calendar_env.files.loading import Source
from calendar_env.policy import Policy
from calendar_env.problem.features import MEMORY, NETWORKS, PAPERS_SETTING, RULES, WAITING, Supports
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.memory import has_foresight, remembers
from calendar_env.problem.offers import Offer, as_offer
from calendar_env.problem.under_way import rest_of_season
from calendar_env.support import budgets
from calendar_env.support.arrays import Bools, Floats, frozen
from calendar_env.support.caching import Memo
from calendar_env.support.errors import NotApplicableError, TooLargeError, whole_number
from policies.lp.solution import lp_bound

AFFORDABLE_WORK = budgets.DP_UNASKED * budgets.OPERATIONS_PER_SECOND
AFFORDABLE_VALUES = 4e7  # 320 MB
TRUSTED = 0.002  # no share is taken of a value that may be further off than this


class DynamicProgram(Policy):
    """`dp`: the policy with the highest expected revenue.

    Items that no customer or offer rule ties together are solved one by one, and others over their
    joint stock. It is exact where stock stays on a lattice that fits. Otherwise values are kept on
    a grid, `exact` is False, and `error` says how far off `value` may be. It plans with price
    memory and patience, but is blind where customers have foresight.

    Args:
        resolution: Grid points per item. By default the lattice, or as fine a grid as is quick.
        enforce_rules: The best of the policies that keep the rules. What is best then depends on
            the past too, so there is no `values` or `value_at`.

    Attributes:
        value: The optimal expected revenue.

    >>> round(DynamicProgram("two_prices").value, 6)
    2.444444
    """

    supports = Supports("dp", *PAPERS_SETTING, NETWORKS, RULES, MEMORY, WAITING)

    guarantee_reason = "it is the best policy, so it earns at least what any other is proved to"

    _most_work = MOST_WORK / 2
    _value_only = False

    def __init__(
        self, instance: Source, resolution: int | None = None, enforce_rules: bool = False
    ) -> None:
        super().__init__(instance)
        self._ruled = bool(self.keep_rules(enforce_rules).guard)
        self._remembers = remembers(self.instance)
        if self._remembers:
            cells = resolution and whole_number("resolution", resolution, 2, 10**8) - 1
            bellman = RememberingBellman(self.instance, cells, self._ruled, self._most_work)
            self._program, self._cells, self.exact = (
                Program(bellman),
                bellman.cells,
                not bellman.cells,
            )
        else:
            self._sizing = size_up(self.instance, resolution, ruled=self._ruled)
            self._program = self._solved(self._sizing, self._value_only)
            self.exact = self._sizing.exact and not self._program.bellman.error_bound
        self._bellman = self._program.bellman
        self.value = self._program.value + float(self.instance.stock_salvage.sum())
        self._between_levels: Memo[tuple[float, Offer]] = Memo()

    def _solved(self, sizing: Sizing, value_only: bool) -> Program:
        if self._ruled:
            return Program(bellman_with_past(self.instance, sizing, self._most_work))
        return Program(bellman_for(self.instance, sizing, value_only))

    def _needs_no_past(self, name: str) -> None:
        if self._ruled or self._remembers:
            raise NotApplicableError(
                f"{name}: under enforced rules, or with memory, it depends on the earlier offers "
                "too; use act"
            )

    @cached_property
    def error(self) -> float:
        """0 if `exact`. Otherwise an estimate on the safe side, from solving again more roughly."""
        if self._remembers:
            return 0.0 if self.exact else self._error_with_memory()
        floor = 1e-9 if self._sizing.kind is Kind.BY_ITEM else 1e-4  # grids may agree by chance
        error = self._bellman.error_bound + (not self.exact) * floor * abs(self.value)
        for rough in rougher(self.instance, self._sizing):
            if not rough:
                return max(self.value, lp_bound(self.instance) - self.value)
            error += max(
                factor * abs(self._solved(sizing, value_only=True).value - self._program.value)
                for sizing, factor in rough
            )
        return error

    def _error_with_memory(self) -> float:
        """The error falls at least with the root of a cell's width."""
        rough = RememberingBellman(self.instance, max(self._cells // 4, 1), self._ruled, MOST_WORK)
        return abs(Program(rough).value - self._program.value) + 1e-9 * abs(self.value)

    @cached_property
    def levels(self) -> list[Floats]:
        """For each item, the stock at each level of `values`, from full down."""
        self._needs_no_past("levels")
        kept, every = self._bellman.tabled_levels(), self._sizing.grid.levels()
        triples = zip(self.instance.stock, every, kept, strict=True)
        return [np.append(full, levels[places[1:]]) for full, levels, places in triples]

    @cached_property
    def values(self) -> Floats:
        """The value function, by period (0 to T) and then by each item's level."""
        self._needs_no_past("values")
        table = self._bellman.table(self._program.values)
        if self.instance.has_money:
            salvage_by_level = [
                level * value
                for level, value in zip(self.levels, self.instance.salvages, strict=True)
            ]
            table = table + reduce(np.add.outer, salvage_by_level)
        return frozen(table)

    def _afresh(self, state: Floats, period: int) -> tuple[float, Offer] | None:
        """An exact program has no values between its levels, so there it is solved again."""
        if self._sizing.holds(state, period) or not self._sizing.exact:
            return None

        def solve() -> tuple[float, Offer]:
            rest = DynamicProgram(rest_of_season(self.instance, state.tolist(), period))
            return rest.value, as_offer(rest.offers(state[None], 0)[0])

        return self._between_levels.get((period, *state.tolist()), solve)

    def value_at(self, stock: Any, period: int) -> float:
        """The optimal expected revenue from the start of `period`, with this much of each item."""
        self._needs_no_past("value_at")
        period = whole_number("period", period, 0, self.instance.periods)
        state = self._one_state(stock)
        salvage = float(state @ self.instance.salvages)
        if period == self.instance.periods:
            return salvage
        if solved := self._afresh(state, period):
            return solved[0]
        return self._bellman.value_at(state, period, self._program.values) + salvage

    def offer(self, stock: Any, period: int) -> Offer:
        """The optimal decision."""
        if self._ruled or self._remembers:
            return tuple(super().offer(stock, period))
        period = whole_number("period", period, 0, self.instance.periods - 1)
        state = self._one_state(stock)
        solved = self._afresh(state, period)
        return solved[1] if solved else as_offer(self.offers(state[None], period)[0])

    def offer_values(self, stock: Floats, period: int, offers: Bools) -> Floats:
        """For each row: what its offer earns from now on, if the best choices follow it.

        This is the action value Q_t(x, S). The arrays are as in `offers`.
        """
        self._needs_no_past("offer_values")
        instance, stock = self.instance, np.asarray(stock, dtype=float)
        if instance.substitution == "dynamic":
            offers = offers & instance.can_sell(stock)[:, instance.item_of]
        later = self._program.values[period + 1]
        return self._bellman.offer_values(stock, period, later, offers) + stock @ instance.salvages

    def offers(self, stock: Floats, period: int) -> Bools:
        if self._remembers:
            remembered = self._remembered_states(len(stock))
            rule_states = self.rule_states(period, len(stock)) if self._ruled else 0 * remembered
            pasts = np.dstack([remembered, rule_states])
            return self.posted(self._program.offers(stock, period, pasts))
        if self._ruled:
            states = self.rule_states(period, len(stock))
            return self.posted(self._program.offers(stock, period, states))
        return self._program.offers(stock, period)


class Optimum(NamedTuple):
    value: float
    exact: bool


def _affordable(instance: Instance, resolution: int | None, ruled: bool) -> Sizing | None:
    try:
        sizing = size_up(instance, resolution, AFFORDABLE_WORK, ruled)
    except TooLargeError:
        return None
    bulky = (
        sizing.kind is not Kind.BY_ITEM
        and sizing.state_count * instance.periods > AFFORDABLE_VALUES
    )
    return None if bulky or sizing.work > AFFORDABLE_WORK else sizing


class _QuickProgram(DynamicProgram):
    """Only its value is asked for."""

    _most_work, _value_only = AFFORDABLE_WORK, True


@per_instance
def affordable_optimum(instance: Instance, enforce_rules: bool = False) -> Optimum | None:
    """The DP's value, if it takes only seconds and is near enough to the truth to compare with."""
    with contextlib.suppress(TooLargeError, NotApplicableError):
        return _trusted_optimum(instance, enforce_rules and instance.has_rules)
    return None


def _trusted_optimum(instance: Instance, ruled: bool) -> Optimum | None:
    if has_foresight(instance):
        return None
    if remembers(instance):
        program = _QuickProgram(instance, None, ruled)
        trusted = program.error <= TRUSTED * abs(program.value)
        return Optimum(program.value, program.exact) if trusted else None
    sizing = _affordable(instance, None, ruled)
    if sizing is not None and sizing.grid is None:
        return Optimum(_QuickProgram(instance, None, ruled).value, True)
    if sizing is None or not (sizing.grid.exact or sizing.grid.sizes.max() >= 20):
        return None
    grid = sizing.grid
    if sizing.moves and not grid.exact and sizing.work > AFFORDABLE_WORK / 10:
        trial = _QuickProgram(instance, grid.cells // 3 + 1, ruled)
        if trial.error > 20 * TRUSTED * abs(trial.value):  # no affordable grid can mend that
            return None
    program = _QuickProgram(instance, None, ruled)
    finer = (int(factor * grid.cells) + 1 for factor in (1.7, 1.5, 1.3))
    if program.error > TRUSTED * abs(program.value):
        resolution = next(
            (points for points in finer if _affordable(instance, points, ruled)), None
        )
        program = _QuickProgram(instance, resolution, ruled) if resolution else program
    trusted = program.error <= TRUSTED * abs(program.value)
    return Optimum(program.value, program.exact) if trusted else None


def why_no_optimum(instance: Instance, ruled: bool) -> str:
    """The reason why `affordable_optimum` gave none."""
    if has_foresight(instance):
        return "the best dynamic policy among strategic customers is not known"
    if remembers(instance) or (sizing := _affordable(instance, None, ruled)) is None:
        return (
            "it would take more than some seconds or 320 MB; name dp as a policy to try it anyway"
        )
    if sizing.exact:
        return "the states of its rules are too many"
    return f"no grid that takes only seconds is within {TRUSTED:.1%} of it"
