import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from calendar_zoo.cli import terminal

if TYPE_CHECKING:
    from calendar_zoo.plans.planning import Plan

MOST_ITEMS = 30  # shown in the terminal


def _rule(text: str) -> Any:
    return Option(help=f"Rule: {text}", show_default=False)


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
    max_changes: Annotated[int | None, _rule("the most changes of an item's price.")] = None,
    min_run: Annotated[int | None, _rule("the fewest periods that a price is held.")] = None,
    change_every: Annotated[int | None, _rule("change only every so many periods.")] = None,
    markdown_only: Annotated[bool | None, _rule("prices never rise.")] = None,
    always_offered: Annotated[bool | None, _rule("no item is taken off.")] = None,
    max_promotion_periods: Annotated[
        int | None, _rule("an item's most periods on promotion.")
    ] = None,
    promotion_gap: Annotated[int | None, _rule("the fewest periods between promotions.")] = None,
    max_on_promotion: Annotated[int | None, _rule("the most items on promotion at once.")] = None,
    from_period: Annotated[
        int, Option(help="Plan from this period on. Give what is left as --stock.")
    ] = 1,
    so_far: Annotated[
        Path | None, Option(help="The calendar until then, for the rules to count.")
    ] = None,
) -> None:
    """Make a calendar, and say what it is expected to earn and sell."""
    rules = {
        "max_changes": max_changes,
        "min_run": min_run,
        "change_every": change_every,
        "markdown_only": markdown_only,
        "always_offered": always_offered,
        "max_promotion_periods": max_promotion_periods,
        "promotion_gap": promotion_gap,
        "max_on_promotion": max_on_promotion,
    }
    with terminal.plain_errors():
        from calendar_env.files.loading import load_instance
        from calendar_zoo.plans.planning import ENDINGS, plan

        terminal.check_endings("--out", out or [], ENDINGS)
        instance = load_instance(source)
        if stock is not None:
            instance = instance.with_stock(terminal.numbers("--stock", stock))
        elif from_period > 1:
            raise ValueError("--from-period: needs the stock that is left, as --stock")
        if any(value is not None for value in rules.values()):
            instance = instance.with_rules(**rules)
        with terminal.working("Planning"):
            made = plan(instance, policy, seed, from_period=from_period, so_far=so_far)
        with terminal.then_saving(made.save, out or []):
            if as_json:
                terminal.print_json(made.to_dict())
            else:
                _print(made)


def _print(plan: "Plan") -> None:
    from calendar_env.support.plotting import amount
    from calendar_zoo.plans.text import MOST_RUNS, run_rows, summary_rows

    instance, rows = plan.instance, list(run_rows(plan.instance, plan.calendar, MOST_ITEMS))
    notes = []
    if instance.n_items > MOST_ITEMS:
        notes.append(f"These are the first {MOST_ITEMS} of {instance.n_items:,} items.")
    if notes or any(row[2].count("|") >= MOST_RUNS for row in rows):
        notes.append("The whole calendar is saved by --out calendar.csv.")
    header = ["Item", "Changes", "From: price" if instance.labels else "Periods: price"]
    terminal.print_table(f"{instance.name}: the calendar of {plan.policy}", header, rows, notes, 3)
    figures = zip(
        instance.items, plan.bid_prices, plan.sell_through, plan.sellout_chance, strict=True
    )
    rows = [
        [
            item.name,
            amount(item.stock).removesuffix(".00"),
            amount(bid),
            f"{sold:.1%}",
            f"{out:.1%}",
        ]
        for item, bid, sold, out in itertools.islice(figures, MOST_ITEMS)
    ]
    header = ["Item", "Stock", "Bid price", "Sell-through", "Chance of selling out"]
    terminal.print_table("Items", header, rows)
    summary = list(summary_rows(plan))
    for name, text in summary:
        terminal.say(f"{name + ':':{max(len(name) for name, _ in summary) + 2}} {text}")
    for note in plan.notes:
        terminal.say(f"Note: {note.rstrip('.')}.")
