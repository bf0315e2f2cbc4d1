"""Rival brands on one shelf, among which each week's shoppers choose by logit.

With x the log of a brand's price over its geometric mean,

    weight = exp(appeal + slope * (x + bend * x^2 / 2) + effects . features)
    units  = market * weight / (1 + the sum of the weights of the brands on sale)

and the log of the market is a constant and one yearly wave. A bend of 0 is a constant elasticity of
weight, and one of 1 is close to the textbook logit in the price itself.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit, logit, logsumexp, softmax

from calendar_env.support.arrays import Bools, Floats

HALF_LIFE_YEARS = 1.0
DRIFT_HALF_LIFE_YEARS = 1 / 12
# What is believed before the data: a mean, and a standard deviation.
SHARE_LOGIT, SLOPE, BEND = (logit(0.3), 1.5), (-2.5, 3.0), (0.4, 0.5)
SLOPES_APART, EFFECTS_APART = 0.8, 0.1  # how far a brand's may be from the shelf's mean
LEAST_NOISE = 0.01
GIVEN = 1e-4  # the standard deviation of what the user states


class Weeks(NamedTuple):
    """Arrays by week, brand and feature."""

    years: Floats
    log_prices: Floats  # the model's x
    features: Floats  # each with a mean of 0 and a deviation of 1
    on_sale: Bools
    units: Floats  # NaN where demand is not known

    def brands(self, which: Bools) -> "Weeks":
        by_brand: Any = (array[:, which] for array in self[1:])
        return Weeks(self.years, *by_brand)

    def rows(self, which: Any) -> "Weeks":
        return Weeks(*(array[which] for array in self))


class Terms(NamedTuple):
    appeals: Floats
    slopes: Floats
    effects: Floats
    bend: float
    market: Floats  # a constant, then a sine and a cosine

    @classmethod
    def of(cls, numbers: Floats, brands: int) -> "Terms":
        appeals, slopes, effects, bend, market = np.split(numbers, [brands, 2 * brands, -4, -3])
        return cls(appeals, slopes, effects.reshape(brands, -1), bend.item(), market)

    @property
    def numbers(self) -> Floats:
        return np.hstack([self.appeals, self.slopes, self.effects.ravel(), self.bend, self.market])

    @property
    def share(self) -> float:
        """Of shoppers who buy some brand, at usual prices."""
        return float(expit(logsumexp(self.appeals)))

    def log_weights(self, log_prices: Floats, features: Floats) -> Floats:
        bent = log_prices + self.bend * log_prices**2 / 2
        return self.appeals + self.slopes * bent + (self.effects * features).sum(axis=-1)

    def log_market(self, years: Floats) -> Floats:
        return _season(years) @ self.market

    def log_units(self, weeks: Weeks) -> Floats:
        logs = self.log_weights(weeks.log_prices, weeks.features).clip(-60, 60)
        total = np.log1p((np.exp(logs) * weeks.on_sale).sum(axis=1))
        return logs + (self.log_market(weeks.years) - total)[:, None]


def _season(years: Floats) -> Floats:
    return np.column_stack([1 + 0 * years, np.sin(2 * np.pi * years), np.cos(2 * np.pi * years)])


def _slopes_of_log_units(terms: Terms, weeks: Weeks) -> Floats:
    """By week, brand and number."""
    x, (count, brands) = weeks.log_prices, weeks.on_sale.shape
    weights = np.exp(terms.log_weights(x, weeks.features).clip(-60, 60)) * weeks.on_sale
    # How each brand's log units move with each brand's log weight.
    moves = np.eye(brands) - (weights / (1 + weights.sum(axis=1, keepdims=True)))[:, None]
    parts = [
        moves,
        moves * (x + terms.bend * x**2 / 2)[:, None],
        (moves[..., None] * weeks.features[:, None]).reshape(count, brands, -1),
        moves @ (terms.slopes * x**2 / 2)[..., None],
        _season(weeks.years)[:, None].repeat(brands, axis=1),
    ]
    return np.concatenate(parts, axis=2)


def _beliefs(brands: int, features: int, whole_year: bool) -> tuple[Floats, Floats]:
    """A matrix and a target: the numbers times the one should be near the other."""
    numbers: Any = np.arange(brands * (2 + features) + 4)
    places: Any = Terms.of(numbers, brands)  # where each term is among them
    eye = np.eye(int(places.market[-1]) + 1)
    rows, targets = [], []

    def believe(row: Floats, mean: float, deviation: float) -> None:
        rows.append(np.atleast_2d(row) / deviation)
        targets.append(np.full(len(rows[-1]), mean / deviation))

    slopes = eye[places.slopes]
    believe(slopes - slopes.mean(axis=0), 0, SLOPES_APART)
    believe(slopes.mean(axis=0), *SLOPE)
    believe(eye[int(places.bend)], *BEND)
    for effect in (eye[column] for column in places.effects.T):
        believe(effect - effect.mean(axis=0), 0, EFFECTS_APART)
        believe(effect.mean(axis=0), 0, 1)
    believe(eye[places.market[1:]], 0, 1 if whole_year else 0.02)
    believe(eye[places.appeals], 0, 100)
    return np.vstack(rows), np.concatenate(targets)


def _with_slopes_of(
    elasticity: float, terms: Terms, matrix: Floats, target: Floats
) -> tuple[Floats, Floats]:
    """The beliefs, and near certainty of this elasticity, which is slope * (1 - brand's share)."""
    brands = len(terms.slopes)
    shares = softmax(np.append(terms.appeals, 0))[:-1]
    rows = np.eye(matrix.shape[1])[[*range(brands, 2 * brands), -4]]  # the slopes, and the bend
    wanted = np.append(elasticity / (1 - shares).clip(0.05), 0)
    return np.vstack([matrix, rows / GIVEN]), np.append(target, wanted / GIVEN)


def _fading_sums(values: Floats | Bools, decays: Floats) -> Floats:
    """By week, the sum so far, in which the past is multiplied by a decay at each step."""
    sums = values.astype(float)
    for week, decay in enumerate(decays):
        sums[week + 1] += decay * sums[week]
    return sums


def _drifts(misses: Floats, known: Bools, years: Floats) -> Floats:
    """Each brand's recent mean miss, times the share of such means that noise cannot explain."""
    decays = 0.5 ** (np.diff(years) / DRIFT_HALF_LIFE_YEARS)
    totals = _fading_sums(known, decays) + 1e-9
    means = _fading_sums(misses, decays) / totals
    paired = known[1:] & known[:-1]  # a drift hardly shows between one week and the next
    variances = (np.diff(misses, axis=0) ** 2 * paired).sum(axis=0) / (
        2 * paired.sum(axis=0) + 1e-9
    )
    noise = variances * _fading_sums(known, decays**2) / totals**2
    return means[-1] * max(0.0, 1 - noise[known].sum() / ((means[known] ** 2).sum() + 1e-12))


class ShelfModel:
    """Least squares on log units. Recent weeks count for more, and noisy brands for less.

    Attributes:
        drifts: By brand, how far its log units have lately moved from what `terms` predicts.
    """

    def __init__(self, weeks: Weeks, share: float | None, elasticity: float | None = None) -> None:
        self._elasticity = elasticity
        self._weeks, self._known = weeks, ~np.isnan(weeks.units)
        brands, features = weeks.features.shape[1:]
        self._beliefs = _beliefs(brands, features, bool(np.ptp(weeks.years) > 0.9))
        self._share = SHARE_LOGIT if share is None else (logit(share), 1e-3)
        least = np.nanmin(np.where(weeks.units > 0, weeks.units, np.inf), axis=0).clip(max=1) / 2
        counts = not np.nansum(weeks.units % 1)  # half a unit more makes a count's log unbiased
        self._logs = np.log(weeks.units + 0.5 if counts else np.maximum(weeks.units, least))
        typical = np.where(self._known, self._logs, 0).sum(axis=0) / self._known.sum(axis=0).clip(1)
        appeals = typical - logsumexp(typical) + self._share[0]
        market = np.array([logsumexp(typical) - np.log(expit(self._share[0])), 0, 0])
        self.terms = Terms(
            appeals, np.full(brands, SLOPE[0]), np.zeros((brands, features)), BEND[0], market
        )
        ages = (weeks.years.max() - weeks.years) / HALF_LIFE_YEARS
        self.recency, self._noise = 0.5**ages, np.full(brands, 0.3)
        for _ in range(2 if elasticity is None else 4):  # given slopes follow the shares
            self.terms = self.fitted(np.ones(len(ages)))
            misses = np.where(self._known, self._logs - self.terms.log_units(weeks), 0)
            variances = self.recency @ misses**2 / (self.recency @ self._known + 1e-9)
            self._noise = np.sqrt((3 * variances + np.median(variances)) / 4).clip(LEAST_NOISE)
        self.drifts = _drifts(misses, self._known, weeks.years)

    def fitted(self, uses: Floats) -> Terms:
        """With each week used so many times."""
        weeks, brands, (matrix, target) = self._weeks, len(self._noise), self._beliefs
        weights = np.sqrt(uses * self.recency)[:, None] / self._noise
        used, (share, deviation) = self._known & (weights > 0), self._share
        if self._elasticity is not None:
            matrix, target = _with_slopes_of(self._elasticity, self.terms, matrix, target)

        def misses(numbers: Floats) -> Floats:
            terms = Terms.of(numbers, brands)
            of_data = ((terms.log_units(weeks) - self._logs) * weights)[used]
            return np.hstack(
                [of_data, matrix @ numbers - target, (logsumexp(terms.appeals) - share) / deviation]
            )

        def slopes(numbers: Floats) -> Floats:
            terms, of_share = Terms.of(numbers, brands), np.zeros(len(numbers))
            of_share[:brands] = softmax(terms.appeals) / deviation
            of_data = _slopes_of_log_units(terms, weeks)[used] * weights[used][:, None]
            return np.vstack([of_data, matrix, of_share])

        solution = least_squares(
            misses, self.terms.numbers, slopes, method="lm", ftol=1e-6, max_nfev=60
        )
        return Terms.of(solution.x, brands)
