"""What every picture and terminal view shares: colours, text kept as text, and safe saving."""

import io
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from calendar_env.support.errors import one_of
from calendar_env.support.saving import PathLike, write_atomically

# Okabe and Ito's palette, which colour-blind readers can tell apart. Yellow is left out.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
MARKERS = "osD^vPX*"
DASHES = ["-", "--", ":"]
PICTURE_ENDINGS = [".png", ".svg", ".pdf"]
WIDE_FONTS = [
    *("Noto Sans CJK JP", "Noto Sans CJK SC", "WenQuanYi Zen Hei", "Arial Unicode MS"),
    *("Microsoft YaHei", "Malgun Gothic", "Noto Sans Devanagari", "Noto Sans Thai"),
]


def printable(text: object, most: int | None = None) -> str:
    """Users' text with control characters spelt out, and cut to `most` characters."""
    shown = "".join(
        ascii(character)[1:-1] if unicodedata.category(character) in ("Cc", "Cs") else character
        for character in str(text)
    )
    return shown if most is None or len(shown) <= most else shown[: most - 1] + "…"


def amount(value: float) -> str:
    """A quantity or sum of money, to about six figures.

    >>> amount(1234567.8), amount(3696), amount(1.61), amount(0.00001234)
    ('1,234,568', '3,696.00', '1.61', '1.234e-05')
    """
    if abs(value) >= 1e15 or 0 < abs(value) < 1:
        return f"{value:.4g}"
    return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:,.2f}"


def line_style(index: int) -> dict[str, Any]:
    """Colour, dashes and marker, so that no series is told by colour alone."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": DASHES[index // len(COLOURS) % len(DASHES)],
        "marker": MARKERS[index % len(MARKERS)],
        "markersize": 4,
    }


@cache
def _fonts() -> list[str]:
    from matplotlib import font_manager

    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in WIDE_FONTS if name in installed), "sans-serif"]


@contextmanager
def drawing(width: float, height: float) -> Iterator[Any]:
    """A new figure, sized in inches. Save it inside the block, where "$" is not mathematics."""
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.rcsetup import cycler

    style: Any = {
        "text.parse_math": False,
        "text.usetex": False,
        "svg.fonttype": "none",
        "svg.hashsalt": "calendar-env",
        "font.family": _fonts(),
        "font.size": 9,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.prop_cycle": cycler(color=COLOURS),
        "legend.frameon": False,
    }
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield Figure(figsize=(width, height), dpi=110, layout="constrained")


def picture_bytes(figure: Any, ending: str) -> bytes:
    content = io.BytesIO()
    metadata = dict.fromkeys(["Date", "Creator", "Format", "Type"]) if ending == ".svg" else None
    figure.savefig(content, format=ending[1:], metadata=metadata)
    return content.getvalue()


def save_picture(figure: Any, path: PathLike) -> None:
    ending = Path(path).suffix.lower()
    one_of(f"{path}: the file ending", ending, PICTURE_ENDINGS)
    write_atomically(path, picture_bytes(figure, ending))
