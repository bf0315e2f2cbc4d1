"""Each dynamic heuristic's share of the DP on parallel flights, on the same customers."""

from pages import parser_for, publish

from calendar_zoo import benchmark

if __name__ == "__main__":
    write = parser_for(__doc__).parse_args().write
    results = benchmark(suite="flights", episodes=4000, workers=2)
    revenue = {(row.policy, row.instance): row.revenue or 0 for row in results.rows}
    names = [summary.name for summary in results.instances]
    rows = [
        [f"`{policy}`", *(f"{revenue[policy, name] / revenue['dp', name]:.2%}" for name in names)]
        for policy in dict.fromkeys(row.policy for row in results.rows if row.policy != "dp")
    ]
    publish("flights", ["Load", *(name.partition("=")[2] for name in names)], rows, write)
