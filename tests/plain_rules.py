"""The rules written again from their description. They share no code with the library."""

import itertools

import numpy as np

import calendar_env as ce
from calendar_env.scenarios import random_instance


def item_breaks(rules, regular, prices):
    """The names of the rules that one item's prices break. None stands for off."""
    runs = [len(list(run)) for _, run in itertools.groupby(prices)]
    offered = [price for price in prices if price is not None]
    promoted = [price is not None and price < regular for price in prices]
    gaps = "".join("P" if each else "." for each in promoted).strip(".").replace("P", " ").split()
    kept = {
        "change_every": lambda k: all(start % k == 0 for start in np.cumsum(runs)[:-1]),
        "max_changes": lambda n: len(runs) <= n + 1,
        "min_run": lambda n: min(runs) >= n,
        "markdown_only": lambda on: not on or offered == sorted(offered, reverse=True),
        "always_offered": lambda on: not on or None not in prices,
        "max_promotion_periods": lambda n: sum(promoted) <= n,
        "promotion_gap": lambda n: all(len(gap) >= n for gap in gaps),
        "locked": lambda locks: all(
            prices[period - 1] == lock.get("price") for lock in locks for period in lock["periods"]
        ),
    }
    return {name for name in kept if name in rules and not kept[name](rules[name])}, promoted


def breaks(document, calendar):
    """Pairs of a rule and an item's name; or None for the shared rule."""
    found = set()
    first = 0
    on_promotion = np.zeros(len(calendar))
    shared = document.get("rules", {})
    for item in document["items"]:
        ladder, rules = dict(enumerate(item["prices"], first)), shared | item.get("rules", {})
        prices = [next((ladder[j] for j in offer if j in ladder), None) for offer in calendar]
        names, promoted = item_breaks(
            rules, rules.get("regular_price", max(item["prices"])), prices
        )
        found |= {(name, item["name"]) for name in names}
        first, on_promotion = first + len(ladder), on_promotion + promoted
    if on_promotion.max() > shared.get("max_on_promotion", np.inf):
        found.add(("max_on_promotion", None))
    return found


def random_rules(rng, periods, chance=0.25):
    values = {
        "change_every": rng.integers(1, 4),
        "max_changes": rng.integers(3),
        "min_run": rng.integers(1, 4),
        "markdown_only": True,
        "always_offered": True,
        "max_promotion_periods": rng.integers(periods),
        "promotion_gap": rng.integers(1, 4),
    }
    return {key: value for key, value in values.items() if rng.random() < chance}


def ruled(seed, shape=None):
    """An instance with random rules, money and demand."""
    rng = np.random.default_rng(seed)
    kind = ["independent", "scenarios", "customer", "shares", "table", "crowd", "crowd"][seed % 7]
    items, prices, periods = shape or [(1, 3, 5), (2, 2, 3), (1, 2, 6), (3, 1, 3)][seed % 4]
    substitution = ["static", "dynamic"][rng.integers(2)]
    plain = random_instance(kind, items, prices, periods, 1 + seed % 3, substitution, seed=seed)
    document = ce.instance_to_dict(plain) | {"format": 2, "rules": random_rules(rng, periods)}
    if rng.random() < 0.3:
        document["rules"]["max_on_promotion"] = rng.integers(items)
    if rng.random() < 0.15 and kind != "table":
        document["offers"]["max_products"] = max(items - 1, 1)
    for item in document["items"]:
        item |= {"cost": rng.uniform(0, 3), "salvage": rng.uniform(0, 2)}
        item["rules"] = random_rules(rng, periods, 0.05)
        if rng.random() < 0.3:
            price = {"price": rng.choice(item["prices"])} if rng.random() < 0.8 else {}
            item["rules"]["locked"] = [{"periods": [rng.integers(periods) + 1], **price}]
        if rng.random() < 0.1:
            item["rules"]["regular_price"] = rng.uniform(1, 10)
    for phase in document["phases"] if kind == "crowd" else ():
        phase["spread"] = rng.choice([0, 0.3]) if items < 3 else 0
    return ce.load_instance(document)
