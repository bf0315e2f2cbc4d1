"""Draw docs/season.png, docs/calendar.png, and docs/game.png, which needs Chromium."""

import io
import shutil
import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from pages import ROOT
from PIL import Image
from selenium import webdriver

from calendar_env import CalendarEnv, load_instance
from calendar_zoo import make_policy, plan
from calendar_zoo.teaching.page import game_page

WIDTH, HEIGHT, GAP = 390, 844, 24
# Round 1 with one cut, then round 2 with a price that stays too high.
CUT = "document.querySelectorAll('.period')[2].querySelectorAll('input')[2].click()"
PLAY = """
document.getElementById('commit').click();
for (let week = 0; week < 12; week++) {
  document.querySelectorAll('#choices input')[week < 7 ? 0 : 3].click();
  document.getElementById('sell').click();
}
"""


def draw_game(folder: Path) -> None:
    page, options = folder / "game.html", webdriver.ChromeOptions()
    page.write_text(game_page(load_instance("markdown"), 7, 0), encoding="utf-8")
    for flag in ("--headless", "--no-sandbox", "--disable-dev-shm-usage"):
        options.add_argument(flag)
    screen = {"width": WIDTH, "height": HEIGHT, "pixelRatio": 1}
    options.add_experimental_option("mobileEmulation", {"deviceMetrics": screen})
    picture = Image.new("RGB", (2 * WIDTH + GAP, HEIGHT), "#dddddd")
    with webdriver.Chrome(
        options, webdriver.ChromeService(shutil.which("chromedriver"))
    ) as browser:
        browser.get(page.as_uri())
        for place, script in enumerate([CUT, PLAY]):
            browser.execute_script(script)
            shot = Image.open(io.BytesIO(browser.get_screenshot_as_png()))
            picture.paste(shot, (place * (WIDTH + GAP), 0))
    picture.quantize(64).save(ROOT / "docs" / "game.png", optimize=True)


def draw_season() -> None:
    coats, figure = load_instance("markdown"), Figure(figsize=(9, 2.8), layout="constrained")
    price_axes, stock_axes = figure.subplots(1, 2)
    for name, label in [("optimized", "A calendar"), ("dp", "The best dynamic policy")]:
        env, policy = CalendarEnv(coats), make_policy(name, coats)
        observation, info = env.reset(seed=3)
        prices, stock = [], [info["stock"][0]]
        for _ in range(coats.periods):
            observation, *_, info = env.step(policy.act(observation))
            prices.append(coats.prices[info["offer"].astype(bool)].max(initial=0) or float("nan"))
            stock.append(info["stock"][0])
        price_axes.stairs(prices, baseline=None, label=label, linewidth=2)
        stock_axes.plot(stock, label=label, linewidth=2)
    price_axes.set(xlabel="Weeks gone", ylabel="Price")
    stock_axes.set(xlabel="Weeks gone", ylabel="Coats left")
    stock_axes.legend(frameon=False, title="On the same customers")
    figure.savefig(ROOT / "docs" / "season.png")


if __name__ == "__main__":
    draw_season()
    plan("small-gap-1-5-0.6").save(ROOT / "docs" / "calendar.png")
    with tempfile.TemporaryDirectory() as name:
        draw_game(Path(name))
