import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from calendar_zoo.cli import terminal

if TYPE_CHECKING:
    from calendar_env.problem.instance import Instance
    from calendar_env.problem.offers import Offer
    from calendar_zoo.plans.planning import Plan

MOST_ROWS, MOST_PRODUCTS = 60, 12  # shown in the terminal


def command(
    source: terminal.SourceArgument,
    policy: Annotated[str, Option(help="A static policy, or a saved calendar.")] = "optimized",
    stock: Annotated[
        str | None, Option(help="Replace the stock: one number, or one per item with commas.")
    ] = None,
    seed: Annotated[int, Option(help="For a randomized policy, and the simulated range.")] = 0,
    out: Annotated[
        list[Path] | None, Option(help="Save as .csv, .json, .png, .svg or .pdf.")
    ] = None,
    as_json: terminal.JsonOption = False,
) -> None:
    """Make a calendar, and say what it is expected to earn and sell."""
    with terminal.plain_errors():
        from calendar_env.files.loading import load_instance
        from calendar_zoo.plans.planning import ENDINGS, plan

        terminal.check_endings("--out", out or [], ENDINGS)
        instance = load_instance(source)
        if stock is not None:
            instance = instance.with_stock(terminal.numbers("--stock", stock))
        with terminal.working("Planning"):
            made = plan(instance, policy, seed)
        with terminal.then_saving(made.save, out or []):
            if as_json:
                terminal.print_json(made.to_dict())
            else:
                _print_calendar(made)
                _print_outlook(made)


def _changes(instance: "Instance", before: "Offer", offer: "Offer") -> list[str]:
    """The items taken off, and every price of the items that are new or repriced."""
    moved = set(instance.item_of[list(set(before) ^ set(offer))].tolist())
    gone = sorted(moved - set(instance.item_of[list(offer)].tolist()))
    return [f"{instance.items[item].name} off" for item in gone] + [
        instance.describe((product,)) for product in offer if instance.item_of[product] in moved
    ]


def _print_calendar(plan: "Plan") -> None:
    """Large offers look alike, so each is shown by how it differs from the one before."""
    instance = plan.instance
    rows: list[list[str]] = []
    large, cut = max(map(len, plan.calendar)) > MOST_PRODUCTS, False
    for offer, run in itertools.groupby(range(instance.periods), key=plan.calendar.__getitem__):
        periods = list(run)
        ends = sorted({periods[0], periods[-1]})
        dates = [" to ".join(instance.labels[end] for end in ends)] if instance.labels else []
        parts = _changes(instance, plan.calendar[ends[0] - 1] if large and rows else (), offer)
        if (more := len(parts) - MOST_PRODUCTS) > 0:
            parts[MOST_PRODUCTS:], cut = [f"and {more} more"], True
        numbers = "-".join(str(end + 1) for end in ends)
        rows.append([numbers, *dates, ", ".join(parts) or "nothing"])
    notes = [f"Cut short: all {len(rows):,} stretches are saved in full by --out calendar.csv."]
    header = ["Periods", *(["Dates"] if instance.labels else []), "Changes" if large else "Offer"]
    title = f"{instance.name}: the calendar of {plan.policy}"
    cut |= len(rows) > MOST_ROWS
    terminal.print_table(title, header, rows[:MOST_ROWS], notes if cut else [], 3)


def _print_outlook(plan: "Plan") -> None:
    from calendar_env.support.plotting import amount

    rows = [
        [item.name, amount(item.stock), amount(bid), f"{sold:.1%}", f"{out:.1%}"]
        for item, bid, sold, out in zip(
            plan.instance.items,
            plan.bid_prices,
            plan.sell_through,
            plan.sellout_chance,
            strict=True,
        )
    ]
    header = ["Item", "Stock", "Bid price", "Sell-through", "Chance of selling out"]
    terminal.print_table("Items", header, rows)
    error = f" (standard error {amount(plan.stderr)})" if plan.stderr else ""
    proved = "none" if plan.guarantee is None else f"{plan.guarantee:.1%} of the bound"
    low, high = map(amount, plan.revenue_range)
    terminal.say(f"Expected revenue:       {amount(plan.revenue)}{error}")
    terminal.say(f"5th-95th percentile:    {low} to {high}")
    terminal.say(f"Share of the LP bound:  {plan.ratio:.2%} of {amount(plan.lp_bound)}")
    terminal.say(f"Guarantee:              {proved} ({plan.guarantee_reason})")
    for note in plan.notes:
        terminal.say(f"Note: {note}.")
