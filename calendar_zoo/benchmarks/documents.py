"""A benchmark's tables, and those as LaTeX or Markdown. Names stay text in both."""

import re

from calendar_env.support.plotting import printable
from calendar_zoo.benchmarks import tables
from calendar_zoo.benchmarks.scaling import scaling_tables
from calendar_zoo.benchmarks.tables import Findings, TextTable

LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "±": r"$\pm$"},
    # At the start of a row, either would be read as part of the line break before it.
    **{"[": "{[}", "]": "{]}", "*": "{*}"},
}


def every_table(results: Findings) -> list[TextTable]:
    """One for each instance, and then those that sum them up."""
    listed = [tables.instance_table(results, summary) for summary in results.instances]
    if by_scale := scaling_tables(results):
        return listed + by_scale
    if by_error := tables.error_table(results):
        listed.append(by_error)
    elif len(results.instances) > 1:
        listed.append(tables.leaderboard(results))
    if any(row.seed_revenues for row in results.rows) and (robust := tables.robust_table(results)):
        listed.append(robust)
    return listed


def _latex(text: str) -> str:
    return printable(text).translate(str.maketrans(LATEX))


def as_latex(results: Findings) -> str:
    lines = [r"% Needs \usepackage{booktabs}."]
    for title, header, rows, notes, text_columns in every_table(results):
        columns = "l" * text_columns + "r" * (len(header) - text_columns)
        head, *body = (" & ".join(map(_latex, row)) + r" \\" for row in (header, *rows))
        lines += [r"\begin{table}[htbp]", r"\centering\small"]
        lines.append(rf"\caption{{{_latex(' '.join([f'{title}.', *notes]))}}}")
        lines += [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", head, r"\midrule", *body]
        lines += [r"\bottomrule", r"\end{tabular}", r"\end{table}", ""]
    return "\n".join([*lines, _latex(tables.method_note(results)), ""])


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$&~#])", r"\\\1", printable(text))


def as_markdown(results: Findings) -> str:
    lines = []
    for title, header, rows, notes, text_columns in every_table(results):
        rule = [":--" if column < text_columns else "--:" for column in range(len(header))]
        head, *body = (list(map(_markdown, row)) for row in (header, *rows))
        lines += [f"### {_markdown(title)}", ""]
        lines += [f"| {' | '.join(row)} |" for row in (head, rule, *body)]
        lines += ["", *(f"{_markdown(note)}\n" for note in notes)]
    return "\n".join([*lines, _markdown(tables.method_note(results)), ""])
