"""One calendar for a planner, with its figures and its picture."""
