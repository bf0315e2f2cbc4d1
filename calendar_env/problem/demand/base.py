"""What the rest of the library asks of a demand model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from enum import IntEnum
from typing import ClassVar, NamedTuple

import numpy as np

from calendar_env.problem.demand.best_offers.listing import Wanted, best_by_listing
from calendar_env.problem.demand.best_offers.ratio import best_by_ratio, best_single
from calendar_env.problem.demand.counts import Count
from calendar_env.problem.demand.quantities import FiniteQuantity, Quantity
from calendar_env.problem.demand.tastes import Tastes
from calendar_env.problem.offers import OfferFamily, as_offer
from calendar_env.support import limits
from calendar_env.support.arrays import Bools, Floats, Ints, distinct_rows, sums_by
from calendar_env.support.errors import InputError, TooLargeError
from calendar_env.support.fields import Record, check_total


class Outcomes(NamedTuple):
    """A finite distribution of demand. Probability left over is no demand."""

    probabilities: Floats
    quantities: Floats  # a row per outcome, a column per product


class Requests(NamedTuple):
    """One period's demand in a batch of episodes, sorted by episode and then by product."""

    episode: Ints
    product: Ints
    quantity: Floats

    @classmethod
    def of(cls, quantities: Floats | Bools) -> "Requests":
        """From a matrix with a row per episode and a column per product."""
        cells = np.flatnonzero(quantities.astype(bool, copy=False))  # far quicker than on floats
        episode, product = np.divmod(cells, quantities.shape[1])
        return cls(episode, product, quantities[episode, product].astype(float, copy=False))


class Part(NamedTuple):
    """A random demand for an item, and the price that it pays."""

    quantity: Quantity
    price: float


def coin(chance: float, amount: float, price: float) -> Part:
    """A demand that is either there or not."""
    return Part(FiniteQuantity(np.array([1 - chance, chance]), np.array([0, amount])), price)


class Moments(NamedTuple):
    mean: Floats
    variance: Floats


class Draw(IntEnum):
    """The ways of drawing demand that are compiled. From CUSTOMER on, segments choose."""

    COINS, ROWS, QUANTILES, REQUESTS, CUSTOMER, SHARES, CROWD, CROWD_WITH_OWN_SPREAD = range(8)


def by_item(per_product: Floats, item_of: Ints) -> Floats:
    """Sum the last axis over each item's products."""
    return np.add.reduceat(per_product, np.flatnonzero(np.diff(item_of, prepend=-1)), axis=-1)


class RatioForm(NamedTuple):
    """Mean demand for product j in offer S is `rates[j] / (base + sum(weights[S]))`."""

    rates: Floats
    weights: Floats
    base: float


class Demand(Record, ABC):
    """One period's demand, given the offer.

    To add a model, subclass this and write `outcomes`. Offers arrive as one flag per product.

    Planners never ask what class a demand is. They ask these questions, which this class answers
    slowly but rightly from `outcomes`, and which a model may answer better:

    | Question | Methods |
    |---|---|
    | How much is demanded? | `mean`, `moments`, `peak` |
    | By what law? | `parts` for one item, `capped` and `joint_counts` for all |
    | What is best at these margins? | `best_offers`, `finds_best_offer`, `margin_bound` |
    | Has it a form with quicker methods? | `ratio_form`, `tastes`, `scenario_rows`, `packed` |
    | What if there were more of it, or other prices? | `scaled`, `scaled_apart`, `repriced` |
    | What if only some products were ours? | `among` |
    | What do these customers ask for? | `sample` |

    Attributes:
        separable: A product's demand is the same whatever else is offered.
        substitutable: Assumption 1 holds by construction.
        single_units: A product is demanded one unit at a time.
        one_customer: At most one product is demanded in a period.
        crowded: Many customers come in a period, each for one unit. Any demand is then a `count`,
            and outcomes are too many to list.
        waits: Customers stay for later periods. Its `segments` then say who they are.
    """

    separable: ClassVar[bool] = False
    substitutable: ClassVar[bool] = False
    single_units: ClassVar[bool] = False
    one_customer: ClassVar[bool] = False
    crowded: ClassVar[bool] = False
    waits: ClassVar[bool] = False

    @abstractmethod
    def outcomes(self, offer: Bools) -> Outcomes:
        """The joint distribution of the quantities demanded when customers see `offer`."""

    def check(self, family: OfferFamily) -> None:
        """Raise `InputError` if the model does not fit these products and offers."""
        for offer in family.listed_masks:
            field = f"outcomes of offer {list(as_offer(offer))}"
            probabilities, quantities = map(np.asarray, self.outcomes(offer))
            if probabilities.ndim != 1 or quantities.shape != (len(probabilities), len(offer)):
                raise InputError(f"{field}: needs a row per probability and a column per product")
            numbers = np.append(probabilities, quantities)
            if not (np.isfinite(numbers) & (numbers >= 0)).all():
                raise InputError(f"{field}: holds a negative, infinite or NaN number")
            if quantities[:, ~offer].any():
                raise InputError(f"{field}: has demand for a product that is not offered")
            check_total(field, "probabilities", probabilities.sum())

    def joint(self, offer: Bools, budget: int = limits.OUTCOMES) -> Outcomes:
        """`outcomes` as float arrays. Continuous demand is cut into about `budget` outcomes."""
        return Outcomes(*(np.asarray(part, dtype=float) for part in self.outcomes(offer)))

    def is_sliced(self, offer_size: int, budget: int) -> bool:
        """Whether `joint` only approximates the demand for an offer of this size."""
        return False

    def capped(self, offer: Bools, caps: Floats, budget: int) -> tuple[Outcomes, bool]:
        """`joint`, where demand past each product's cap may be cut to it; and if it is exact."""
        return self.joint(offer, budget), not self.is_sliced(int(offer.sum()), budget)

    def joint_counts(self, offer: Bools, item_of: Ints, caps: Ints) -> Floats:
        """For demand in whole units: the chance of each count, with an axis for each item.

        An axis stops at the item's cap, which stands for that many or more.
        """
        most = caps[item_of].astype(np.float64)
        (chances, quantities), exact = self.capped(offer, most, limits.OUTCOMES)
        if not exact:
            raise TooLargeError(f"an offer has more than the limit of {limits.OUTCOMES:,} outcomes")
        asked = by_item(quantities, item_of)
        counts = np.minimum(np.ceil(asked - 1e-9), caps).astype(np.int64)
        table = np.zeros(counts.max(axis=0, initial=0) + 1)
        np.add.at(table, tuple(counts.T), chances)
        table.flat[0] += max(1 - chances.sum(), 0)
        return table

    def parts(self, offer: Bools, item_of: Ints, prices: Floats) -> dict[int, list[Part]] | None:
        """Each item's demand as a sum of independent parts, if `outcomes` are too many to list."""
        return None

    def whole_unit_peaks(self, family: OfferFamily) -> Floats | None:
        """The most of each item that a period may ask for, if the model says it is whole units."""
        single = self.single_units and (self.one_customer or family.rules.one_price_per_item)
        return np.ones(int(family.item_of[-1]) + 1) if single else None

    def scaled(self, level: float) -> tuple["Demand", bool]:
        """`level` times as much demand, and whether a chance had to stop at 1."""
        return _ScaledDemand(self, level), False

    def scaled_apart(self, offer: Bools, levels: Floats) -> "Demand | None":
        """A model in which this offer meets each product's demand times its level, or None."""
        return None

    def among(self, products: Ints, beside: Bools) -> "Demand":
        """The demand for these products alone, while those flagged in `beside` are on offer too."""
        return _PartOfDemand(self, products, beside)

    def at_prices(self, prices: Floats, item_of: Ints) -> "Demand":
        """The model for an instance's products. Only one that is stated by value needs them."""
        return self

    def without_waiting(self) -> "Demand":
        """The model in which whoever does not buy at once leaves."""
        return self

    def keeps_items_apart(self, item_of: Ints) -> bool:
        """Whether an item's demand is the same whatever is offered of the other items."""
        return self.separable

    def marginal(self, offer: Bools, products: Ints) -> Outcomes:
        """The distribution of demand for some of the offered products, a column for each."""
        probabilities, quantities = self.joint(offer)
        return Outcomes(probabilities, quantities[:, products])

    def mean(self, offers: Bools) -> Floats:
        """Expected demand per product, the paper's q(i, j, S), a row for each offer."""
        return np.array([np.dot(*self.joint(offer)) for offer in offers]).reshape(offers.shape)

    def moments(self, offers: Bools, item_of: Ints, caps: Floats) -> Moments:
        """Of each item's demand, a row for each offer. Demand past an item's cap may be cut."""
        mean, square = np.zeros((2, len(offers), len(caps)))
        for row, offer in enumerate(offers):
            chances, quantities = self.joint(offer)
            asked = by_item(quantities, item_of)
            mean[row], square[row] = chances @ asked, chances @ asked**2
        return Moments(mean, np.maximum(square - mean**2, 0))

    def beside(self, offer: Bools, group_of: Ints) -> Floats:
        """Each product's mean demand if it joined the offer, in place of any of its group."""
        trials = offer & (group_of != group_of[:, None]) | np.eye(len(offer), dtype=bool)
        return self.mean(trials).diagonal().copy()

    def count(self, mean: float, item: int = 0) -> Count:
        """If the model is `crowded`, the distribution of an item's demand with this mean."""
        return Count(mean, 0.0)

    def is_poisson(self) -> bool:
        """Whether each product's demand is Poisson, and independent of the others'."""
        return False

    def peak(self, offer: Bools) -> Floats:
        """The most that can be demanded of each product."""
        probabilities, quantities = self.joint(offer)
        return quantities[probabilities > 0].max(axis=0, initial=0)

    def ratio_form(self) -> RatioForm | None:
        """The structure that finds the best offer exactly at any size, if the model has it."""
        return None

    def tastes(self, products: int) -> Tastes | None:
        """The model's segments, if each chooses by plain logit or by a ranking."""
        return None

    def repriced(self, change: Callable[[Floats], Floats]) -> "Demand | None":
        """The model for other ladders, if it rests on a table with a column for each product.

        `change` takes such a table to the new ladders.
        """
        return None

    def scenario_rows(self) -> Outcomes | None:
        """Every product's demand at once, if any offer just gets its part of one drawn row."""
        return None

    def packed(self, products: int) -> tuple[Draw, Floats] | None:
        """How `market/direct.py` can draw this demand, and the table that it needs."""
        return None

    def finds_best_offer(self, family: OfferFamily) -> bool:
        """Whether `best_offers` is sure to find the best."""
        return True

    def best_offers(self, family: OfferFamily, wanted: Wanted) -> Bools:
        """For each row of margins, the legal offer with the highest expected margin."""
        if (form := self.ratio_form()) is not None:
            if family.largest == 1:
                return best_single(wanted.usable_margins(), *form, family.covers)
            shape = family.group_of, family.largest, family.covers
            return best_by_ratio(wanted.usable_margins(), *form, *shape)
        return best_by_listing(family.listed_masks, family.listed_means(self), wanted)

    def margin_bound(self, family: OfferFamily, margins: Floats) -> float:
        """A proved upper bound on what any offer earns in a period at these margins."""
        return float(self.mean(self.best_offers(family, Wanted(margins[None])))[0] @ margins)

    def has_few_outcomes(self, offer_size: int) -> bool:
        """Whether one random number and a table of `outcomes` are the way to sample."""
        return True

    def channels(self, family: OfferFamily) -> Ints:
        """Which of a period's random numbers `sample` takes."""
        return np.zeros(1, dtype=np.int64)

    def sample(self, offers: Bools, rows: Ints, uniforms: Floats) -> Requests:
        """Demand in each episode e, which sees `offers[rows[e]]` and draws `uniforms[e]`."""
        seen, place = distinct_rows(offers)
        demanded = np.zeros((len(rows), offers.shape[1]))
        for number, offer in enumerate(seen):
            probabilities, quantities = self.joint(offer)
            episodes = np.flatnonzero(place[rows] == number)
            drawn = np.searchsorted(probabilities.cumsum(), uniforms[episodes, 0], side="right")
            happened = drawn < len(probabilities)
            demanded[episodes[happened]] = quantities[drawn[happened]]
        return Requests.of(demanded)


class _ScaledDemand(Demand):
    def __init__(self, demand: Demand, level: float) -> None:
        self._demand, self._level = demand, level

    def outcomes(self, offer: Bools) -> Outcomes:
        probabilities, quantities = self._demand.joint(offer)
        return Outcomes(probabilities, quantities * self._level)


class _PartOfDemand(Demand):
    def __init__(self, demand: Demand, products: Ints, beside: Bools) -> None:
        self._demand, self._products, self._beside = demand, products, beside

    def outcomes(self, offer: Bools) -> Outcomes:
        whole = self._beside.copy()
        whole[self._products[offer]] = True
        probabilities, quantities = self._demand.joint(whole)
        return Outcomes(probabilities, quantities[:, self._products] * offer)


def scaled_chances(
    chances: Iterable[float], level: float, rivals: bool
) -> tuple[list[float], bool]:
    """Chances times `level`, and whether they had to stop at 1: each, or if `rivals` their sum."""
    wanted = level * np.array(list(chances), dtype=float)
    excess = np.maximum(wanted.sum() if rivals else wanted, 1)
    return (wanted / excess).tolist(), bool((excess > 1 + 1e-12).any())


class SeparableDemand(Demand):
    """Demand in which products do not compete for customers."""

    separable = True
    substitutable = True

    @property
    @abstractmethod
    def means(self) -> Floats:
        """Expected demand for each product when it is offered."""

    def mean(self, offers: Bools) -> Floats:
        return offers * self.means

    def _product_parts(
        self, offer: Bools, item_of: Ints, part: Callable[[int], Part]
    ) -> dict[int, list[Part]]:
        parts: dict[int, list[Part]] = {}
        for product in as_offer(offer & (self.means > 0)):
            parts.setdefault(int(item_of[product]), []).append(part(product))
        return parts

    def ratio_form(self) -> RatioForm:
        return RatioForm(self.means, np.zeros(len(self.means)), 1.0)


def independent_sum(parts: Iterable[Outcomes], columns: int, most: int | None = None) -> Outcomes:
    """The distribution of a sum of independent demands, each with probabilities summing to 1.

    Equal outcomes are merged. Past `most` outcomes near ones are too, which keeps the mean.
    """
    probabilities, quantities = np.ones(1), np.zeros((1, columns))
    for part in parts:
        if len(probabilities) * len(part.probabilities) > limits.OUTCOMES:
            raise TooLargeError(
                f"one offer's joint demand has more than the limit of {limits.OUTCOMES:,} outcomes"
            )
        probabilities = np.outer(probabilities, part.probabilities).ravel()
        quantities = (quantities[:, None] + part.quantities).reshape(len(probabilities), columns)
        probabilities, quantities = probabilities[probabilities > 0], quantities[probabilities > 0]
        if len(probabilities) > 32 and quantities.any():
            probabilities, quantities = _merged(probabilities, quantities, most)
    return Outcomes(probabilities, quantities)


def _merged(probabilities: Floats, quantities: Floats, most: int | None) -> Outcomes:
    distinct, group = distinct_rows(quantities)
    if most is None or len(distinct) <= most:
        return Outcomes(sums_by(group, probabilities), distinct)
    width = quantities.max() / most ** (1 / quantities.shape[1])
    _, group = distinct_rows(np.ceil(quantities / width))
    mass = sums_by(group, probabilities)
    sums = [sums_by(group, probabilities * column) for column in quantities.T]
    return Outcomes(mass, np.transpose(sums) / mass[:, None])


def in_column(part: Outcomes, column: int, columns: int) -> Outcomes:
    """One product's distribution, placed among several products."""
    quantities = np.zeros((len(part.probabilities), columns))
    quantities[:, column] = part.quantities.ravel()
    return Outcomes(part.probabilities, quantities)
