"""Each offered product draws its demand from a probability distribution."""

import math
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field
from pydantic.dataclasses import dataclass

from calendar_env import limits
from calendar_env.arrays import Bools, Floats, Ints, floats
from calendar_env.demand.base import (
    Outcomes,
    Requests,
    SeparableDemand,
    in_column,
    independent_sum,
)
from calendar_env.errors import InputError, one_of, real_number, suggestion, whole_number
from calendar_env.fields import SCHEMA, Listed, Record, Text, check_length
from calendar_env.offers import OfferFamily

SLICES = 256  # a continuous distribution becomes this many outcomes in exact evaluation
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
    (on [0, 1], with a `rate`), or any in `scipy.stats`. The paper's two also take a `scale`.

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
            return family(**given), 1.0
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
    def peak(self) -> float:
        law, factor = self._law
        return float(law.support()[1] * factor) if self.mean > 0 else 0.0

    def quantiles(self, uniforms: Floats) -> Floats:
        if self._points is not None:  # much quicker than a discrete `ppf`
            edges = self._points.probabilities.cumsum()[:-1]
            return self._points.quantities[np.searchsorted(edges, uniforms, side="right")]
        law, factor = self._law
        return law.ppf(np.clip(uniforms, TAIL, 1 - TAIL)) * factor

    @cached_property
    def _points(self) -> Outcomes | None:
        law, factor = self._law
        if not hasattr(law, "pmf"):
            return None
        low, high = law.ppf([TAIL, 1 - TAIL])
        if not high - low < MOST_POINTS:
            return None
        points = np.arange(low, high + 1)
        return Outcomes(law.pmf(points), points * factor)

    @cached_property
    def _sliced(self) -> dict[int, Outcomes]:
        return {}

    def fits(self, most: int) -> bool:
        """Whether the distribution has at most `most` points that matter."""
        return self._points is not None and len(self._points.probabilities) <= most

    def discretized(self, most: int) -> Outcomes:
        """At most `most` outcomes: the points themselves, or slices, each at its own mean."""
        if self._points is not None and self.fits(most):
            return self._points
        count = min(most, SLICES)
        if count not in self._sliced:
            # Thin slices in the tails, where a slice spans the most demand.
            edges = (1 - np.cos(np.linspace(0, np.pi, count + 1))) / 2
            widths = np.diff(edges)
            nodes, weights = np.polynomial.legendre.leggauss(16)
            inside = edges[:-1, None] + widths[:, None] * (nodes + 1) / 2
            means = self.quantiles(inside) @ weights / 2
            if self.peak == math.inf and self._points is None:  # the last slice holds the tail
                means[-1] = max(means[-1], (self.mean - widths[:-1] @ means[:-1]) / widths[-1])
            self._sliced[count] = Outcomes(widths, means * (self.mean / (widths @ means or 1)))
        return self._sliced[count]


def _outcomes_each(products: int, budget: int) -> int:
    return max(2, int(budget ** (1 / max(products, 1)) + 1e-9))


def _parameter_names(family: Any) -> tuple[list[str], list[str]]:
    shapes = (family.shapes or "").replace(",", " ").split()
    return shapes, ["loc"] if hasattr(family, "pmf") else ["loc", "scale"]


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
        each = _outcomes_each(len(products), budget)
        parts = (
            in_column(self.distributions[product].discretized(each), column, width)
            for product, column in zip(products, columns, strict=True)
        )
        return independent_sum(parts, width)

    def joint(self, offer: Bools, budget: int = MOST_POINTS) -> Outcomes:
        return self._sum(np.flatnonzero(offer), np.flatnonzero(offer), len(offer), budget)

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
