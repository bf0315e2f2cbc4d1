"""What changes of price are worth under rules, and how policies do on a network with choice."""

from pages import parser_for, publish

from calendar_zoo import benchmark
from calendar_zoo.benchmarks.suites import SUITES

ON_THREE_LEGS = (
    *("decomposition", "optimized", "bid-price:every=3", "resolve:every=1", "resolve"),
    *("fixed-price", "bid-price", "inventory-balancing", "lp-sol", "myopic", "random"),
)

if __name__ == "__main__":
    write, suite = parser_for(__doc__).parse_args().write, SUITES["markdown-rules"]
    results, rows = benchmark(suite="markdown-rules"), []
    for summary in sorted(results.instances, key=lambda summary: summary.forecast_error or 0):
        earned = [row.revenue for row in results.rows if row.instance == summary.name]
        changes = summary.name.partition("=")[2].partition(",")[0]
        rows.append([summary.forecast_error, changes, *(f"{revenue:,.0f}" for revenue in earned)])
    header = ["Forecast error", "Changes", *(f"`{name}`" for name in suite.policies)]
    publish("markdown-rules", header, rows, write)

    scored = benchmark("three_legs", ON_THREE_LEGS, 20_000).rows
    shares = [[f"`{row.policy}`", f"{row.dp_ratio:.1%}"] for row in scored]
    publish("three-legs", ["Policy", "Of the DP"], shares, write)
