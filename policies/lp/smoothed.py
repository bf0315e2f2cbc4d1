"""The LP of a very large store, by way of its dual.

At any bid prices, the stock's worth plus each period's best margin bounds the LP. Choosing each
item's price by a softmax in place of a maximum makes that bound smooth, so L-BFGS can minimise it,
and the softmax's chances are a solution of the LP. It needs demand in ratio form.
"""

import math
from typing import Any

import numpy as np

from calendar_env.problem.instance import Instance
from calendar_env.support.arrays import Floats, Ints, share, sums_by
from calendar_env.support.compiling import compiled
from policies.lp.blocks import SalesBlock
from policies.lp.model import Point
from policies.offers.best import best_offers, ratio_form

SOFTNESS = (3e-2, 6e-3, 1.2e-3, 3e-4)  # as shares of what each item earns in a period
ITERATIONS = 150
SURE = 1e-3  # a chance this near 0 or 1 is rounded, which keeps the lotteries short


def applies(instance: Instance) -> bool:
    forms = [ratio_form(instance, phase) for phase in range(len(instance.phases))]
    return instance.offers.allowed is None and all(form and form.base > 0 for form in forms)


@compiled
def _soften(
    gains: Floats, weights: Floats, ends: Ints, heats: Floats, point: Floats, chances: Floats
) -> tuple[float, float, float, float, float, float]:
    """At a value and a shelf penalty, fill in the chances. Returns the softened surplus, the weight
    and the count on offer, and how fast those two fall with the value and the penalty."""
    surplus = weight = count = weight_weight = weight_count = count_count = 0.0
    start = 0
    for group, stop in enumerate(ends):
        heat, top = heats[group], 0.0
        for j in range(start, stop):
            chances[j] = gains[j] - point[0] * weights[j] - point[1]
            top = max(top, chances[j])
        total = math.exp(-top / heat) if top < 30 * heat else 0.0
        for j in range(start, stop):
            below = top - chances[j]
            chances[j] = (
                1.0 if below == 0 else math.exp(-below / heat) if below < 30 * heat else 0.0
            )
            total += chances[j]
        own = own_weight = own_square = 0.0
        for j in range(start, stop):
            chances[j] /= total
            own += chances[j]
            own_weight += chances[j] * weights[j]
            own_square += chances[j] * weights[j] ** 2
        surplus += top + (heat * math.log(total) if total != 1 else 0.0)
        weight, count, start = weight + own_weight, count + own, stop
        weight_weight += (own_square - own_weight**2) / heat
        weight_count += own_weight * (1 - own) / heat
        count_count += own * (1 - own) / heat
    return surplus, weight, count, weight_weight, weight_count, count_count


def _best_period(
    gains: Floats, form: Any, ends: Ints, heats: Floats, shelf: int, point: Floats, chances: Floats
) -> float:
    """The softened best margin. `point` holds it and the shelf's penalty, and is updated in place.

    The margin z solves base z = surplus + penalty x shelf, at the least penalty that fits the
    shelf.
    """
    low, high = 0.0, max(gains.max(), 0) + 40 * heats.max()
    for _ in range(200):
        surplus, weight, count, _, mixed, curve = _soften(
            gains, form.weights, ends, heats, point, chances
        )
        step = (surplus + point[1] * shelf - form.base * point[0]) / (form.base + weight)
        point[0] += step
        if abs(step * mixed) > 0.2 * abs(count - shelf) + 1e-7 or abs(step) > 1e-4 * abs(point[0]):
            continue  # the count cannot be trusted until the margin settles
        if abs(count - shelf) < 1e-6 * shelf or (count < shelf and point[1] == 0):
            if abs(step) <= 1e-9 * abs(point[0]):
                break
            continue
        low, high = (point[1], high) if count > shelf else (low, point[1])
        penalty = max(point[1] + (count - shelf) / max(curve, 1e-300), 0)
        point[1] = penalty if low <= penalty < high else (low + high) / 2
    return float(point[0])


class SmoothedDual:
    def __init__(self, instance: Instance) -> None:
        self._instance, family = instance, instance.family
        self._forms: list[Any] = [ratio_form(instance, k) for k in range(len(instance.phases))]
        self._periods = np.array([phase.periods for phase in instance.phases])
        self._ends = np.bincount(family.group_of).cumsum()
        self._points = np.zeros((len(self._forms), 2))
        self._chances = np.zeros((len(self._forms), instance.n_products))
        self._dearest = np.maximum.reduceat(instance.worths, instance.first_product).clip(0)
        self._dearest += 1e-9 * (self._dearest.max() or 1)

    def _by_phase(self, chances: Floats) -> Floats:
        """The demand for each product."""
        rows = zip(self._periods, self._forms, chances, strict=True)
        return np.array(
            [n * f.rates * offered / (f.base + f.weights @ offered) for n, f, offered in rows]
        )

    def _demand(self, chances: Floats) -> Floats:
        return self._by_phase(chances).sum(axis=0)

    def _margins(self, bid_prices: Floats) -> Floats:
        return self._instance.worths - bid_prices[self._instance.item_of]

    def _bound_and_slope(self, bid_prices: Floats, softness: float) -> tuple[float, Floats]:
        instance, margins = self._instance, self._margins(bid_prices)
        bound, shelf = bid_prices @ instance.stock, instance.family.largest
        for k, form in enumerate(self._forms):
            heats = softness * np.maximum.reduceat(
                form.rates * self._dearest[instance.item_of], np.append(0, self._ends[:-1])
            )
            heats += 1e-9 * (heats.max() or 1)
            best = _best_period(
                form.rates * margins,
                form,
                self._ends,
                heats,
                shelf,
                self._points[k],
                self._chances[k],
            )
            bound += self._periods[k] * best
        return float(bound), instance.stock - instance.by_item(self._demand(self._chances))

    def _proved_bound(self, bid_prices: Floats) -> float:
        instance, margins = self._instance, self._margins(bid_prices)
        bound = float(bid_prices @ instance.stock)
        for k, phase in enumerate(instance.phases):
            offer = best_offers(instance, k, margins[None])
            bound += phase.periods * float(phase.demand.mean(offer)[0] @ margins)
        return bound

    def _feasible(self) -> Floats:
        """The chances, cut back until they fit the shelf and the stock."""
        instance, group_of = self._instance, self._instance.family.group_of
        chances = np.where(self._chances < SURE, 0, self._chances)
        for offered in chances:
            totals = sums_by(group_of, offered)
            offered /= np.where(totals > 1 - SURE, totals, 1)[group_of]
            if (excess := offered.sum() - instance.family.largest) > 0:
                unsure = offered * (totals < 1 - SURE)[group_of]
                cut = unsure if unsure.sum() > excess else offered
                offered -= cut * (excess / cut.sum())
        items = np.arange(instance.n_items)
        for _ in range(100):
            demanded = instance.by_item(self._by_phase(chances))
            excess = (demanded.sum(axis=0) - instance.stock).clip(0)
            if not excess.any():
                break
            # From one phase, and one that was in doubt already if that is enough.
            doubted = instance.by_item(chances * (1 - chances)) > 0
            phase = (demanded * (1 + 1e6 * (doubted & (demanded > excess)))).argmax(axis=0)
            kept = 1 - share(
                1.1 * excess + 1e-7 * instance.stock * (excess > 0), demanded[phase, items]
            )
            chances[phase[instance.item_of], np.arange(instance.n_products)] *= kept.clip(0)[
                instance.item_of
            ]
        return chances

    def solve(self, blocks: list[SalesBlock]) -> tuple[Point, float]:
        """A solution in the blocks' variables, and a proved bound."""
        from scipy.optimize import minimize

        instance = self._instance
        self._chances[:] = share(
            instance.family.largest / instance.family.n_groups,
            np.bincount(instance.family.group_of),
        )[instance.family.group_of]
        volume = np.maximum(
            instance.by_item(self._demand(self._chances)), 1e-9 * instance.stock.max() + 1e-300
        )
        money = float(volume @ self._dearest)
        unit = np.sqrt(money * self._dearest / volume)  # so that each item's curvature is alike

        def objective(x: Floats, softness: float) -> tuple[float, Floats]:
            bound, slope = self._bound_and_slope(x * unit, softness)
            return bound / money, slope * unit / money

        x = 0.2 * self._dearest / unit
        bounds = np.column_stack([0 * unit, 2 * self._dearest / unit])
        options = {"maxiter": ITERATIONS, "ftol": 1e-14, "gtol": 1e-10, "maxcor": 20}
        for softness in SOFTNESS:
            x = minimize(
                objective, x, (softness,), "L-BFGS-B", True, bounds=bounds, options=options
            ).x
        objective(x, SOFTNESS[-1])
        chances = self._feasible()
        demanded = self._demand(chances)
        time = min(
            1.0,
            *(instance.stock / instance.by_item(demanded).clip(1e-300))[
                instance.by_item(demanded) > 0
            ],
            1.0,
        )
        variables = []
        for block, chance in zip(blocks, chances, strict=True):
            alike = np.append(chance[block.products], 1)
            variables.append(alike * time / (block.time @ alike))
        value = time * float(demanded @ instance.worths)
        return Point(
            value, variables, x * unit, self._points[:, 0] * self._periods
        ), self._proved_bound(x * unit)
