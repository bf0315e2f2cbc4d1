"""The game as one page. It holds the demand for every period and offer, so it needs no model."""

import dataclasses
import hashlib
import json
from typing import Any

import numpy as np

from baselines.dp.program import DynamicProgram
from calendar_env.market.dynamics import DUST, SALES
from calendar_env.market.mixed import open_market
from calendar_env.problem.features import PAPERS_SETTING, Supports
from calendar_env.problem.instance import Instance, without_rules
from calendar_env.problem.rules.automata import automata
from calendar_env.problem.truths import Truths, levels_for
from calendar_env.support import limits
from calendar_env.support.arrays import Floats, Keys, share
from calendar_env.support.errors import NotApplicableError, TooLargeError
from calendar_env.support.streams import episode_keys, truth_numbers
from calendar_zoo.pages.rendering import render
from calendar_zoo.teaching.debrief import Referee, referee_for
from calendar_zoo.teaching.hand_ins import game_code
from calendar_zoo.teaching.rivals import reveal, rivals, truths_at
from calendar_zoo.teaching.story import story_of
from policies.offers.best import listed_means

MOST_PERIODS, MOST_CELLS = 400, 400_000  # cells are periods times offers times items
PLAYABLE = 5  # seasons
MOST_SEASONS, FEWEST_SEASONS = 500, 30  # beside those, for averages
MOST_VALUES = 60_000  # in the best policy's table
MOST_TOTALS, FEWEST_TOTALS = 45, 30  # of the forecast so far, in the table of costs
COST_STEPS, THINNING_ALLOWANCE = 50, 1.3


def check_size(instance: Instance) -> None:
    Supports("the page", *PAPERS_SETTING).checked(instance)
    most_offers = min(limits.SMALL_FAMILY, MOST_CELLS // (instance.periods * instance.n_items))
    if instance.periods > MOST_PERIODS or not instance.family.has_at_most(most_offers):
        raise TooLargeError(
            f"{instance.name} is too large for a page: the limit is {MOST_PERIODS} periods, "
            f"{limits.SMALL_FAMILY:,} offers, and {MOST_CELLS:,} "
            "for periods times offers times items"
        )


def _plain(instance: Instance) -> Instance:
    """With every offer seen whole, and revenue that is only price times sales."""
    items = tuple(dataclasses.replace(item, cost=0, salvage=0) for item in instance.items)
    return dataclasses.replace(instance, items=items, substitution="static")


def _demand(instance: Instance, truths: Truths, keys: Keys) -> tuple[Floats, Floats]:
    """By season, period, offer and item: the units asked for, and the mean price that they pay."""
    items, offers = instance.n_items, len(instance.family.listed)
    # An episode for each offer and item, in which only that item is stocked, and without limit.
    market = open_market(_plain(instance), keys.repeat(offers * items), tuple(map(_plain, truths)))
    rows = np.tile(np.arange(offers).repeat(items), len(keys))
    one_of_each = np.tile(np.eye(items), (len(keys) * offers, 1))
    asked, paid = np.empty((2, instance.periods, len(rows)))
    for period in range(instance.periods):
        market.stock[:] = one_of_each * 1e100
        revenues, ledger, _ = market.step(None, rows)
        asked[period] = ledger[SALES].sum(axis=1)
        paid[period] = share(revenues, asked[period])
    shape = (instance.periods, len(keys), offers, items)
    return asked.reshape(shape).swapaxes(0, 1), paid.reshape(shape).swapaxes(0, 1)


def _compact(table: Floats, whole_rows: int = PLAYABLE) -> list[Any]:
    """Whole for the seasons that are played, and to six figures for the others."""
    rounded = (float(f"{x:.6g}") for x in table[whole_rows:].ravel().tolist())
    numbers = [*table[:whole_rows].ravel().tolist(), *rounded]
    return [int(x) if x.is_integer() and x < 2**53 else x for x in numbers]


def _rule_tables(instance: Instance) -> list[dict[str, Any]]:
    """For each item, by period, past and choice: the nearest open choice, and the next past."""
    tables = automata(instance)
    if tables.ties_items or tables.later[0].size * instance.n_items > MOST_CELLS:
        raise NotApplicableError(
            "the page cannot enforce rules that tie items together or are this long; "
            "play in the terminal, or without --enforce-rules"
        )
    return [
        {"nearest": tables.nearest[kind].tolist(), "later": tables.later[kind].tolist()}
        for kind in tables.kind_of
    ]


def _value_table(program: DynamicProgram, room: int) -> dict[str, Any] | None:
    """The DP's values by period and stock, if they fit in the `room` of a period."""
    if np.prod([len(level) for level in program.levels], dtype=float) > room:
        if program.instance.n_items > 1:
            return None
        program = DynamicProgram(program.instance, resolution=max(room, 2))
    levels = [level.tolist() for level in program.levels]
    return {"levels": levels, "values": _compact(program.values, 0)}


def _choice_costs(referee: Referee) -> dict[str, Any] | None:
    """What each choice loses on the exact values, at as many totals of the forecast as fit."""
    if (exact := referee.exact) is None:
        return None
    kept = exact.table.shape[3]
    totals = min(kept, MOST_TOTALS, MOST_CELLS * kept // exact.table.size)
    if totals < min(kept, FEWEST_TOTALS):
        return None
    thin = exact.thinned(totals)
    costs = np.fmax.reduce(thin.table, axis=-1, keepdims=True) - thin.table
    step = referee.slight / COST_STEPS or 1.0
    return {
        "costs": np.nan_to_num(costs / step, nan=-1).round().astype(int).ravel().tolist(),
        "step": step,
        "shape": costs.shape,
        "highest": exact.highest.tolist(),
    }


def _judging(referee: Referee) -> dict[str, Any]:
    """What the page needs for its debrief."""
    exact, programs = _choice_costs(referee), referee.programs
    room = MOST_VALUES // referee.instance.periods // max(len(programs) // 3, 1)
    tables = [_value_table(program, room) for program in programs]
    # The page's table is thinner than the referee's, so it is given a little more benefit of doubt.
    slight = referee.slight * (THINNING_ALLOWANCE if exact and exact["shape"][3] > 1 else 1.02)
    return {"exact": exact, "values": [] if None in tables else tables, "slight": slight}


def _opening_offer(instance: Instance) -> tuple[int, ...]:
    """As many items as may be, each at its top price."""

    def rank(offer: tuple[int, ...]) -> tuple[float, ...]:
        products = list(offer)
        return len(set(instance.item_of[products])), -len(offer), instance.prices[products].sum()

    return max(instance.family.listed, key=rank)


def game_page(instance: Instance, seed: int, error: float, enforce_rules: bool = False) -> str:
    check_size(instance)
    story, whole_instance = story_of(instance, error, enforce_rules), instance
    instance, family = instance if enforce_rules else without_rules(instance), instance.family
    rules = _rule_tables(instance) if instance.has_rules else None
    room = MOST_CELLS // (instance.periods * len(family.listed) * instance.n_items)
    playable = min(room, PLAYABLE)
    others = min(room - playable, MOST_SEASONS) if room - playable >= FEWEST_SEASONS else 0
    truths, keys = truths_at(instance, error), episode_keys(seed, 0, playable + others)
    with np.errstate(over="ignore"):
        asked, paid = _demand(instance, truths, keys)
    levels = truth_numbers(keys, len(truths) or 1).tolist()
    shelf = f"The shelf holds at most {family.largest}." if instance.offers.allowed is None else ""
    fields = ("name", "stock", "prices", "cost", "salvage")
    game = {
        "title": f"Pricing game, {story.title}, seed {seed}",
        "unit": story.unit,
        "items": [{key: getattr(item, key) for key in fields} for item in instance.items],
        "labels": instance.labels or [str(period + 1) for period in range(instance.periods)],
        "numbered": instance.labels is None,
        "offers": family.listed,
        "start": _opening_offer(instance),
        "illegal": f"These cannot be offered together. {shelf}",
        "rules": rules,
        "dynamic": instance.substitution == "dynamic",
        "dust": DUST,
        "phases": instance.phase_of,
        "means": [
            instance.by_item(listed_means(instance, k)).round(6).tolist()
            for k in range(len(instance.phases))
        ],
        "playable": playable,
        "levels": levels,
        "factors": levels_for(error, len(truths) or 1).tolist(),
        "demand": _compact(asked),
        "paid": None if instance.offers.one_price_per_item else _compact(paid),
        **_judging(referee_for(instance, error)),
        "code": game_code(whole_instance, error, instance.has_rules),
        "rivals": [r._asdict() for r in rivals(instance, seed, error, enforce_rules, playable)],
        "reveals": [reveal(instance, error, seed, season) for season in range(playable)],
    }
    game["key"] = hashlib.sha256(json.dumps(game).encode()).hexdigest()[:16]  # for saved games
    after = "the best choices" if game["values"] or game["exact"] else "the best calendar"
    judged = f"Each cost is what that one choice loses on average, if {after} follow it"
    judged += ", going by what your sales had shown of the season's demand." if error else "."
    if not (others or game["exact"]):
        judged += " This shop is large, so the average is over very few seasons."
    return render("game.html", story=story, earnings=instance.earnings, judged=judged, game=game)
