"""What a calendar costs, in one table."""

from calendar_zoo.benchmarks.running import benchmark
from calendar_zoo.benchmarks.tables import TextTable

SCENARIO, ERROR, EPISODES = "markdown", 0.4, 4000


def demo_table() -> TextTable:
    columns = []
    for error in (0, ERROR):
        sellers = {
            "The paper's calendar (alg5)": "alg5",
            "Our best calendar (optimized)": f"optimized:error={error}",
            "Dynamic prices (dp, learning)": "learning" if error else "dp",
        }
        rows = benchmark(SCENARIO, sellers, EPISODES, forecast_error=error).rows
        cells = [f"{row.revenue:,.0f} ({row.ratio:.1%})" for row in rows]
        columns.append([*cells, f"{rows[0].lp_bound:,.0f} (100.0%)"])
    return TextTable(
        "Expected revenue from 120 winter coats in 12 weeks",
        ["Seller", "Right forecast", "Wrong forecast"],
        [list(row) for row in zip([*sellers, "The bound (LP)"], *columns, strict=True)],
        [
            f"A wrong forecast misses the season's level of demand by about {ERROR:.0%}.",
            "Our calendar then hedges against that error, and the paper's does not.",
            "dp is the optimum for a right forecast. learning is a heuristic for a wrong one.",
        ],
        1,
    )
