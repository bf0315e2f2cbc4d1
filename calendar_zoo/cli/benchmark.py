from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from calendar_zoo.cli import terminal
from calendar_zoo.cli.progress import working


def command(
    sources: Annotated[
        list[str] | None,
        Argument(metavar="[SOURCE]...", help="Instance files, scenarios, suites or file.py:name."),
    ] = None,
    policies: Annotated[
        list[str] | None,
        Option(
            help="Comma-separated: names, saved calendars or agents, module:Name or file.py:Name. "
            "Options follow a name, as in alg3:delta=0.05."
        ),
    ] = None,
    suite: Annotated[str | None, Option(help="A suite's name or file.")] = None,
    episodes: Annotated[
        int | None, Option(help="Per policy and instance. [default: 10000]")
    ] = None,
    seed: Annotated[int | None, Option(help="Fixes the customers. [default: 0]")] = None,
    workers: Annotated[int, Option(help="Processes to run on.")] = 1,
    scheduler: Annotated[str | None, Option(help="The address of a Dask scheduler.")] = None,
    out: Annotated[
        list[Path] | None,
        Option(help="Save as .csv, .json, .tex or .md, or a picture as .png, .svg or .pdf."),
    ] = None,
    report: Annotated[Path | None, Option(help="Save a self-contained .html page.")] = None,
    cache: Annotated[
        Path | None,
        Option(
            help="Keep finished cells here, to resume from. [default: beside --out or --report]"
        ),
    ] = None,
    as_json: terminal.JsonOption = False,
    sampled: Annotated[
        bool, Option("--sampled", help="Give plain means of episodes, even where none is needed.")
    ] = False,
    truth: terminal.TruthOption = None,
    forecast_error: Annotated[
        list[str] | None,
        Option(
            help="Let the level of demand be off by this much. Several give a table and a plot."
        ),
    ] = None,
    enforce_rules: terminal.RulesOption = False,
    scale: Annotated[
        str | None, Option(help="Factors on stock and season, such as 1,2,4,8, to study regret.")
    ] = None,
) -> None:
    """Compare policies: exactly where that can be done, or else on the same customers.

    With no arguments, it runs the paper's policies on one instance from each of its tables.
    """
    files = [*(out or []), *([report] if report else [])]
    if cache is None and files:
        cache = files[0].with_name(files[0].name + ".cells")
    with terminal.plain_errors("Run the same command to go on." if cache else ""):
        from calendar_zoo.benchmarks import tables
        from calendar_zoo.benchmarks.documents import every_table
        from calendar_zoo.benchmarks.running import benchmark

        terminal.check_endings(
            "--out", out or [], [".csv", ".json", ".tex", ".md", ".png", ".svg", ".pdf"]
        )
        terminal.check_endings("--report", [report] if report else [], [".html"])
        with working("Benchmarking") as progress:
            results = benchmark(
                sources or None,
                ",".join(policies) if policies else None,
                episodes,
                seed,
                suite=suite,
                workers=workers,
                scheduler=scheduler,
                cache=cache,
                progress=progress,
                sampled=sampled,
                truth=truth or None,
                forecast_error=terminal.numbers("--forecast-error", ",".join(forecast_error))
                if forecast_error
                else None,
                enforce_rules=enforce_rules or None,
                scale=None if scale is None else terminal.whole_numbers("--scale", scale),
            )
        with terminal.then_saving(results.save, files):
            if as_json:
                terminal.print_json(results.to_dict())
            else:
                for table in every_table(results):
                    terminal.print_table(*table)
                terminal.say(tables.method_note(results))
