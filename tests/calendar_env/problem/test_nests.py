"""Nested logit, against brute force."""

import numpy as np
import pytest
from brute_force import BruteForce
from everything import with_nests
from helpers import each_substitution, random_calendar, varied

import calendar_env as ce
import policies
from calendar_env.problem.demand.best_offers.listing import Wanted
from calendar_env.support import limits
from calendar_zoo import make_policy


def nested(kind, substitution, seed, most):
    document = ce.instance_to_dict(varied(kind, substitution, seed, periods=3))
    for phase in document["phases"]:
        with_nests(np.random.default_rng(seed), phase, most)
    return ce.load_instance(document)


@pytest.mark.parametrize("kind", ["customer", "shares", "crowd"])
@each_substitution
@pytest.mark.parametrize("seed", range(4))
def test_evaluation_the_lp_and_the_dp_match_brute_force(kind, substitution, seed):
    instance = nested(kind, substitution, seed, most=[1, 3][seed % 2])
    truth, calendar = BruteForce(instance), random_calendar(instance, seed)
    known = ce.expected_outcome(instance, calendar)
    assert known.revenue == pytest.approx(truth.revenue(calendar), abs=known.error + 1e-7)
    sampled = ce.evaluate(instance, calendar, 4000)
    assert abs(sampled.mean - known.revenue) <= 4.5 * sampled.stderr + 1e-9
    assert policies.lp_bound(instance) == pytest.approx(truth.lp())
    program = make_policy("dp", instance)
    assert program.value == pytest.approx(truth.optimum(), abs=program.error + 1e-7)


def shelf(seed, count=5, dissimilarity=(0.3, 3)):
    rng = np.random.default_rng(seed)
    items = [ce.Item(f"i{k}", 2, sorted(rng.uniform(1, 9, 2))[::-1]) for k in range(count)]
    nests = [
        ce.Nest(products.tolist(), rng.uniform(*dissimilarity), rng.choice([0, 0.5]))
        for products in np.array_split(rng.permutation(2 * count)[1:], 2)
    ]
    segments = [ce.Segment(0.6, rng.uniform(0.1, 2, 2 * count), 3, nests=nests)]
    segments += [ce.Segment(0.3, ranking=[1, 4, 2])] * (seed % 3 == 0)
    offers = ce.OfferRules(max_products=3 if seed % 2 else None)
    return ce.Instance(items, [ce.Phase(8, ce.CustomerDemand(segments))], offers)


@pytest.mark.slow
def test_the_search_and_its_bound_hold_the_best_offer_between_them(monkeypatch):
    monkeypatch.setattr(limits, "SMALL_FAMILY", 1)
    shares = []
    for seed in range(60):
        instance = shelf(seed)
        family, demand, margins = instance.family, instance.phases[0].demand, instance.prices - 2
        best = (demand.mean(family.listed_masks) @ margins).max()
        found = demand.best_offers(family, Wanted(margins[None], thorough=True))
        family.checked(np.flatnonzero(found))
        assert demand.margin_bound(family, margins) >= best * (1 - 1e-12)
        shares.append(demand.mean(found)[0] @ margins / best)
    assert np.mean(shares) > 0.998


def test_the_bound_of_a_generated_lp_is_never_too_low(monkeypatch):
    exact = [policies.lp_bound(shelf(seed), method="enumerate") for seed in range(4)]
    monkeypatch.setattr(limits, "SMALL_FAMILY", 1)
    for seed, value in enumerate(exact):
        solution = policies.solve_lp(shelf(seed), method="generate")
        assert 0.99 * value <= solution.value <= value * (1 + 1e-9) <= solution.bound * (1 + 2e-9)


def test_guarantees_are_withheld_where_a_nest_breaks_assumption_1():
    def made(dissimilarity):
        segment = ce.Segment(0.9, (1, 1), 50, nests=[ce.Nest((0, 1), dissimilarity)])
        items = [ce.Item("a", 1, [5]), ce.Item("b", 1, [4])]
        return ce.Instance(
            items, [ce.Phase(6, ce.CustomerDemand([segment]))], substitution="dynamic"
        )

    assert policies.StationaryDraws(made(0.5)).guarantee > 0.6
    for name in ("alg1", "alg2", "optimized"):
        policy = make_policy(name, made(3))
        assert policy.guarantee is None
        assert "Assumption 1" in policy.guarantee_reason


@pytest.mark.parametrize(
    ("nests", "message"),
    [
        ([{"products": [0, 9], "dissimilarity": 1}], r"nests\[0\].products: there is no product 9"),
        ([{"products": [0], "dissimilarity": 1}] * 2, r"product 0 is already in nests\[0\]"),
        ([{"products": [0], "dissimilarity": 0}], r"nests\[0\].dissimilarity: must be greater"),
        ([{"products": [0], "dissimilarty": 1}], "unknown key; .*dissimilarity"),
    ],
)
def test_bad_nests_are_named(nests, message):
    segment = {"arrival": 1, "weights": [1, 1], "nests": nests}
    phase = {"periods": 1, "demand": "customer", "segments": [segment]}
    with pytest.raises(ce.InputError, match=message):
        ce.load_instance({"items": [{"stock": 1, "prices": [2, 1]}], "phases": [phase]})
