"""A benchmark's results, and the forms they are saved in."""

import dataclasses
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from calendar_env.files.text import parse_json, read_text, write_csv
from calendar_env.support.errors import InputError, one_of, require_extra
from calendar_env.support.plotting import PICTURE_ENDINGS
from calendar_env.support.saving import PathLike, write_atomically
from calendar_env.support.validation import build, check_format, inside
from calendar_zoo.benchmarks.documents import as_latex, as_markdown
from calendar_zoo.benchmarks.records import Details, InstanceSummary, Pair, Row
from calendar_zoo.benchmarks.report import report_page, save_summary_picture
from calendar_zoo.benchmarks.scaling import Regret, regrets

FORMAT = 1
ENDINGS = [".csv", ".json", ".html", ".tex", ".md", *PICTURE_ENDINGS]


@dataclass(frozen=True)
class Results:
    """The result of `benchmark`.

    Attributes:
        rows: One for each instance and policy.
        instances: Each one's fingerprint, bounds and winner.
        pairs: On each instance, the paired difference between every two policies.
    """

    rows: tuple[Row, ...]
    instances: tuple[InstanceSummary, ...]
    pairs: tuple[Pair, ...] = field(repr=False)
    episodes: int
    seed: int
    versions: dict[str, str]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        document = dataclasses.asdict(self)
        rows = [
            {key: value for key, value in row.items() if value or key not in ("skipped", "failed")}
            for row in document.pop("rows")
        ]
        return {"format": FORMAT, "results": rows, **document}

    def _flat_rows(self) -> list[dict[str, Any]]:
        """Rows that can stand alone."""
        summaries = {summary.name: summary for summary in self.instances}
        return [
            dataclasses.asdict(row)
            | {
                "seed_revenues": " ".join(map(repr, row.seed_revenues)),
                "winner": row.policy == summaries[row.instance].winner,
                "fingerprint": summaries[row.instance].fingerprint,
                "forecast_error": summaries[row.instance].forecast_error,
                "scale": summaries[row.instance].scale,
                "episodes": self.episodes,
                "seed": self.seed,
                "versions": " ".join(f"{name}={number}" for name, number in self.versions.items()),
                "format": FORMAT,
            }
            for row in self.rows
        ]

    def regrets(self) -> dict[str, dict[str, list[Regret]]]:
        """For a study of scale, by instance and policy: each `scale`, `regret` and `margin`."""
        return regrets(self)

    def to_dataframe(self) -> Any:
        """The rows as a pandas DataFrame."""
        require_extra("fit", "pandas")
        import pandas

        return pandas.DataFrame(self._flat_rows())

    def save(self, path: PathLike) -> None:
        """By the ending: CSV, JSON, an HTML report, tables as LaTeX or Markdown, or a picture."""
        ending = Path(path).suffix.lower()
        one_of(f"{path}: the file ending", ending, ENDINGS)
        if ending == ".csv":
            rows = self._flat_rows()
            write_csv(path, [list(rows[0]), *(row.values() for row in rows)])
        elif ending == ".json":
            write_atomically(path, json.dumps(self.to_dict(), ensure_ascii=False, indent=1) + "\n")
        elif ending in PICTURE_ENDINGS:
            save_summary_picture(self, path)
        elif ending in (".tex", ".md"):
            write_atomically(path, as_latex(self) if ending == ".tex" else as_markdown(self))
        else:
            write_atomically(path, report_page(self, getattr(self, "_details", {})))


def with_details(results: Results, details: dict[str, Details]) -> Results:
    """Attach the calendars and stock paths that a report draws. They are not saved."""
    object.__setattr__(results, "_details", details)
    return results


def load_results(path: PathLike) -> Results:
    """Read results that were saved as JSON."""
    text = read_text(path)
    with inside(path):
        document = parse_json(text)
        if not isinstance(document, dict) or "results" not in document:
            raise InputError("results: is missing, so this is not a file of benchmark results")
        check_format(document.pop("format", None), FORMAT)
        document["rows"] = document.pop("results")
        results = build(Results, document)
        if strays := {row.instance for row in results.rows} - {i.name for i in results.instances}:
            raise InputError(f"instances: has no entry for {min(strays)!r}")
        return results
