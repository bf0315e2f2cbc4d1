"""A shelf of rival brands, from their histories to one instance."""

import dataclasses

import numpy as np
import pandas as pd

from calendar_env.fit.curves import Curve
from calendar_env.fit.features import forecast, repeats_yearly
from calendar_env.fit.last_year import (
    fitted_item,
    past_prices,
    recent_ladder,
    significant,
    with_past_prices,
)
from calendar_env.fit.level_error import Evidence
from calendar_env.fit.price_effect import (
    HARDLY_VARIED,
    falls_with_price,
    moves_in_step,
    price_warnings,
)
from calendar_env.fit.resampling import refit, resampled_weeks
from calendar_env.fit.rivalry import is_rivals_price
from calendar_env.fit.sales.timeline import Timeline
from calendar_env.fit.sales.weeks import History
from calendar_env.fit.selection import mdape
from calendar_env.fit.series import (
    CARRIED_OVER,
    FEWEST_WEEKS,
    SeriesFit,
    Settings,
    stocked,
)
from calendar_env.fit.shelf_model import ShelfModel, Terms, Weeks
from calendar_env.problem.demand.crowd import CrowdDemand
from calendar_env.problem.demand.segments import Segment
from calendar_env.problem.instance import Instance, Phase
from calendar_env.problem.items import Refit
from calendar_env.problem.notes import Note, NoteKind
from calendar_env.support import limits
from calendar_env.support.arrays import Floats, Ints, share
from calendar_env.support.errors import InputError

MOST_BRANDS = 40
GONE_AFTER = 13  # weeks without a row
IN_STEP_WARNING = (
    "its price always moved with its rivals', so the history cannot tell how many customers a cut "
    "takes from them, and its elasticity may be far too small; see --elasticity"
)


class _Shelf:
    """The histories side by side. A brand without a row in some week was not on sale then."""

    def __init__(self, histories: list[History], timeline: Timeline) -> None:
        self.histories, self.timeline = histories, timeline
        self.numbers = np.unique(np.concatenate([history.table.index for history in histories]))
        self.names = [name for name in histories[0].features if not is_rivals_price(name)]

        def table(column: list[pd.Series]) -> Floats:
            return np.column_stack(
                [values.reindex(self.numbers).to_numpy(float) for values in column]
            )

        logs = np.log(table([history.table["price"] for history in histories]))
        units = table([history.table["units"].where(~history.sold_out) for history in histories])
        raw = np.zeros((*logs.shape, len(self.names)))
        for column, name in enumerate(self.names):
            raw[..., column] = table([history.features[name] for history in histories])
        self.centres, given = np.nanmean(logs, axis=0), np.ma.masked_invalid(raw)
        self._means = given.mean(axis=0).filled(0)
        self._deviations = np.sqrt(((given - self._means) ** 2).mean(axis=(0, 1))).filled(0)
        self.weeks = Weeks(
            timeline.years(self.numbers),
            np.nan_to_num(logs - self.centres),
            self._scaled(raw),
            ~np.isnan(logs),
            units,
        )

    def _scaled(self, features: Floats) -> Floats:
        return np.nan_to_num(share(features - self._means, self._deviations))

    def coming_features(self, weeks: Ints, given: dict[str, pd.DataFrame]) -> Floats:
        """As given; or else as last year, if that repeats; or else at last year's mean."""
        features, year = np.empty((len(weeks), *self._means.shape)), self.timeline.per_year
        for (brand, column), _ in np.ndenumerate(self._means):
            history, name = self.histories[brand], self.names[column]
            past, stated = history.features[name], given.get(history.name, pd.DataFrame())
            if name in stated:
                if (values := stated[name].reindex(weeks)).isna().any():
                    week = self.timeline.label(weeks[values.isna().argmax()])
                    raise InputError(f"--future: has no {name!r} for week {week}")
                features[:, brand, column] = values
            else:
                repeats = repeats_yearly(past, year)
                features[:, brand, column] = (
                    forecast(past, weeks, year) if repeats else past.iloc[-year:].mean()
                )
        return self._scaled(features)


def _held_out(shelf: _Shelf, settings: Settings) -> Floats:
    """Each brand's units in the last weeks, by a model of the earlier ones; NaN in those."""
    known = int((shelf.numbers <= shelf.numbers[-1] - settings.holdout).sum())
    known = known if known >= FEWEST_WEEKS else max(FEWEST_WEEKS, len(shelf.numbers) * 3 // 4)
    predicted, before = np.full(shelf.weeks.units.shape, np.nan), shelf.weeks.rows(slice(known))
    seen = (before.units > 0).sum(axis=0) >= 4  # a brand that came later cannot be forecast
    if known < len(predicted) and seen.any():
        known_brands = shelf.weeks.brands(seen)
        model = ShelfModel(
            known_brands.rows(slice(known)), settings.market_share, settings.elasticity
        )
        later = known_brands.rows(slice(known, None))
        predicted[known:, seen] = np.exp(model.terms.log_units(later) + model.drifts)
    return predicted


def _refits(shelf: _Shelf, model: ShelfModel, seed: int) -> list[list[Refit]]:
    """By brand."""
    by_draw, first, count = [], model.terms, len(shelf.numbers)
    for places in resampled_weeks(count, shelf.timeline.per_year, seed):
        other = model.fitted(np.bincount(places, minlength=count).astype(float))
        levels, slopes = other.appeals - first.appeals, other.slopes - first.slopes
        bends = (other.slopes * other.bend - first.slopes * first.bend) / 2
        terms = zip(shelf.centres, levels, slopes, bends, strict=True)
        by_draw.append([refit(*term, market=other.market[0] - first.market[0]) for term in terms])
    return [list(brand_refits) for brand_refits in zip(*by_draw, strict=True)]


def _carries_over(shelf: _Shelf, misses: Floats) -> bool:
    """Whether a brand's last price explains what the model misses."""
    follows = (np.diff(shelf.numbers) == 1)[:, None] & shelf.weeks.on_sale[:-1]
    usable = follows & np.isfinite(misses[1:])
    before, after = shelf.weeks.log_prices[:-1][usable], misses[1:][usable]
    if len(before) < FEWEST_WEEKS or not before.std() or not after.std():
        return False
    link = np.corrcoef(before, after)[0, 1]
    effect = link * after.std() / before.std() * np.ptp(np.percentile(before, [5, 95]))
    return bool(abs(link) * np.sqrt(len(before)) > 3.5 and abs(effect) > CARRIED_OVER / 2)


def _weights(terms: Terms, shelf: _Shelf, brand: int, prices: Floats, features: Floats) -> Floats:
    """By week and price. They never rise with the price."""
    logs = np.zeros((len(prices), len(shelf.centres)))
    logs[:, brand] = np.log(prices) - shelf.centres[brand]
    log_weights = terms.log_weights(logs, features[:, None])[..., brand]
    falling = np.argsort(-prices)
    log_weights[:, falling] = np.maximum.accumulate(log_weights[:, falling], axis=1)
    return np.exp(log_weights.clip(-60, 60))


def _is_flat(shelf: _Shelf, terms: Terms, brand: int, refits: list[Refit]) -> bool:
    """A price that hardly varied gets the shelf's slope, of which its own sales show nothing."""
    on_sale, centre = shelf.weeks.on_sale[:, brand], shelf.centres[brand]
    if shelf.weeks.log_prices[on_sale, brand].std() < HARDLY_VARIED:
        return True
    moves = np.array([refit.slope + 2 * refit.bend * centre for refit in refits])
    return not falls_with_price(float(terms.slopes[brand]), moves)


def fit_shelf(
    name: str,
    histories: list[History],
    given: dict[str, pd.DataFrame],
    timeline: Timeline,
    settings: Settings,
) -> tuple[list[SeriesFit], Evidence]:
    """The fits share one instance, which has no `forecast_error` yet."""
    if len(histories) > MOST_BRANDS:
        raise InputError(
            f"a shelf of {len(histories):,} series is past the limit of {MOST_BRANDS}; "
            "name the column that tells shelves apart with --rivals-by"
        )
    shelf, year = _Shelf(histories, timeline), timeline.per_year
    weeks, predicted = shelf.weeks, _held_out(shelf, settings)
    model = ShelfModel(weeks, settings.market_share, settings.elasticity)
    typical, terms = np.exp(model.terms.log_units(weeks)), model.terms
    # The model predicts a typical week, and a plan needs the mean one.
    recent = model.recency[:, None] * ~np.isnan(weeks.units)
    ratios = np.nan_to_num(weeks.units / typical)
    lifts = share((recent * ratios).sum(axis=0), recent.sum(axis=0)).clip(0.2, 5)
    scatter = share(
        (recent * ((ratios / lifts - 1) ** 2 - 1 / (lifts * typical))).sum(axis=0),
        recent.sum(axis=0),
    )
    spreads = np.sqrt(scatter.clip(0)).clip(max=limits.SPREAD).round(4).tolist()
    levels = lifts * np.exp(model.drifts)
    level = np.average(levels, weights=typical.mean(axis=0))

    features = shelf.coming_features(settings.weeks, given)
    ladders = [settings.prices or recent_ladder(history, year) for history in histories]
    refits, weights_by_brand, flat_brands = _refits(shelf, model, settings.seed), [], set()
    for brand, history in enumerate(histories):
        if settings.elasticity is None and _is_flat(shelf, terms, brand, refits[brand]):
            last_year = past_prices(history, settings.weeks, year)
            ladders[brand] = settings.prices or with_past_prices(ladders[brand], last_year)
            by_week = np.diag(_weights(terms, shelf, brand, last_year, features))
            table = np.outer(by_week, np.ones(len(ladders[brand])))
            flat_brands.add(brand)
        else:
            table = _weights(terms, shelf, brand, np.array(ladders[brand]), features)
        weights_by_brand.append(table * levels[brand] / level)
    weights = np.hstack(weights_by_brand)
    markets, length = level * np.exp(terms.log_market(timeline.years(settings.weeks))), 1
    if settings.stationary:
        markets, weights, length = markets.mean()[None], weights.mean(axis=0)[None], len(markets)
    phases = tuple(
        Phase(length, CrowdDemand((Segment(market, tuple(row)),), own_spread=spreads))
        for market, row in zip(
            significant(markets, 6).tolist(), significant(weights, 6).tolist(), strict=True
        )
    )
    items = tuple(
        fitted_item(history, ladder, settings.weeks, year, its_refits, shelf.numbers.tolist())
        for history, ladder, its_refits in zip(histories, ladders, refits, strict=True)
    )
    labels = tuple(map(timeline.label, settings.weeks.tolist()))
    instance = Instance(items, phases, name=name, labels=labels)

    with np.errstate(divide="ignore"):
        carries_over = _carries_over(shelf, np.log(weeks.units / typical))
    carried = [timeline.worded(Note.of(NoteKind.CARRY_OVER))] if carries_over else []
    fits = [
        _one_brand(shelf, k, terms, predicted[:, k], ladders[k], instance, flat=k in flat_brands)
        for k in range(len(items))
    ]
    notes = [
        *carried,
        *(Note(warning).about([fit.name]) for fit in fits for warning in fit.warnings),
    ]
    instance = stocked(instance, notes, settings, timeline)
    fits = [
        dataclasses.replace(f, instance=instance, warnings=(*f.warnings, *carried)) for f in fits
    ]
    return fits, _evidence(shelf, predicted * lifts, len(labels) / year)


def _evidence(shelf: _Shelf, predicted: Floats, season: float) -> Evidence:
    """The miss in the held-out weeks' total revenue."""
    known = np.isfinite(predicted + shelf.weeks.units)
    prices = np.exp(shelf.weeks.log_prices + shelf.centres)[known]
    if not (actual := prices @ shelf.weeks.units[known]):
        return Evidence(0.0, 0.0)
    years = np.ptp(shelf.weeks.years[known.any(axis=1)])
    return Evidence(float(np.log(actual / (prices @ predicted[known])) ** 2), float(years / season))


def _one_brand(
    shelf: _Shelf,
    brand: int,
    terms: Terms,
    predicted: Floats,
    ladder: tuple[float, ...],
    instance: Instance,
    flat: bool,
) -> SeriesFit:
    history, units = shelf.histories[brand], shelf.weeks.units[:, brand]
    scored, year = np.isfinite(predicted + units), shelf.timeline.per_year
    numbers, earlier = shelf.numbers[scored], units[np.isnan(predicted) & ~np.isnan(units)]
    columns = {
        "period": history.labels.loc[numbers],
        "actual": units[scored],
        "predicted": predicted[scored],
    }
    # Its demand in an average week, with the others at their usual prices.
    prices = history.table["price"].to_numpy()
    grid = np.geomspace(max(*ladder, prices.max()) * 1.001, min(*ladder, prices.min()), 30)
    weights = _weights(terms, shelf, brand, grid, 0 * shelf.weeks.features[:1])[0]
    heights = (
        np.exp(terms.market[0])
        * weights
        / (1 + np.delete(np.exp(terms.appeals), brand).sum() + weights)
    )
    if flat:
        heights = np.full(len(heights), np.median(heights))
    curve = Curve(grid[::-1], heights[::-1], grid[::-1], heights[::-1])
    elasticity = float(np.log(heights[0] / heights[-1]) / np.log(grid[0] / grid[-1]))
    warnings = [
        *history.warnings,
        *price_warnings(history, np.array(ladder), flat, shelf.weeks.years),
    ]
    if moves_in_step(shelf.weeks.log_prices, brand):
        warnings.append(IN_STEP_WARNING)
    if (silence := shelf.numbers[-1] - history.table.index[-1]) > GONE_AFTER:
        warnings.append(
            f"it has not been on sale for {silence} weeks, and is planned as if it were"
        )
    return SeriesFit(
        name=history.name,
        instance=instance,
        model="rivals",
        features=tuple(map(str, shelf.names)),
        elasticity=elasticity,
        holdout=pd.DataFrame(columns, numbers),
        holdout_mdape=mdape(units[scored], predicted[scored]),
        naive_mdape=mdape(units[scored], np.median(earlier[-year:]) if len(earlier) else 0),
        warnings=tuple(map(shelf.timeline.worded, warnings)),
        counts=history.counts,
        _history=history,
        _curve=curve,
        market_share=terms.share,
    )
