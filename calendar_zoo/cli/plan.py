import itertools
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from calendar_zoo.cli import terminal
from calendar_zoo.cli.progress import working

if TYPE_CHECKING:
    from calendar_zoo.plans.planning import Plan

MOST_ITEMS = 30  # shown in the terminal


def _rule(text: str) -> Any:
    return Option(help=f"Rule: {text}", show_default=False)


def command(
    source: terminal.SourceArgument,
    policy: Annotated[str, Option(help="A static policy, or a saved calendar.")] = "optimized",
    stock: Annotated[
        str | None,
        Option(help="Replace the stock: one number, or one per item with commas; or unlimited."),
    ] = None,
    seed: Annotated[int, Option(help="For a randomized policy, and the simulated range.")] = 0,
    out: Annotated[
        list[Path] | None, Option(help="Save as .xlsx, .csv, .json, .png, .svg or .pdf.")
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
        list[Path] | None,
        Option(help="The calendar until then, for the rules to count. Give several oldest first."),
    ] = None,
    items: Annotated[
        Path | None,
        Option(help="A CSV or xlsx sheet of each item's stock, cost, prices and rules."),
    ] = None,
    seller: terminal.SellerOption = None,
    rivals: terminal.RivalsOption = None,
) -> None:
    """Make a calendar, and say what it is expected to earn and sell.

    SOURCE may be a folder that fit wrote, which is planned as one shop.
    """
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
        from calendar_env.files.item_sheet import SHEET_NAME, with_item_sheet
        from calendar_zoo.competition.naming import rivals_named
        from calendar_zoo.plans.planning import ENDINGS, plan
        from calendar_zoo.plans.workbook import check_fits_workbook
        from calendar_zoo.user_code.instances import one_instance

        terminal.check_endings("--out", out or [], ENDINGS)
        with working("Planning") as progress:
            instance = one_instance(source)
            if items is not None:
                instance = with_item_sheet(instance, items)
            elif os.path.isfile(sheet := Path(source) / SHEET_NAME):  # noqa: PTH113
                terminal.say(f"Note: {sheet} is used only if it is given as --items.", error=True)
            if stock is not None:
                instance = instance.with_stock(terminal.stocks(stock))
            elif from_period > 1 and items is None:
                raise ValueError(
                    "--from-period: needs the stock that is left, as --stock or --items"
                )
            if any(value is not None for value in rules.values()):
                instance = instance.with_rules(**rules)
            if any(path.suffix.lower() == ".xlsx" for path in out or []):
                check_fits_workbook(instance)
            made = plan(
                instance,
                policy,
                seed,
                from_period=from_period,
                so_far=so_far or None,
                progress=progress,
                seller=seller,
                rivals=rivals_named(instance, seller, rivals),
            )
        with terminal.then_saving(made.save, out or []):
            if as_json:
                terminal.print_json(made.to_dict())
            else:
                _print(made)


def _print(plan: "Plan") -> None:
    from calendar_env.problem.instance import stock_holder
    from calendar_env.support.plotting import amount
    from calendar_zoo.plans.text import (
        MOST_RUNS,
        first_warnings,
        gain_caveats,
        other_notes,
        run_rows,
        stock_text,
        summary_rows,
    )

    for warning in first_warnings(plan):
        terminal.say(warning)
    instance, before = plan.instance, plan.last_year.prices if plan.last_year else None
    rows = list(run_rows(instance, plan.calendar, MOST_ITEMS, before))
    notes = []
    if instance.n_items > MOST_ITEMS:
        notes.append(f"These are the first {MOST_ITEMS} of {instance.n_items:,} items.")
    if notes or any(row[2].count("|") >= MOST_RUNS for row in rows):
        notes.append("The whole calendar is saved by --out calendar.csv.")
    header = ["Item", "Changes", "From: price" if instance.labels else "Periods: price"]
    terminal.print_table(f"{instance.name}: the calendar of {plan.policy}", header, rows, notes, 3)
    figures = zip(
        instance.stocked, plan.bid_prices, plan.sell_through, plan.sellout_chance, strict=True
    )
    rows = [
        [
            item.name,
            stock_text(item),
            amount(bid),
            "-" if item.replenished else f"{sold:.1%}",
            f"{out:.1%}",
        ]
        for item, bid, sold, out in itertools.islice(figures, MOST_ITEMS)
    ]
    kind = stock_holder(instance).title()
    header = [kind, "Stock", "Bid price", "Sell-through", "Chance of selling out"]
    terminal.print_table(f"{kind}s", header, rows)
    summary = list(summary_rows(plan))
    for name, text in summary:
        terminal.say(f"{name + ':':{max(len(name) for name, _ in summary) + 2}} {text}")
    for line in [*gain_caveats(plan), *other_notes(plan)]:
        terminal.say(line)
