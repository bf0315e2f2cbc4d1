"""Do rivals gain by committing to calendars? The manual's table, for the duopoly of coats."""

from statistics import fmean

from pages import parser_for, publish

from baselines import DynamicProgram, equilibrium
from calendar_env import expected_revenue, load_instance
from policies import Optimized

if __name__ == "__main__":
    rows = []
    for stock in (60, 90, 120):
        coats, cells = load_instance(f"duopoly:stock={stock}:substitution=dynamic"), []
        for dynamic in (False, True):
            found = equilibrium(coats, dynamic)
            cells.append(f"{fmean(found.revenues.values()):,.0f} ({found.exploitability:.2%})")
        cartels = expected_revenue(coats, Optimized(coats)), DynamicProgram(coats).value
        rows.append([stock, *cells, *(f"{total / 2:,.0f}" for total in cartels)])
    header = ["Coats each", "Calendars", "Dynamic prices", "Cartel, calendar", "Cartel, dynamic"]
    publish("oligopoly", header, rows, parser_for(__doc__).parse_args().write)
