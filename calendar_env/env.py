"""`CalendarEnv-v0`."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from calendar_env.actions import make_actions
from calendar_env.dynamics import LOST_DEMAND, SALES, STOCK, Observations
from calendar_env.files.loading import Source, load_instance
from calendar_env.market.batch import Market
from calendar_env.problem.instance import Instance
from calendar_env.problem.offers import Offer, as_offer
from calendar_env.rendering import Moment, as_picture, as_text
from calendar_env.support.arrays import Bools
from calendar_env.support.errors import InputError, one_of
from calendar_env.support.streams import as_seed, episode_keys

DEFAULT_INSTANCE = "small-gap-1-5-0.6"
_PLAIN = (np.int64, int)  # the usual actions, which take a quicker way


class EpisodeOverError(InputError, gym.error.ResetNeeded):
    """The env was used before `reset`, or stepped after the last period."""


def observation_space(instance: Instance, observation: str) -> Any:
    one_of("observation", observation, ["stock", "time"])
    size = instance.n_items + 1 if observation == "stock" else 1
    return spaces.Box(0, 1, (size,), np.float32)


class CalendarEnv(gym.Env[Observations, Any]):
    """Sell a fixed stock over a season, choosing an offer in each period.

    ## Action space

    | `actions` | Space | Meaning |
    |---|---|---|
    | "discrete" | `Discrete` | An offer's place in `instance.family.listed`; 0 is nothing |
    | "multi-discrete" | `MultiDiscrete` | Per item: 0 for off, k for its k-th price |
    | "multi-binary" | `MultiBinary` | Per product: 1 to offer it |

    An action that breaks the offer rules is trimmed: from the highest price down, each product is
    kept if the offer stays legal. Of equal prices the lower product number goes first.

    ## Observation space

    A float32 `Box` in [0, 1]: each item's share of stock left, then the share of time left.

    ## Rewards

    The period's revenue less any costs, and in the last period any salvage value. `info`
    has `sales`, `lost_demand` and `stock` for each item, the `offer`
    played as a flag for each product, and the count of products `trimmed` from the action.

    ## Starting state

    Full stock. The seed and the count of resets since it was set fix the episode's customers.

    ## Episode end

    The last period terminates the episode. It is never truncated, and never ends early.

    ## Arguments

    - `instance`: anything that `load_instance` takes.
    - `actions`: as above, or "auto": discrete for up to 4,096 legal offers, then multi-discrete
      under one price per item, and otherwise multi-binary.
    - `observation`: "stock", or "time" to show the share of time left and nothing else.
    - `render_mode`: "ansi" for text, "rgb_array" for a picture, or "human" to print the text
      after every reset and step.
    """

    metadata = {"render_modes": ["human", "ansi", "rgb_array"], "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        instance: Source = DEFAULT_INSTANCE,
        actions: str = "auto",
        observation: str = "stock",
        render_mode: str | None = None,
    ) -> None:
        self.instance = load_instance(instance)
        self._actions = make_actions(self.instance, actions)
        self.action_space = self._actions.space
        self.observation_space = observation_space(self.instance, observation)
        if render_mode is not None:
            one_of("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self._last_offer: Offer = ()
        self._revenue = 0.0
        self._time_only = observation == "time"
        self._market: Market | None = None
        self._seed: int | None = None
        self._episode = 0
        discrete = self._actions.kind == "discrete"
        self._listed = list(self.instance.family.listed_masks) if discrete else []

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        if seed is not None:
            self._seed, self._episode = int(as_seed(seed)), 0
            super().reset(seed=self._seed)
        elif self._seed is None:
            self._seed = int(self.np_random.integers(2**63))
        self._market = Market(self.instance, episode_keys(self._seed, self._episode, 1))
        self._episode += 1
        if self.render_mode is not None:
            self._show((), 0.0)
        observation = self._market.observe()[0]
        info = {"stock": self.instance.stock.copy()}
        return observation[-1:] if self._time_only else observation, info

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        market, periods = self._market, self.instance.periods
        if market is None or market.period == periods:
            state = "has not started" if market is None else "has ended"
            raise EpisodeOverError(f"step: the episode {state}; call reset first")
        if type(action) in _PLAIN and 0 <= (number := int(action)) < len(self._listed):
            revenue, ledger, observations = market.step_alone(number)
            offer, trimmed = self._listed[number].copy(), 0
        else:
            decoded = self._actions.decode(action)
            revenues, ledger, observations = market.step(decoded.offers, decoded.rows)
            revenue, trimmed = revenues.item(), decoded.trimmed.item()
            offer = self._actions.offers(decoded)[0]
        info = {
            "sales": ledger[SALES, 0],
            "lost_demand": ledger[LOST_DEMAND, 0],
            "stock": ledger[STOCK, 0],
            "offer": offer,
            "trimmed": trimmed,
        }
        if self.render_mode is not None:
            self._show(as_offer(offer), self._revenue + revenue)
        observation = observations[0, -1:] if self._time_only else observations[0]
        return observation, revenue, market.period == periods, False, info

    def action_masks(self) -> Bools:
        """The choices that offer nothing sold out. Under "time", stock-outs stay hidden."""
        market = None if self._time_only else self._market
        stock = self.instance.stock[None] if market is None else market.stock
        return self._actions.masks(stock > 0)[0]

    def _show(self, offer: Offer, revenue: float) -> None:
        self._last_offer, self._revenue = offer, revenue
        if self.render_mode == "human":
            self.render()

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn("render does nothing unless the env is made with a render_mode")
            return None
        market = self._market
        if market is None:
            raise EpisodeOverError("render: the episode has not started; call reset first")
        moment = Moment(
            self.instance, market.period, market.stock[0], self._last_offer, self._revenue
        )
        if self.render_mode == "human":
            print(as_text(moment))
            return None
        return as_text(moment) if self.render_mode == "ansi" else as_picture(moment)


gym.register(
    "CalendarEnv-v0",
    entry_point="calendar_env.env:CalendarEnv",
    vector_entry_point="calendar_env.vector:CalendarVectorEnv",
)
