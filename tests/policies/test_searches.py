"""`optimized` and `replan` never lose to what they could have copied."""

import dataclasses
import math
import re

import everything
import numpy as np
import pytest
from brute_force import BruteForce
from helpers import CASES, ROOT, json_of

import calendar_env as ce
from calendar_env.problem.instance import without_rules
from calendar_env.problem.rules.book import rulebook
from calendar_env.problem.truths import levels_for
from calendar_env.scenarios import store
from calendar_env.support.stages import listening
from calendar_zoo import make_policy
from calendar_zoo.registry import POLICIES
from policies import Optimized
from policies.search import searches
from policies.search.context import SearchContext
from policies.search.markdowns import every_markdown
from policies.search.runs.on_surrogate import TOLERATED_ERROR, surrogate_error
from policies.search.searches import SEARCHES
from policies.search.valuer import CalendarValuer


def case(name):
    return ce.load_instance(CASES / "numbers" / f"{name}.json")


def earned(instance, name):
    policy = make_policy(name, instance)
    return ce.expected_revenue(instance, policy)


@pytest.mark.parametrize(
    ("name", "least"), [("ranked", 58_132), ("ranked_rules", 60_593.8), ("long_promo", 35_318.5)]
)
def test_optimized_reaches_the_known_calendars(name, least):
    instance = case(name)
    assert earned(instance, "optimized") >= least
    assert not ce.check_rules(instance, make_policy("optimized", instance))


def test_rules_that_only_just_fit_together_are_kept():
    instance = case("tight")
    known = ce.load_calendar(instance, CASES / "numbers" / "tight_legal_calendar.json")
    policy = make_policy("optimized:effort=0.2", instance)
    assert not ce.check_rules(instance, policy)
    assert ce.expected_revenue(instance, policy) >= ce.expected_revenue(instance, known)


def assert_reviews_do_not_lose(instance, episodes):
    held, reviewed = (
        ce.evaluate(instance, make_policy(name, instance), episodes).revenues
        for name in ("optimized", "replan")
    )
    gains = reviewed - held
    assert gains.mean() >= -3.5 * gains.std() / episodes**0.5 - 1e-9 * held.mean()


@pytest.mark.parametrize(("name", "least"), [("replan_ranked", 41_481), ("three_fares", 3085)])
def test_a_review_with_a_right_forecast_loses_nothing(name, least):
    instance = case(name) if name == "replan_ranked" else ce.load_instance(name)
    assert earned(instance, "optimized") >= least - 0.5
    assert_reviews_do_not_lose(instance, 100)


def crowd_at_volume(seed):
    rng = np.random.default_rng([seed, 21])
    count, periods = int(rng.integers(4, 9)), int(rng.integers(6, 14))
    tops = rng.integers(20, 100, count)
    items = [
        ce.Item(f"i{k}", 100 * int(rng.integers(1, 6)), (top, round(0.8 * top), round(0.6 * top)))
        for k, top in enumerate(tops.tolist())
    ]
    cheapness, segments = np.tile([0, 0.8, 1.6], count), []
    for _ in range(rng.integers(2, 5)):
        liking, arrival = rng.normal(size=count).repeat(3) + cheapness, rng.uniform(15, 50)
        if seed % 3 == 0 or (seed % 3 == 1 and rng.random() < 0.5):
            ranking = np.argsort(-liking)[: rng.integers(count, 3 * count + 1)]
            segments.append(ce.Segment(arrival, ranking=tuple(ranking.tolist())))
        else:
            segments.append(ce.Segment(arrival, tuple(np.exp(liking - 1))))
    demand = ce.CrowdDemand(tuple(segments), float(rng.choice([0, 0, 0.2])))
    return ce.Instance(items, [ce.Phase(periods, demand)])


def check_crowd(seed, episodes=30):
    instance = crowd_at_volume(seed)
    best = earned(instance, "optimized")
    assert best >= max(earned(instance, "lp-sol"), earned(instance, "fixed-price")) * (1 - 1e-9)
    assert_reviews_do_not_lose(instance, episodes)


@pytest.mark.parametrize("seed", range(2))
def test_crowds_at_volume(seed):
    check_crowd(seed)


def error_of_surrogate(instance):
    return surrogate_error(
        SearchContext(instance, CalendarValuer(instance), rulebook(instance), 1, 0)
    )


def test_a_surrogate_is_trusted_at_volume_and_not_where_it_is_wrong():
    assert error_of_surrogate(case("ranked")) < TOLERATED_ERROR / 10
    assert error_of_surrogate(dataclasses.replace(case("ranked"), substitution="dynamic")) < 0.02
    lumpy = ce.ScenarioDemand(((100, 200), (0, 0)), (0.02, 0.98))
    rare = ce.Instance([ce.Item("a", 10, (9, 5))], [ce.Phase(5, lumpy)])
    assert error_of_surrogate(rare) > TOLERATED_ERROR


def test_a_plan_names_the_search_that_won():
    assert json_of("plan", "two_prices")["search"] == "every calendar"
    manual = (ROOT / "docs" / "policies.md").read_text()
    assert all(f"| {search.name} |" in manual for search in SEARCHES)


class Pairs(ce.Demand):
    """Somebody takes one of each product on offer; the fewer there are, the likelier."""

    def outcomes(self, offer):
        chance = 0.9 / (1 + 0.3 * offer.sum()) * (1 - 0.4 * offer[0])
        return ce.Outcomes(np.array([chance]), offer[None].astype(float))


@pytest.mark.parametrize("rules", [None, ce.Rules(max_changes=1)])
@pytest.mark.parametrize("substitution", ["static", "dynamic"])
def test_every_policy_runs_on_a_new_kind_of_demand(substitution, rules):
    items = [ce.Item("tea", 2, (6, 4)), ce.Item("cake", 3, (5,))]
    instance = ce.Instance(items, [ce.Phase(5, Pairs())], substitution=substitution, rules=rules)
    table = [
        {"offer": list(offer), "outcomes": [{"probability": chance, "quantities": row.tolist()}]}
        for offer, mask in zip(instance.family.listed, instance.family.listed_masks, strict=True)
        for (chance,), (row,) in [Pairs().outcomes(mask)]
        if offer
    ]
    phase = {"periods": 5, "demand": "table", "table": table}
    stock = [{"stock": item.stock, "prices": item.prices} for item in items]
    twin = ce.load_instance({"items": stock, "phases": [phase], "substitution": substitution})
    optimum, refused = BruteForce(twin).optimum(), set()
    assert make_policy("dp", instance).value == pytest.approx(optimum)
    for name in POLICIES:
        try:
            result = ce.evaluate(instance, make_policy(name, instance), 200)
        except ce.NotApplicableError:
            refused.add(name)
        else:
            assert result.mean <= optimum + 5 * result.stderr, name
            # The same demand, stated as a table, must be planned and valued alike.
            if POLICIES[name].static:
                earned = [ce.expected_revenue(i, make_policy(name, i)) for i in (instance, twin)]
                assert earned[0] == pytest.approx(earned[1]), name
            else:
                assert result.mean > 0.7 * optimum, name
    assert refused == {"alg3", "der3", "alg5", "alg6", "lagrangian", "mean-field"}


def test_planners_do_not_ask_for_a_demands_class():
    asks = re.compile(r"isinstance\([^()]*Demand\b|type\((\w+\.)?demand\)")
    packages = ("calendar_env", "policies", "baselines", "calendar_zoo")
    files = [path for name in packages for path in (ROOT / name).rglob("*.py")]
    found = [
        p.name for p in files if p.parent.name != "demand" for _ in asks.finditer(p.read_text())
    ]
    assert sorted(found) == ["direct.py", "schema.py", "schema.py"]


def _hedged(source, error):
    return lambda: (ce.load_instance(source), {"error": error})


NEEDED = {
    "in hand": _hedged("three_fares", 0.3),
    "every calendar": lambda: (everything.draw(112).instance, {"effort": 0}),
    "spliced paths": lambda: (ce.load_instance(CASES / "format4/memory/year_patient.json"), {}),
    "resources": lambda: (ce.load_instance("hub_and_spoke:spokes=2:periods=40"), {}),
    "sweeps": lambda: (ce.load_instance("three_fares"), {}),
    "runs on a surrogate": lambda: (ce.load_instance("promotions:items=5:weeks=16"), {}),
    "runs": _hedged("large-gap-1-5-0.8:periods=20", 0.4),
    "shifted": _hedged("three_fares", 0.4),
    "fixed-price": lambda: (everything.draw(60).instance, {}),
}


def test_endless_stock_needs_no_long_search():
    stages = []
    with listening(stages.append):
        make_policy("optimized", store(10, 5, 20, 500, "crowd").with_stock(math.inf))
    assert [name.partition(": ")[2] for name in stages] == [
        "in hand",
        "myopic",
        "lp-sol",
        "fixed-price",
    ]


def test_every_search_has_an_instance_that_needs_it():
    # `lp-sol` keeps the promise that `optimized` never ends below that policy. `myopic` and
    # `markdowns` prove their answers, which spares the long searches and their compiling.
    assert {search.name for search in SEARCHES} == {*NEEDED, "myopic", "markdowns", "lp-sol"}


@pytest.mark.parametrize("name", NEEDED)
def test_without_a_search_its_instance_earns_less(name, monkeypatch):
    def revenue():
        instance, options = NEEDED[name]()
        valuer = CalendarValuer(without_rules(instance), options.get("error", 0))
        return valuer.revenue(make_policy("optimized", instance, **options).calendar)

    with_it = revenue()
    # A poor calendar stands in, as some searches need one to start from.
    stand_in = searches.Search("start", lambda context: [context.start])
    others = [stand_in if search.name == name else search for search in SEARCHES]
    if name not in ("resources", "sweeps", "runs on a surrogate"):
        others.remove(stand_in)
    monkeypatch.setattr(searches, "SEARCHES", others)
    assert revenue() < with_it - 1e-4 * abs(with_it)


@pytest.mark.parametrize("error", [0, 0.4])
def test_markdowns_prove_what_trying_every_calendar_would(error):
    short, long = ce.load_instance("markdown:stock=45:weeks=5"), ce.load_instance("markdown")
    truth = ce.misforecast(short, error)
    (calendar,) = every_markdown(short, levels_for(error).tolist())
    best = Optimized(short, error=error)
    assert best.search == "every calendar" and Optimized(long, error=error).search == "markdowns"
    assert ce.expected_revenue(short, calendar, truth) == pytest.approx(
        ce.expected_revenue(short, best, truth)
    )
