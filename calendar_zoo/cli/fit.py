from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from calendar_zoo.cli import terminal

if TYPE_CHECKING:
    from calendar_env.fit import Fit


def _column(text: str) -> Any:
    return Option(metavar="COL", help=text)


def command(
    file: Annotated[Path, Argument(metavar="FILE", help="Sales as CSV, TSV or xlsx.")],
    date: Annotated[str | None, _column("Dates or week numbers.")] = None,
    price: Annotated[str | None, _column("The price of a unit.")] = None,
    units: Annotated[str | None, _column("Units sold.")] = None,
    by: Annotated[list[str] | None, _column("Tells series apart. May be repeated.")] = None,
    feature: Annotated[list[str] | None, _column("Helps to predict. May be repeated.")] = None,
    stockout: Annotated[str | None, _column("Marks weeks in which stock ran out.")] = None,
    group: Annotated[str | None, _column("Groups of series that share a price.")] = None,
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")] = Path("fitted"),
    holdout: Annotated[int, Option(help="Last weeks to measure the error on.")] = 52,
    weeks: Annotated[int, Option(help="Weeks to plan.")] = 52,
    model: Annotated[str, Option(help="auto, elasticity, forest or blend.")] = "auto",
    stationary: Annotated[bool, Option("--stationary", help="The same demand every week.")] = False,
    prices: Annotated[str | None, Option(help="The ladder, with commas between.")] = None,
    stock: Annotated[
        str | None, Option(help="A number, or unlimited. [default: demand at the usual price]")
    ] = None,
    future: Annotated[Path | None, Option(help="A file of features for the weeks to plan.")] = None,
    revenue_share: Annotated[float, Option(help="Fit the series that make this share.")] = 1.0,
    drop_new: Annotated[
        bool, Option("--drop-new", help="Skip series new in the last year.")
    ] = False,
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,")] = None,
    date_order: Annotated[str | None, Option(help="dmy, mdy or ymd.")] = None,
    duplicates: Annotated[str | None, Option(help="sum, first or last.")] = None,
    week_ends: Annotated[str | None, Option(help="The weekday to sum daily rows up to.")] = None,
    encoding: Annotated[str | None, Option(help="Such as cp1251.")] = None,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None,
    seed: Annotated[int, Option(help="For the random forest.")] = 0,
    as_json: terminal.JsonOption = False,
    revenue: Annotated[
        str | None, _column("Takings, from which the price or the units follow.")
    ] = None,
    discount: Annotated[str | None, _column("What was taken off the price.")] = None,
    discount_is: Annotated[str | None, Option(help="share, percent, amount or included.")] = None,
    cost: Annotated[str | None, _column("What the goods cost.")] = None,
    series: Annotated[
        list[str] | None, Option(help="Fit only these; * stands for any text. May be repeated.")
    ] = None,
) -> None:
    """Turn a sales history into an instance for each series. Needs the fit extra.

    Columns with common names are recognised without flags.
    """
    with terminal.plain_errors():
        from calendar_env.fit import fit_sales, read_sales

        with terminal.working("Fitting") as progress:
            sales = read_sales(
                file,
                date=date,
                price=price,
                units=units,
                by=by or None,
                features=feature or None,
                stockout=stockout,
                group=group,
                decimal=decimal,
                date_order=date_order,
                duplicates=duplicates,
                week_ends=week_ends,
                encoding=encoding,
                sheet=sheet,
                revenue=revenue,
                discount=discount,
                discount_is=discount_is,
                cost=cost,
            )
            fit = fit_sales(
                sales,
                holdout=holdout,
                weeks=weeks,
                model=model,
                stationary=stationary,
                prices=None if prices is None else terminal.numbers("--prices", prices),
                stock=None if stock is None else terminal.stocks(stock, 1)[0],
                future=future,
                revenue_share=revenue_share,
                drop_new=drop_new,
                seed=seed,
                progress=progress,
                series=series or None,
            )
            paths = fit.save(out)
        if as_json:
            terminal.print_json(_document(fit, paths))
        else:
            _print(fit, paths)
        for name, reason in fit.failed.items():
            terminal.say(f"{name} failed: {reason}", error=as_json)


def _document(fit: "Fit", paths: dict[str, Path]) -> dict[str, Any]:
    keys = ["holdout_mdape", "naive_mdape", "warnings", "model", "features", "elasticity", "counts"]
    return {
        "series": [
            {
                "name": each.name,
                "instance": str(paths[each.name]),
                "stock": each.instance.items[0].stock,
                "forecast_error": each.instance.forecast_error,
            }
            | {key: getattr(each, key) for key in keys}
            for each in fit.series
        ],
        "failed": [{"name": name, "reason": reason} for name, reason in fit.failed.items()],
        "filtered": [{"name": name, "reason": reason} for name, reason in fit.filtered.items()],
        "notes": fit.notes,
    }


def _print(fit: "Fit", paths: dict[str, Path]) -> None:
    from calendar_zoo.plans.text import stock_text

    rows = [
        [
            each.name,
            str(paths[each.name]),
            each.model,
            f"{each.elasticity:.2f}",
            *(
                "-" if error is None else f"{error:.1f}%"
                for error in (each.holdout_mdape, each.naive_mdape)
            ),
            f"{each.instance.forecast_error:.2f}",
            stock_text(each.instance.items[0]),
        ]
        for each in fit.series
    ]
    header = [
        "Series",
        "Instance",
        "Model",
        "Elasticity",
        "Error",
        "Naive",
        "Forecast error",
        "Stock",
    ]
    terminal.print_table("Median absolute errors on the held-out weeks", header, rows, [], 3)
    for each in fit.series:
        if each.counts:
            terminal.say(
                f"{each.name}: " + "; ".join(f"{what}: {n:,}" for what, n in each.counts.items())
            )
        for warning in each.warnings:
            terminal.say(f"{each.name}: warning: {warning}")
    for name, reason in fit.filtered.items():
        terminal.say(f"{name} left out: {reason}")
    for note in fit.notes:
        terminal.say(f"Note: {note}")
    terminal.say("Note: past prices were not an experiment, so elasticities may be biased")
    folder = next(iter(paths.values())).parent
    terminal.say(f"Next: fill in {folder / 'items.csv'}, and run")
    terminal.say(f"calendar-env plan {folder} --items {folder / 'items.csv'} --out plan.xlsx")
