"""`CalendarEnv-v0`."""

import contextlib
import copy
import enum
import os
import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from calendar_env.env.members import prepared, seasons_to_play
from calendar_env.env.rendering import Moment, as_picture, as_text
from calendar_env.files.loading import Family, Truth
from calendar_env.market.batch import Market
from calendar_env.market.dynamics import LOST_DEMAND, SALES, STOCK, Observations
from calendar_env.market.mixed import open_market
from calendar_env.problem.instance import Instance
from calendar_env.problem.offers import Offer, as_offer
from calendar_env.problem.schema import instance_to_dict
from calendar_env.spaces.observations import held_step, observation_space, shown, starting_stock
from calendar_env.support.arrays import Bools, Keys
from calendar_env.support.errors import InputError, one_of, suggestion, whole_number
from calendar_env.support.streams import episode_keys, member_numbers

DEFAULT_INSTANCE = "small-gap-1-5-0.6"


class EpisodeOverError(InputError, gym.error.ResetNeeded):
    """The env was used before `reset`, or stepped after the last period."""


class Reproducible:
    """What both envs need so that their seeds and specs give them again."""

    _spec: Any = None
    _generator: Any = None  # the one that the present seed goes with
    np_random: Any
    np_random_seed: Any

    @property
    def spec(self) -> Any:
        return self._spec

    @spec.setter
    def spec(self, spec: Any) -> None:
        """Instances are kept in their file format, which survives `to_json`."""
        plain = spec and {key: _as_data(value) for key, value in spec.kwargs.items()}
        self._spec = copy.copy(spec)
        if spec is not None:
            self._spec.kwargs = plain

    def _new_seed(self) -> int | None:
        """For a reset without one: a seed if there is none yet, or if `np_random` was set."""
        if self.np_random is self._generator:
            return None
        self._generator, known = self.np_random, self.np_random_seed
        return int(known if known >= 0 else self.np_random.integers(2**63))


def _as_data(value: Any) -> Any:
    if isinstance(value, Instance):
        with contextlib.suppress(InputError):  # a demand model of the user's has no file format
            return instance_to_dict(value)
    if isinstance(value, list | tuple):
        return [_as_data(entry) for entry in value]
    if isinstance(value, enum.Enum | np.generic):
        return value.value if isinstance(value, enum.Enum) else value.item()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def warn_of_unknown(options: dict[str, Any] | None, known: list[str]) -> None:
    for key in options or ():
        if key not in known:
            warnings.warn(f"reset: unknown option {key!r}; {suggestion(key, known)}", stacklevel=3)


class CalendarEnv(Reproducible, gym.Env[Observations, Any]):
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

    A float32 `Box` in [0, 1]: each item's share of stock left, then the share of time left. In
    a network, stock goes by resource and not by item, here and in `info`. Any prices that customers
    remember come after the stock, as shares of the top price.

    ## Rewards

    The period's revenue less any costs, and in the last period any salvage value. `info`
    has `sales`, `lost_demand` and `stock` for each item, the `offer`
    played as a flag for each product, and the count of products `trimmed` from the action.

    ## Starting state

    Full stock, or the lesser one of `reset(options={"stock": ...})`.
    The seed and the count of resets since it was set fix the episode's customers.

    ## Episode end

    The last period terminates the episode. It is never truncated, and never ends early.

    ## Arguments

    - `instance`: anything that `load_instance` takes. A list, or a scenario with a range, is a
      family: each episode is one of its `members`, whose number is `info["member"]` at reset.
    - `actions`: as above, or "auto": discrete for up to 4,096 legal offers, then multi-discrete
      under one price per item, and otherwise multi-binary.
    - `observation`: "stock"; "time" to show the share of time left and nothing else; or "history"
      to put between stock and time each item's last sales s, as s / (s + its even pace), and a
      flag for each product of the last offer. "forecast" puts there three numbers for each product,
      which tell members apart: its margin as a share of the highest; d / (d + stock left), with d
      its mean demand over the rest of the season; and the same if this period's demand went on.
    - `render_mode`: "ansi" for text, "rgb_array" for a picture, or "human" to print the text
      after every reset and step.
    - `truth`: equally likely instances with other demand. Each episode is played in one of them.
    - `hold`: the periods for which one step keeps its offer.
    - `enforce_rules`: change each action as little as may be for the instance's rules to be kept.
      `info["overruled"]` counts the items that were changed, masks show the open choices, and the
      observation gains each item's past, just before the time.
    - `masks`: put `action_masks()` in `info["action_mask"]`, as 0s and 1s.
    - `seller`: where sellers compete, the one that you play. Spaces, rewards and `info` are then
      those of its own items. Without it you play them all, as a cartel.
    - `rivals`: a policy, a calendar, "match" or "undercut" for each other seller, by name.
    - `expected`: the calendar or policy that strategic customers expect. It is needed only for
    them.
    """

    metadata = {"render_modes": ["human", "ansi", "rgb_array"], "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        instance: Family = DEFAULT_INSTANCE,
        actions: str = "auto",
        observation: str = "stock",
        render_mode: str | None = None,
        truth: Truth = None,
        hold: int = 1,
        enforce_rules: bool = False,
        masks: bool = False,
        expected: Any = None,
        seller: str | None = None,
        rivals: Any = None,
    ) -> None:
        self.hold, self.enforce_rules = whole_number("hold", hold, 1), enforce_rules
        seasons = seasons_to_play(instance, truth, enforce_rules, expected, seller, rivals)
        self._members = prepared(seasons, actions, self.hold, enforce_rules)
        self.members = tuple(member.instance for member in self._members)
        self._become(0)
        self.action_space, self._masks_in_info = self.actions.space, masks
        self.observation_space = observation_space(
            self.instance, observation, self.hold, self._guard
        )
        if render_mode is not None:
            one_of("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self._last_offer: Offer = ()
        self._revenue = 0.0
        self._mode = observation
        self._market: Market | None = None
        self._seed = self._episode = 0

    def _become(self, number: int) -> None:
        self._member = member = self._members[number]
        self.instance, self.actions, self._guard = member.instance, member.actions, member.guard

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        warn_of_unknown(options, ["stock"])
        if seed is not None:
            super().reset(seed=whole_number("seed", seed))
        if (fresh := self._new_seed()) is not None:
            self._seed, self._episode = fresh, 0
        keys, count = episode_keys(self._seed, self._episode, 1), len(self.members)
        number = member_numbers(keys, count).item() if count > 1 else 0
        instance = self.members[number]
        market = open_market(instance, keys, self._members[number].truths)
        if options and "stock" in options:
            market.stock[:] = starting_stock(market.stock, options["stock"])
        self._become(number)
        self._market, self._episode = market, self._episode + 1
        if self.render_mode is not None:
            self._show((), 0.0)
        sales, offer = np.zeros(instance.n_items), np.zeros(instance.n_products, dtype=bool)
        info = {
            "sales": sales,
            "lost_demand": sales.copy(),
            "stock": market.stock[0].copy(),
            "offer": offer,
            "trimmed": 0,
        }
        seen = shown(self._mode, instance, market.observe(), sales[None], offer[None], 1)
        if self.enforce_rules:
            info["overruled"] = 0
        if self._guard:
            self._guard.begin(1)
            seen = self._guard.shown(seen)
        if count > 1:
            info["member"] = number
        if self._masks_in_info:
            info["action_mask"] = self.action_masks().astype(np.int8)
        return seen[0], info

    @property
    def keys(self) -> Keys:
        """What fixes the present episode's customers, in an array. For wrappers, not agents."""
        return episode_keys(self._seed, 0, 1) if self._market is None else self._market.keys

    @property
    def period(self) -> int:
        """How many periods of the episode have passed."""
        return 0 if self._market is None else self._market.period

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        market, periods = self._market, self.instance.periods
        if market is None or market.period == periods:
            state = "has not started" if market is None else "has ended"
            raise EpisodeOverError(f"step: the episode {state}; call reset first")
        offers, number, trimmed = self.actions.decode_alone(action)
        guard, overruled = self._guard, 0
        if guard is not None and (overruled := guard.post(offers).item()):
            number = -1
        if self.hold == 1:
            revenue, ledger, observations = market.step_alone(offers, number)
        else:
            revenues, ledger, observations = held_step(
                market, offers, np.zeros(1, np.int64), self.hold
            )
            revenue = revenues.item()
        offer = offers[0]
        info = {
            "sales": ledger[SALES, 0],
            "lost_demand": ledger[LOST_DEMAND, 0],
            "stock": market.stock[0].copy() if self.instance.resources else ledger[STOCK, 0],
            "offer": offer,
            "trimmed": trimmed,
        }
        if self.render_mode is not None:
            self._show(as_offer(offer), self._revenue + revenue)
        if self._mode != "stock":
            observations = shown(
                self._mode, self.instance, observations, ledger[SALES], offers, self.hold
            )
        if self.enforce_rules:
            info["overruled"] = overruled
            if guard is not None:
                guard.move_to(market.period)
                observations = guard.shown(observations)
        if self._masks_in_info:
            info["action_mask"] = self.action_masks().astype(np.int8)
        return observations[0], revenue, market.period == periods, False, info

    def action_masks(self) -> Bools:
        """The choices that offer nothing sold out. Under "time", stock-outs stay hidden.

        Under enforced rules they are the choices that the rules leave open.
        """
        stock = self.instance.stock[None] if self._market is None else self._market.stock
        return self._member.masks(stock, self._mode == "time")[0]

    def action_mask(self) -> Any:
        """The same choices, in the form that `action_space.sample(mask=...)` takes."""
        return self.actions.for_sampling(self.action_masks())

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
