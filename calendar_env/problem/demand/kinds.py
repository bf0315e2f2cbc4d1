"""The demand models that can be written in a file."""

from calendar_env.problem.demand.base import Demand
from calendar_env.problem.demand.choice import CustomerDemand, ShareDemand
from calendar_env.problem.demand.crowd import CrowdDemand
from calendar_env.problem.demand.distributions import DistributionDemand
from calendar_env.problem.demand.independent import IndependentDemand
from calendar_env.problem.demand.requests import RequestDemand
from calendar_env.problem.demand.scenarios import ScenarioDemand
from calendar_env.problem.demand.table import TableDemand
from calendar_env.problem.demand.waiting import WaitingDemand

# The value of a phase's `demand` key in an instance file.
KINDS: dict[str, type[Demand]] = {
    "independent": IndependentDemand,
    "scenarios": ScenarioDemand,
    "customer": CustomerDemand,
    "shares": ShareDemand,
    "table": TableDemand,
    "distributions": DistributionDemand,
    "crowd": CrowdDemand,
    "requests": RequestDemand,
    "waiting": WaitingDemand,
}
