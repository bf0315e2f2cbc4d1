"""What static calendars are compared with: simple calendars, the DP, and dynamic heuristics."""

from baselines.dp.no_commitment import no_commitment_value
from baselines.dp.program import DynamicProgram
from baselines.games.profiles import Equilibrium
from baselines.games.responses import BestResponse, best_response
from baselines.games.solving import equilibrium
from baselines.heuristics.decomposition import Decomposition
from baselines.heuristics.margin_rules import GreedyLinearValues, InventoryBalancing
from baselines.heuristics.resolving import BidPrices, Resolving
from baselines.heuristics.rollout import Rollout
from baselines.learning.levels import Learning
from baselines.learning.replanning import Replanning
from baselines.learning.thompson import Thompson
from baselines.networks.lagrangian import Lagrangian
from baselines.networks.mean_field import MeanField
from baselines.rl.agent_files import load_agent
from baselines.rl.streams import training_seed
from baselines.rl.training import Training, make_sb3_env, train
from baselines.static.fixed_price import FixedPrice
from baselines.static.myopic import Myopic
from baselines.static.random_offers import RandomOffers
from baselines.static.rst17 import LinearValues

__all__ = [
    "BestResponse",
    "BidPrices",
    "Decomposition",
    "DynamicProgram",
    "Equilibrium",
    "FixedPrice",
    "GreedyLinearValues",
    "InventoryBalancing",
    "Lagrangian",
    "Learning",
    "LinearValues",
    "MeanField",
    "Myopic",
    "RandomOffers",
    "Replanning",
    "Resolving",
    "Rollout",
    "Thompson",
    "Training",
    "best_response",
    "equilibrium",
    "load_agent",
    "make_sb3_env",
    "no_commitment_value",
    "train",
    "training_seed",
]
