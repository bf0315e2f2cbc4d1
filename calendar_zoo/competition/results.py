"""What a tournament found, as data, tables, a picture and a page."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from baselines.games.profiles import Equilibrium
from calendar_env.files.text import write_csv
from calendar_env.support.arrays import Floats
from calendar_env.support.errors import one_of
from calendar_env.support.plotting import (
    PICTURE_ENDINGS,
    amount,
    drawing,
    line_style,
    picture_bytes,
    printable,
)
from calendar_env.support.saving import PathLike, write_atomically
from calendar_zoo.benchmarks.tables import TextTable, percent
from calendar_zoo.pages.rendering import render

FORMAT = 1
ENDINGS = [".csv", ".json", ".html", *PICTURE_ENDINGS]
KINDS = {"calendars": "Calendars", "dynamic": "Dynamic prices"}
MOST_PANELS = 36


class Match(NamedTuple):
    """One pair of policies. The mappings go by seller."""

    policies: dict[str, str]
    revenues: dict[str, float]
    margins: dict[str, float]  # half the width of a 95% interval
    prices: Floats  # the mean that was posted, by period and seller

    @property
    def total(self) -> float:
        return sum(self.revenues.values())


@dataclass(frozen=True, eq=False)
class Competition:
    """The result of `compete`.

    Attributes:
        matches: For each pair: `policies`, `revenues` and `margins` by seller, and `total`.
        equilibria: Under the keys "calendars" and "dynamic", where they could be found.
        cartels: What all sellers earn if they act as one, under the same keys.
    """

    instance: str
    earnings: str
    matches: tuple[Match, ...] = field(repr=False)
    equilibria: dict[str, Equilibrium]
    cartels: dict[str, float]
    episodes: int
    seed: int
    notes: tuple[str, ...]

    @property
    def _yardstick(self) -> str | None:
        usable = (
            kind
            for kind in self.cartels
            if kind in self.equilibria and self.equilibria[kind].is_equilibrium
        )
        return next(usable, None)

    def collusion_index(self, total: float) -> float | None:
        """(total - equilibrium's) / (cartel's - equilibrium's), of calendars if those have one.

        It is None if there is no equilibrium, or the cartel gains under 0.1% on it.
        """
        if (kind := self._yardstick) is None:
            return None
        competing = sum(self.equilibria[kind].revenues.values())
        gap = self.cartels[kind] - competing
        return (total - competing) / gap if gap > 1e-3 * abs(competing) else None

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {
                "match": " against ".join(list(match.policies.values())[:2]),
                "seller": seller,
                "policy": match.policies[seller],
                "revenue": revenue,
                "low": revenue - match.margins[seller],
                "high": revenue + match.margins[seller],
                "share": revenue / match.total if match.total else None,
                "collusion_index": self.collusion_index(match.total),
            }
            for match in self.matches
            for seller, revenue in match.revenues.items()
        ]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        keys = [
            "revenues",
            "exploitability",
            "method",
            "proved_exploitability",
            "is_equilibrium",
            "calendar",
            "notes",
        ]
        equilibria = {
            kind: {key: getattr(found, key) for key in keys}
            for kind, found in self.equilibria.items()
        }
        plain = {
            key: getattr(self, key) for key in ("instance", "episodes", "seed", "cartels", "notes")
        }
        return {"format": FORMAT, **plain, "results": self._rows(), "equilibria": equilibria}

    def save(self, path: PathLike) -> None:
        """By the ending: CSV, JSON, an HTML report, or a picture of the price paths."""
        ending = Path(path).suffix.lower()
        one_of(f"{path}: the file ending", ending, ENDINGS)
        if ending == ".csv":
            header = [
                "match",
                "seller",
                "policy",
                "revenue",
                "low",
                "high",
                "share",
                "collusion_index",
            ]
            write_csv(
                path, [[*header, "format"], *([*row.values(), FORMAT] for row in self._rows())]
            )
        elif ending == ".json":
            write_atomically(path, json.dumps(self.to_dict(), ensure_ascii=False, indent=1) + "\n")
        elif ending == ".html":
            markup = _price_paths(self, ".svg").decode().partition("<svg")[2]
            picture = {"description": "Each seller's mean price in each period", "markup": markup}
            page = render(
                "compete.html",
                title=self.instance,
                tables=competition_tables(self),
                picture=picture,
            )
            write_atomically(path, page)
        else:
            write_atomically(path, _price_paths(self, ending))


def _matches_table(results: Competition) -> TextTable:
    rows = []
    for match in results.matches:
        index = results.collusion_index(match.total)
        for place, (seller, revenue) in enumerate(match.revenues.items()):
            earned = f"{amount(revenue)} ± {match.margins[seller]:.3g}"
            part = percent(revenue / match.total if match.total else None, 1)
            together = (
                ["", ""]
                if place
                else [amount(match.total), "-" if index is None else f"{index:.2f}"]
            )
            rows.append([seller, match.policies[seller], earned, part, *together])
    header = [
        "Seller",
        "Policy",
        results.earnings.capitalize(),
        "Share",
        "Total",
        "Collusion index",
    ]
    notes = [
        f"Every match has the same {results.episodes:,} episodes, from seed {results.seed}. "
        "Intervals are 95%.",
        "The index is 0 at the first equilibrium below and 1 at its cartel. "
        "A high one proves no collusion.",
    ]
    return TextTable(f"{results.instance}: each pair of policies", header, rows, notes)


def _yardsticks_table(results: Competition) -> TextTable:
    rows, notes = [], []
    for kind, found in results.equilibria.items():
        what = "equilibrium" if found.is_equilibrium else "no equilibrium"
        each = ", ".join(f"{name} {amount(revenue)}" for name, revenue in found.revenues.items())
        rows.append(
            [
                f"{KINDS[kind]}: {what}",
                each,
                amount(sum(found.revenues.values())),
                f"{found.exploitability:.3%}, {found.method}",
            ]
        )
        notes += [f"{KINDS[kind]}: {note}." for note in found.notes]
    rows += [
        [f"{KINDS[kind]}: cartel", "", amount(total), ""] for kind, total in results.cartels.items()
    ]
    notes += [f"Note: {note}." for note in results.notes]
    return TextTable("Beside them", ["Sellers use", "Each", "Total", "Exploitability"], rows, notes)


def competition_tables(results: Competition) -> list[TextTable]:
    return [_matches_table(results), _yardsticks_table(results)]


def _price_paths(results: Competition, ending: str) -> bytes:
    matches = results.matches[:MOST_PANELS]
    columns = max(1, int(np.ceil(np.sqrt(len(matches)))))
    rows = max(1, -(-len(matches) // columns))
    with drawing(max(3 * columns, 5), 2.2 * rows + 0.6) as figure:
        panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
        for axes, match in zip(panels, matches, strict=False):
            for index, (seller, path) in enumerate(
                zip(match.policies, match.prices.T, strict=True)
            ):
                style = line_style(index) | {"marker": "." if len(path) < 20 else ""}
                axes.plot(np.arange(1, len(path) + 1), path, label=printable(seller, 16), **style)
            names = [printable(name, 18) for name in match.policies.values()]
            axes.set_title(" against ".join(names[:2]), fontsize="medium")
            axes.locator_params(axis="x", integer=True)
        for axes in panels[len(matches) :]:
            axes.set_visible(False)
        if matches:
            panels[0].legend(frameon=False)
        figure.supxlabel("Period")
        figure.supylabel("Mean posted price")
        return picture_bytes(figure, ending)
