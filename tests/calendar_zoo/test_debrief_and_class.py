"""The debrief goes by what a student could know, and a class's lines are played again."""

import csv

import gymnasium as gym
import numpy as np
import pytest
from bayes_by_hand import MEANS, bayes_values
from helpers import invoke, json_of

import calendar_env as ce
from calendar_zoo import make_policy
from calendar_zoo.teaching.debrief import Step, referee_for
from calendar_zoo.teaching.hand_ins import game_code
from calendar_zoo.teaching.story import story_of

COATS = ce.load_instance("markdown")


def played(instance, actions, seed, **options):
    """Each season's earnings and steps."""
    env, seasons = gym.make("CalendarEnv-v0", instance=instance, **options), []
    for number, season in enumerate(actions):
        stock, steps, earned = env.reset(seed=None if number else seed)[1]["stock"].copy(), [], 0
        for action in season:
            _, revenue, *_, info = env.step(action)
            offer = tuple(np.flatnonzero(info["offer"]).tolist())
            steps.append(Step(stock, offer, info["sales"].copy()))
            stock, earned = info["stock"].copy(), earned + revenue
        seasons.append((earned, steps))
    return seasons


def test_the_values_of_week_one():
    values = referee_for(COATS, 0.4).exact.at(0, 0, 120, 0)[1:]
    assert values == pytest.approx([10_412.5, 10_452.5, 10_449.3, 10_328.7, 9_944.6], abs=0.2)


def test_mistakes_are_those_of_an_exact_bayesian_dp():
    instance = ce.load_instance("markdown:stock=50:weeks=5")
    values, referee = bayes_values(50, 5, 0.4), referee_for(instance, 0.4)
    best, actions = values(0, 50, 0).max(), np.random.default_rng(0).integers(1, 5, (60, 5))
    seasons, called = played(instance, actions, 8, truth=ce.misforecast(instance, 0.4)), 0
    for chosen, (_, steps) in zip(actions, seasons, strict=True):
        costs = {mistake.period: mistake.cost for mistake in referee.mistakes(steps)}
        for week, (action, step) in enumerate(zip(chosen, steps, strict=True)):
            choices = values(week, step.stock[0], sum(MEANS[a] for a in chosen[:week]))
            cost = choices.max() - choices[action]
            if week in costs:
                assert costs[week] == pytest.approx(cost, abs=1e-4 * best) and cost > 0.001 * best
            else:
                assert cost < 0.0012 * best
        called += len(costs)
    assert called > 50


def test_under_rules_the_values_are_the_ruled_dps():
    season = ce.load_instance("markdown_season")
    best = np.nanmax(referee_for(season, 0).exact.at(0, 0, 120, 0))
    assert best == pytest.approx(make_policy("dp", season, enforce_rules=True).value)


@pytest.mark.parametrize(
    ("source", "line"), [("markdown", "55"), ("dynamic_substitution_trap", "-")]
)
def test_the_terminal_game_shows_demand_and_a_debrief(source, line):
    printed = invoke(
        "play", source, "--seed", 8, "--forecast-error", 0.1, input=f"{line}\n" * 12
    ).stdout
    assert "Expected demand for" in printed and "On what you knew then" in printed
    assert "In hindsight the best start was" in printed


def test_a_good_first_week_is_no_mistake_though_hindsight_says_so():
    printed = invoke("play", "--seed", 8, "--forecast-error", 0.4, input="100\n" * 12).stdout
    assert (
        "Week 1: you chose" not in printed
        and "In hindsight the best start was Winter coats at 100" in printed
    )


@pytest.fixture(scope="module")
def students():
    """Each one's name, true scores and line."""
    rng, title, entries = np.random.default_rng(0), story_of(COATS, 0, False).title, []
    best = ce.evaluate(COATS, make_policy("dp", COATS), 2, 7).revenues.sum()
    for number in range(30):
        name = ["=cmd(); <b>Zoë</b>", 'A, "B" | C'][number] if number < 2 else f"Student {number}"
        calendars, live = rng.integers(1, 6, (2, 2, 12))
        scores = [
            sum(earned for earned, _ in played(COATS, a, 7)) / best for a in (calendars, live)
        ]
        claims = [0.999, 0.999] if number == 5 else scores
        choices = " ".join(
            "/".join(".".join(map(str, a)) for a in s) for s in zip(calendars, live, strict=True)
        )
        line = f"Pricing game, {title}, seed 7; {name}; 2 seasons; calendar {claims[0]:.1%}; "
        line += f"as you went {claims[1]:.1%}; by season 90.0% 91.0%"
        code = "" if number == 29 else f"; choices {choices}; {game_code(COATS, 0, False)}"
        entries.append((name, scores, line + code))
    return entries


@pytest.mark.parametrize("form", ["text", "csv"])
def test_thirty_students_and_two_bad_lines(students, form, tmp_path):
    lines = [line for *_, line in students]
    lines[10:10] = [lines[3][:-30], lines[4]]
    with (path := tmp_path / f"class.{form}").open("w", encoding="utf-8", newline="") as file:
        if form == "csv":
            csv.writer(file).writerows([["Time", "Your line"], *(["9:00", line] for line in lines)])
        else:
            file.write("\n".join(lines))
    result = json_of("class", path, "--report", tmp_path / "class.html")
    first_bad = 11 + (form == "csv")
    assert list(result["left_out"]) == [str(first_bad), str(first_bad + 1)]
    expected = sorted(students, key=lambda student: (-student[1][1], student[0]))
    assert [row["name"] for row in result["students"]] == [name for name, *_ in expected]
    for row, (name, scores, _) in zip(result["students"], expected, strict=True):
        assert [row["calendar"], row["live"]] == pytest.approx(scores, abs=6e-4)
        assert row["check"] == {"Student 5": "corrected", "Student 29": "as reported"}.get(
            name, "replayed"
        )
    page = (tmp_path / "class.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;Zoë" in page and "Sold too cheaply early in the season" in page


def test_a_line_never_opens_a_file(students, tmp_path):
    ce.save_instance(COATS, shop := tmp_path / "shop.toml")
    (tmp_path / "class.txt").write_text(students[7][2].replace("shop markdown.", f"shop {shop}."))
    assert "--instance" in invoke("class", tmp_path / "class.txt").stderr
    assert json_of("class", tmp_path / "class.txt", "--instance", shop)["students"]
