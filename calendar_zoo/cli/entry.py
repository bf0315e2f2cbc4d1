"""The `calendar-env` command. Each command imports what it needs only when it runs."""

import atexit
import gc
import sys
from typing import Annotated

import typer

from calendar_zoo.cli import (
    benchmark,
    classroom,
    collect,
    compete,
    demo,
    example,
    fit,
    listing,
    plan,
    play,
    show,
    sweep,
    train,
)

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"calendar-env {version('calendar-env')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version."),
    ] = False,
) -> None:
    """Pricing and assortment with limited stock: plan calendars, and compare policies."""


app.command("demo")(demo.command)
app.command("example")(example.command)
app.command("benchmark")(benchmark.command)
app.command("plan")(plan.command)
app.command("list")(listing.command)
app.command("train")(train.command)
app.command("fit")(fit.command)
app.command("sweep")(sweep.command)
app.command("play")(play.command)
app.command("class")(classroom.command)
app.command("show")(show.command)
app.command("collect")(collect.command)
app.command("compete")(compete.command)


def main() -> None:
    # Imports make a million objects that never die. Scanning them, then and at exit, is waste.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name must never stop a run on a narrow code page
            plain = stream.encoding.lower() in ("ascii", "us-ascii", "ansi_x3.4-1968")
            stream.reconfigure(encoding="utf-8" if plain else None, errors="backslashreplace")
    app(prog_name="calendar-env")
