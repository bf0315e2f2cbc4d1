"""Play any kind of policy through whole episodes."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from calendar_env.evaluation.customers import expecting_calendar, expecting_policy
from calendar_env.market.batch import Market
from calendar_env.market.mixed import open_market
from calendar_env.models.expecting import expected_by
from calendar_env.models.player import ModelPlayer, is_model, reset_for
from calendar_env.policy import Policy, StaticPolicy
from calendar_env.policy.base import checked_offers
from calendar_env.problem.calendars import Schedule, checked_schedule, draw
from calendar_env.problem.instance import Instance
from calendar_env.problem.memory import has_foresight
from calendar_env.problem.played import played_in, setting_of
from calendar_env.problem.rules.guard import Guard, guard_for, guarded_calendar
from calendar_env.problem.truths import Truths
from calendar_env.spaces.actions import make_actions
from calendar_env.support.arrays import Bools, Floats, Ints, Keys
from calendar_env.support.errors import InputError
from calendar_env.support.streams import episode_keys, policy_keys

MOST_EPISODES_AT_ONCE = 16_384
MOST_CELLS_AT_ONCE = 2_000_000  # episodes times products

# Given the market, the offers on show and the row of them that each episode gets.
Decide = Callable[[Market], tuple[Bools | None, Ints]]


class Player(NamedTuple):
    """A policy of any kind, reduced to what a rollout needs."""

    start: Callable[[Keys], Decide]  # takes the policy's keys for a batch of episodes
    batch: int
    watches_sales: bool = False
    assumed: str | None = None  # about how a model was trained


def _overrides(policy: object, base: type, method: str) -> bool:
    return getattr(type(policy), method) is not getattr(base, method)


def schedule_of(instance: Instance, policy: Any) -> Schedule | None:
    """The schedule of a static policy or a plain calendar. None for any other policy."""
    if isinstance(policy, StaticPolicy):
        if policy.guard or expected_by(
            policy
        ):  # its periods are then no longer drawn independently
            return None
        if policy.instance is instance:
            return policy.schedule
        return checked_schedule(instance, policy.schedule)
    if callable(policy) or hasattr(policy, "act") or hasattr(policy, "predict"):
        return None
    return checked_schedule(instance, policy)


def played_schedule(instance: Instance, policy: Any) -> Schedule | None:
    """`schedule_of`, unless the policy has an `act` of its own, which might not keep to it."""
    own_act = isinstance(policy, Policy) and _overrides(policy, Policy, "act")
    return None if own_act else schedule_of(instance, policy)


def following(instance: Instance, schedule: Schedule) -> Player:
    def start(keys: Keys) -> Decide:
        def decide(market: Market) -> tuple[Bools, Ints]:
            lottery = schedule[market.period]
            return instance.family.masks(list(lottery)), draw(lottery, keys, market.period)

        return decide

    return Player(start, _batch_size(instance))


def _batch_size(instance: Instance) -> int:
    return min(MOST_EPISODES_AT_ONCE, max(1, MOST_CELLS_AT_ONCE // instance.n_products))


def _in_batches(instance: Instance, policy: Policy) -> Player:
    def decide(market: Market) -> tuple[Bools, Ints]:
        stock = market.stock.copy()
        if market.posted is not None:
            policy.take_posted(market.posted)
        offers = policy.offers_in_turn(stock, market.period, market.sales).copy()
        return checked_offers(instance, policy, offers), np.arange(len(offers))

    def start(keys: Keys) -> Decide:
        policy.begin_rollouts(keys)
        return decide

    batch = min(_batch_size(instance), policy.most_at_once or MOST_EPISODES_AT_ONCE)
    return Player(start, batch, policy.watches_sales)


def _one_by_one(instance: Instance, policy: Any) -> Player:
    """For a policy that may keep state within an episode, and knows nothing of batches."""
    actions = policy.actions if isinstance(policy, Policy) else make_actions(instance)
    ours = isinstance(policy, Policy)

    def decide(market: Market) -> tuple[Bools | None, Ints]:
        observation = market.observe()[0]
        if ours and market.posted is not None:
            policy.take_posted(market.posted)
        if ours:  # an `act` of the user's may take no `info`
            policy.take_info({"stock": market.stock[0], "sales": market.sales[0]})
        action = getattr(policy, "act", policy)(observation)
        return actions.decode(action)[:2]

    def start(keys: Keys) -> Decide:
        reset_for(policy, keys)
        return decide

    return Player(start, 1, watches_sales=ours)


def _guarded(player: Player, guard: Guard) -> Player:
    def start(keys: Keys) -> Decide:
        wish = player.start(keys)
        guard.begin(len(keys))

        def decide(market: Market) -> tuple[Bools, Ints]:
            offers, rows = wish(market)
            market.posted = (guard.instance.family.listed_masks if offers is None else offers)[rows]
            guard.move_to(market.period)
            guard.post(market.posted)
            return market.posted, np.arange(len(rows))

        return decide

    return player._replace(start=start)


def as_player(instance: Instance, policy: Any, enforce_rules: bool = False) -> Player:
    if guard := guard_for(instance, enforce_rules):
        return _guarded(as_player(instance, policy), guard)
    if inspect.isclass(policy):
        raise InputError(f"policy: {policy.__name__} is a class; make a policy from it first")
    if isinstance(policy, Policy):
        planned = getattr(policy, "instance", instance)
        if planned.periods != instance.periods or not np.array_equal(
            planned.item_of, instance.item_of
        ):
            raise InputError(f"policy: it was made for {planned!r}, which is not like {instance!r}")
    if isinstance(policy, Policy) and not expected_by(policy):
        if _overrides(policy, Policy, "act"):
            return _one_by_one(instance, policy)
        unscheduled = policy.guard or not isinstance(policy, StaticPolicy)
        if unscheduled and _overrides(policy, Policy, "offers"):
            return _in_batches(instance, policy)
    if is_model(policy):
        model = ModelPlayer(instance, policy)
        batch = min(_batch_size(instance), model.most_at_once)
        return Player(model.start, batch, model.mode == "history", model.assumed)
    schedule = schedule_of(instance, policy)
    return _one_by_one(instance, policy) if schedule is None else following(instance, schedule)


def with_expectations(
    instance: Instance, policy: Any, truths: Truths = (), enforce_rules: bool = False
) -> Truths:
    """The truths to play in, where strategic customers expect this policy.

    Those whose customers already expect something, or have no foresight, are left as they are.
    """

    def expecting(truth: Instance) -> Instance:
        if not has_foresight(truth) or setting_of(truth) is not None:
            return truth
        schedule = played_schedule(instance, policy)
        if schedule is None or any(len(lottery) > 1 for lottery in schedule):
            player = as_player(instance, policy, enforce_rules)
            return played_in(truth, expecting_policy(truth, player.start, player.batch))
        calendar = tuple(next(iter(lottery)) for lottery in schedule)
        if enforce_rules and instance.has_rules:
            calendar = guarded_calendar(instance, calendar)
        return played_in(truth, expecting_calendar(truth, calendar))

    return tuple(map(expecting, truths or ([instance] if has_foresight(instance) else [])))


def play_out(market: Market, decide: Decide, report: bool = False) -> Iterator[Floats]:
    """Play the market's remaining periods, and yield the revenues of each."""
    while market.period < market.instance.periods:
        yield market.step(*decide(market), report=report).revenues


def batches(
    instance: Instance,
    policy: Any,
    episodes: int,
    seed: int,
    truths: Truths = (),
    enforce_rules: bool = False,
    among: Ints | None = None,
) -> Iterator[tuple[slice, Market, Iterator[Floats]]]:
    """For each batch of a seed's episodes: their numbers, their market, and its `play_out`.

    With `among`, the episodes are those at these places of the seed's.
    """
    chosen = None if among is None else episode_keys(seed, 0, int(among[-1]) + 1)[among]
    player = as_player(instance, policy, enforce_rules)
    truths = with_expectations(instance, policy, truths, enforce_rules)
    for first in range(0, episodes, player.batch):
        count = min(player.batch, episodes - first)
        keys = episode_keys(seed, first, count) if chosen is None else chosen[first:][:count]
        market = open_market(instance, keys, truths)
        periods = play_out(market, player.start(policy_keys(keys)), player.watches_sales)
        yield slice(first, first + len(keys)), market, periods
