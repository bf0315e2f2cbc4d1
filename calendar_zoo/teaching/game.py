"""Play a season by hand, one period at a time."""

from collections.abc import Callable

import numpy as np

from baselines.dp.program import affordable_optimum
from calendar_env.env.single import CalendarEnv
from calendar_env.problem.instance import Instance, without_rules
from calendar_env.problem.offers import Offer, as_offer
from calendar_env.support.errors import InputError
from calendar_env.support.plotting import amount
from calendar_zoo.plans.record import ratio_of
from calendar_zoo.teaching.debrief import Step, expected_demand, lessons
from calendar_zoo.teaching.rivals import reveal, rivals, truths_at
from calendar_zoo.teaching.story import story_of

MOST_ITEMS = 12  # whose expected demand is shown
HELP = (
    "Type a price for each item, with spaces between, or - to keep an item off. "
    "Enter repeats your last offer, ? shows this, and q gives up."
)


def parse_offer(instance: Instance, line: str) -> Offer:
    """An offer from a price or "-" for each item. Several prices of one are joined by "+"."""
    words = line.split()
    if words in (["-"], ["off"]):
        return ()
    if len(words) != instance.n_items:
        raise InputError(
            f"expected {instance.n_items} entries, one for each item, got {len(words)}"
        )
    products = []
    for item, first, word in zip(instance.items, instance.first_product, words, strict=True):
        ladder = [f"{price:.10g}" for price in item.prices]
        for part in [] if word in ("-", "off") else word.rstrip(",").split("+"):
            try:
                products.append(int(first) + ladder.index(f"{float(part.replace(',', '.')):.10g}"))
            except ValueError:
                raise InputError(
                    f"{item.name} sells at {', '.join(ladder)}, not {part!r}"
                ) from None
    return instance.family.checked(products)


class Game:
    def __init__(
        self, instance: Instance, seed: int, error: float = 0, enforce_rules: bool = False
    ) -> None:
        self._instance, self._seed, self._revenue = instance, seed, 0.0
        self._env = CalendarEnv(
            instance,
            actions="multi-binary",
            render_mode="ansi",
            truth=truths_at(instance, error) or None,
            enforce_rules=enforce_rules,
        )
        self._error, self._enforce_rules = error, enforce_rules
        self._story = story_of(instance, error, enforce_rules)
        self._stock = self._env.reset(seed=seed)[1]["stock"].copy()
        self._season: list[Step] = []

    def _ask(self, say: Callable[[str], None], period: int, last: Offer | None) -> Offer | None:
        """The next offer, or None if the player has left."""
        while True:
            try:
                now = f"{self._story.unit.capitalize()} {period + 1} of {self._instance.periods}"
                line = input(f"{now}> ").strip().lower()
                if line in ("q", "quit", "exit"):
                    return None
                if line not in ("", "?"):
                    return parse_offer(self._instance, line)
                if not line and last is not None:
                    return last
                self._explain(say)
            except EOFError:
                say("")
                return None
            except (InputError, UnicodeDecodeError) as error:
                say(f"Try again: {error}. ? shows help.")

    def _explain(self, say: Callable[[str], None]) -> None:
        say(HELP)
        for item in self._instance.items:
            say(f"  {item.name}: {', '.join(f'{price:.10g}' for price in item.prices)}")

    def _say_expected_demand(self, say: Callable[[str], None], period: int) -> None:
        instance = self._instance
        for number, item in enumerate(instance.items[:MOST_ITEMS]):
            products = np.flatnonzero(instance.item_of == number).tolist()
            means = [expected_demand(instance, period, (product,))[number] for product in products]
            pairs = (
                f"{mean:.3g} at {price:.10g}"
                for price, mean in zip(item.prices, means, strict=True)
            )
            alone = ", if offered alone" if instance.n_items > 1 else ""
            say(f"Expected demand for {item.name}{alone}: {', '.join(pairs)}")

    def run(self, say: Callable[[str], None]) -> bool:
        """Play until the season ends or the player leaves. Says whether any period was played."""
        instance, offer = self._instance, None
        for paragraph in self._story.paragraphs:
            say(paragraph)
        self._explain(say)
        for period in range(instance.periods):
            for line in ["", *self._env.render().splitlines()]:
                say(line)
            self._say_expected_demand(say, period)
            offer = self._ask(say, period, offer)
            if offer is None:
                say(f"Stopped after {period} of {instance.periods} {self._story.unit}s.")
                return period > 0
            _, revenue, _, _, info = self._env.step(instance.family.masks([offer])[0])
            self._season.append(Step(self._stock, as_offer(info["offer"]), info["sales"].copy()))
            self._revenue, self._stock = self._revenue + revenue, info["stock"].copy()
            if info.get("overruled"):
                offer = as_offer(info["offer"])
                prices = " ".join(f"{price:.10g}" for price in instance.prices[list(offer)])
                say(f"The rules allow {prices or 'nothing'} now, so that was offered.")
            lost = (
                f", and turned away {info['lost_demand'].sum():.4g}"
                if info["lost_demand"].any()
                else ""
            )
            say(f"Sold {info['sales'].sum():.4g} for {amount(revenue)}{lost}.")
            if not np.any(info["stock"]):
                say("Everything is sold.")
                break
        say("")
        return True

    def comparison(self) -> tuple[list[list[str]], list[str]]:
        """Rows of who earned what, and notes."""
        opponents = rivals(self._instance, self._seed, self._error, self._enforce_rules)
        best = opponents[-1]
        played = self._instance if self._enforce_rules else without_rules(self._instance)
        notes = [
            f"You scored {ratio_of(self._revenue, best.earned):.1%} of what {best.name.lower()} "
            f"earned, and left {self._stock.sum():.4g} unsold.",
            *(f"{rival.name} {rival.meaning}." for rival in opponents),
            *lessons(played, self._error, self._season, self._story.unit),
            reveal(played, self._error, self._seed),
            f"Meet the same customers again with --seed {self._seed}.",
        ]
        if not affordable_optimum(self._instance, self._enforce_rules):
            notes.append("This shop is too large to work out the best policy.")
        rows = [
            [name, amount(earned), amount(average) + (f" ± {amount(margin)}" if margin else "")]
            for name, _, _, earned, average, margin in opponents
        ]
        return [["You", amount(self._revenue), "-"], *rows], list(filter(None, notes))
