"""Any joint demand, written out offer by offer."""

from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic.dataclasses import dataclass

from calendar_env.problem.demand.base import Demand, Outcomes, scaled_chances
from calendar_env.problem.offers import Offer, OfferFamily, as_offer
from calendar_env.support.arrays import Bools, floats
from calendar_env.support.errors import InputError
from calendar_env.support.fields import (
    SCHEMA,
    Amounts,
    Listed,
    Probability,
    Products,
    check_length,
    check_total,
)


@dataclass(frozen=True, config=SCHEMA)
class Outcome:
    """One thing that can happen in a period: a quantity for each product."""

    probability: Probability
    quantities: Amounts


@dataclass(frozen=True, config=SCHEMA)
class TableRow:
    """What can happen under one offer. The probability left over is no demand."""

    offer: Products
    outcomes: Annotated[tuple[Outcome, ...], Listed]


@dataclass(frozen=True, config=SCHEMA)
class TableDemand(Demand):
    """A row for every legal offer but the empty one."""

    table: Annotated[tuple[TableRow, ...], Listed]

    def check(self, family: OfferFamily) -> None:
        seen: set[Offer] = set()
        for index, row in enumerate(self.table):
            offer = family.checked(row.offer, f"table[{index}].offer")
            if offer in seen:
                raise InputError(f"table[{index}].offer: {list(offer)} has an earlier row")
            seen.add(offer)
            total = sum(outcome.probability for outcome in row.outcomes)
            check_total(f"table[{index}].outcomes", "probabilities", total)
            for number, outcome in enumerate(row.outcomes):
                field = f"table[{index}].outcomes[{number}].quantities"
                check_length(field, outcome.quantities, family.n_products)
                if strays := set(np.flatnonzero(outcome.quantities).tolist()) - set(offer):
                    raise InputError(f"{field}: product {min(strays)} is not in the offer")
        for offer in family.listed[1:]:
            if offer not in seen:
                raise InputError(f"table: the legal offer {list(offer)} has no row")

    @cached_property
    def _by_offer(self) -> dict[Offer, tuple[Outcome, ...]]:
        return {tuple(sorted(row.offer)): row.outcomes for row in self.table}

    def outcomes(self, offer: Bools) -> Outcomes:
        listed = self._by_offer[as_offer(offer)] if offer.any() else ()
        quantities = floats([outcome.quantities for outcome in listed])
        return Outcomes(
            floats([outcome.probability for outcome in listed]), quantities.reshape(-1, len(offer))
        )

    def scaled(self, level: float) -> tuple[Demand, bool]:
        rows, stopped = [], False
        for row in self.table:
            sales = [outcome for outcome in row.outcomes if any(outcome.quantities)]
            chances, stop = scaled_chances((sale.probability for sale in sales), level, rivals=True)
            outcomes = (Outcome(p, sale.quantities) for p, sale in zip(chances, sales, strict=True))
            rows.append(TableRow(row.offer, tuple(outcomes)))
            stopped |= stop
        return TableDemand(tuple(rows)), stopped
