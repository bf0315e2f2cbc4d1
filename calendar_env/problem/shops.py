"""Several fitted series as one shop, and their demand at other prices."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from calendar_env.problem.demand.joining import side_by_side
from calendar_env.problem.features import MEMORY, PAPERS_SETTING, Supports
from calendar_env.problem.instance import Instance, Phase
from calendar_env.problem.notes import Note
from calendar_env.problem.offers import OfferRules
from calendar_env.support import limits
from calendar_env.support.arrays import Floats
from calendar_env.support.errors import InputError, whole_number

FLAT = -0.05  # an elasticity above this is no fall at all


def join(parts: Mapping[str, Instance], name: str) -> Instance:
    """One instance with the items of all the `parts`, which are keyed by where they came from."""
    (place, first), instances = next(iter(parts.items())), list(parts.values())
    for other, part in parts.items():
        if (part.periods, part.labels) != (first.periods, first.labels):
            spans = [
                f"{i.periods} periods" + (f" from {i.labels[0]}" if i.labels else "")
                for i in (part, first)
            ]
            raise InputError(
                f"{other} has {spans[0]}, and {place} has {spans[1]}; fit them together"
            )
        Supports(f"{other}: joining instances", *PAPERS_SETTING, MEMORY).checked(part)
        if part.offers != OfferRules() or (part.rules and part.rules.max_on_promotion is not None):
            raise InputError(f"{other}: has rules across its own items, so it cannot be joined")
    whole_number(
        "the total of prices",
        sum(instance.n_products for instance in instances),
        1,
        limits.PRODUCTS,
    )
    starts = sorted(
        {
            t
            for instance in instances
            for t in np.flatnonzero(np.diff(instance.phase_of, prepend=-1)).tolist()
        }
    )
    rng, phases = np.random.default_rng(0), []
    for start, stop in zip(starts, [*starts[1:], first.periods], strict=True):
        demands = [instance.phases[instance.phase_of[start]].demand for instance in instances]
        phases.append(
            Phase(
                stop - start,
                side_by_side(
                    demands, [instance.item_of for instance in instances], len(starts), rng
                ),
            )
        )
    items = [
        dataclasses.replace(item, rules=rules if rules.binding or rules.regular_price else None)
        for instance in instances
        for item, rules in zip(instance.items, instance.item_rules, strict=True)
    ]
    # The levels are taken to err together, which errs on the wide side.
    sizes = [
        sum(phase.periods * _takings(instance, phase) for phase in instance.phases) + 1e-300
        for instance in instances
    ]
    error = round(
        float(np.average([instance.forecast_error for instance in instances], weights=sizes)), 4
    )
    return Instance(
        tuple(items),
        tuple(phases),
        name=name,
        labels=first.labels,
        forecast_error=error,
        notes=_notes(instances),
    )


def _takings(instance: Instance, phase: Phase) -> float:
    return (
        float(phase.demand.mean(np.ones((1, instance.n_products), bool))[0] @ instance.prices)
        / instance.n_products
    )


def _notes(instances: list[Instance]) -> tuple[str, ...]:
    holders: dict[Note, list[str]] = {}
    for instance in instances:
        for note in instance.notes:
            holders.setdefault(note, []).extend(item.name for item in instance.items)

    return tuple(note.about(names) for note, names in holders.items())


def at_prices(quantities: Floats, ladder: Sequence[float], prices: Sequence[float]) -> Floats:
    """One item's demands or weights at other prices, by constant elasticity."""
    rungs, first = np.unique(ladder, return_index=True)
    if len(rungs) == 1 or rungs[0] <= 0:
        return quantities[:, first[np.abs(rungs - np.array(prices)[:, None]).argmin(axis=1)]]
    logs, wanted = np.log(rungs), np.log(np.maximum(prices, 1e-300))
    above = np.searchsorted(logs, wanted).clip(1, len(logs) - 1)
    beyond = (wanted < logs[0]) | (wanted > logs[-1])  # there, by the whole ladder's slope
    low, high = np.where(beyond, 0, above - 1), np.where(beyond, len(logs) - 1, above)
    part = (wanted - logs[low]) / (logs[high] - logs[low])
    cheap, dear = quantities[:, first[low]], quantities[:, first[high]]
    straight = (cheap + (dear - cheap) * part).clip(0)
    with np.errstate(all="ignore"):
        curved = np.where(part == 1, dear, cheap * (dear / cheap) ** part)
    return np.where((cheap > 0) & (dear > 0), np.minimum(curved, limits.LARGEST_NUMBER), straight)


def with_ladders(instance: Instance, ladders: Sequence[Sequence[float]]) -> Instance:
    """The same instance with these prices for each item."""
    if all(tuple(new) == item.prices for new, item in zip(ladders, instance.items, strict=True)):
        return instance

    def change(table: Floats) -> Floats:
        columns = np.split(table, instance.first_product[1:], axis=1)
        return np.hstack(
            [
                column if tuple(new) == item.prices else at_prices(column, item.prices, new)
                for column, item, new in zip(columns, instance.items, ladders, strict=True)
            ]
        )

    phases = []
    for phase in instance.phases:
        demand = phase.demand.repriced(change) if instance.offers.allowed is None else None
        if demand is None:
            raise InputError(
                "prices: can be changed only where demand is by scenarios or by logit, "
                "as the fit writes"
            )
        phases.append(Phase(phase.periods, demand))
    items = [
        dataclasses.replace(item, prices=tuple(new))
        for item, new in zip(instance.items, ladders, strict=True)
    ]
    return dataclasses.replace(instance, items=tuple(items), phases=tuple(phases))
