"""Print a script's tables, and with --write put them in their place in the docs."""

import argparse
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from calendar_env.support.saving import write_atomically

ROOT = Path(__file__).parents[1]


def parser_for(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--write", action="store_true", help="update the docs")
    return parser


def publish(
    name: str, header: Sequence[str], rows: Iterable[Sequence[object]], write: bool
) -> None:
    """In the docs, the table stands between `<!-- name -->` and `<!-- end -->`."""
    lines = [header, ["---"] * len(header), *rows]
    table = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
    print(table, flush=True)
    if not write:
        return
    place = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    for page in sorted((ROOT / "docs").glob("*.md")):
        text = page.read_text(encoding="utf-8")
        text, replaced = place.subn(lambda _: f"\n{table}\n", text, count=1)
        if replaced:
            write_atomically(page, text)
            return
    raise LookupError(f"no page has a place for the table {name!r}")
