"""Draw docs/calendar.png, the plan for the README's example."""

from pages import ROOT

from calendar_zoo import plan

if __name__ == "__main__":
    plan("small-gap-1-5-0.6").save(ROOT / "docs" / "calendar.png")
