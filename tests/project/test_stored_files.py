"""What every stored format owes its users: it still opens, fails clearly, and is never torn."""

import copy
import csv
import errno
import json
import os
import shutil

import numpy as np
import pytest
from helpers import FINITE_KINDS, ROOT, invoke, varied

import calendar_env as ce
import policies
from baselines import load_agent, train
from calendar_env.problem.schema import fingerprint
from calendar_env.support import limits
from calendar_zoo import benchmark, load_results, plan
from calendar_zoo.benchmarks.suites import load_suite

# Written by the first release, the second and the third. They are never regenerated or edited.
SAMPLES, SECOND, THIRD = (ROOT / "tests" / "formats" / release for release in "123")
SHOP = SAMPLES / "instance.toml"
READERS = {
    "instance.toml": ce.load_instance,
    "instance.json": ce.load_instance,
    "calendar.csv": lambda path: ce.load_calendar(SHOP, path),
    "calendar.json": lambda path: ce.load_calendar(SHOP, path),
    "plan.json": lambda path: ce.load_calendar(SHOP, path),
    "results.json": load_results,
    "suite.toml": load_suite,
    "agent.zip": lambda path: load_agent(SHOP, path),
}
ODD_VALUES = [
    None,
    True,
    -1,
    0,
    0.5,
    10**12,
    10**400,
    1e308,
    float("nan"),
    "",
    "x",
    "\ud800",
    [],
    [[]],
    [0],
    {},
    {"x": 1},
]


def test_version_1_instances_and_calendars_open():
    instance = ce.load_instance(SHOP)
    assert instance == ce.load_instance(SAMPLES / "instance.json")
    assert len({type(phase.demand) for phase in instance.phases}) == 6
    assert [(i.name, i.stock, i.prices) for i in instance.items] == [
        ("cola", 3, (8, 4)),
        ("茶", 2.5, (5,)),
    ]
    for name in ("calendar.csv", "calendar.json"):
        assert READERS[name](SAMPLES / name) == ((0,), (2,), (), (1,), (1,), (2,))
    stored = json.loads((SAMPLES / "plan.json").read_text())["revenue"]
    assert ce.expected_revenue(
        instance, READERS["plan.json"](SAMPLES / "plan.json")
    ) == pytest.approx(stored)


def test_version_1_results_open_and_their_suite_gives_them_again():
    stored = load_results(SAMPLES / "results.json")
    again = benchmark(suite=SAMPLES / "suite.toml", sampled=True)
    assert [row.revenue for row in stored.rows] == pytest.approx(
        [row.revenue for row in again.rows]
    )
    assert stored.instances[0].fingerprint == again.instances[0].fingerprint


def test_a_version_2_instance_opens_whole():
    instance = ce.load_instance(SECOND / "instance.toml")
    coat, hat = instance.item_rules
    assert (coat.max_changes, hat.max_changes, hat.regular_price) == (2, 3, 20)
    assert (coat.locked, hat.locked) == ((ce.Lock((1, 2), 120),), (ce.Lock((4,)),))
    assert instance.worths.tolist() == [85, 60, 35, 30, 20]
    assert (instance.forecast_error, instance.notes) == (0.25, ("stock was assumed",))
    assert instance.phases[0].demand.spread == 0.2


def test_the_second_release_s_plans_sheets_and_results_open():
    shop = ce.load_instance(SECOND / "instance.toml")
    assert shop == ce.load_instance(SECOND / "instance.json")
    for name in ("calendar.csv", "calendar.json", "plan.json", "plan.xlsx"):
        assert ce.load_calendar(shop, SECOND / name) == ((0, 4), (0, 4), (2,), (2,))
    stored = json.loads((SECOND / "plan.json").read_text())["revenue"]
    assert plan(shop, str(SECOND / "plan.xlsx"), items=SECOND / "items.csv").revenue == (
        pytest.approx(stored)
    )
    stored = json.loads((SECOND / "rest.json").read_text())["revenue"]
    for name in ("rest.csv", "rest.json", "rest.xlsx"):
        rest = plan(shop.with_stock([4, 2]), str(SECOND / name), from_period=3)
        assert (rest.calendar, rest.revenue) == (((1, 4), (2,)), pytest.approx(stored))
    then, now = load_results(SECOND / "results.json"), benchmark(suite=SECOND / "suite.toml")
    assert [row.revenue for row in then.rows] == pytest.approx([row.revenue for row in now.rows])
    assert [(i.fingerprint, len(i.truths)) for i in then.instances] == [
        (i.fingerprint, len(i.truths)) for i in now.instances
    ]


def test_stored_truths_are_known_whichever_processor_rounded_their_levels():
    checkpoints = pytest.importorskip("baselines.rl.checkpoints", exc_type=ImportError)
    shop = ce.load_instance(SECOND / "instance.toml")
    stored = load_results(SECOND / "results.json").instances[1].truths
    assert checkpoints.are_truths_of(stored, shop, 0.3)
    assert not checkpoints.are_truths_of(stored, shop, 0.3 + 1e-12)
    assert not checkpoints.are_truths_of(stored, shop.with_stock([9, 5]), 0.3)


def test_a_version_2_agent_earns_what_it_did():
    shop = SECOND / "instance.toml"
    recorded = json.loads((SECOND / "agent_revenues.json").read_text())
    played = ce.evaluate(shop, load_agent(shop, SECOND / "agent.zip"), 20, recorded["seed"])
    assert played.revenues.tolist() == recorded["revenues"]


def test_a_version_2_checkpoint_resumes(tmp_path):
    pytest.importorskip("stable_baselines3")
    shutil.copy(SECOND / "agent.checkpoint", tmp_path)
    seen, options = [], {"hyperparameters": {"hidden": [8]}, "out": tmp_path / "agent.zip"}
    options |= {"observation": "history", "hold": 2, "forecast_error": 0.3}
    shop = SECOND / "instance.toml"
    train("ppo", shop, 2000, progress=lambda done, _: seen.append(done), **options)
    assert seen[0] >= 1000


def test_a_version_3_instance_opens_whole():
    instance = ce.load_instance(THIRD / "instance.toml")
    assert instance == ce.load_instance(THIRD / "instance.json")
    assert [(each.name, each.stock, each.salvage) for each in instance.stocked] == [
        ("Friday", 3, 5),
        ("土曜", 4, 0),
        ("parking", 2, 0),
    ]
    assert dict(instance.items[1].uses) == {"Friday": 1, "土曜": 2}
    requests, customer, crowd = (phase.demand for phase in instance.phases)
    assert requests.probabilities == (0.1, 0.3, 0.1, 0.2, 0.1)
    assert customer.segments[0].nests[0].dissimilarity == 0.6
    assert crowd.own_spread == (0.2, 0.4, 0)


def test_the_third_release_s_plans_and_results_open():
    hotel = ce.load_instance(THIRD / "instance.toml")
    for name in ("calendar.csv", "plan.json"):
        calendar = ce.load_calendar(hotel, THIRD / name)
        assert calendar == ((0, 3, 4), (0, 3, 4), (3,), (0, 3))
    stored = json.loads((THIRD / "plan.json").read_text())["revenue"]
    assert ce.expected_revenue(hotel, calendar) == pytest.approx(stored)
    stored = json.loads((THIRD / "rest.json").read_text())["revenue"]
    for name in ("rest.csv", "rest.json", "rest.xlsx"):
        path = THIRD / name
        rest = plan(hotel.with_stock([2, 3, 1]), str(path), from_period=3, so_far=path)
        assert (rest.calendar, rest.revenue) == (((3,), (0, 3)), pytest.approx(stored))
    then, now = load_results(THIRD / "results.json"), benchmark(hotel, "dp", enforce_rules=True)
    assert then.rows[1].revenue == pytest.approx(now.rows[0].revenue)
    assert then.instances[0].fingerprint == now.instances[0].fingerprint


@pytest.mark.parametrize("name", ["ruled.zip", "continuous.zip"])
def test_a_version_3_agent_earns_what_it_did(name):
    hotel = THIRD / "instance.toml"
    recorded = json.loads((THIRD / "agent_revenues.json").read_text())
    played = ce.evaluate(hotel, load_agent(hotel, THIRD / name), 20, recorded["seed"])
    assert played.revenues.tolist() == recorded[name]


@pytest.mark.parametrize("folder", [SECOND, THIRD], ids=["2", "3"])
def test_odd_values_in_later_versions_give_a_plan_or_a_clear_error(folder):
    document = ce.instance_to_dict(ce.load_instance(folder / "instance.toml"))
    rng, planned = np.random.default_rng(3), 0
    for _ in range(500):
        try:
            instance = ce.load_instance(mutated(document, rng))
            if instance.periods < 10 and planned < 30:
                assert np.isfinite(plan(instance, effort=0.02).revenue)
                planned += 1
        except ce.InputError:
            continue
    assert planned == 30


def test_results_keep_the_columns_of_version_1(tmp_path):
    load_results(SAMPLES / "results.json").save(tmp_path / "results.csv")
    stored, now = (
        list(csv.DictReader((folder / "results.csv").read_text("utf-8-sig").splitlines()))
        for folder in (SAMPLES, tmp_path)
    )
    assert [{column: row[column] for column in stored[0]} for row in now] == stored


def test_a_version_1_agent_opens_and_acts_as_it_did():
    agent = load_agent(SHOP, SAMPLES / "agent.zip")
    recorded = json.loads((SAMPLES / "agent_actions.json").read_text())
    assert agent.act(recorded["observations"]).tolist() == recorded["actions"]


def test_a_version_1_checkpoint_resumes(tmp_path):
    pytest.importorskip("stable_baselines3")
    shutil.copy(SAMPLES / "agent.checkpoint", tmp_path)
    seen, options = [], {"hyperparameters": {"hidden": [8]}, "out": tmp_path / "agent.zip"}
    train("ppo", SHOP, 2000, progress=lambda done, _: seen.append(done), **options)
    assert seen[0] >= 1000


@pytest.mark.parametrize("name", [name for name in READERS if name.endswith(("json", "toml"))])
def test_a_newer_format_is_refused_by_name(name, tmp_path):
    text = (SAMPLES / name).read_text().replace('"format": 1', '"format": 9')
    (tmp_path / name).write_text(text.replace("format = 1", "format = 9"))
    with pytest.raises(ce.InputError, match="format 9 is newer"):
        READERS[name](tmp_path / name)


@pytest.mark.parametrize("name", READERS)
def test_damaged_bytes_give_an_object_or_a_clear_error(name, tmp_path):
    rng, content, refused = np.random.default_rng(0), (SAMPLES / name).read_bytes(), 0
    for _ in range(300):
        start = rng.integers(len(content))
        junk = [b"", rng.bytes(2), content[rng.integers(len(content)) :][:9], b"-", b'"', b"9e999"]
        rest = content[start + rng.choice([0, 1, 5, len(content)]) :]
        (tmp_path / name).write_bytes(content[:start] + junk[rng.integers(len(junk))] + rest)
        try:
            READERS[name](tmp_path / name)
        except ce.InputError as error:
            assert name in str(error)
            refused += 1
    assert refused > 50


def mutated(document, rng):
    root = holder = [copy.deepcopy(document)]
    key = 0
    while (
        isinstance(holder[key], dict | list)
        and holder[key]
        and (holder is root or rng.random() < 0.85)
    ):
        holder = holder[key]
        key = list(holder if isinstance(holder, dict) else range(len(holder)))[
            rng.integers(len(holder))
        ]
    if rng.random() < 0.15:
        del holder[key]
    else:
        holder[key] = ODD_VALUES[rng.integers(len(ODD_VALUES))]
    return root[0]


@pytest.mark.parametrize("name", [name for name in READERS if name.endswith("json")])
def test_odd_values_give_an_object_or_a_clear_error(name, tmp_path):
    rng, document, refused = np.random.default_rng(1), json.loads((SAMPLES / name).read_text()), 0
    for _ in range(400):
        (tmp_path / name).write_text(json.dumps(mutated(document, rng)))
        try:
            READERS[name](tmp_path / name)
        except ce.InputError:
            refused += 1
    assert refused > 30


@pytest.mark.parametrize("kind", [*FINITE_KINDS, "distributions", "crowd"])
def test_an_odd_instance_that_is_accepted_can_be_used(kind):
    rng, accepted = np.random.default_rng(2), 0
    for seed in range(250):
        try:
            instance = ce.load_instance(
                mutated(ce.instance_to_dict(varied(kind, "static", seed % 4)), rng)
            )
        except ce.InputError:
            continue
        accepted += 1
        assert np.isfinite(ce.expected_revenue(instance, policies.PriceThresholds(instance)))
    assert accepted > 10


@pytest.mark.slow
def test_damaged_sales_give_a_history_or_a_clear_error(tmp_path):
    fit = pytest.importorskip("calendar_env.fit", exc_type=ImportError)
    rng, refused = np.random.default_rng(3), 0
    content = (ROOT / "examples" / "generated_sales.csv").read_bytes()[:300]
    for _ in range(150):
        start = rng.integers(len(content))
        junk = [b"", rng.bytes(3), b",", b'"', b"\n", b"-", b"9e99"]
        rest = content[start + rng.choice([0, 1, 5, len(content)]) :]
        (tmp_path / "s.csv").write_bytes(content[:start] + junk[rng.integers(len(junk))] + rest)
        try:
            assert np.isfinite(fit.read_sales(tmp_path / "s.csv").histories[0].table).all(axis=None)
        except ce.InputError:
            refused += 1
    assert 20 < refused < 150


def test_a_file_past_the_size_limit_is_not_read(tmp_path):
    with (tmp_path / "huge.json").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(ce.TooLargeError, match="limit of 256 MiB"):
        ce.load_instance(tmp_path / "huge.json")


SAVERS = {
    "instance.toml": lambda path: ce.save_instance(ce.load_instance(SHOP), path),
    "calendar.csv": lambda path: plan("two_prices").save(path),
    "plan.json": lambda path: plan("two_prices").save(path),
    "plan.png": lambda path: plan("two_prices").save(path),
    **dict.fromkeys(
        ["r.csv", "r.json", "r.html"], lambda p: benchmark("two_prices", "dp", 5).save(p)
    ),
}


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_a_failed_save_leaves_the_earlier_file_whole(name, fault, tmp_path, monkeypatch):
    def fail(_):
        raise fault

    (tmp_path / name).write_text("earlier")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(fault)):
        SAVERS[name](tmp_path / name)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "earlier")]


def test_a_path_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    result = invoke("plan", "two_prices", "--out", tmp_path / "file" / "plan.csv")
    assert result.exit_code == 2
    assert "plan.csv: cannot be written" in result.stderr


@pytest.mark.parametrize(
    ("name", "calendar", "digest", "revenue"),
    [
        ("every_key.toml", [[0, 2], [1, 2], [0, 3], [1]], "884995c7ddd34201", 94.93998747),
        ("waiting.json", [[0], [0], [1], [2]], "eb5c78b2cc31e0ae", 43.25953866),
    ],
)
def test_a_version_4_instance_opens_whole(name, calendar, digest, revenue, tmp_path):
    instance = ce.load_instance(ROOT / "tests" / "formats" / "4" / name)
    ce.save_instance(instance, tmp_path / name)
    assert ce.load_instance(tmp_path / name) == instance and fingerprint(instance) == digest
    assert ce.instance_to_dict(instance)["format"] == 4
    assert ce.expected_revenue(instance, calendar) == pytest.approx(revenue)
