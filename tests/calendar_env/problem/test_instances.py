import copy
import dataclasses
import json
import pickle
import re

import numpy as np
import pytest
from brute_force import BruteForce
from helpers import CASES, EXPECTED, each_finite_kind, each_kind, edited, varied
from scipy import stats

import calendar_env as ce
from calendar_env.problem.schema import fingerprint

SHOP = {
    "format": 1,
    "items": [
        {"name": "cola", "stock": 3, "prices": [8, 4]},
        {"name": "tonic", "stock": 2.5, "prices": [5]},
    ],
    "phases": [
        {"periods": 2, "demand": "independent", "probabilities": [0.1, 0.5, 0.2]},
        {"periods": 3, "demand": "customer", "segments": [{"arrival": 0.8, "weights": [0, 5, 1]}]},
    ],
}


def changed(path, value):
    document = place = copy.deepcopy(SHOP)
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value
    return document


SEGMENT = ("phases", 1, "segments", 0)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("items", 0, "stock"), float("nan"), "items[0].stock: must be a number, got NaN"),
        (("items", 0, "stock"), float("inf"), "items[0].stock: must be finite"),
        (("items", 0, "stock"), True, "items[0].stock: must be a number"),
        (("items", 0, "stock"), "3", "items[0].stock: must be a number"),
        (("items", 1, "prices"), [-5], "items[1].prices[0]: must not be negative"),
        (("items", 1, "prices"), [], "items[1].prices: must not be empty"),
        (("items", 1, "name"), "cola", "items[1].name: 'cola' is used twice"),
        (("items", 1, "stok"), 1, "items[1].stok: unknown key; did you mean 'stock'?"),
        (("phases", 0, "periods"), 0, "phases[0].periods: must be greater than or equal to 1"),
        (("phases", 0, "periods"), 2.5, "phases[0].periods: must be a whole number"),
        (("phases", 0, "periods"), 10**12, "past the limit of 1,000,000"),
        (("phases", 0, "demand"), "indepedent", "did you mean 'independent'?"),
        (("phases", 0, "probabilities"), [0, 1.5, 0], "probabilities[1]: a probability must be"),
        (("phases", 0, "probabilities"), [0.1], "phases[0].probabilities: wrong length"),
        ((*SEGMENT, "weights"), [1], "phases[1].segments[0].weights: wrong length"),
        ((*SEGMENT, "wieghts"), [1], "segments[0].wieghts: unknown key; did you mean 'weights'?"),
        ((*SEGMENT, "ranking"), [1], "either weights or a ranking"),
        (SEGMENT, {"arrival": 1, "ranking": [3]}, "segments[0].ranking: there is no product 3"),
        (SEGMENT[:-1], [{"arrival": 0.6, "ranking": [0]}] * 2, "the arrivals sum to 1.2"),
        (("offers",), {"max_product": 1}, "did you mean 'max_products'?"),
        (("offers",), {"allowed": [[0, 1]]}, "offers.allowed[0]: [0, 1] holds two prices"),
        (("substitution",), "both", "substitution: must be 'static' or 'dynamic'"),
        (("format",), 5, "format 5 is newer than this release reads"),
        (("item",), [], "item: unknown key; did you mean 'items'?"),
        (("labels",), ["a"], "labels: wrong length"),
    ],
)
def test_bad_input_names_its_place_and_cause(path, value, message):
    with pytest.raises(ce.InputError, match=re.escape(message)):
        ce.load_instance(changed(path, value))


def test_a_table_needs_every_legal_offer_and_no_stray_demand():
    document = ce.instance_to_dict(ce.load_instance("three_fares"))
    rows = document["phases"][0]["table"]
    rows[0]["outcomes"][0]["quantities"] = [1, 1, 0]
    with pytest.raises(ce.InputError, match="product 1 is not in the offer"):
        ce.load_instance(document)
    del rows[0]
    with pytest.raises(ce.InputError, match=r"offer \[0\] has no row"):
        ce.load_instance(document)


def test_typed_objects_equal_the_file_and_cannot_change():
    instance = ce.Instance(
        items=[ce.Item("cola", np.int64(3), np.array([8, 4])), ce.Item("tonic", 2.5, [5])],
        phases=[
            ce.Phase(2, ce.IndependentDemand([0.1, 0.5, 0.2])),
            ce.Phase(3, ce.CustomerDemand([ce.Segment(0.8, weights=[0, 5, 1])])),
        ],
    )
    assert instance == ce.load_instance(SHOP) == pickle.loads(pickle.dumps(instance))
    assert hash(instance) == hash(ce.load_instance(SHOP))
    with pytest.raises(dataclasses.FrozenInstanceError):
        instance.name = "other"
    with pytest.raises(ValueError, match="read-only"):
        instance.stock[0] = 9
    with pytest.raises(ValueError, match="stock"):
        ce.Item("cola", stock=-1, prices=[1])


@each_kind
@pytest.mark.parametrize("ending", [".toml", ".json"])
def test_files_round_trip(tmp_path, kind, ending):
    instance = edited(varied(kind, "dynamic", 0), name='茶 "1"\n[\n 2]', labels=list("abcde"))
    ce.save_instance(instance, tmp_path / f"shop{ending}")
    assert ce.load_instance(tmp_path / f"shop{ending}") == instance


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("ending", [".toml", ".JSON"])
def test_a_file_as_windows_saves_it_reads_the_same(tmp_path, encoding, ending):
    instance, path = edited(SHOP, name="Чай 茶"), tmp_path / f"shop{ending}"
    ce.save_instance(instance, path)
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert ce.load_instance(path) == instance


def test_a_repeated_key_is_not_silently_dropped(tmp_path):
    path = tmp_path / "shop.json"
    path.write_text(json.dumps(SHOP).replace('"stock": 3', '"stock": 3, "stock": 4'))
    with pytest.raises(ce.InputError, match="'stock' is given twice"):
        ce.load_instance(path)


@pytest.mark.parametrize("name", EXPECTED)
def test_scenarios_are_the_reference_cases(name):
    scenario = "small-gap-1-5-0.6" if name == "synthetic_small_gap" else name
    assert fingerprint(ce.load_instance(scenario)) == fingerprint(
        ce.load_instance(CASES / f"{name}.json")
    )


def test_scenarios_take_options_and_suggest_names():
    assert ce.load_instance("parallel_flights:load=1").stock.tolist() == [30, 50, 40]
    assert ce.load_instance("stationary-2-7.5-2.4").stock.tolist() == [6, 10, 8]
    assert ce.load_instance("store:seed=1") == ce.load_instance("store:seed=1")
    assert ce.load_instance("store:seed=1").items != ce.load_instance("store:seed=2").items
    with pytest.raises(ce.InputError, match="did you mean 'high_to_low'"):
        ce.load_instance("high-to-low")
    with pytest.raises(ce.InputError, match="did you mean 'items'"):
        ce.load_instance("store:item=3")
    with pytest.raises(ce.TooLargeError, match="limit"):
        ce.load_instance("store:items=1000000000")


@each_finite_kind
def test_offers_and_mean_demand_match_the_description(kind):
    for seed in range(12):
        instance = varied(kind, "static", seed)
        brute, family = BruteForce(instance), instance.family
        assert list(family.listed) == brute.offers
        assert family.has_at_most(len(brute.offers))
        assert not family.has_at_most(len(brute.offers) - 1)
        means = instance.phases[0].demand.mean(family.listed_masks)
        assert means == pytest.approx(np.array([brute.means(0, offer) for offer in brute.offers]))


def test_scipy_distributions_are_checked_and_saved(tmp_path):
    demand = ce.DistributionDemand([stats.gamma(2, scale=0.5), stats.poisson(mu=3)])
    instance = ce.Instance([ce.Item("tea", 9, [3, 2])], [ce.Phase(4, demand)])
    ce.save_instance(instance, tmp_path / "tea.toml")
    assert ce.load_instance(tmp_path / "tea.toml").phases[0].demand.means.tolist() == [1, 3]
    for law, cause in [(stats.norm(), "negative"), (stats.pareto(1), "finite mean")]:
        with pytest.raises(ValueError, match=cause):
            ce.DistributionDemand([law])
