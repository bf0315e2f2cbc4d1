"""The paper's worked examples, and two instances from the literature it builds on."""

from typing import Any

from calendar_env.problem.instance import Instance
from calendar_env.problem.schema import instance_from_dict
from calendar_env.support.errors import real_number, whole_number


def _one_item(name: str, stock: float, prices: list[float], *phases: dict[str, Any]) -> Instance:
    items = [{"stock": stock, "prices": prices}]
    return instance_from_dict({"name": name, "items": items, "phases": phases})


def _coins(periods: int, *probabilities: float) -> dict[str, Any]:
    return {"periods": periods, "demand": "independent", "probabilities": probabilities}


def _epsilon(value: float, most: float) -> float:
    return real_number("epsilon", value, 1e-12, most)


def high_to_low() -> Instance:
    """One unit, two periods: high then low earns 1.61, low then high 0.98."""
    return _one_item("high_to_low", 1, [8, 1], _coins(2, 0.1, 0.9))


def two_prices() -> Instance:
    """The LP offers each of two prices for one and a half periods."""
    return _one_item("two_prices", 2, [2, 1], _coins(3, 1 / 3, 1))


def _late_windfall(name: str, epsilon: float, power: int) -> Instance:
    epsilon = _epsilon(epsilon, 1)
    early, late = _coins(1, 0, 1 - epsilon), _coins(1, epsilon, epsilon)
    return _one_item(name, 1, [(1 / epsilon) ** power, 1], early, late)


def reservation(epsilon: float = 0.1) -> Instance:
    """Example 1: following the LP sells the one unit cheaply before the buyer who matters."""
    return _late_windfall("reservation", epsilon, 2)


def half_is_tight(epsilon: float = 0.01) -> Instance:
    """No policy earns much more than half the LP bound."""
    return _late_windfall("half_is_tight", epsilon, 1)


def binomial_is_tight(stock: int = 3, periods: int = 10) -> Instance:
    """The best policy earns exactly the stationary guarantee."""
    chance = real_number("stock", stock, 0, whole_number("periods", periods, 1)) / periods
    return _one_item("binomial_is_tight", stock, [1], _coins(periods, chance))


def one_price_is_not_enough(periods: int = 50) -> Instance:
    """Both single prices miss the stationary guarantee."""
    rare = 1 / (2 * whole_number("periods", periods, 1))
    return _one_item("one_price_is_not_enough", 1, [3, 1], _coins(periods, rare, 1))


def crossing_distributions(epsilon: float = 1e-6) -> Instance:
    """Assumption 3 fails, and a coin flip each period beats high then low."""
    epsilon = _epsilon(epsilon, 0.5)
    rows = [[0.5 - epsilon, 1], [0.5 - epsilon, 2 * epsilon]]
    phase = {"periods": 2, "demand": "scenarios", "quantities": rows}
    return _one_item("crossing_distributions", 1, [1 + epsilon, 1], phase)


def _two_laws(name: str, high: dict[str, Any], low: dict[str, Any]) -> Instance:
    phase = {"periods": 10, "demand": "distributions", "distributions": [high, low]}
    return _one_item(name, 3, [3, 2], phase)


def scaled_binomial() -> Instance:
    """The paper's normalized binomial demand, with prices and stock of our own."""
    family = {"family": "scaled_binomial", "trials": 10}
    return _two_laws(
        "scaled_binomial", family | {"probability": 0.2}, family | {"probability": 0.5}
    )


def truncated_exponential() -> Instance:
    """The paper's truncated exponential demand, with prices and stock of our own."""
    family: dict[str, Any] = {"family": "truncated_exponential"}
    return _two_laws("truncated_exponential", family | {"rate": 5}, family | {"rate": 1})


def dynamic_substitution_trap(epsilon: float = 1e-6) -> Instance:
    """Under dynamic substitution, Algorithm 1 earns less than 1 - 1/e of the LP bound."""
    epsilon = _epsilon(epsilon, 0.2)
    segments = [
        {"arrival": 0.2, "ranking": [2, 1]},
        {"arrival": round(0.2 - epsilon, 15), "ranking": [0]},
        {"arrival": epsilon, "ranking": [1]},
    ]
    return instance_from_dict(
        {
            "name": "dynamic_substitution_trap",
            "substitution": "dynamic",
            "offers": {"one_price_per_item": False},
            "items": [{"stock": 1, "prices": [1, epsilon]}, {"stock": 1, "prices": [epsilon]}],
            "phases": [{"periods": 5, "demand": "customer", "segments": segments}],
        }
    )


def three_fares() -> Instance:
    """The choice table of Talluri and van Ryzin (2004), which is not substitutable."""
    chances: list[dict[int, float]] = [
        {0: 0.3},
        {1: 0.4},
        {2: 0.5},
        {0: 0.1, 1: 0.6},
        {0: 0.3, 2: 0.5},
        {1: 0.4, 2: 0.5},
        {0: 0.1, 1: 0.4, 2: 0.5},
    ]
    table = [
        {
            "offer": list(row),
            "outcomes": [
                {"probability": chance, "quantities": [int(fare == j) for j in range(3)]}
                for fare, chance in row.items()
            ],
        }
        for row in chances
    ]
    return instance_from_dict(
        {
            "name": "three_fares",
            "offers": {"one_price_per_item": False},
            "items": [{"stock": 5, "prices": [800, 500, 450]}],
            "phases": [{"periods": 10, "demand": "table", "table": table}],
        }
    )


def parallel_flights(load: float = 0.6) -> Instance:
    """Three flights with `load` times (30, 50, 40) seats, after Liu and van Ryzin (2008)."""
    load = real_number("load", load)
    segments = [
        {"arrival": 0.1, "weights": [0, 5, 0, 10, 0, 1], "no_purchase": 1},
        {"arrival": 0.15, "weights": [5, 0, 1, 0, 10, 0], "no_purchase": 5},
        {"arrival": 0.2, "weights": [10, 8, 6, 4, 3, 1], "no_purchase": 5},
        {"arrival": 0.05, "weights": [8, 10, 4, 6, 1, 3], "no_purchase": 1},
    ]
    return instance_from_dict(
        {
            "name": "parallel_flights",
            "substitution": "dynamic",
            "offers": {"one_price_per_item": False},
            "items": [
                {"stock": round(load * seats), "prices": [fare, 2 * fare]}
                for seats, fare in [(30, 400), (50, 500), (40, 300)]
            ],
            "phases": [{"periods": 300, "demand": "customer", "segments": segments}],
        }
    )


WORKED_EXAMPLES = [
    high_to_low,
    two_prices,
    reservation,
    half_is_tight,
    binomial_is_tight,
    one_price_is_not_enough,
    crossing_distributions,
    dynamic_substitution_trap,
    scaled_binomial,
    truncated_exponential,
]
