import json
import re

import numpy as np
import pytest
from helpers import CASES, ROOT, edited, random_calendar
from plain_rules import breaks, ruled

import calendar_env as ce
from calendar_env.problem.schema import fingerprint
from policies import Optimized

COAT = {"name": "coat", "stock": 9, "prices": [120, 95, 70]}
SALE = {"periods": 6, "demand": "independent", "probabilities": [0.1, 0.4, 0.8]}


def coat(own=None, **rules):
    return ce.load_instance({"rules": rules, "items": [COAT | (own or {})], "phases": [SALE]})


def test_the_check_agrees_with_the_description():
    seen = set()
    for seed in range(300):
        instance = ruled(seed, (2, 3, 7))
        document, offers = ce.instance_to_dict(instance), random_calendar(instance, seed)
        for calendar in (offers, sorted(offers), [offers[t // 3] for t in range(7)]):
            ours = ce.check_rules(instance, calendar)
            named = {(b.rule, None if b.rule == "max_on_promotion" else b.item) for b in ours}
            assert named == breaks(document, calendar)
            seen |= {each.rule for each in ours}
    assert len(seen) == 9


def test_a_broken_rule_has_its_item_and_period():
    instance = coat(promotion_gap=2, min_run=2, locked=[{"periods": [5]}])
    assert list(map(str, ce.check_rules(instance, [[1], [1], [0], [2], [2], [2]]))) == [
        "coat breaks min_run in period 4",
        "coat breaks promotion_gap in period 4",
        "coat breaks locked in period 5",
    ]


def test_an_items_own_keys_stand_over_the_shared_ones():
    rising = [[2]] * 3 + [[1]] * 3
    assert not ce.check_rules(coat({"rules": {"markdown_only": False}}, markdown_only=True), rising)
    assert not ce.check_rules(coat({"regular_price": 95}, max_promotion_periods=3), rising)
    assert ce.check_rules(coat(max_promotion_periods=3), rising)


@pytest.mark.parametrize(
    ("instance", "message"),
    [
        (
            CASES / "format2" / "small_d.json",
            "max_changes, max_promotion_periods and locked together",
        ),
        (coat(min_run=7, max_changes=4), "keep min_run for coat"),
        (
            coat(always_offered=True, locked=[{"periods": [2]}]),
            "always_offered and locked together",
        ),
        (coat(locked=[{"periods": [2]}, {"periods": [2], "price": 70}]), "keep locked for coat"),
        (
            ce.load_instance("store:items=200").with_rules(always_offered=True, min_run=2),
            "keep offers.max_products and always_offered together$",
        ),
    ],
)
def test_rules_in_conflict_are_named(instance, message):
    with pytest.raises(ce.InputError, match=f"no calendar can .*{message}"):
        Optimized(instance)


def test_a_search_that_finds_none_does_not_claim_that_there_is_none(monkeypatch):
    monkeypatch.setattr("calendar_env.problem.rules.feasibility.STEPS", -100)
    with pytest.raises(ce.InputError, match="the search found no calendar"):
        Optimized(coat(min_run=7))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rules": {"max_change": 1}}, "rules.max_change: unknown key; did you mean 'max_changes'"),
        ({"rules": {"change_every": 0}}, "rules.change_every: must be greater"),
        ({"rules": {"markdown_only": "yes"}}, "rules.markdown_only: must be a valid boolean"),
        (
            {"rules": {"locked": [{"periods": [7]}]}},
            "rules.locked[0].periods: there is no period 7",
        ),
        ({"rules": {"locked": [{"period": [1]}]}}, "did you mean 'periods'"),
        ({"rules": {"locked": [{"periods": [1], "price": 9}]}}, "9 is not one of coat's prices"),
        ({"items": [COAT | {"rules": {"max_on_promotion": 1}}]}, "is a shared rule only"),
        ({"items": [COAT | {"cost": -1}]}, "items[0].cost: must not be negative"),
        ({"items": [COAT | {"salvge": 1}]}, "did you mean 'salvage'"),
        ({"rules": {"min_run": 2}, "offers": {"one_price_per_item": False}}, "one_price_per_item"),
        ({"phases": [{"periods": 1, "demand": "crowd", "segments": [], "sprea": 1}]}, "'spread'"),
        ({"forecast_error": 40}, "forecast_error: must be less than or equal to 3"),
    ],
)
def test_a_bad_key_names_its_place_and_cause(changes, message):
    with pytest.raises(ce.InputError, match=re.escape(message)):
        edited(coat(), **changes)


@pytest.mark.parametrize("ending", ["toml", "json"])
def test_only_new_keys_make_format_2_and_it_round_trips(tmp_path, ending):
    for seed in range(14):
        ce.save_instance(instance := ruled(seed), path := tmp_path / f"shop.{ending}")
        assert (ce.load_instance(path), ce.instance_to_dict(instance)["format"]) == (instance, 2)
    old = ce.load_instance(ROOT / "tests" / "formats" / "1" / "instance.json")
    stored = json.loads((ROOT / "tests" / "formats" / "1" / "instance.json").read_text())
    assert ce.instance_to_dict(old) == stored
    variants = [coat(), coat({"cost": 1}), coat({"salvage": 1}), coat(max_changes=0)]
    assert len(np.unique([fingerprint(each) for each in variants])) == 4
