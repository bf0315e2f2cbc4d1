"""The result of a fit, and the folder that it is saved as."""

import contextlib
import itertools
import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from calendar_env.files.instances import read_instance, save_instance
from calendar_env.files.item_sheet import SHEET_NAME, write_item_sheet
from calendar_env.files.text import write_csv
from calendar_env.fit.series import SeriesFit
from calendar_env.support.errors import InputError
from calendar_env.support.saving import PathLike
from calendar_env.support.stages import stage

RESERVED_NAMES = r"con|prn|aux|nul|com\d|lpt\d"  # by Windows


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of `fit_sales`.

    Attributes:
        failed: For each series that could not be read or fitted, the reason.
        filtered: For each series that a filter left out, which one.
    """

    series: tuple[SeriesFit, ...]
    failed: dict[str, str]
    filtered: dict[str, str]
    notes: tuple[str, ...]

    def save(self, folder: PathLike) -> dict[str, Path]:
        """Write `holdout.csv`, and each series' picture and instance, whose paths it returns.

        The brands of a shelf share one instance. It also writes `items.csv` to fill in, unless one
        is there already. An earlier fit's instance of the same items gets the ending ".old".
        """
        paths: dict[str, Path] = {}
        rows: list[Sequence[object]] = [["series", "period", "actual", "predicted"]]
        taken: set[str] = set()
        saved: dict[int, Path] = {}
        for series_fit in self.series:
            stage(f"Saving {series_fit.name}")
            stem = _file_stem(series_fit.name, taken)
            if id(series_fit.instance) not in saved:
                instance_stem = (
                    stem
                    if series_fit.market_share is None
                    else _file_stem(series_fit.instance.name, taken)
                )
                saved[id(series_fit.instance)] = Path(folder) / f"{instance_stem}.json"
                save_instance(series_fit.instance, saved[id(series_fit.instance)])
            paths[series_fit.name] = saved[id(series_fit.instance)]
            series_fit.draw(Path(folder) / f"{stem}.png")
            rows += [[series_fit.name, *row] for row in series_fit.holdout.itertuples(index=False)]
        write_csv(Path(folder) / "holdout.csv", rows)
        if not (Path(folder) / SHEET_NAME).exists():
            write_item_sheet(
                [series_fit.item for series_fit in self.series], Path(folder) / SHEET_NAME
            )
        _set_aside(set(Path(folder).glob("*.json")) - set(saved.values()), set(paths))
        return paths


def _set_aside(earlier: set[Path], names: set[str]) -> None:
    """A folder is planned as one shop, which cannot hold an item twice."""
    for path in earlier:
        with contextlib.suppress(InputError):
            if any(item.name in names for item in read_instance(path).items):
                copies = (path.with_name(f"{path.name}.old{k or ''}") for k in itertools.count())
                path.rename(next(copy for copy in copies if not copy.exists()))


def _file_stem(name: str, taken: set[str]) -> str:
    """Letters and digits of any script, and nothing that a path or a shell gives meaning to."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:  # as in an ASCII locale
        name = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    kept = (
        c if unicodedata.category(c)[0] in "LMN" else " "
        for c in unicodedata.normalize("NFC", name)
    )
    stem = "-".join("".join(kept)[:50].split()).lower() or "series"
    if re.fullmatch(RESERVED_NAMES, stem):
        stem += "-series"
    unique, copies = stem, 1
    while unique.casefold() in taken:
        copies += 1
        unique = f"{stem}-{copies}"
    taken.add(unique.casefold())
    return unique
