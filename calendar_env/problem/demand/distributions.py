"""Each offered product draws its demand from a probability distribution."""

import math
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field
from pydantic.dataclasses import dataclass

from calendar_env.problem.demand import quantile_tables
from calendar_env.problem.demand.base import (
    Demand,
    Draw,
    Moments,
    Outcomes,
    Part,
    Requests,
    SeparableDemand,
    by_item,
    in_column,
    independent_sum,
    scaled_chances,
)
from calendar_env.problem.demand.quantities import ContinuousQuantity, DiscreteQuantity, sliced
from calendar_env.problem.offers import OfferFamily
from calendar_env.support import limits
from calendar_env.support.arrays import Bools, Floats, Ints, floats
from calendar_env.support.errors import InputError, one_of, real_number, suggestion, whole_number
from calendar_env.support.fields import SCHEMA, Listed, Record, Text, check_length

SLICES = 256  # the most outcomes that a continuous distribution is listed as
MOST_POINTS = 4096  # a discrete one is kept whole up to this many
TAIL = 1e-13

PAPER_FAMILIES = {
    "scaled_binomial": ["trials", "probability"],
    "truncated_exponential": ["rate"],
}


@dataclass(frozen=True, config=SCHEMA)
class Distribution(Record):
    """A distribution of one product's demand, by family name and named parameters.

    The family is `scaled_binomial` (Bin(trials, probability) / trials), `truncated_exponential`
    (on [0, 1], with a `rate`), or any in `scipy.stats`. Each also takes a `scale`.

    >>> Distribution.of("scaled_binomial", trials=4, probability=0.25, scale=8).mean
    2.0
    """

    family: Text
    parameters: tuple[tuple[Text, Annotated[float, Field(strict=True, allow_inf_nan=False)]], ...]

    @classmethod
    def of(cls, family: str, **parameters: float) -> "Distribution":
        return cls(**_distribution_fields({"family": family, **parameters}))

    def __post_init__(self) -> None:
        law, _ = self._law
        with np.errstate(all="ignore"):
            lowest = law.support()[0]
            if math.isnan(lowest):
                raise InputError(f"{dict(self.parameters)} are not valid for {self.family}")
            if lowest < 0:
                raise InputError(f"{self.family} can be negative here, and demand cannot")
            if not self.mean <= limits.LARGEST_NUMBER:
                raise InputError(f"{self.family} has no finite mean here")

    @cached_property
    def _law(self) -> tuple[Any, float]:
        """A frozen SciPy distribution, and the factor that turns its values into demand."""
        from scipy import stats

        given = dict(self.parameters)
        kinds = stats.rv_continuous | stats.rv_discrete
        families = {name: law for name, law in vars(stats).items() if isinstance(law, kinds)}
        one_of("family", self.family, [*PAPER_FAMILIES, *families])
        if self.family not in PAPER_FAMILIES:
            family = families[self.family]
            _check_names(given, *_parameter_names(family))
            factor = given.pop("scale", 1.0) if hasattr(family, "pmf") else 1.0
            return family(**given), real_number("scale", factor, 1e-30, limits.LARGEST_NUMBER)
        _check_names(given, PAPER_FAMILIES[self.family], ["scale"])
        scale = real_number("scale", given.get("scale", 1), 1e-30, limits.LARGEST_NUMBER)
        if self.family == "truncated_exponential":
            rate = real_number("rate", given["rate"], 1e-6, 1e12)
            return stats.truncexpon(rate), scale / rate
        trials = int(given["trials"]) if given["trials"].is_integer() else given["trials"]
        trials = whole_number("trials", trials, 1, 10**9)
        chance = real_number("probability", given["probability"], 0, 1)
        return stats.binom(trials, chance), scale / trials

    @cached_property
    def mean(self) -> float:
        law, factor = self._law
        return float(law.mean() * factor)

    @cached_property
    def _variance(self) -> float:
        law, factor = self._law
        return float(law.var()) * factor**2

    def moments(self, cap: float) -> tuple[float, float]:
        """The mean and variance. Demand past `cap` counts as that, as it may have no variance."""
        if self.quantity.high <= cap:
            return self.mean, self._variance
        chances, amounts = self.capped(cap, SLICES)[0]
        mean = float(chances @ amounts)
        return mean, float(chances @ (amounts - mean) ** 2)

    @cached_property
    def peak(self) -> float:
        law, factor = self._law
        return float(law.support()[1] * factor) if self.mean > 0 else 0.0

    @cached_property
    def quantity(self) -> ContinuousQuantity:
        """The form that is laid on a grid of stock."""
        law, factor = self._law
        return (DiscreteQuantity if hasattr(law, "pmf") else ContinuousQuantity)(law, factor)

    def scaled(self, level: float) -> tuple["Distribution", bool]:
        """By its rate or chance if it has one, so that whole units stay whole."""
        given, stopped = dict(self.parameters), False
        family = self.family if not given.get("loc") else ""
        if family == "poisson":
            given["mu"] *= level
        elif family == "nbinom":
            given["p"] /= given["p"] + level * (1 - given["p"])
        elif key := {"binom": "p", "bernoulli": "p", "scaled_binomial": "probability"}.get(family):
            (given[key],), stopped = scaled_chances([given[key]], level, rivals=False)
        else:
            given["scale"] = given.get("scale", 1) * level
            if "loc" in given and not hasattr(self._law[0], "pmf"):
                given["loc"] *= level
        return Distribution.of(self.family, **given), stopped

    def quantiles(self, uniforms: Floats) -> Floats:
        if self._points is not None:  # much quicker than a discrete `ppf`
            edges = self._points.probabilities.cumsum()[:-1]
            return self._points.quantities[np.searchsorted(edges, uniforms, side="right")]
        return self.quantity.quantiles(np.clip(uniforms, TAIL, 1 - TAIL))

    @cached_property
    def quantile_table(self) -> Floats:
        law, factor = self._law
        if self._points is not None:
            first = round(self._points.quantities[0] / factor, 9)
            return quantile_tables.of_points(self._points.probabilities, first, factor)
        discrete = hasattr(law, "pmf")
        return np.zeros(1) if discrete else quantile_tables.of_curve(law, factor)

    @cached_property
    def _points(self) -> Outcomes | None:
        law, factor = self._law
        if not hasattr(law, "pmf"):
            return None
        if law.sf(law.ppf(TAIL) + 2 * MOST_POINTS) > 10 * TAIL:  # a far quantile may take hours
            return None
        low, high = law.ppf([TAIL, 1 - TAIL])
        if not high - low < MOST_POINTS:
            return None
        points = np.arange(low, high + 1)
        return Outcomes(law.pmf(points), points * factor)

    @cached_property
    def _listed(self) -> dict[tuple[float, int], tuple[Outcomes, bool]]:
        return {}

    def fits(self, most: int) -> bool:
        """Whether the distribution has at most `most` points that matter."""
        return self._points is not None and len(self._points.probabilities) <= most

    def discretized(self, most: int) -> Outcomes:
        """At most `most` outcomes: the points themselves, or slices, each at its own mean."""
        if self._points is not None and self.fits(most):
            return self._points
        return self.capped(math.inf, most)[0]

    def capped(self, cap: float, most: int) -> tuple[Outcomes, bool]:
        """`discretized` for the lesser of demand and about `cap`, and whether it is exact."""
        if (cap, most) not in self._listed:
            self._listed[cap, most] = self._capped(cap, most)
        return self._listed[cap, most]

    def _capped(self, cap: float, most: int) -> tuple[Outcomes, bool]:
        quantity = self.quantity
        if (end := min(cap, quantity.high, 1e3 * self.mean if cap == math.inf else cap)) <= 0:
            return Outcomes(np.ones(1), np.zeros(1)), True
        step = quantity.lots[0] if quantity.lots else math.inf
        exact = end >= min(cap, quantity.high) and end / step <= 2**20
        exact &= quantity.lots is not None and quantity.lots[-1] % step == 0
        step = step if exact else end / 2**14
        first, chances = quantity.taps(step, math.ceil(end / step - 1e-9))
        amounts = (step * np.arange(first, first + len(chances))).astype(np.float64)
        if exact and len(chances) <= most:
            return Outcomes(chances, amounts), True
        chances, amounts = sliced(chances, amounts, min(most, SLICES))
        if cap == math.inf:  # the last slice holds the tail
            amounts[-1] += max(self.mean - chances @ amounts, 0) / chances[-1]
        return Outcomes(chances, amounts), False


def _outcomes_each(products: int, budget: int) -> int:
    return max(2, int(budget ** (1 / max(products, 1)) + 1e-9))


def _parameter_names(family: Any) -> tuple[list[str], list[str]]:
    shapes = (family.shapes or "").replace(",", " ").split()
    return shapes, ["loc", "scale"]


def _check_names(given: dict[str, float], needed: list[str], optional: list[str]) -> None:
    for name in given:
        if name not in needed + optional:
            raise InputError(f"{name}: unknown key; {suggestion(name, needed + optional)}")
    for name in needed:
        if name not in given:
            raise InputError(f"{name}: is missing")


def _distribution_fields(value: Any) -> Any:
    """Accept a frozen SciPy distribution, or a file's flat table of family and parameters."""
    if hasattr(value, "dist") and hasattr(value, "kwds"):
        shapes, others = _parameter_names(value.dist)
        positional = dict(zip(shapes + others, value.args, strict=False))
        value = {"family": value.dist.name, **positional, **value.kwds}
    if not isinstance(value, dict):
        return value
    if "family" not in value:
        raise InputError("family: is missing")
    parameters = [
        (str(name), real_number(str(name), number, -limits.LARGEST_NUMBER, limits.LARGEST_NUMBER))
        for name, number in value.items()
        if name != "family"
    ]
    return {"family": value["family"], "parameters": sorted(parameters)}


@dataclass(frozen=True, config=SCHEMA)
class DistributionDemand(SeparableDemand):
    """Each offered product draws independently from its entry of `distributions`.

    An entry is a `Distribution` or a frozen distribution of `scipy.stats`.
    """

    distributions: Annotated[
        tuple[Annotated[Distribution, BeforeValidator(_distribution_fields)], ...], Listed
    ]

    def check(self, family: OfferFamily) -> None:
        check_length("distributions", self.distributions, family.n_products)

    @cached_property
    def means(self) -> Floats:
        return floats([distribution.mean for distribution in self.distributions])

    def _sum(self, products: Ints, columns: Ints, width: int, budget: int) -> Outcomes:
        slices = _outcomes_each(len(products), budget)
        parts = (
            in_column(self.distributions[product].discretized(slices), column, width)
            for product, column in zip(products, columns, strict=True)
        )
        return independent_sum(parts, width)

    def joint(self, offer: Bools, budget: int = MOST_POINTS) -> Outcomes:
        return self._sum(np.flatnonzero(offer), np.flatnonzero(offer), len(offer), budget)

    def capped(self, offer: Bools, caps: Floats, budget: int) -> tuple[Outcomes, bool]:
        products = np.flatnonzero(offer).tolist()
        laws = [self.distributions[j].capped(caps[j], budget) for j in products]
        if math.prod(len(law.probabilities) for law, _ in laws) > budget:
            slices = max(1, int(budget ** (1 / len(products)) + 1e-9))
            laws = [self.distributions[j].capped(caps[j], slices) for j in products]
        parts = (in_column(law, j, len(offer)) for (law, _), j in zip(laws, products, strict=True))
        return independent_sum(parts, len(offer)), all(exact for _, exact in laws)

    def parts(self, offer: Bools, item_of: Ints, prices: Floats) -> dict[int, list[Part]]:
        laws = self.distributions
        return self._product_parts(offer, item_of, lambda j: Part(laws[j].quantity, prices[j]))

    def scaled(self, level: float) -> tuple[Demand, bool]:
        laws, stopped = zip(*(law.scaled(level) for law in self.distributions), strict=True)
        return DistributionDemand(laws), any(stopped)

    def scaled_apart(self, offer: Bools, levels: Floats) -> Demand:
        laws = list(self.distributions)
        for product in np.flatnonzero(offer & (levels != 1)).tolist():
            laws[product] = laws[product].scaled(float(levels[product]))[0]
        return DistributionDemand(tuple(laws))

    def among(self, products: Ints, beside: Bools) -> Demand:
        return DistributionDemand(tuple(self.distributions[j] for j in products.tolist()))

    def moments(self, offers: Bools, item_of: Ints, caps: Floats) -> Moments:
        mean, variance = np.zeros((2, len(item_of)))
        for product in np.flatnonzero(offers.any(axis=0)):
            law = self.distributions[product]
            mean[product], variance[product] = law.moments(caps[item_of[product]] + 10 * law.mean)
        return Moments(by_item(offers * mean, item_of), by_item(offers * variance, item_of))

    def packed(self, products: int) -> tuple[Draw, Floats]:
        """One row: where each product's table starts, and then the tables."""
        quantile_tables = [law.quantile_table for law in self.distributions]
        return Draw.QUANTILES, np.concatenate(
            [np.cumsum([len(quantile_tables) + 1, *map(len, quantile_tables)]), *quantile_tables]
        )[None]

    def is_poisson(self) -> bool:
        return all(
            law.family == "poisson" and len(law.parameters) == 1 for law in self.distributions
        )

    def is_sliced(self, offer_size: int, budget: int) -> bool:
        return not all(law.fits(_outcomes_each(offer_size, budget)) for law in self.distributions)

    def outcomes(self, offer: Bools) -> Outcomes:
        return self.joint(offer)

    def marginal(self, offer: Bools, products: Ints) -> Outcomes:
        budget = MOST_POINTS if len(products) == 1 else 4 * MOST_POINTS
        return self._sum(products, np.arange(len(products)), len(products), budget)

    def peak(self, offer: Bools) -> Floats:
        return np.where(offer, [distribution.peak for distribution in self.distributions], 0.0)

    def has_few_outcomes(self, offer_size: int) -> bool:
        return False

    def channels(self, family: OfferFamily) -> Ints:
        return family.group_of

    def sample(self, offers: Bools, rows: Ints, uniforms: Floats) -> Requests:
        shown = offers[rows]
        demanded = np.zeros(shown.shape)
        for product in np.flatnonzero(shown.any(axis=0)):
            episodes = shown[:, product]
            draws = uniforms[episodes, product]
            demanded[episodes, product] = self.distributions[product].quantiles(draws)
        return Requests.of(demanded)
