"""An instance in a student's words."""

import math
from typing import NamedTuple

from calendar_env.problem.instance import Instance
from calendar_env.problem.items import Item

MOST_WEEKS = 60
RULE_WORDS = {
    "markdown_only": "prices may only fall",
    "always_offered": "you may not take anything off sale",
    "max_changes": "a price may change at most {} times",
    "min_run": "a price must last at least {} {unit}s",
    "change_every": "prices may change only every {} {unit}s",
    "max_promotion_periods": "an item may be below its regular price for at most {} {unit}s",
    "promotion_gap": "promotions must be {} {unit}s apart",
    "max_on_promotion": "at most {} items may be on promotion at once",
    "locked": "some prices are fixed for you",
}


class Story(NamedTuple):
    title: str
    unit: str  # what a period is called
    paragraphs: list[str]


def _count(stock: float) -> str:
    return f"{stock:.10g}" if math.isfinite(stock) else "an endless supply of"


def _leftovers(item: Item, alone: bool) -> str:
    cost = f"each sale costs you {item.cost:.10g}, and " if item.cost else ""
    worth = f"fetches only {item.salvage:.10g}" if item.salvage else "is worth nothing"
    sentence = f"{cost}whatever is left at the end {worth}."
    return sentence.capitalize() if alone else f"{item.name}: {sentence}"


def _rules(instance: Instance, unit: str) -> str:
    said = [
        words.format(value, unit=unit)
        for rules in dict.fromkeys(instance.item_rules)
        for key, words in RULE_WORDS.items()
        if (value := getattr(rules, key)) is not None and value is not False and value != ()
    ]
    whose = ", for one item or another" if len(set(instance.item_rules)) > 1 else ""
    return f"The shop has rules{whose}: {'; '.join(dict.fromkeys(said))}."


def story_of(instance: Instance, error: float, enforce_rules: bool) -> Story:
    unit = "turn" if instance.labels else "week" if instance.periods <= MOST_WEEKS else "day"
    items = instance.items
    season = f"{instance.periods} {unit}s" if instance.periods > 1 else f"1 {unit}"
    stock = ", ".join(f"{_count(resource.stock)} {resource.name}" for resource in instance.stocked)
    alike = len({(item.cost, item.salvage) for item in items}) == 1
    leftovers = " ".join(_leftovers(item, alike) for item in (items[:1] if alike else items))
    paragraphs = [
        f"You run a shop, and have {stock} to sell in {season}. No more will come. {leftovers}",
        "A lower price brings more customers, but how many come is partly luck. Ask too much, and "
        "you are left with stock. Ask too little, and you sell out early. "
        f"Earn as much {instance.earnings} as you can.",
    ]
    if instance.substitution == "dynamic":
        paragraphs.append("Customers who find something sold out may buy something else.")
    if error:
        paragraphs.append("The forecast may be wrong: a whole season can be busier or quieter.")
    if instance.has_rules:
        free = "The shop's rules for calendars bind nobody in this game."
        paragraphs.append(_rules(instance, unit) if enforce_rules else free)
    what = items[0].name if len(items) == 1 else f"{len(items)} items"
    return Story(f"{what}: {season} to sell", unit, paragraphs)
