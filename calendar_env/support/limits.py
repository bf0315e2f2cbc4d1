"""Size limits. Work past one is refused before anything is allocated."""

FILE_BYTES = 256 * 2**20
PERIODS = 1_000_000
PRODUCTS = 100_000
USES = 20_000_000  # of a network: its resources times its items
EPISODES = 100_000_000
LISTED_OFFERS = 100_000
OUTCOMES = 1_000_000  # of one offer's joint demand in one period
JOINT_STATES = 2_000_000  # of an exact evaluation under dynamic substitution
SALES_ROWS = 10_000_000
SERIES = 100_000
CUSTOMERS = 1e12  # of one segment of a crowd, in a period
SPREAD = 10
FORECAST_ERROR = 3
LARGEST_NUMBER = 1e30  # products of prices, quantities and periods must stay finite

# Not a refusal: families up to this size are searched by listing them, larger ones by structure.
SMALL_FAMILY = 4096

# What customers remember, or wait for.
REMEMBERED_PERIODS = 52
PAST_STATES = 20_000  # of one item
PAST_ENTRIES = 30_000_000  # of a table over all items
