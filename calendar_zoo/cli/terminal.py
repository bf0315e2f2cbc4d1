"""What the commands share: errors, progress, tables and JSON."""

import json
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

BAD_INPUT, INTERRUPTED = 2, 130

SourceArgument = Annotated[
    str,
    typer.Argument(metavar="SOURCE", help="An instance file, a scenario's name, or file.py:name."),
]
TruthOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FILE", help="Play in this instance's demand. Several are equally likely."
    ),
]
RulesOption = Annotated[
    bool, typer.Option("--enforce-rules", help="Change any offer that would break the rules.")
]
SellerOption = Annotated[
    str | None,
    typer.Option(help="Where sellers compete, the one to decide for. [default: all, as a cartel]"),
]
RivalsOption = Annotated[
    str | None,
    typer.Option(help="What the other sellers do: one name or file, or B=one,C=another."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


def say(text: str, error: bool = False) -> None:
    """Print text as it is, but for control characters. A terminal gets it wrapped at spaces."""
    from calendar_env.support.plotting import printable

    stream, text = sys.stderr if error else sys.stdout, printable(text)
    if stream.isatty():
        width = shutil.get_terminal_size().columns
        text = textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)
    print(text, file=stream)


@contextmanager
def plain_errors(if_interrupted: str = "") -> Iterator[None]:
    """Turn bad input into one line and status 2."""
    from calendar_env.support.errors import MissingExtraError
    from calendar_env.support.plotting import printable

    try:
        yield
    except BrokenPipeError:
        raise
    except (ValueError, OSError, MissingExtraError, MemoryError) as error:
        reason, commands = getattr(error, "reason", None), getattr(error, "commands", ())
        say(f"error: {reason if commands else _explained(error)}", error=True)
        for command in commands:
            print(f"  {printable(command)}", file=sys.stderr)  # never wrapped, so it can be copied
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        say(f"Interrupted. {if_interrupted}".strip(), error=True)
        raise typer.Exit(INTERRUPTED) from None


def _explained(error: BaseException) -> str:
    from pydantic import ValidationError

    if isinstance(error, ValidationError):
        fault = error.errors()[0]
        return f"{'.'.join(map(str, fault['loc']))}: {fault['msg'].removeprefix('Value error, ')}"
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return "out of memory" if isinstance(error, MemoryError) else str(error)


def suggest_enforcing(instance: Any, enforce_rules: bool) -> None:
    if instance.has_rules and not enforce_rules:
        say("Note: this instance has rules, which are ignored without --enforce-rules.", error=True)


def say_if_cartel(instance: Any) -> None:
    from calendar_env.sellers.seats import CARTEL, has_rivals

    if has_rivals(instance):
        say(f"Note: {CARTEL}.", error=True)


def numbers(option: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(f"{option}: must be numbers with commas between, got {text!r}") from None


def whole_numbers(option: str, text: str) -> list[int]:
    given = numbers(option, text)
    if not all(number.is_integer() for number in given):
        raise ValueError(f"{option}: must be whole numbers with commas between, got {text!r}")
    return list(map(int, given))


def stocks(text: str, most: int | None = None) -> list[float]:
    amounts = numbers("--stock", text.lower().replace("unlimited", "inf"))
    if most is not None and len(amounts) > most:
        raise ValueError(f"--stock: needs one number, got {text!r}")
    return amounts


def check_endings(option: str, paths: Iterable[Path], endings: list[str]) -> None:
    """Before the work, not after it."""
    from calendar_env.support.errors import one_of

    for path in paths:
        one_of(f"{option}: the file ending of {path}", path.suffix.lower(), endings)


@contextmanager
def then_saving(save: Callable[[Path], None], paths: list[Path]) -> Iterator[None]:
    """Print, then save. A closed pipe costs no file, and a refused file costs no other output."""
    try:
        yield
    finally:
        errors: dict[Path, OSError | ValueError] = {}
        for path in paths:
            try:
                save(path)
            except (OSError, ValueError) as error:
                errors[path] = error
        for path in paths:
            if path not in errors:
                say(f"Saved {path}", error=True)
        if errors:
            raise ValueError("; ".join(map(_explained, errors.values())))


def print_json(document: dict[str, Any]) -> None:
    print(json.dumps(document, allow_nan=False))


def print_table(
    title: str,
    header: list[str],
    rows: list[list[str]],
    notes: Iterable[str] = (),
    text_columns: int = 1,
) -> None:
    """Cells are never read as markup, and never cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from calendar_env.support.plotting import printable

    console = Console(highlight=False, width=None if sys.stdout.isatty() else 160)
    console.print(Text(printable(title), style="bold"))
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(header):
        table.add_column(name, justify="left" if index < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    if rows:
        console.print(table)
    for note in notes:
        say(note)
    print()
