"""How the dynamic program refuses what is too large."""

from calendar_env.problem.instance import Instance
from calendar_env.support.errors import TooLargeError

MOST_BYTES = 1.5 * 2**30  # of values, 8 bytes for each state and period
MOST_ITEMS = 30  # each is an axis of the values
GRID_STATES = 230_000  # what the default resolution aims for
ALTERNATIVES = "use rollout, decomposition, resolve or bid-price, with lp_bound as the upper bound"


class ProgramTooLargeError(TooLargeError):
    """Its message already names the alternatives."""


def refusal(need: str, hint: str = "") -> ProgramTooLargeError:
    return ProgramTooLargeError(f"dp is too large here: it needs {need}; {hint}{ALTERNATIVES}")


def memory_fault(instance: Instance, states: float) -> str | None:
    needed = 8 * states * (instance.periods + 1)
    if needed <= MOST_BYTES:
        return None
    return (
        f"{needed / 2**30:.3g} GiB of memory for {states:.3g} states of joint stock, past the "
        f"limit of {MOST_BYTES / 2**30:g} GiB"
    )
