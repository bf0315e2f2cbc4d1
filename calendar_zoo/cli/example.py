from pathlib import Path
from typing import Annotated

from typer import Argument

from calendar_zoo.cli import terminal


def command(
    names: Annotated[
        list[str] | None, Argument(metavar="[NAME]...", help="Such as mine.py or sales.csv.")
    ] = None,
) -> None:
    """Write a starter file into this folder. With no name, list them."""
    with terminal.plain_errors():
        from calendar_env.support.errors import InputError, suggestion
        from calendar_env.support.saving import write_atomically
        from calendar_zoo.starters.catalog import STARTERS

        if not names:
            rows = [[name, starter.summary] for name, starter in STARTERS.items()]
            terminal.print_table("Starter files", ["Name", "What it is"], rows, [], 2)
        for given in names or ():
            name = next(
                (starter for starter in STARTERS if given in (starter, Path(starter).stem)), None
            )
            if name is None:
                raise InputError(f"NAME: {given!r} is no starter; {suggestion(given, STARTERS)}")
            path, text = Path(name), STARTERS[name].text()
            if path.exists() and path.read_bytes() != text.encode():
                raise InputError(f"{name}: is here already, and differs; move it away first")
            write_atomically(path, text.encode())
            terminal.say(f"Saved {name}", error=True)
