"""The linear programs that bound every policy's revenue, and that calendars are drawn from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from calendar_env.files.loading import Source, load_instance
from calendar_env.problem.features import PAPERS_SETTING, Supports
from calendar_env.problem.instance import Instance, per_instance, without_rules
from calendar_env.problem.memory import remembers
from calendar_env.problem.offers import Offer
from calendar_env.support.arrays import Floats, frozen
from calendar_env.support.errors import NotApplicableError, one_of, real_number, require_extra
from calendar_env.support.plotting import amount, printable
from policies.lp import smoothed
from policies.lp.blocks import Block, OfferBlock, SalesBlock
from policies.lp.columns import OfferGenerator
from policies.lp.highs import WarmLP
from policies.lp.model import Point, Program
from policies.lp.pooling import averaged, can_average
from policies.offers.best import best_offers, listed_means, ratio_form

MOST_LISTED_COLUMNS = 4096  # over all phases
MOST_SALES_COLUMNS = 60_000  # past this, the dual is smoothed
TIME_LIMIT = 60.0
MOST_SHOWN = 20  # offers or duals, when a solution is printed


@dataclass(frozen=True, eq=False, repr=False)
class LPSolution:
    """The result of `solve_lp`.

    Attributes:
        name: Which of the paper's LPs this is: CDLP-S, CDLP-N, DLP-S or DLP-N.
        value: What this solution earns in the LP.
        bound: A proved upper bound on the LP's optimum. It is `value` unless a gap remains.
        lotteries: For each phase, the share of its periods given to each offer: the paper's x*.
        bid_prices: What one more unit of each resource would add, its salvage value included.
            It needs a solver with duals.
        item_revenues: Each item's part of `value`: the paper's r*.
    """

    name: str
    value: float
    bound: float
    lotteries: tuple[Mapping[Offer, float], ...] = field(repr=False)
    bid_prices: Floats = field(repr=False)
    item_revenues: Floats
    instance: Instance | None = None

    def __post_init__(self) -> None:
        if np.isnan(self.bid_prices).any():
            object.__delattr__(self, "bid_prices")

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> None:
            if name == "bid_prices":
                raise NotApplicableError(
                    "bid_prices: they are the LP's duals, and this solver gives none; "
                    "use solver='highs'"
                )
            raise AttributeError(f"'LPSolution' object has no attribute {name!r}")

    @property
    def gap(self) -> float:
        """The share of `bound` that `value` may fall short of the optimum by."""
        return 1 - self.value / self.bound if self.bound else 0.0

    def _rows(self) -> list[dict[str, Any]]:
        instance = self.instance
        return [
            {
                "phase": phase,
                "offer": instance.describe(offer) if instance else str(offer),
                "products": offer,
                "share": share,
                "periods": share * instance.phases[phase].periods if instance else np.nan,
            }
            for phase, lottery in enumerate(self.lotteries)
            for offer, share in lottery.items()
        ]

    def _duals(self) -> list[dict[str, Any]]:
        prices = vars(self).get("bid_prices", ())
        names = [r.name for r in self.instance.stocked] if self.instance else range(len(prices))
        return [{"resource": n, "bid_price": float(p)} for n, p in zip(names, prices, strict=False)]

    def to_dataframe(self, duals: bool = False) -> Any:
        """A row for each phase and offer; or with `duals`, for each resource's bid price."""
        require_extra("fit", "pandas")
        import pandas

        return pandas.DataFrame(self._duals() if duals else self._rows())

    def __repr__(self) -> str:
        offers = [
            f"phase {r['phase']}, {r['share']:.1%} of periods: {r['offer']}" for r in self._rows()
        ]
        duals = [f"{row['resource']}: {amount(row['bid_price'])}" for row in self._duals()]
        lines = [f"{self.name}: value {amount(self.value)}, bound {amount(self.bound)}"]
        for title, entries in [("Offers", offers), ("Duals, as bid prices", duals)]:
            lines += [
                f"{title}:",
                *(f"  {printable(entry, 200)}" for entry in entries[:MOST_SHOWN]),
            ]
            if len(entries) > MOST_SHOWN:
                lines.append(f"  and {len(entries) - MOST_SHOWN:,} more; see to_dataframe")
        return "\n".join(lines)


def first_blocks(instance: Instance, method: str = "auto") -> tuple[list[Block], list[int]]:
    """Each phase's block, and the phases whose offers are still to be generated."""
    family, phases = instance.family, len(instance.phases)
    few = family.has_at_most(max(64, MOST_LISTED_COLUMNS // phases))
    blocks: list[Block] = []
    generated = []
    for number, phase in enumerate(instance.phases):
        form = ratio_form(instance, number)
        if method == "enumerate" or (method == "auto" and few):
            blocks.append(OfferBlock.of(family.listed_masks, listed_means(instance, number)))
        elif method == "auto" and form is not None and family.rules.allowed is None:
            blocks.append(SalesBlock.of(instance, form))
        else:
            # One offer for each item fixes the LP's scale; the myopic one starts it off.
            myopic = best_offers(instance, number, instance.worths[None])
            offers = np.vstack([myopic, family.masks(_best_singles(instance, number))])
            blocks.append(OfferBlock.of(offers, phase.demand.mean(offers)))
            generated.append(number)
    return blocks, generated


def _best_singles(instance: Instance, phase: int) -> list[Offer]:
    singles = instance.family.singles
    earned = instance.phases[phase].demand.mean(instance.family.masks(singles)) @ instance.worths
    best = {instance.item_of[singles[k]]: singles[k] for k in np.argsort(earned, kind="stable")}
    return sorted(best.values())


def _lumpiness(program: Program) -> list[Floats]:
    """Each offer's squared demand, by value. Of equal LP solutions, the steadiest is best."""
    instance = program.instance
    weights = np.abs(instance.worths) / instance.cost_by_product(program.stock_unit)
    pairs = zip(instance.phases, program.blocks, strict=True)
    return [phase.periods * (block.sales.power(2) @ weights) for phase, block in pairs]


def _by_solver(
    instance: Instance, solver: str, method: str, time_limit: float
) -> tuple[Sequence[Block], Point, float]:
    """The blocks, their solution, and a bound if that may be short of the optimum."""
    blocks, generated = first_blocks(instance, method)
    program, bound = Program(instance, blocks), 0.0
    if generated:
        point, bound = OfferGenerator(WarmLP(program), generated).solve(time_limit)
    elif solver == "highs":
        lp = WarmLP(program)
        point = lp.solve()
        if all(isinstance(block, OfferBlock) for block in blocks):
            point = lp.break_ties(point, _lumpiness(program))
    if solver != "highs":
        for number in generated:
            offers = np.array(blocks[number].offers).reshape(-1, instance.n_products)  # type: ignore[attr-defined]
            blocks[number] = OfferBlock.of(offers, instance.phases[number].demand.mean(offers))
        point = program.solve_with(solver)
    return blocks, point, bound


SMOOTHING = Supports("method: 'smooth'", *PAPERS_SETTING)


def _by_smoothing(instance: Instance) -> tuple[Sequence[Block], Point, float]:
    SMOOTHING.checked(instance)
    if not smoothed.applies(instance):
        raise NotApplicableError(
            "method: 'smooth' needs independent demand or one logit segment, and no offers.allowed"
        )
    forms: list[Any] = [ratio_form(instance, phase) for phase in range(len(instance.phases))]
    blocks = [SalesBlock.of(instance, form) for form in forms]
    return blocks, *smoothed.SmoothedDual(instance).solve(blocks)


@per_instance
def _solve(instance: Instance, solver: str, method: str, time_limit: float) -> LPSolution:
    large = (
        instance.n_products * len(instance.phases) > MOST_SALES_COLUMNS
        and instance.n_items > 50
        and not SMOOTHING.lacking(instance)
    )
    solved = averaged(instance, 0) if can_average(instance) else instance
    if method == "smooth" or (
        large and (solver, method) == ("highs", "auto") and smoothed.applies(instance)
    ):
        blocks, point, bound = _by_smoothing(instance)
    else:
        blocks, point, bound = _by_solver(solved, solver, method, time_limit)
    lotteries = [block.lottery(x) for block, x in zip(blocks, point.variables, strict=True)]
    sales = np.zeros(instance.n_products)
    for phase, lottery in zip(solved.phases, lotteries, strict=True):
        means = phase.demand.mean(instance.family.masks(list(lottery)))
        sales += phase.periods * (np.array(list(lottery.values())) @ means)
    salvage = float(instance.stock_salvage.sum())
    return LPSolution(
        instance=instance,
        name=("CDLP" if instance.n_items > 1 else "DLP")
        + ("-N" if len(instance.phases) > 1 else "-S"),
        value=point.value + salvage,
        bound=max(float(bound), point.value) + salvage,
        lotteries=tuple(lotteries) * (len(instance.phases) // len(lotteries)),
        bid_prices=frozen(point.bid_prices + instance.salvages),
        item_revenues=frozen(instance.by_item(sales * instance.worths) + instance.item_salvage),
    )


def solve_lp(
    instance: Source, *, solver: str = "highs", method: str = "auto", time_limit: float = TIME_LIMIT
) -> LPSolution:
    """Solve the instance's LP. The result is remembered, so policies share one solve.

    Args:
        solver: "highs", or the name of any other solver that Pyomo can run.
        method: "enumerate" lists every offer, and "generate" finds the useful ones. "smooth"
            minimises a smoothed dual, which leaves a small gap. "auto" lists few offers, and
            otherwise uses the sales-based LP, or for a very large store "smooth", or generates.
        time_limit: Seconds for generating offers and proving the bound.
    """
    one_of("method", method, ["auto", "enumerate", "generate", "smooth"])
    if remembers(instance := load_instance(instance)):
        raise NotApplicableError(
            f"the LP is no bound on {instance.name!r}, where earlier prices move demand; "
            "use upper_bound, or solve the LP of without_memory(instance)"
        )
    return _solve(
        without_rules(instance),
        solver,
        method,
        real_number("time_limit", time_limit),
    )


def lp_bound(
    instance: Source, *, solver: str = "highs", method: str = "auto", time_limit: float = TIME_LIMIT
) -> float:
    """The LP's upper bound on revenue, the paper's OPT. The options are those of `solve_lp`.

    >>> round(lp_bound("high_to_low"), 9)
    1.7
    """
    return solve_lp(instance, solver=solver, method=method, time_limit=time_limit).bound


def bid_margins(instance: Instance) -> Floats:
    """What a sale of each product earns over the LP's bid prices."""
    return instance.unit_profits - instance.cost_by_product(solve_lp(instance).bid_prices)
