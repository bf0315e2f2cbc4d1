"""What an agent is shown, and the step that it takes."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from calendar_env.market.batch import Market, Period
from calendar_env.market.dynamics import LOST_DEMAND, SALES, Observations
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.memory import remembered_width
from calendar_env.problem.rules.guard import Guard
from calendar_env.support.arrays import Bools, Floats, Ints, share
from calendar_env.support.errors import InputError, one_of

MODES = ["stock", "time", "history", "forecast"]
TINY = 1e-300


def width_before_time(instance: Instance, observation: str) -> int:
    stocks = len(instance.stock) + remembered_width(instance)
    history = stocks + instance.n_items + instance.n_products
    forecast = stocks + 3 * instance.n_products
    return {"stock": stocks, "time": 0, "history": history, "forecast": forecast}[observation]


def observation_space(
    instance: Instance, observation: str, hold: int = 1, guard: Guard | None = None
) -> Any:
    one_of("observation", observation, MODES)
    size = width_before_time(instance, observation) + (guard.width if guard else 0) + 1
    space: Any = spaces.Box(0, 1, (size,), np.float32)
    # Trainers save the space with a model, and a wrapper that changes observations makes its own.
    space.calendar_env = {"observation": observation, "hold": hold, "enforce_rules": bool(guard)}
    return space


def recorded_in(space: Any) -> dict[str, Any]:
    """The `observation`, `hold` and `enforce_rules` of the env that made this space, or nothing."""
    return getattr(space, "calendar_env", {})


class _Forecast(NamedTuple):
    """Mean demand is that of each product if it alone were offered."""

    worths: Floats  # as shares of the highest
    rates: Floats  # by phase and product
    after: Floats  # the same, over all later phases
    ends: Ints


@per_instance
def _forecast(instance: Instance) -> _Forecast:
    nothing, groups = np.zeros(instance.n_products, bool), instance.family.group_of
    rates = np.array([phase.demand.beside(nothing, groups) for phase in instance.phases])
    lengths, worths = (
        np.array([phase.periods for phase in instance.phases]),
        instance.worths.clip(0),
    )
    totals = (rates * lengths[:, None]).cumsum(axis=0)
    return _Forecast(share(worths, worths.max()), rates, totals[-1] - totals, lengths.cumsum())


def _with_forecast(instance: Instance, shares: Observations) -> Observations:
    """The episodes are all in one period."""
    forecast, shares = _forecast(instance), np.asarray(shares, np.float32)
    left = round(float(shares[0, -1]) * instance.periods)
    period = instance.periods - left
    phase = instance.phase_of[min(period, instance.periods - 1)]
    rates, stock = forecast.rates[phase], shares[:, : len(instance.stock)] * instance.stock
    stock = instance.sellable_stock(stock)[:, instance.item_of]
    ahead, at_this_rate = (
        forecast.after[phase] + rates * (forecast.ends[phase] - period),
        rates * left,
    )
    parts: list[Any] = [
        shares[:, :-1],
        np.broadcast_to(forecast.worths, stock.shape),
        ahead / (ahead + stock + TINY),
        at_this_rate / (at_this_rate + stock + TINY),
        shares[:, -1:],
    ]
    return np.concatenate(parts, axis=1, dtype=np.float32)


def shown(
    mode: str, instance: Instance, shares: Observations, sales: Floats, offers: Bools, hold: int
) -> Observations:
    """From a market's own observations, and the last step's sales and offers."""
    if mode == "forecast":
        return _with_forecast(instance, shares)
    if mode != "history":
        return shares if mode == "stock" else shares[:, -1:].copy()
    recent = share(sales, sales + instance.most_sales * hold / instance.periods)
    return np.concatenate(
        [shares[:, :-1], recent, offers, shares[:, -1:]], axis=1, dtype=np.float32
    )


def held_step(market: Market, offers: Bools | None, rows: Ints, hold: int) -> Period:
    """Keep the offers for `hold` periods, or to the end of the season, and add the periods up."""
    revenues, ledger, shares = market.step(offers, rows)
    for _ in range(min(hold - 1, market.instance.periods - market.period)):
        earned, later, shares = market.step(offers, rows)
        later[[SALES, LOST_DEMAND]] += ledger[[SALES, LOST_DEMAND]]
        revenues, ledger = revenues + earned, later
    return Period(revenues, ledger, shares)


def starting_stock(full: Floats, stock: Any) -> Floats:
    """The reset option `stock`, in the shape of `full`, which has a row for each copy."""
    try:
        rows = np.broadcast_to(np.asarray(stock, dtype=float), full.shape)
    except (ValueError, TypeError):
        rows = np.full(1, np.nan)
    if not ((rows >= 0) & (rows <= full)).all():
        raise InputError(
            f"options['stock']: needs an amount for each item, from 0 to the instance's "
            f"{full.min(axis=0).tolist()!s:.60}, as observations are shares of that; "
            f"got {stock!r:.60}"
        )
    return rows
