"""The features that an instance may have, and what a policy or a tool says of each.

Whatever is not listed as supported is refused, unless the feature has a `fallback`. So a new
feature is refused everywhere, with its reason, until someone lists it.
"""

from collections.abc import Callable
from typing import NamedTuple

from calendar_env.problem.instance import Instance, per_instance
from calendar_env.problem.memory import forgetful, has_foresight, has_lags, waits
from calendar_env.support.errors import NotApplicableError

BLIND = "blind"  # a policy plans as if nobody remembered or waited


class Feature(NamedTuple):
    """Something that not every policy can plan for.

    Attributes:
        refusal: Follows a policy's name, with the instance's in place of {}.
        fallback: What is done for a policy that does not support it, in a word, if not refusing.
    """

    title: str
    present: Callable[[Instance], bool]
    refusal: str = ""
    fallback: str | None = None


def _has_other_than_requests(instance: Instance) -> bool:
    demands = [phase.demand for phase in instance.phases]
    return not all(d.separable and d.one_customer and d.single_units for d in demands)


SEVERAL_ITEMS = Feature(
    "several items", lambda instance: instance.n_items > 1, "needs one item, and {} has several"
)
SEVERAL_PHASES = Feature(
    "several phases",
    lambda instance: len(instance.phases) > 1,
    "needs one phase, and {} has several",
)
ANY_DEMAND = Feature(
    "any demand",
    _has_other_than_requests,
    "needs demand = 'requests', and {} has another kind; under choice, use decomposition",
)
NETWORKS = Feature(
    "networks",
    lambda instance: instance.is_network,
    "needs each item to have a stock of its own, and {} is a network",
)
RULES = Feature("rules", lambda instance: instance.has_rules, fallback="guarded")
_BLIND_TO = (
    "needs demand that does not depend on earlier prices, and in {} it does; see without_memory"
)
MEMORY = Feature("price memory", has_lags, _BLIND_TO, BLIND)
WAITING = Feature("waiting", waits, _BLIND_TO, BLIND)
FORESIGHT = Feature("foresight", has_foresight, _BLIND_TO, BLIND)

FEATURES = (NETWORKS, SEVERAL_ITEMS, SEVERAL_PHASES, ANY_DEMAND, RULES, MEMORY, WAITING, FORESIGHT)
PAST_PRICES = (MEMORY, WAITING, FORESIGHT)
PAPERS_SETTING = (SEVERAL_ITEMS, SEVERAL_PHASES, ANY_DEMAND)


@per_instance
def features_of(instance: Instance) -> tuple[Feature, ...]:
    return tuple(feature for feature in FEATURES if feature.present(instance))


class Supports:
    """The features that something can plan for. Its `name` stands in refusals."""

    def __init__(self, name: str, *features: Feature) -> None:
        self.name, self.features = name, frozenset(features)

    def verdict(self, feature: Feature) -> str:
        """ "yes", "no", or the feature's fallback."""
        return "yes" if feature in self.features else feature.fallback or "no"

    def lacking(self, instance: Instance) -> Feature | None:
        """One of the instance's features that it cannot plan for, if there is any."""
        return next((f for f in features_of(instance) if self.verdict(f) in ("no", BLIND)), None)

    def to_plan_on(self, instance: Instance) -> Instance:
        """For a policy: `checked`, once any memory that it is blind to has been taken out."""
        is_blind = BLIND in map(self.verdict, features_of(instance))
        return self.checked(forgetful(instance) if is_blind else instance)

    def checked(self, instance: Instance) -> Instance:
        """The same instance, or a `NotApplicableError` that says what is lacking."""
        if (feature := self.lacking(instance)) is not None:
            raise NotApplicableError(f"{self.name} {feature.refusal.format(repr(instance.name))}")
        return instance
