from pathlib import Path
from typing import Annotated

from typer import Option

from calendar_zoo.cli import terminal


def command(
    source: terminal.SourceArgument,
    out: Annotated[
        list[Path] | None, Option(help="Save as .png, .svg, .pdf or .csv. [default: sweep.png]")
    ] = None,
    points: Annotated[int, Option(help="How many stocks to try.")] = 52,
    as_json: terminal.JsonOption = False,
) -> None:
    """For one item, draw each policy's share of the LP bound as stock grows."""
    with terminal.plain_errors():
        from calendar_zoo.sweeps import ENDINGS, stock_sweep

        files = out or [Path("sweep.png")]
        terminal.check_endings("--out", files, ENDINGS)
        with terminal.working("Sweeping") as progress:
            sweep = stock_sweep(source, points, progress)
        if as_json:
            ratios = {
                demand: {policy: curve.tolist() for policy, curve in curves.items()}
                for demand, curves in sweep.ratios.items()
            }
            terminal.print_json({"stocks": sweep.stocks.tolist(), "ratios": ratios})
        for demand, curves in {} if as_json else sweep.ratios.items():
            rows = [
                [policy, f"{curve.mean():.2%}", f"{max(0, (1 - curve / curves['dp']).max()):.2%}"]
                for policy, curve in curves.items()
            ]
            header = ["Policy", "Mean of LP", "Largest loss against the DP"]
            terminal.print_table(f"{sweep.name}: {demand} demand", header, rows)
        for path in files:
            sweep.save(path)
            terminal.say(f"Saved {path}", error=True)
