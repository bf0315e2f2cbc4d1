"""One period of selling. The single env, the vector env and all rollouts run on this."""

import numpy as np
from numpy.typing import NDArray

from calendar_env.evaluation.engine.laws import joint_law
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.support.arrays import Bools, Floats, Ints, Keys, compiled, inlined
from calendar_env.support.streams import uniform, uniforms

Observations = NDArray[np.float32]
# A tuple's length is known when compiling, so with one the loops over items are unrolled.
Stocks = Floats | tuple[float, ...]

DUST = 1e-9  # of an item's starting stock; less than this is sold out
MOST_TABLE_ENTRIES = 4_000_000
MOST_TABLE_OFFERS = 20_000  # over all phases
MOST_UNROLLED_ITEMS = 4

SALES, LOST_DEMAND, STOCK = range(3)


# What happened in each episode of a batch, in new arrays: the revenues; the ledger, which stacks
# sales, lost demand and stock left, each by episode and item; and the observations.
Period = tuple[Floats, Floats, Observations]


@inlined
def sell(demanded: float, stock: float, initial: float) -> tuple[float, float]:
    """Sales, and the stock left."""
    sold = min(demanded, stock)
    left = stock - sold
    return sold, left if left > DUST * initial else 0.0


@compiled
def _observe(stock: Floats, initial: Stocks, time_left: float, observations: Observations) -> None:
    for episode in range(np.uint64(len(stock))):
        for item in range(np.uint64(len(initial))):
            full = initial[item]
            observations[episode, item] = stock[episode, item] / full if full > 0 else 0.0
        observations[episode, len(initial)] = time_left


@compiled
def _play_from_table(
    table: Floats,
    without_item: Ints,
    numbers: Ints,
    keys: Keys,
    period: int,
    time_left: float,
    initial: Stocks,
    stock: Floats,
    revenues: Floats,
    ledger: Floats,
    observations: Observations,
) -> None:
    items, outcomes = np.uint64(len(initial)), np.uint64(table.shape[1])
    one = np.uint64(1)  # unsigned indices spare the test for a negative one
    entries, width, held = table.ravel(), one + items + items, stock.ravel()
    sales, lost, left = ledger[SALES].ravel(), ledger[LOST_DEMAND].ravel(), ledger[STOCK].ravel()
    for episode in range(len(numbers)):
        revenues[episode] = uniform(keys[episode], period, 0)  # a loop by itself is vectorized
    for episode in range(np.uint64(len(numbers))):
        number = numbers[episode]
        for item in range(without_item.shape[1]):
            if stock[episode, item] == 0:
                number = without_item[number, item]
        row = first = np.uint64(number) * outcomes * width
        for outcome in range(outcomes - one):
            row += width * np.uint64(revenues[episode] >= entries[first + outcome * width])
        revenue = 0.0
        for item in range(items):
            cell, demanded = episode * items + item, entries[row + one + item]
            sold, held[cell] = sell(demanded, held[cell], initial[item])
            revenue += sold * entries[row + one + items + item]
            if ledger.size:
                sales[cell], lost[cell] = sold, demanded - sold
        revenues[episode] = revenue
    if ledger.size:
        for index in range(len(held)):
            left[index] = held[index]
        _observe(stock, initial, time_left, observations)


@compiled
def _play_alone(
    table: Floats,
    without_item: Ints,
    number: int,
    keys: Keys,
    period: int,
    time_left: float,
    initial: Stocks,
    stock: Floats,
    ledger: Floats,
    observations: Observations,
) -> float:
    numbers, revenues = np.empty(1, np.int64), np.empty(1)
    numbers[0] = number
    _play_from_table(
        table,
        without_item,
        numbers,
        keys,
        period,
        time_left,
        initial,
        stock,
        revenues,
        ledger,
        observations,
    )
    return revenues[0]


@compiled
def _play_requests(
    episodes: Ints,
    items: Ints,
    quantities: Floats,
    prices: Floats,
    initial: Floats,
    stock: Floats,
    revenues: Floats,
    ledger: Floats,
) -> None:
    revenues[:] = 0
    demanded = worth = 0.0
    for index in range(len(episodes)):
        episode, item = episodes[index], items[index]
        demanded += quantities[index]
        worth += quantities[index] * prices[index]
        if index + 1 < len(episodes) and (episodes[index + 1], items[index + 1]) == (episode, item):
            continue  # another product of this item shares its stock
        sold, stock[episode, item] = sell(demanded, stock[episode, item], initial[item])
        revenues[episode] += sold * (worth / demanded)
        if ledger.size:
            ledger[SALES, episode, item] = sold
            ledger[LOST_DEMAND, episode, item] = demanded - sold
        demanded = worth = 0.0


@compiled
def _in_stock(offers: Bools, rows: Ints, stock: Floats, item_of: Ints) -> Bools:
    shown = np.empty((len(rows), len(item_of)), dtype=np.bool_)
    for episode, row in enumerate(rows):
        for product, item in enumerate(item_of):
            shown[episode, product] = offers[row, product] & (stock[episode, item] > 0)
    return shown


@per_instance
def _outcome_table(instance: Instance, phase: int) -> Floats | None:
    """Every offer's joint law, with probabilities accumulated; None if that is too much."""
    family, phases = instance.family, len(instance.phases)
    if not (family.is_small and instance.phases[phase].demand.has_few_outcomes(family.largest)):
        return None
    if len(family.listed) * phases > MOST_TABLE_OFFERS:
        return None
    laws = []
    for offer in family.listed:
        law = joint_law(instance, phase, offer)
        laws.append(law[law[:, 0] > 0])
        if laws[-1].size * len(family.listed) * phases > MOST_TABLE_ENTRIES:
            return None
    outcomes = max(len(law) + (law[:, 0].sum() < 1 - 1e-12) for law in laws)
    table = np.zeros((len(laws), outcomes, laws[0].shape[1]))
    for rows, law in zip(table, laws, strict=True):
        rows[: len(law)] = law  # the zero rows after it take the probability left over
    table[:, :, 0] = table[:, :, 0].cumsum(axis=1)
    return table


_FLOAT32 = np.dtype(np.float32)
_NO_SUBSTITUTES = np.zeros((0, 0), dtype=np.int64)
_NO_LEDGER = np.zeros((3, 0, 0))
_NO_OBSERVATIONS = np.zeros((0, 0), dtype=np.float32)


class Market:
    """A batch of episodes, all in the same period.

    Attributes:
        keys: Each episode's source of random numbers.
        stock: What each episode has left of each item.
    """

    def __init__(self, instance: Instance, keys: Keys) -> None:
        self.instance = instance
        self.keys = keys
        self._initial = instance.stock.copy()
        self.stock = self._initial[None].repeat(len(keys), axis=0)
        few = instance.n_items <= MOST_UNROLLED_ITEMS
        self._unrolled: Stocks = tuple(self._initial.tolist()) if few else self._initial
        self.period = 0
        self._phase = -1
        self._table: Floats | None = None
        self._without_item = _NO_SUBSTITUTES

    def observe(self) -> Observations:
        """Each item's share of stock left, then the share of time left."""
        observations = np.empty((len(self.stock), len(self._initial) + 1), _FLOAT32)
        _observe(self.stock, self._unrolled, 1 - self.period / self.instance.periods, observations)
        return observations

    def step(self, offers: Bools | None, rows: Ints, report: bool = True) -> Period:
        """Play a period in which episode e is offered `offers[rows[e]]`.

        `offers` of None stands for the listed family. Without `report` only revenues are filled.
        """
        instance, period = self.instance, self.period
        if instance.phase_of[period] != self._phase:
            self._enter(instance.phase_of[period])
        self.period = period + 1
        episodes, items = self.stock.shape
        revenues = np.empty(episodes)
        if self._table is None:
            return self._step_by_sampling(offers, rows, period, revenues, report)
        ledger, observations = _NO_LEDGER, _NO_OBSERVATIONS
        if report:
            ledger = np.empty((3, episodes, items))
            observations = np.empty((episodes, items + 1), np.float32)
        _play_from_table(
            self._table,
            self._without_item,
            rows if offers is None else instance.family.numbers(offers)[rows],
            self.keys,
            period,
            1 - self.period / instance.periods,
            self._unrolled,
            self.stock,
            revenues,
            ledger,
            observations,
        )
        return revenues, ledger, observations

    def step_alone(self, number: int) -> tuple[float, Floats, Observations]:
        """`step` for one episode and a listed offer, where the cost is all in the calling."""
        instance, period, items = self.instance, self.period, len(self._initial)
        if instance.phase_of[period] != self._phase:
            self._enter(instance.phase_of[period])
        if self._table is None:
            revenues, ledger, observations = self.step(None, np.array([number]))
            return revenues.item(), ledger, observations
        self.period = period + 1
        ledger, observations = np.empty((3, 1, items)), np.empty((1, items + 1), _FLOAT32)
        revenue = _play_alone(
            self._table,
            self._without_item,
            number,
            self.keys,
            period,
            1 - self.period / instance.periods,
            self._unrolled,
            self.stock,
            ledger,
            observations,
        )
        return revenue, ledger, observations

    def _enter(self, phase: int) -> None:
        self._phase, self._table = phase, _outcome_table(self.instance, phase)
        if self._table is not None and self.instance.substitution == "dynamic":
            self._without_item = self.instance.family.without_item

    def _step_by_sampling(
        self, offers: Bools | None, rows: Ints, period: int, revenues: Floats, report: bool
    ) -> Period:
        instance = self.instance
        demand = instance.phases[self._phase].demand
        if offers is None:
            offers, rows = instance.family.listed_masks[rows], np.arange(len(rows))
        if instance.substitution == "dynamic":
            offers = _in_stock(offers, rows, self.stock, instance.item_of)
            rows = np.arange(len(rows))
        draws = uniforms(self.keys, period, demand.channels(instance.family))
        episodes, products, quantities = demand.sample(offers, rows, draws)
        items, prices = instance.item_of[products], instance.prices[products]
        ledger = np.zeros((3, *self.stock.shape)) if report else _NO_LEDGER
        _play_requests(
            episodes, items, quantities, prices, self._initial, self.stock, revenues, ledger
        )
        if not report:
            return revenues, ledger, _NO_OBSERVATIONS
        ledger[STOCK] = self.stock
        return revenues, ledger, self.observe()
