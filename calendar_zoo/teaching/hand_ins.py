"""The lines that students hand in, from pasted text or a form's export."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from calendar_env.files.encodings import likeliest_encoding
from calendar_env.files.tables import is_workbook, opened_workbook, text_readings
from calendar_env.files.text import decode, read_bytes
from calendar_env.problem.instance import Instance
from calendar_env.problem.schema import fingerprint
from calendar_env.support.errors import InputError, TooLargeError
from calendar_env.support.saving import PathLike
from calendar_env.support.validation import inside

FORMAT = 2  # which added the choices and the game; a line of format 1 ends after its scores
MOST_LINES, LONGEST_LINE = 5000, 20_000
OPENING = "Pricing game, "
_SCORE = r"(-?\d+(?:\.\d)?%|-)"
_LINE = re.compile(
    rf"{OPENING}(?P<title>.*?), seed (?P<seed>\d{{1,19}}); (?P<name>.*); "
    r"(?P<seasons>[1-9]) seasons?; "
    rf"calendar (?P<calendar>{_SCORE}); as you went (?P<live>{_SCORE}); by season( {_SCORE})+"
    r"(; choices (?P<choices>[\d./ ]+); format (?P<format>\d+), game (?P<fingerprint>[0-9a-f]{8}), "
    r"error (?P<error>\d+(\.\d+)?(e-\d+)?), rules (?P<rules>on|off), shop (?P<shop>.+?)\.)?"
    r"[\s\"'.]*",
    re.ASCII,
)


class GameKey(NamedTuple):
    """What a line of format 2 says of the game that it is from."""

    shop: str
    fingerprint: str
    error: float
    enforce_rules: bool


class HandIn(NamedTuple):
    """One student's line. The two scores are what it claims, as shares of the best seller's."""

    line: int
    name: str
    title: str
    seed: int
    seasons: int
    calendar: float | None
    live: float | None
    game: GameKey | None = None
    choices: tuple[
        tuple[tuple[int, ...], ...], ...
    ] = ()  # by season: the calendar, and as they went


def game_code(instance: Instance, error: float, enforce_rules: bool) -> str:
    """The end of a line, from which its game can be played again."""
    return (
        f"format {FORMAT}, game {fingerprint(instance)[:8]}, error {float(error)!r}, "
        f"rules {'on' if enforce_rules else 'off'}, shop {instance.name}."
    )


def _share(text: str) -> float | None:
    return None if text == "-" else float(text.removesuffix("%")) / 100


def parse_hand_in(line: int, text: str) -> HandIn:
    text = " ".join(text.split())
    start = text.find(OPENING)
    match = _LINE.fullmatch(text[start:]) if start >= 0 and len(text) < LONGEST_LINE else None
    if match is None:
        raise InputError("is cut short or altered" if start >= 0 else "is not a line from the game")
    scores = _share(match["calendar"]), _share(match["live"])
    entry = HandIn(
        line, match["name"], match["title"], int(match["seed"]), int(match["seasons"]), *scores
    )
    if match["choices"] is None:
        return entry
    if int(match["format"]) > FORMAT:
        raise InputError("is from a later version of the game; upgrade calendar-env")
    seasons = [season.split("/") for season in match["choices"].split()]
    well_formed = all(re.fullmatch(r"\d{1,4}(\.\d{1,4})*", part) for s in seasons for part in s)
    if not well_formed or len(seasons) != entry.seasons or {*map(len, seasons)} != {2}:
        raise InputError("has choices that are cut short or altered")
    choices = tuple(tuple(tuple(map(int, part.split("."))) for part in parts) for parts in seasons)
    game = GameKey(
        match["shop"], match["fingerprint"], float(match["error"]), match["rules"] == "on"
    )
    return entry._replace(game=game, choices=choices)


def _readings(content: bytes) -> Iterator[list[tuple[int, list[str]]]]:
    """The numbered rows under each way to read the file. Plain lines come last."""
    if is_workbook(content):
        with opened_workbook(content) as book:
            for page in book.worksheets:
                yield [
                    (n, [str(cell or "") for cell in row]) for n, row in enumerate(page.values, 1)
                ]
        return
    try:
        text = decode(content, likeliest_encoding(content, None, []))
    except UnicodeError:
        raise InputError("is not text; save it as CSV UTF-8") from None
    for rows in text_readings(text).values():
        try:
            yield list(rows())
        except InputError:  # it is no CSV with this delimiter
            continue
    yield [(number, [line]) for number, line in enumerate(text.split("\n"), start=1)]


def _is_hand_in(cell: str) -> bool:
    try:
        return OPENING in " ".join(cell.split()) and bool(parse_hand_in(0, cell))
    except InputError:
        return False


def read_hand_ins(path: PathLike) -> tuple[list[HandIn], dict[int, str]]:
    """The lines that can be read, and by line number why each other cannot."""
    content = read_bytes(path)
    with inside(path):
        readings = []
        for rows in _readings(content):
            if len(rows) > 4 * MOST_LINES:
                raise TooLargeError(f"has more lines than the limit of {4 * MOST_LINES:,}")
            columns = Counter(k for _, cells in rows for k, c in enumerate(cells) if _is_hand_in(c))
            readings += [(count, column, rows) for column, count in columns.most_common(1)]
        if not readings:
            raise InputError(f"has no line from the game; each begins with {OPENING!r}")
    _, column, rows = max(readings, key=lambda reading: reading[0])
    is_form = max(len(cells) for _, cells in rows) > 1
    entries: list[HandIn] = []
    faults = {}
    for line, cells in rows:
        cell = next(filter(_is_hand_in, cells), cells[column] if column < len(cells) else "")
        is_heading = not entries and OPENING not in cell and (is_form or line == 1)
        if "".join(cells).strip() and not is_heading:
            try:
                entries.append(parse_hand_in(line, cell))
            except InputError as fault:
                faults[line] = f"{fault}: {cell.strip():.60}" if cell.strip() else "has no answer"
    return entries, faults
