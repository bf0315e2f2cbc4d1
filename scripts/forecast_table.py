"""What each kind of policy earns as the forecast gets worse, against a seller who knows better."""

from pages import ROOT, parser_for, publish

from calendar_zoo import benchmark
from calendar_zoo.benchmarks.tables import error_table

if __name__ == "__main__":
    write = parser_for(__doc__).parse_args().write
    instance = ROOT / "tests" / "cases" / "wrong_forecast.json"
    results = benchmark(instance, suite="wrong-forecast", workers=2)
    table = error_table(results)
    assert table is not None
    publish("forecast", table.header, [[f"`{name}`", *rest] for name, *rest in table.rows], write)
    if write:
        results.save(ROOT / "docs" / "forecast.png")
