from pathlib import Path
from typing import Annotated

from typer import Option

from calendar_zoo.cli import terminal
from calendar_zoo.cli.progress import working


def command(
    source: terminal.SourceArgument,
    policies: Annotated[
        str, Option(help="As in benchmark; or match, undercut, equilibrium or markov.")
    ] = "equilibrium,match,undercut",
    episodes: Annotated[int, Option(help="Seasons for each pair.")] = 2000,
    seed: Annotated[int, Option(help="Fixes the customers.")] = 0,
    enforce_rules: terminal.RulesOption = False,
    out: Annotated[
        list[Path] | None, Option(help="Save as .csv or .json, or the price paths as a picture.")
    ] = None,
    report: Annotated[Path | None, Option(help="Save a self-contained .html page.")] = None,
    as_json: terminal.JsonOption = False,
) -> None:
    """Play every pair of policies as competing sellers, beside the equilibria and the cartel."""
    with terminal.plain_errors():
        from calendar_zoo.competition.results import ENDINGS, competition_tables
        from calendar_zoo.competition.tournament import compete

        reports = [report] if report else []
        terminal.check_endings("--out", out or [], ENDINGS)
        terminal.check_endings("--report", reports, [".html"])
        with working("Competing") as progress:
            results = compete(
                source, policies, episodes, seed, enforce_rules=enforce_rules, progress=progress
            )
        with terminal.then_saving(results.save, [*(out or []), *reports]):
            if as_json:
                terminal.print_json(results.to_dict())
            else:
                for table in competition_tables(results):
                    terminal.print_table(*table)
