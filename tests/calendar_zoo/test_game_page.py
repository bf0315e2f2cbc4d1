"""The page is played in headless Chromium, and set against the env."""

import numpy as np
import pytest
from bayes_by_hand import MEANS, bayes_values
from helpers import ROOT, each_substitution, edited, invoke, json_of, random_calendar
from scipy import stats

import calendar_env as ce
from calendar_zoo import make_policy

pytestmark = pytest.mark.slow


def opened(browser, tmp_path, instance, *options):
    ce.save_instance(ce.load_instance(instance), tmp_path / "shop.json")
    page = tmp_path / "game.html"
    assert (
        invoke("play", tmp_path / "shop.json", "--seed", 5, "--html", page, *options).exit_code == 0
    )
    browser.get(page.as_uri())
    browser.execute_script("localStorage.clear()")
    browser.refresh()


def every(holder, selector):
    return holder.find_elements("css selector", selector)


def click(browser, element):
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", element)
    element.click()


def choose(browser, holder, offer):
    for ladder in every(holder, ".ladder"):
        inputs = {int(each.get_attribute("value")): each for each in every(ladder, "input")}
        if -1 in inputs:
            click(browser, inputs[next((j for j in offer if j in inputs), -1)])
        for j, box in () if -1 in inputs else inputs.items():
            if box.is_selected() != (j in offer):
                click(browser, box)


def play(browser, calendar, live):
    for row, offer in zip(every(browser, ".period"), calendar, strict=True):
        choose(browser, row, offer)
    click(browser, every(browser, "#commit")[0])
    for offer in live:
        if every(browser, "#sell")[0].is_displayed():
            choose(browser, every(browser, "#choices")[0], offer)
            click(browser, every(browser, "#sell")[0])
    return scores(browser)


def scores(browser):
    return [float(row.get_attribute("data-earned")) for row in every(browser, "#scores tr")]


@each_substitution
@pytest.mark.parametrize(
    ("kind", "one_price", "error"), [("crowd", True, 0.4), ("shares", False, 0)]
)
def test_clicks_earn_what_the_env_pays(browser, tmp_path, substitution, kind, one_price, error):
    plain = ce.scenarios.random_instance(kind, 2, 2, 6, 2, substitution, one_price, seed=1)
    items = [
        own | {"stock": stock, "cost": 0.5, "salvage": 0.2}
        for own, stock in zip(ce.instance_to_dict(plain)["items"], [0.4, 9], strict=True)
    ]
    shop = edited(plain, format=2, items=items)
    opened(browser, tmp_path, shop, "--forecast-error", error)
    calendar, live = [(0, 2), (1, 3)] * 3, random_calendar(shop, 1)
    rivals = [make_policy("optimized", shop, error=error), make_policy("dp", shop)]
    truth = ce.misforecast(shop, error) if error else None
    right = [ce.evaluate(shop, each, 1, 5, truth).mean for each in (calendar, live, *rivals)]
    assert play(browser, calendar, live)[:4] == pytest.approx(right, rel=1e-9)
    average, _, margin = every(browser, "#scores td")[2].text.partition(" ± ")
    assert (
        abs(float(average) - ce.expected_revenue(shop, calendar, truth))
        < 2 * float(margin or 0) + 0.02
    )


def test_it_can_be_played_by_keyboard_alone(browser, tmp_path):
    from selenium.webdriver import ActionChains, Keys

    opened(browser, tmp_path, "markdown")
    keys = [Keys.TAB, Keys.RIGHT, *[Keys.TAB] * 6, Keys.RIGHT, *[Keys.TAB] * 6, Keys.ENTER]
    ActionChains(browser).send_keys(
        *keys, Keys.TAB, Keys.LEFT, Keys.TAB, *[Keys.ENTER] * 12
    ).perform()
    right = [
        ce.evaluate("markdown", each, 1, 5).mean for each in ([[1]] * 6 + [[2]] * 6, [[0]] * 12)
    ]
    assert scores(browser)[:2] == right
    assert every(browser, "#results")[0].is_displayed()


def text(browser, selector):
    return every(browser, selector)[0].text


def test_two_seasons_with_a_refresh_a_debrief_and_a_line_to_hand_in(browser, tmp_path):
    opened(browser, tmp_path, "markdown")
    assert "worth nothing" in text(browser, "#story") and "period" not in text(browser, "main")
    assert {each.get_attribute("value") for each in every(browser, "#grid :checked")} == {"0"}
    dp, cheap, steady = make_policy("dp", "markdown"), [[4]] * 12, [[2]] * 12
    first, second, best = (ce.evaluate("markdown", p, 2, 5).revenues for p in (cheap, steady, dp))
    assert play(browser, [[0]] * 12, cheap)[1:4:2] == [first[0], best[0]]
    assert text(browser, "#score") == f"{first[0] / best[0]:.1%}"
    assert "too cheaply" in text(browser, "#lessons li") and "everything" in text(
        browser, "#unsold"
    )
    # The worst week's cost, from the Poisson law and the DP's values.
    week, shown = (
        every(browser, "#lessons li")[0].get_attribute(f"data-{k}") for k in ("period", "cost")
    )
    env, week = ce.CalendarEnv("markdown"), int(week)
    stock = [env.reset(seed=5)[1], *(env.step(5)[4] for _ in range(week))][-1]["stock"][0]
    sold, chances = np.arange(100).clip(max=stock), stats.poisson.pmf(np.arange(100), 28)
    kept = chances @ (55 * sold + [dp.value_at([stock - k], week + 1) for k in sold])
    assert float(shown) == pytest.approx(dp.value_at([stock], week) - kept, rel=0.1)

    click(browser, every(browser, "#next")[0])
    choose(browser, every(browser, ".period")[0], [1])
    browser.refresh()
    assert every(browser, "#grid :checked")[0].get_attribute("value") == "1"
    play(browser, [[2]] * 12, steady[:5])
    browser.refresh()
    assert text(browser, "#now") == "Week 6 (7 to go)"
    while every(browser, "#sell")[0].is_displayed():
        click(browser, every(browser, "#sell")[0])
    every(browser, "#name")[0].send_keys("<b>A")
    browser.refresh()
    assert scores(browser)[:2] == [second[1]] * 2
    line = every(browser, "#line")[0].get_attribute("value")
    assert "; <b>A; 2 seasons;" in line
    assert f"as you went {(first[0] + second[1]) / best.sum():.1%}" in line


def test_the_page_keeps_enforced_rules(browser, tmp_path):
    opened(browser, tmp_path, "markdown_season", "--enforce-rules")
    assert "prices may only fall" in text(browser, "#story")
    wishes = [[1], [2], [0], [4], *[[3]] * 8]
    kept = ce.evaluate("markdown_season", wishes, 1, 5, enforce_rules=True).mean
    assert play(browser, [[1]] * 12, [[1], [2], [2], *[[4]] * 9])[1] == kept
    assert text(browser, "#lessons li")


def test_names_appear_as_typed_and_a_full_shelf_is_refused(browser, tmp_path):
    names = ["</script><b>x", '<!-- {{ 1 }} & "é"']
    items = [{"name": name, "stock": 2, "prices": [3]} for name in names]
    phases = [{"periods": 1, "demand": "independent", "probabilities": [0.5, 0.5]}]
    shop = {"name": names[0], "items": items, "phases": phases, "offers": {"max_products": 1}}
    opened(browser, tmp_path, shop)
    assert [each.text for each in every(browser, ".ladder i")] == names
    assert f"2 {names[0]}, 2 {names[1]} to sell" in every(browser, "#story")[0].text
    assert play(browser, [(0, 1)], []) == []
    assert "at most 1" in every(browser, "#expected")[0].text


def test_a_page_fetches_nothing_and_a_large_instance_is_refused(tmp_path):
    assert invoke("play", "--html", tmp_path / "game.html").exit_code == 0
    page = (tmp_path / "game.html").read_text(encoding="utf-8")
    assert ("Winter coats" in page, "http" in page, "src=" in page) == (True, False, False)
    result = invoke("play", "store", "--html", tmp_path / "store.html")
    assert (result.exit_code, "the limit is 400 periods" in result.stderr) == (2, True)


def test_the_readme_shows_the_demo_s_table():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    rows = [line.split() for line in invoke("demo").stdout.splitlines() if "%)" in line]
    assert (
        np.all([f"| {a} {b} | {c} {d} |" in readme for *_, a, b, c, d in rows]) and len(rows) == 4
    )


def test_the_debrief_goes_by_the_belief_and_the_line_is_replayed(browser, tmp_path):
    opened(browser, tmp_path, "markdown", "--forecast-error", 0.4, "--seed", 8)
    actions = [2, 3, 1, 1, 2, 4, 4, 1, 3, 3, 2, 5]
    play(browser, [[0]] * 12, [[action - 1] for action in actions])
    assert "less than the best one. The change that gains most" in text(browser, "#calendar-lesson")
    assert "In hindsight the best start was Winter coats at 100" in text(browser, "#luck")
    values, env = (
        bayes_values(120, 12, 0.4),
        ce.CalendarEnv("markdown", truth=ce.misforecast("markdown", 0.4)),
    )
    stock, costs = env.reset(seed=8)[1]["stock"][0], []
    for week, action in enumerate(actions):
        choices = values(week, stock, sum(MEANS[earlier] for earlier in actions[:week]))
        costs.append(choices.max() - choices[action])
        stock = env.step(action)[4]["stock"][0]
    shown = browser.execute_script(
        "const {history} = follow(state.played[0].live, 0);"
        "return history.map((_, t) => exactCost(history, t).cost)"
    )
    assert shown == pytest.approx(costs, abs=0.0003 * values(0, 120, 0).max())
    weeks = [int(lesson.get_attribute("data-period")) for lesson in every(browser, "#lessons li")]
    assert weeks == np.argsort(costs)[::-1][:3].tolist()
    (tmp_path / "class.txt").write_text(every(browser, "#line")[0].get_attribute("value"))
    (student,) = json_of("class", tmp_path / "class.txt")["students"]
    assert student["check"] == "replayed" and text(browser, "#score") == f"{student['live']:.1%}"
