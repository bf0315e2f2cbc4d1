"""A proved upper bound on what any offer can earn from a mixture of segments.

A logit segment's purchase probabilities are y_j = w_j x_j y_0, with x_j a flag for each product on
offer. Writing those products as linear inequalities gives a mixed-integer program, whose dual bound
holds even if the solver is stopped (as in Bront, Mendez-Diaz and Vulcano, 2009).
"""

from typing import Any

import numpy as np

from calendar_env.problem.demand.tastes import Tastes
from calendar_env.problem.instance import Instance
from calendar_env.support.arrays import Bools, Floats
from calendar_env.support.highs import PYOMO, load, run


def segment_bound(instance: Instance, phase: int, margins: Floats) -> float:
    """The demand's own bound, which is quick and may be loose."""
    return instance.phases[phase].demand.margin_bound(instance.family, margins)


def milp_bound(
    instance: Instance, phase: int, margins: Floats, seconds: float
) -> tuple[float, Bools | None]:
    """A bound from a MILP, valid even if time runs out; and the best offer, if that was proved."""
    import highspy

    tastes, scale = instance.phases[phase].demand.tastes(instance.n_products), margins.max()
    if tastes is None:
        return np.inf, None
    # The segments are substitutable, so only products with a positive margin can help.
    useful = np.flatnonzero((margins > 0) & tastes.weights.any(axis=0)).tolist()
    offer = np.zeros(instance.n_products, dtype=bool)
    if not useful or not instance.family.largest:
        return 0.0, offer
    with PYOMO:
        model = _best_offer_model(instance, tastes, {j: margins[j] / scale for j in useful})
    # Presolve has cut off the best offer where weights span many orders of magnitude.
    tolerances = {"mip_rel_gap": 1e-9, "mip_abs_gap": 1e-11}
    highs, column_of = load(model, time_limit=seconds, presolve="off", **tolerances)
    run(highs)
    status, bound = highs.getModelStatus(), -highs.getInfo().mip_dual_bound * scale
    if status != highspy.HighsModelStatus.kOptimal:
        stopped = status == highspy.HighsModelStatus.kTimeLimit
        return (bound if stopped and bound > 0 else np.inf), None
    values = highs.getSolution().col_value
    offer[useful] = [values[column_of[id(model.offered[j])]] > 0.5 for j in useful]
    return bound, offer


def _best_offer_model(instance: Instance, tastes: Tastes, margins: dict[int, float]) -> Any:
    from pyomo import core as pyo

    family = instance.family
    model = pyo.ConcreteModel()
    model.offered = x = pyo.Var(list(margins), domain=pyo.Binary)
    model.shares = pyo.VarList(domain=pyo.NonNegativeReals)
    model.rules = pyo.ConstraintList()
    add = model.rules.add

    def obey_rules(amounts: dict[int, Any], whole: Any) -> None:
        groups: dict[int, list[Any]] = {}
        for product, amount in amounts.items():
            groups.setdefault(family.group_of[product], []).append(amount)
        for members in groups.values():
            add(sum(members) - whole <= 0)
        add(sum(amounts.values()) - family.largest * whole <= 0)

    obey_rules(dict(x.items()), 1)
    if family.rules.allowed is not None:
        model.within = pyo.Var(range(len(family.covers)), domain=pyo.Binary)
        add(sum(model.within.values()) <= 1)
        for j in margins:
            add(x[j] - sum(model.within[k] for k in np.flatnonzero(family.covers[:, j])) <= 0)
    earned = []
    for arrival, weights, no_purchase, ranked in zip(*tastes, strict=True):
        liked = sorted((j for j in margins if weights[j] > 0), key=lambda j: -weights[j])
        if not liked:
            continue
        buys = {j: model.shares.add() for j in liked}
        earned += [arrival * margins[j] * buys[j] for j in liked]
        if ranked:
            add(sum(buys.values()) <= 1)
            for place, j in enumerate(liked):
                add(buys[j] - x[j] <= 0)
                add(x[j] - sum(buys[k] for k in liked[: place + 1]) <= 0)
            continue
        # `level` is 1 / (total weight on offer), and an offered product's share is weight * level.
        weight = {j: weights[j] / weights.max() for j in liked}
        base = no_purchase / weights.max()
        level, highest = model.shares.add(), 1 / (base + weight[liked[-1]])
        heaviest = np.zeros(family.n_groups)
        np.maximum.at(heaviest, family.group_of[liked], list(weight.values()))
        lowest = 1 / (base + np.sort(heaviest)[::-1][: family.largest].sum())
        add(base * level + sum(buys.values()) <= 1)
        # What `level` has above its least value obeys the offer rules by itself.
        obey_rules({j: buys[j] / weight[j] - lowest * x[j] for j in liked}, level - lowest)
        for j in liked:
            add(buys[j] - weight[j] / (base + weight[j]) * x[j] <= 0)
            add(level - buys[j] / weight[j] + highest * x[j] <= highest)
            add(lowest * x[j] - buys[j] / weight[j] <= 0)
    model.margin = pyo.Objective(expr=sum(earned), sense=pyo.maximize)
    return model
