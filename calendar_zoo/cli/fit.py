import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from calendar_zoo.cli import terminal
from calendar_zoo.cli.progress import working

if TYPE_CHECKING:
    from calendar_env.fit import Fit


def _column(text: str) -> Any:
    return Option(metavar="COL", help=text)


def command(
    file: Annotated[Path, Argument(metavar="FILE", help="Sales as CSV, TSV or xlsx.")],
    date: Annotated[str | None, _column("Dates or week numbers.")] = None,
    price: Annotated[str | None, _column("The price of a unit.")] = None,
    units: Annotated[str | None, _column("Units sold, or rows if each row is one.")] = None,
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
        str | None, Option(help="A number, or unlimited. [default: unlimited]")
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
    discount_is: Annotated[
        str | None, Option(help="share, percent, amount, total or included.")
    ] = None,
    cost: Annotated[str | None, _column("What the goods cost.")] = None,
    series: Annotated[
        list[str] | None, Option(help="Fit only these; * stands for any text. May be repeated.")
    ] = None,
    rivals: Annotated[
        bool, Option("--rivals", help="Fit all series as brands that share customers.")
    ] = False,
    rivals_by: Annotated[str | None, _column("The same, with a shelf for each value.")] = None,
    market_share: Annotated[
        float | None, Option(help="Of a shelf's shoppers, those who buy. [default: estimated]")
    ] = None,
    context: Context = None,  # type: ignore[assignment]
    elasticity: Annotated[
        float | None, Option(help="One that you know, such as -2. [default: estimated]")
    ] = None,
    memory: Annotated[
        int, Option(help="Estimate how this many earlier prices move demand, and plan for it.")
    ] = 0,
) -> None:
    """Turn a sales history into an instance for each series. Needs the fit extra.

    Columns with common names are recognised without flags.
    """
    with terminal.plain_errors(), _keeping_flags(context):
        from calendar_env.fit import fit_sales, read_sales

        with working("Fitting") as progress:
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
                rivals_by=rivals_by,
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
                rivals=rivals,
                rivals_by=rivals_by,
                market_share=market_share,
                elasticity=elasticity,
                memory=memory,
            )
            paths = fit.save(out)
        if as_json:
            terminal.print_json(_document(fit, paths))
        else:
            _print(fit, paths)
        for name, reason in fit.failed.items():
            terminal.say(f"{name} failed: {reason}", error=as_json)


@contextmanager
def _keeping_flags(context: Context) -> Iterator[None]:
    """An advised command has the flags that read the file. It gets the user's others too."""
    from calendar_env.fit import read_sales  # first, as it says if the extra is missing

    # isort: split
    from calendar_env.fit.sales.advice import AdvisedError, flags
    from calendar_env.support.commands import command_line

    try:
        yield
    except AdvisedError as error:
        reading = {*inspect.signature(read_sales).parameters, "file", "feature"}
        given = {
            "json" if key == "as_json" else key: value
            for key, value in context.params.items()
            if key not in reading and context.get_parameter_source(key).name != "DEFAULT"  # type: ignore[union-attr]
        }
        error.commands = [
            f"{command} {command_line(flags(given))}".strip() for command in error.commands
        ]
        raise


def _document(fit: "Fit", paths: dict[str, Path]) -> dict[str, Any]:
    keys = ["holdout_mdape", "naive_mdape", "warnings", "model", "features", "elasticity", "counts"]
    keys.append("market_share")
    return {
        "series": [
            {
                "name": series_fit.name,
                "instance": str(paths[series_fit.name]),
                "stock": series_fit.item.stock,
                "lags": series_fit.item.memory and series_fit.item.memory.lags,
                "forecast_error": series_fit.instance.forecast_error,
            }
            | {key: getattr(series_fit, key) for key in keys}
            for series_fit in fit.series
        ],
        "failed": [{"name": name, "reason": reason} for name, reason in fit.failed.items()],
        "filtered": [{"name": name, "reason": reason} for name, reason in fit.filtered.items()],
        "notes": fit.notes,
    }


def _print(fit: "Fit", paths: dict[str, Path]) -> None:
    from calendar_env.problem.notes import NoteKind, kind_of_note
    from calendar_env.support.commands import command_line
    from calendar_zoo.plans.text import stock_text

    first = [note for note in fit.notes if kind_of_note(note) is NoteKind.RIVALS_SEEN]
    for note in first:
        terminal.say(f"Warning: {note}.")
    rows = [
        [
            series_fit.name,
            str(paths[series_fit.name]),
            series_fit.model,
            f"{series_fit.elasticity:.2f}",
            *(
                "-" if error is None else f"{error:.1f}%"
                for error in (series_fit.holdout_mdape, series_fit.naive_mdape)
            ),
            f"{series_fit.instance.forecast_error:.2f}",
            stock_text(series_fit.item),
        ]
        for series_fit in fit.series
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
    said: dict[str, list[str]] = {}  # series with the same remark share a line
    for series_fit in fit.series:
        counts = "; ".join(f"{what}: {n:,}" for what, n in series_fit.counts.items())
        for remark in filter(None, [counts, *(f"warning: {text}" for text in series_fit.warnings)]):
            said.setdefault(remark, []).append(series_fit.name)
    for remark, names in said.items():
        terminal.say(f"{', '.join(names)}: {remark}")
    for series_fit in fit.series:
        if (memory := series_fit.item.memory) is not None:
            lags = ", ".join(f"{lag:.2f}" for lag in memory.lags)
            terminal.say(f"{series_fit.name}: lags {lags}")
    for name, reason in fit.filtered.items():
        terminal.say(f"{name} left out: {reason}")
    shelves = {
        series_fit.instance.name: series_fit.market_share
        for series_fit in fit.series
        if series_fit.market_share
    }
    for name, buying in shelves.items():
        terminal.say(f"Note: {name}: {buying:.0%} of shoppers buy some brand; see --market-share")
    for note in fit.notes[len(first) :]:
        terminal.say(f"Note: {note}")
    terminal.say("Note: past prices were not an experiment, so elasticities may be biased")
    folder = next(iter(paths.values())).parent
    terminal.say(f"Next: fill in {folder / 'items.csv'}, and run")
    words = ["calendar-env", "plan", folder, "--items", folder / "items.csv", "--out", "plan.xlsx"]
    terminal.say(command_line(words))
