"""One row of quantities is drawn each period."""

from collections.abc import Callable
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic.dataclasses import dataclass

from calendar_env.problem.demand.base import Demand, Draw, Outcomes, Requests, SeparableDemand
from calendar_env.problem.offers import OfferFamily
from calendar_env.support import limits
from calendar_env.support.arrays import Bools, Floats, Ints, floats
from calendar_env.support.errors import InputError
from calendar_env.support.fields import (
    SCHEMA,
    SUM_SLACK,
    Amounts,
    Listed,
    NotEmpty,
    Probabilities,
    check_length,
)


@dataclass(frozen=True, config=SCHEMA)
class ScenarioDemand(SeparableDemand):
    """One row of `quantities` is drawn, and the offered products get its entries.

    Rows are equally likely unless `probabilities` gives one for each.
    """

    quantities: Annotated[tuple[Amounts, ...], Listed, NotEmpty]
    probabilities: Probabilities | None = None

    @classmethod
    def of(
        cls, quantities: Floats, probabilities: tuple[float, ...] | None = None
    ) -> "ScenarioDemand":
        """From an array, which is checked as a whole. That is far quicker than entry by entry."""
        if not (
            (quantities == 0) | ((quantities >= 1e-300) & (quantities <= limits.LARGEST_NUMBER))
        ).all():
            return cls(quantities.tolist(), probabilities)
        demand = cls(((0.0,),), probabilities)
        object.__setattr__(demand, "quantities", tuple(map(tuple, quantities.tolist())))
        return demand

    def check(self, family: OfferFamily) -> None:
        for index, row in enumerate(self.quantities):
            check_length(f"quantities[{index}]", row, family.n_products)
        if self.probabilities is None:
            return
        if len(self.probabilities) != len(self.quantities):
            raise InputError(
                f"probabilities: wrong length; needs one entry per row of quantities "
                f"({len(self.quantities)}), got {len(self.probabilities)}"
            )
        if abs(sum(self.probabilities) - 1) > 1000 * SUM_SLACK:
            raise InputError(
                f"probabilities: must sum to 1, got {sum(self.probabilities):.10g}; "
                f"write a period without demand as a row of zeros"
            )

    @cached_property
    def _rows(self) -> Outcomes:
        weights = np.array(self.probabilities or [1.0] * len(self.quantities))
        return Outcomes(floats(weights / weights.sum()), floats(self.quantities))

    @cached_property
    def means(self) -> Floats:
        return floats(np.dot(*self._rows))

    def outcomes(self, offer: Bools) -> Outcomes:
        return Outcomes(self._rows.probabilities, self._rows.quantities * offer)

    def repriced(self, change: Callable[[Floats], Floats]) -> Demand:
        return ScenarioDemand.of(change(self._rows.quantities), self.probabilities)

    def scenario_rows(self) -> Outcomes:
        return self._rows

    def packed(self, products: int) -> tuple[Draw, Floats]:
        return Draw.ROWS, np.column_stack(
            [self._rows.probabilities.cumsum(), self._rows.quantities]
        )

    def scaled(self, level: float) -> tuple[Demand, bool]:
        return ScenarioDemand.of(self._rows.quantities * level, self.probabilities), False

    def scaled_apart(self, offer: Bools, levels: Floats) -> Demand:
        return ScenarioDemand.of(self._rows.quantities * levels, self.probabilities)

    def among(self, products: Ints, beside: Bools) -> Demand:
        return ScenarioDemand.of(self._rows.quantities[:, products], self.probabilities)

    def sample(self, offers: Bools, rows: Ints, uniforms: Floats) -> Requests:
        edges = self._rows.probabilities.cumsum()[:-1]
        drawn = np.searchsorted(edges, uniforms[:, 0], side="right")
        return Requests.of(self._rows.quantities[drawn] * offers[rows])
