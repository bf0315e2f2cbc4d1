"""Draw docs/rooms.svg from the order of imports that `lint-imports` checks."""

import tomllib

from pages import ROOT

from calendar_env.support.saving import write_atomically

WIDTH, ROW, GAP = 170, 24, 34
TEXT = 'text-anchor="middle" font-family="sans-serif" font-size="12" fill="#111"'


def column(left: int, package: str, layers: list[str]) -> str:
    middle, height = left + WIDTH // 2, ROW * (len(layers) + 1) + 12
    parts = [
        f'<rect x="{left}" y="1" width="{WIDTH}" height="{height}" rx="6" fill="#dde6f0"/>',
        f'<text x="{middle}" y="20" font-weight="bold" {TEXT}>{package}</text>',
    ]
    for row, layer in enumerate(layers, start=1):
        top = ROW * row + 8
        parts += [
            f'<rect x="{left + 6}" y="{top}" width="{WIDTH - 12}" height="20" rx="3" fill="#fff"/>',
            f'<text x="{middle}" y="{top + 14}" {TEXT}>{layer.replace(" |", ",")}</text>',
        ]
    if left > 1:
        arrow = f"M{left - 3} 16 h-{GAP - 6} l7 -5 m-7 5 l7 5"
        parts.append(f'<path d="{arrow}" stroke="#777" stroke-width="2" fill="none"/>')
    return "\n".join(parts)


if __name__ == "__main__":
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    contracts = [c for c in settings["tool"]["importlinter"]["contracts"] if "containers" in c]
    columns = [
        column(1 + place * (WIDTH + GAP), contract["containers"][0], contract["layers"][::-1])
        for place, contract in enumerate(contracts)
    ]
    height = ROW * (max(len(contract["layers"]) for contract in contracts) + 1) + 16
    box = f"0 0 {len(columns) * (WIDTH + GAP) - GAP + 2} {height}"
    drawing = "\n".join(columns)
    svg = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{box}">\n{drawing}\n</svg>\n'
    write_atomically(ROOT / "docs" / "rooms.svg", svg)
