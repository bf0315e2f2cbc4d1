"""A picture of how an agent improved in training."""

from pathlib import Path
from statistics import fmean
from typing import Any

from baselines.rl.scoring import Season, Validator
from baselines.rl.settings import planner_effort
from calendar_env.evaluation.sampling import simulate
from calendar_env.problem.played import is_as_stated
from calendar_env.support.plotting import COLOURS, drawing, printable, save_picture
from policies.bounds.upper import yardstick_name
from policies.search.optimized import Optimized
from policies.values.comparing import revenue_measure


def _best_calendar(season: Season, effort: float) -> float:
    calendar = Optimized(season.instance, effort).calendar
    if not all(map(is_as_stated, season.played)):
        return simulate(season.instance, calendar, 2000, 0, None, season.truths).mean
    return fmean(revenue_measure(truth)(calendar) for truth in season.played)


def draw_curve(
    validator: Validator, record: dict[str, Any], curve: list[tuple[int, float, float]], path: Path
) -> None:
    seasons, algorithm = validator.seasons, record["algorithm"]
    optima: list[Any] = [season.optimum(record.get("enforce_rules", False)) for season in seasons]
    references = {
        yardstick_name(seasons[0].instance): validator.mean([season.bound for season in seasons]),
        "DP" + (" that knows the truth" if record["truths"] else ""): None
        if None in optima
        else validator.mean(optima),
        "best calendar": validator.mean(
            [_best_calendar(season, planner_effort(record)) for season in seasons]
        ),
    }
    title = record["instance"] + (" and its family" if len(seasons) > 1 else "")
    steps, means, errors = zip(*curve, strict=True)
    with drawing(7, 4) as figure:
        axes = figure.subplots()
        margins = [1.96 * error for error in errors]
        axes.errorbar(
            steps, means, margins, marker="o", markersize=3, label=f"{algorithm}, 95% interval"
        )
        for (name, value), colour, dashes in zip(
            references.items(), COLOURS[1:], [":", "--", "-."], strict=False
        ):
            if value is not None:
                axes.axhline(value, color=colour, linestyle=dashes, label=name)
        axes.set(xlabel="Training steps", ylabel="Mean revenue", title=printable(title, 70))
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.legend(loc="lower right")
        save_picture(figure, path)
