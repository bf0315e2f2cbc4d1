"""The way to the PettingZoo env."""

from typing import Any

from calendar_env.files.loading import Source, Truth, load_instance
from calendar_env.support.errors import require_extra


def parallel_env(
    instance: Source,
    rival_stock: bool = False,
    *,
    actions: str = "auto",
    truth: Truth = None,
    hold: int = 1,
    enforce_rules: bool = False,
    render_mode: str | None = None,
) -> Any:
    """A PettingZoo `ParallelEnv` whose agents are the sellers. It needs the `compete` extra.

    A seller acts as in a `CalendarEnv` of its own items, and is rewarded with their revenue. It
    sees its shares of stock, any prices that its customers remember, a flag for each product in
    everybody's last offer, the past that its rules need, and the share of time left.

    Args:
        rival_stock: Also show the rivals' shares of stock, just before the last offer.
        actions: With the arguments after it, as in `CalendarEnv`.
    """
    require_extra("compete", "pettingzoo")
    from calendar_env.env.parallel import SellersEnv

    options = {
        "truth": truth,
        "hold": hold,
        "enforce_rules": enforce_rules,
        "render_mode": render_mode,
    }
    return SellersEnv(load_instance(instance), rival_stock, actions, **options)
