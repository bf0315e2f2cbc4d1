"""What a policy is. Subclass `Policy` and write `offer`, or hand `StaticPolicy` a calendar."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from calendar_env.files.loading import Source, load_instance
from calendar_env.policy.period_sales import PeriodSales, observations_blur_sales, sales_from
from calendar_env.problem.features import Supports
from calendar_env.problem.instance import Instance, stock_holder
from calendar_env.problem.memory import before_forgetting, choices_in, recall, remembers
from calendar_env.problem.offers import as_offer
from calendar_env.problem.rules.guard import Guard, guard_for
from calendar_env.spaces.actions import Actions, flag_actions, make_actions
from calendar_env.spaces.observations import MODES, width_before_time
from calendar_env.support.arrays import Bools, Floats, Ints, Keys, share
from calendar_env.support.errors import InputError, whole_number
from calendar_env.support.streams import as_seed, episode_keys, policy_keys

BLIND_REASON = "it is blind: it planned as if nobody remembered prices or waited"


class _Decision(NamedTuple):
    period: int
    stock: Floats
    offers: Bools


class Policy:
    """A rule that picks an offer from the stock left and the period.

    Write `offer`, which decides for one episode, or for speed `offers`, which decides for many.
    The first can look at `sales_so_far()`, and the second can learn through `record_sales`.

    Attributes:
        static: Whether the policy commits to its calendar at reset.
        guarantee: The share of the LP bound that it is proved to earn, or None.
        guarantee_reason: The theorem behind the guarantee, or why there is none.
        blind: Whether it planned as if nobody remembered prices or waited, though some do.
        most_at_once: The most episodes for a batch, if each takes much memory.
        guard: What keeps its offers within the rules, after `keep_rules`.
        watches_sales: Set it to False to save the time of telling the policy what was sold.
        supports: For a built-in, the features that it plans for. With None, nothing is refused.
    """

    static: ClassVar[bool] = False
    guarantee: float | None = None
    guarantee_reason: str = "the paper proves none for this policy"
    blind: bool = False

    supports: ClassVar[Supports | None] = None
    most_at_once: int | None = None
    guard: Guard | None = None
    watches_sales: ClassVar[bool] = True

    _actions: Actions | None = None
    _seed = 0
    _episode = 0
    _batch: int | None = None  # the size that `begin` was last called for
    _last: _Decision | None = None
    _told: tuple[Floats, Floats] | None = None  # the stock and sales that `take_info` was given
    _sales_are_blurred = False
    _played_in: Instance | None = None  # its observations may show prices that are remembered
    _recalled: Ints | None = None  # what customers remember, as states by episode and item
    _sales: tuple[PeriodSales, ...] | list[PeriodSales] = ()

    def __init__(self, instance: Source) -> None:
        self.instance: Instance = self._accept(instance)
        self._played_in = before_forgetting(self.instance)

    def _accept(self, instance: Source) -> Instance:
        """The instance that it plans on, or a refusal of one that it does not support."""
        loaded = load_instance(instance)
        # A user's subclass may have an attribute of this name for a purpose of its own.
        if not isinstance(self.supports, Supports):
            return loaded
        planned_on = self.supports.to_plan_on(loaded)
        if planned_on is not loaded:
            self.blind, self.guarantee_reason = True, BLIND_REASON
        return planned_on

    def _prove(self, guarantee: float | None, reason: str) -> None:
        """A theorem about what a blind policy plans on says nothing of the real instance."""
        self.guarantee, self.guarantee_reason = (
            (None, BLIND_REASON) if self.blind else (guarantee, reason)
        )

    def _remembered_states(self, episodes: int) -> Ints:
        """Each item's state in `problem/memory.py`, by episode, after the offers made so far."""
        if self._recalled is None or len(self._recalled) != episodes:
            return np.zeros((episodes, self.instance.n_items), np.int64)
        return self._recalled

    def _observed(self, stock: Floats, period: int) -> Any:
        """What a market would show."""
        columns = [share(stock, self.instance.stock)]
        if remembers(self.instance):
            columns.append(recall(self.instance).observed(self._remembered_states(len(stock))))
        return np.column_stack([*columns, np.full(len(stock), 1 - period / self.instance.periods)])

    def offer(self, stock: Floats, period: int) -> Iterable[int]:
        """The product numbers to offer, given the stock left. Periods count from 0.

        On a network `stock` goes by resource: `sellable_stock` gives it by item.

        For a policy that learns or keeps rules, calls in order of period are one season, in which
        the fall in stock is what was sold. An earlier period, or more stock, begins a new season.
        """
        if type(self).offers is Policy.offers:
            raise NotImplementedError(f"{type(self).__name__} must define offer or offers")
        state = self._one_state(stock)[None]
        period = whole_number("period", period, 0, self.instance.periods - 1)
        if self._last is not None:
            if self._last.stock.shape != state.shape or period < self._last.period:
                self._batch = None
            elif period == self._last.period and (state == self._last.stock).all():
                return as_offer(self._last.offers[0])
            elif period == self._last.period or (state > self._last.stock).any():
                self._batch = None
        return as_offer(self._offers_for(state, np.array([period]), None)[0])

    def _one_state(self, stock: Any) -> Floats:
        state, full = np.array(stock, dtype=float, ndmin=1), self.instance.stock
        if state.shape != full.shape or not ((state >= 0) & (state <= full * (1 + 1e-9))).all():
            holder = stock_holder(self.instance)
            raise InputError(f"stock: needs an amount for each {holder}, from 0 to {full.tolist()}")
        return state

    def offers(self, stock: Floats, period: int) -> Bools:
        """A row of product flags for each row of `stock`. Every row must be a legal offer."""
        family = self.instance.family
        return family.masks([family.checked(self.offer(row, period)) for row in stock])

    def sellable_stock(self, stock: Floats) -> Floats:
        """How many units of each item could be sold from `stock`, if nothing else were.

        On a network that is what the item's scarcest resource allows. Elsewhere it is `stock`.
        """
        return self.instance.sellable_stock(stock)

    def begin(self, keys: Keys) -> None:
        """Called before a batch of episodes, with a random 64-bit key for each."""

    def record_sales(self, seen: PeriodSales) -> None:
        """Called before each decision but the first, with what came of the last one."""
        if len(seen.sales) == 1:
            self._sales = self._sales if isinstance(self._sales, list) else []
            last_step = seen.offers[0], seen.sales[0], seen.sold_out[0]
            self._sales.append(PeriodSales(seen.period, *last_step, seen.periods))

    def sales_so_far(self) -> list[PeriodSales]:
        """For `offer`: this episode's earlier steps, with an entry for each product or item."""
        self._warn_if_blurred()
        return list(self._sales)

    def begin_rollouts(self, keys: Keys) -> None:
        """`begin`, for episodes that are played through `offers_in_turn`. `act` begins afresh."""
        self._batch, self._last, self._sales = None, None, ()
        self._sales_are_blurred, self._recalled = False, None
        if self.guard:
            self.guard.begin(len(keys))
        self.begin(keys)

    def keep_rules(self, enforce_rules: bool = True) -> Self:
        """From now on, change each offer as little as may be for the rules to be kept."""
        if self.guard is None and (guard := guard_for(self.instance, enforce_rules)):
            self.guard = guard
            self.guarantee, self.guarantee_reason = None, "the theorems allow for no rules"
        return self

    def rule_states(self, period: int, episodes: int) -> Ints:
        """For a policy that plans with the rules: each item's state, by episode."""
        assert self.guard is not None
        self.guard.follow(period, episodes)
        return self.guard.states

    def posted(self, offers: Bools) -> Bools:
        """The offers, once any guard has mended and noted them."""
        if self.guard:
            offers = np.array(checked_offers(self.instance, self, offers), order="C")
            self.guard.post(offers)
        return offers

    def take_posted(self, offers: Bools) -> None:
        """Say what was really offered in the last step, if it may have been overruled."""
        last = self._last
        if last is not None and last.offers.shape == offers.shape and (last.offers != offers).any():
            self._last = last._replace(offers=offers.copy())
            if self.guard and self.guard.period == last.period:
                self.guard.post(offers.copy())

    def offers_in_turn(self, stock: Floats, period: int, sales: Floats | None = None) -> Bools:
        """`offers`, for episodes that are played step by step, and so have a past.

        Without the last step's `sales`, they are taken to be the fall in stock.
        """
        last = self._last if self.watches_sales else None
        if last is not None and last.period < period and last.stock.shape == stock.shape:
            self._sales_are_blurred = sales is None
            sales = sales_from(self.instance, last.stock, stock) if sales is None else sales.copy()
            if type(self).record_sales is not Policy.record_sales:
                self._warn_if_blurred()
            held, sold_out = period - last.period, ~self.instance.can_sell(stock)
            for _ in range(held if remembers(self.instance) else 0):
                states = self._remembered_states(len(stock))
                choices = choices_in(self.instance, last.offers)
                self._recalled = recall(self.instance).after(states, choices)
            self.record_sales(PeriodSales(last.period, last.offers, sales, sold_out, held))
        if self.guard:
            self.guard.follow(period, len(stock))
        offers = self.posted(np.array(self.offers(stock.copy(), period), dtype=bool, order="C"))
        self._last = _Decision(period, stock, offers)
        return offers

    def _warn_if_blurred(self) -> None:
        if self._sales_are_blurred and observations_blur_sales(self.instance):
            warnings.warn(
                f"{type(self).__name__} learns from sales, and at this stock an observation is too "
                "coarse to show them; call act(observation, info) with the env's info",
                stacklevel=1,
            )

    def take_info(self, info: Mapping[str, Any]) -> None:
        """Have the next `act` use the exact `stock` and `sales` in the env's latest `info`."""
        if not isinstance(info, Mapping) or not {"stock", "sales"} <= info.keys():
            raise InputError("info: must be the env's, with the keys 'stock' and 'sales'")
        stock, sales = (np.array(info[key], dtype=float, ndmin=2) for key in ("stock", "sales"))
        self._told = stock, sales
        if np.any(info.get("overruled", False)):
            self.take_posted(np.array(info["offer"], dtype=bool, ndmin=2))

    def reset(self, seed: int | None = None) -> None:
        """Start an episode: the first of `seed`, or without one the next."""
        if seed is None:
            self._episode += self._batch or 1
        else:
            self._seed, self._episode = int(as_seed(seed)), 0
        self._batch = self._last = None

    def use_actions(self, kind: str) -> Self:
        """Act in the action space of an env made with `actions=kind`."""
        self._actions = make_actions(self.instance, kind)
        return self

    @property
    def actions(self) -> Actions:
        if self._actions is None:
            self._actions = make_actions(self.instance)
        return self._actions

    def act(self, observation: Any, info: Mapping[str, Any] | None = None) -> Any:
        """The action for one observation, or an array of them for a batch.

        With the `info` that came with it, the policy knows stock and sales without rounding.
        """
        if info is not None:
            self.take_info(info)
        told, self._told = self._told, None
        stock, periods = self.read(np.atleast_2d(np.asarray(observation, dtype=np.float64)))
        sales = None
        # A subclass may pass on another observation than the env's, and then that one counts.
        if told is not None and told[0].shape == stock.shape:
            agrees = (np.abs(told[0] - stock) <= 1e-6 * self.instance.stock).all()
            stock, sales = told if agrees else (stock, None)
        actions = self.actions.encode(self._offers_for(stock, periods, sales))
        if np.ndim(observation) == 2:
            return actions
        return actions[0] if actions.ndim == 2 else int(actions[0])

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Any, None]:
        """`act`, in the form that Stable-Baselines3's tools call."""
        if episode_start is not None and np.all(episode_start):
            self.reset()
        return np.asarray(self.act(observation)), None

    def read(self, observations: Any) -> tuple[Floats, Ints]:
        """The stock and the period that each row of `observations` stands for."""
        initial, periods = self.instance.stock, self.instance.periods
        widths = (len(initial) + 1, 1) if self.static else (len(initial) + 1,)
        if observations.ndim == 2 and observations.shape[1] not in widths:
            extra = observations.shape[1] - 1
            modes = [mode for mode in MODES if self.static or mode != "time"]
            seasons = (self.instance, self._played_in or self.instance)
            known = {width_before_time(season, mode) for season in seasons for mode in modes}
            if extra not in known and (guard := guard_for(self.instance, True)):
                extra -= guard.width
            if extra in known:
                # It keeps its own history.
                observations = observations[:, [*range(min(extra, len(initial))), -1]]
        if observations.ndim != 2 or observations.shape[1] not in widths:
            raise InputError(
                f"observation: needs {widths[0]} entries, each item's share of stock and then "
                f"the share of time, got shape {observations.shape}"
            )
        if not ((observations >= 0) & (observations <= 1)).all():
            raise InputError("observation: every entry must be a share from 0 to 1")
        shares = observations.astype(np.float32).astype(np.float64)
        stock = initial * (shares[:, :-1] if shares.shape[1] > 1 else np.ones_like(shares))
        # Undo float32's rounding where a whole number of units was sold.
        whole = initial - np.round(initial - stock)
        stock = np.where(np.abs(whole - stock) < 2e-7 * stock, whole, stock)
        period = np.round((1 - shares[:, -1]) * periods).astype(np.int64)
        return stock, np.minimum(period, periods - 1)  # autoreset also acts on the final one

    def _keys(self, count: int) -> Keys:
        return policy_keys(episode_keys(self._seed, self._episode, count))

    def _offers_for(self, stock: Floats, periods: Ints, sales: Floats | None) -> Bools:
        if len(periods) and (periods == periods[0]).all():
            restarted = periods[0] == 0 and self._last is not None and self._last.period > 0
            if restarted and self._batch == len(stock) > 1:  # as a vector env does by itself
                self._episode += len(stock)
            if restarted or self._batch != len(stock):
                self.begin_rollouts(self._keys(len(stock)))
                self._batch = len(stock)
            return self.offers_in_turn(stock, int(periods[0]), sales)
        self._batch = self._last = None
        offers = np.zeros((len(stock), self.instance.n_products), dtype=bool)
        for period in np.unique(periods).tolist():
            rows = periods == period
            self.begin(self._keys(len(stock))[rows])
            offers[rows] = self.offers(stock[rows], period)
        return offers


def checked_offers(instance: Instance, policy: Policy, offers: Bools) -> Bools:
    """The same offers, if all are legal."""
    family = instance.family
    if offers.shape[1:] == (instance.n_products,):
        any_single = family.largest == 1 and family.covers.any(axis=0).all()
        if family.allows_anything or (any_single and (offers.sum(axis=1) <= 1).all()):
            return offers
    trimmed = flag_actions(instance).decode(offers, len(offers)).trimmed
    if trimmed.any():
        illegal = np.flatnonzero(offers[trimmed.argmax()])
        instance.family.checked(illegal, f"{type(policy).__name__}.offers")
    return offers
