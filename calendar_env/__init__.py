"""The problem: instances, demand, the Gymnasium envs and evaluation."""

from calendar_env import scenarios
from calendar_env.env.competing import parallel_env
from calendar_env.env.continuous import ContinuousPrices, VectorContinuousPrices
from calendar_env.env.single import CalendarEnv
from calendar_env.env.vector import CalendarVectorEnv
from calendar_env.evaluation.expectation import Expectation, expected_outcome, expected_revenue
from calendar_env.evaluation.rules import check_rules
from calendar_env.evaluation.sampling import Evaluation, evaluate
from calendar_env.files.calendars import load_calendar, save_calendar
from calendar_env.files.instances import save_instance
from calendar_env.files.loading import load_instance, load_members, misforecast, without_memory
from calendar_env.models.expecting import expects
from calendar_env.policy import Policy, StaticPolicy
from calendar_env.policy.period_sales import PeriodSales
from calendar_env.problem.demand.base import Demand, Outcomes
from calendar_env.problem.demand.choice import CustomerDemand, Segment, ShareDemand
from calendar_env.problem.demand.crowd import CrowdDemand
from calendar_env.problem.demand.distributions import Distribution, DistributionDemand
from calendar_env.problem.demand.independent import IndependentDemand
from calendar_env.problem.demand.nests import Nest
from calendar_env.problem.demand.requests import RequestDemand
from calendar_env.problem.demand.scenarios import ScenarioDemand
from calendar_env.problem.demand.table import Outcome, TableDemand, TableRow
from calendar_env.problem.demand.waiting import WaitingDemand, WaitingSegment
from calendar_env.problem.instance import Instance, Item, Phase
from calendar_env.problem.items import Memory, Resource
from calendar_env.problem.offers import OfferRules
from calendar_env.problem.rules.check import BrokenRule
from calendar_env.problem.rules.keys import Lock, Rules
from calendar_env.problem.schema import instance_to_dict
from calendar_env.sellers.seats import seller_instance
from calendar_env.support.errors import InputError, NotApplicableError, TooLargeError

__all__ = [
    "BrokenRule",
    "CalendarEnv",
    "CalendarVectorEnv",
    "ContinuousPrices",
    "CrowdDemand",
    "CustomerDemand",
    "Demand",
    "Distribution",
    "DistributionDemand",
    "Evaluation",
    "Expectation",
    "IndependentDemand",
    "InputError",
    "Instance",
    "Item",
    "Lock",
    "Memory",
    "Nest",
    "NotApplicableError",
    "OfferRules",
    "Outcome",
    "Outcomes",
    "PeriodSales",
    "Phase",
    "Policy",
    "RequestDemand",
    "Resource",
    "Rules",
    "ScenarioDemand",
    "Segment",
    "ShareDemand",
    "StaticPolicy",
    "TableDemand",
    "TableRow",
    "TooLargeError",
    "VectorContinuousPrices",
    "WaitingDemand",
    "WaitingSegment",
    "check_rules",
    "evaluate",
    "expected_outcome",
    "expected_revenue",
    "expects",
    "instance_to_dict",
    "load_calendar",
    "load_instance",
    "load_members",
    "misforecast",
    "parallel_env",
    "save_calendar",
    "save_instance",
    "scenarios",
    "seller_instance",
    "without_memory",
]
