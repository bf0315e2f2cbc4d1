"""Rebuild the paper's three tables without sampling, beside the published figures."""

import csv
import time
from statistics import fmean

from pages import ROOT, parser_for, publish

from calendar_env import expected_revenue, load_instance
from calendar_env.scenarios.study import PAPER_PERIODS, TABLES, paper_names
from calendar_zoo import make_policy
from calendar_zoo.benchmarks.suites import STUDY
from policies import lp_bound

COLUMNS = {name.partition(":")[0]: name for name in STUDY}
Figures = dict[str, dict[str, float]]  # by instance, then by column


def published_names(table: str | None = None) -> list[str]:
    return paper_names(table, PAPER_PERIODS)


def bare(name: str) -> str:
    """For the large-gap table, the same instance with 52 periods."""
    return name.partition(":")[0]


def reference(name: str, instances: list[str]) -> Figures:
    with (ROOT / "scripts" / "data" / f"{name}_tables.csv").open(newline="") as file:
        return {
            instance: {key: float(cell) for key, cell in row.items() if cell and key != "table"}
            for instance, row in zip(instances, csv.DictReader(file), strict=True)
        }


def percentages(columns: dict[str, str]) -> Figures:
    """Each policy's expected revenue, as a percentage of the LP bound."""
    figures: Figures = {}
    for name in dict.fromkeys([*published_names(), *paper_names()]):
        instance = load_instance(name)
        bound = lp_bound(instance)
        figures[name] = {"lp_bound": bound}
        for column, policy_name in columns.items():
            policy = make_policy(policy_name, instance)
            revenue = expected_revenue(instance, policy) if policy.static else policy.value
            figures[name][column] = 100 * revenue / bound
    return figures


def published_tables(write: bool) -> None:
    ours = percentages(COLUMNS)
    published = reference("published", published_names())
    recomputed = reference("recomputed", paper_names())
    for table in TABLES:
        names = published_names(table)
        columns = [column for column in COLUMNS if column in published[names[0]]]

        def cell(some: list[str], column: str) -> str:
            mine, theirs = (fmean(source[n][column] for n in some) for source in (ours, published))
            return f"{mine:.2f} ({theirs:.2f})"

        rows = [
            [bare(name).removeprefix(f"{table}-"), f"{ours[name]['lp_bound']:.1f}"]
            + [cell([name], column) for column in columns]
            for name in names
        ]
        rows.append(["Mean", "", *(cell(names, column) for column in columns)])
        print(f"{table}: ours (published)")
        publish(table, ["Instance", "LP bound", *columns], rows, write)
    bounds = {bare(name): figures for name, figures in published.items()}
    comparisons = [("lp_bound", "published", bounds)] + [
        (column, source, figures)
        for column in ("myopic", "rst17")
        for source, figures in [("published", published), ("recomputed", recomputed)]
    ]

    def largest_difference(column: str, theirs: Figures, table: str) -> float:
        names = [name for name in theirs if name.startswith(table)]
        return max(abs(ours[name][column] - theirs[name][column]) for name in names)

    rows = [
        [f"{column} against {source}"]
        + [f"{largest_difference(column, figures, table):.3f}" for table in TABLES]
        for column, source, figures in comparisons
    ]
    publish("differences", ["Largest difference", *TABLES], rows, write)


def cost_of_a_calendar(write: bool) -> None:
    started = time.perf_counter()
    static = percentages({"optimized": "optimized"})
    print(f"optimized took {time.perf_counter() - started:.0f} s on {len(static)} instances")
    dynamic = percentages({"dp": "dp"})
    published = reference("published", published_names())
    recomputed = reference("recomputed", paper_names())
    rows = []
    for table in [*TABLES, None]:
        names = published_names(table)
        losses = [100 - 100 * static[n]["optimized"] / dynamic[n]["dp"] for n in names]
        figures = [
            fmean(max(published[n].get(column, 0) for column in COLUMNS) for n in names),
            fmean(static[n]["optimized"] for n in names),
            fmean(dynamic[n]["dp"] for n in names),
            fmean(losses),
            max(losses),
        ]
        rows.append([table or "All 60", *(f"{figure:.2f}%" for figure in figures)])
    header = ["Table", "Best published", "`optimized`", "`dp`", "Mean loss", "Largest loss"]
    publish("cost", header, rows, write)
    rows = []
    for ours, column, theirs in [
        (static, "optimized", "best_known_calendar"),
        (dynamic, "dp", "dp_grid60"),
    ]:
        gains = [ours[name][column] - recomputed[name][theirs] for name in paper_names()]
        extremes = (f"{figure:+.3f}" for figure in (min(gains), fmean(gains), max(gains)))
        rows.append([f"`{column}` less `{theirs}`", *extremes, f"{sum(g > 0.01 for g in gains)}"])
    publish("references", ["Points", "Least", "Mean", "Most", "Above by 0.01"], rows, write=False)


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument(
        "--cost", action="store_true", help="also compare optimized with dp, which takes minutes"
    )
    arguments = parser.parse_args()
    published_tables(arguments.write)
    if arguments.cost:
        cost_of_a_calendar(arguments.write)
