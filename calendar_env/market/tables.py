"""The rule of `dynamics.py`, played from a table of every offer's outcomes, for speed."""

import numpy as np

from calendar_env.market.dynamics import LOST_DEMAND, SALES, STOCK, Observations, sell
from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.outcomes import joint_law
from calendar_env.support.arrays import Floats, Ints, Keys
from calendar_env.support.compiling import compiled
from calendar_env.support.streams import uniform

# A tuple's length is known when compiling, so with one the loops over items are unrolled.
Stocks = Floats | tuple[float, ...]

MOST_TABLE_ENTRIES = 4_000_000
MOST_TABLE_OFFERS = 20_000  # over all phases


@per_instance
def outcome_table(instance: Instance, phase: int) -> Floats | None:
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
    table[:, :, 1 + instance.n_items :] += instance.salvages  # from worths to unit profits
    return table


@compiled
def observe(stock: Floats, initial: Stocks, time_left: float, observations: Observations) -> None:
    for episode in range(np.uint64(len(stock))):
        for item in range(np.uint64(len(initial))):
            full = initial[item]
            observations[episode, item] = stock[episode, item] / full if full > 0 else 0.0
        observations[episode, len(initial)] = time_left


@compiled
def play_from_table(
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
        observe(stock, initial, time_left, observations)


@compiled
def play_alone(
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
    play_from_table(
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
