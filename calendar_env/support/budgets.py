"""How much work each method may do, in modelled seconds of one core.

A method counts its steps and divides by a fixed rate, so what it does never depends on the
machine's speed or load. The real time may differ by a factor of a few. The budgets in the last
group are the exception, and are read off the clock.
"""

OPERATIONS_PER_SECOND = 5e9  # of arithmetic in a compiled loop

# Evaluating a calendar without sampling.
JOINT_EVALUATION = 15.0  # past this, simulation gives as good an answer sooner
GRID_REFINEMENT = 0.2  # of one grid; the next would take three times as long
BENCHMARK_EVALUATION = 10.0  # a benchmark has many cells, and can sample this one instead
SEARCH_EVALUATION = 0.3  # a search values dozens of calendars

# One sweep through a season's values, of which a search makes many.
ITEM_SWEEP = 0.08  # past this, the cells of an item's grid are widened
JOINT_SWEEP = 0.4  # past this, joint stock is sampled

# The dynamic program.
DP_REFUSED = 200.0  # some minutes, and more than anyone waits for without being asked
DP_ON_LATTICE = 40.0  # for a crowd, exactness is worth this much more than a grid takes
DP_BY_ITEM = 24.0  # what the default resolution aims for, where items are solved one by one
DP_ON_GRID = 6.0  # the same, over joint stock
DP_UNASKED = 6.0  # for the share of the DP that a benchmark adds, and for `rollout` under rules

# Heuristics, which should plan in far less time than the dynamic program.
ROLLOUT = 10.0
DECOMPOSITION = 3.0  # past this, its grid is coarse
LAGRANGIAN = 3.0  # of all its passes
MEAN_FIELD = 0.06  # of one pass, of which it makes dozens
ALGORITHM_4_ASKED = 60.0  # of simulation, where the user asks for it
ALGORITHM_4_UNASKED = 0.6  # otherwise, past this, substitution is taken to be static

# The searches of `optimized`, at an effort of 1. Each is where more stopped paying.
SWEEP_SEARCH = 0.5
FEWEST_SWEEPS = 10.0  # if even a dozen sweeps take longer, another search is used
SAMPLED_SEARCH = 4.0
EVERY_CALENDAR = 2.0
SURROGATE_SEARCH = 12.0
RUN_SEARCH = 1.5
NETWORK_SEARCH = 15.0
FEWER_CHANGES = 0.5

# By the clock. Running out changes no figure's truth: a bound is looser, or a question is asked.
RULES_FEASIBILITY = 60.0  # for a solver to find any calendar that keeps the rules
PLAN_BOUND = 15.0  # a planner is waiting
BENCHMARK_BOUND = 50.0  # every policy's share rests on it
SALES_ADVICE = 8.0  # for trying other readings of a file
SALES_SERIES_SEARCH = 4.0  # for columns that tell series apart
