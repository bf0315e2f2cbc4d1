"""Competing sellers as a PettingZoo env. It needs an extra, so it is imported only when used."""

from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from calendar_env.env.single import CalendarEnv, EpisodeOverError
from calendar_env.problem.instance import Instance
from calendar_env.problem.memory import choices_in, remembered_width
from calendar_env.sellers.contest import takings
from calendar_env.sellers.seats import Seat, seats, seller_instance
from calendar_env.spaces.actions import make_actions
from calendar_env.support.arrays import Ints
from calendar_env.support.errors import InputError


class _Seller:
    def __init__(self, env: CalendarEnv, seat: Seat, actions: str, rival_stock: bool) -> None:
        instance, own = env.instance, seller_instance(env.instance, seat.name)
        self.seat, self.actions = seat, make_actions(own, actions)
        self._listed = (
            choices_in(own, own.family.listed_masks) if self.actions.kind == "discrete" else None
        )
        # Of the market's observation, followed by the flags of the last offer.
        stocks, time = len(instance.stock), (env.observation_space.shape or (0,))[0] - 1
        by_rules = np.arange(stocks + remembered_width(instance), time).reshape(
            instance.n_items, -1
        )
        rivals = np.setdiff1d(np.arange(stocks), seat.stocks)[: stocks if rival_stock else 0]
        last_offer = time + 1 + np.arange(instance.n_products)
        self.columns = np.concatenate(
            [seat.columns[:-1], rivals, last_offer, by_rules[seat.items].ravel(), [time]]
        )
        self.observation_space = spaces.Box(0, 1, self.columns.shape, np.float32)

    def choices(self, action: Any) -> Ints:
        if (
            self._listed is not None
            and type(action) in (int, np.int64)
            and 0 <= action < len(self._listed)
        ):
            return np.asarray(self._listed[action])
        return np.asarray(
            choices_in(self.actions.instance, self.actions.decode_alone(action)[0])[0]
        )


class SellersEnv(ParallelEnv):
    """See `parallel_env`. It plays the whole market's `CalendarEnv`, and shares out the revenue."""

    metadata = {"name": "calendar_sellers_v0", "render_modes": CalendarEnv.metadata["render_modes"]}  # noqa: RUF012

    def __init__(self, instance: Instance, rival_stock: bool, actions: str, **options: Any) -> None:
        self.instance, self.possible_agents = instance, list(seats(instance))
        self._env = CalendarEnv(instance, "multi-discrete", **options)
        self.render_mode = self._env.render_mode
        self._sellers = {
            name: _Seller(self._env, seat, actions, rival_stock)
            for name, seat in seats(instance).items()
        }
        self._profits, self._salvages = takings(instance)
        self._choices = np.zeros(instance.n_items, np.int64)
        self.agents: list[str] = []

    def observation_space(self, agent: str) -> spaces.Box:
        return self._sellers[agent].observation_space

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self._sellers[agent].actions.space

    def _shared_out(
        self, observation: Any, info: dict[str, Any]
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        seen, observations, infos = np.concatenate((observation, info["offer"])), {}, {}
        for name, seller in self._sellers.items():
            seat, observations[name] = seller.seat, seen[seller.columns]
            infos[name] = {
                "sales": info["sales"][seat.items],
                "lost_demand": info["lost_demand"][seat.items],
                "stock": info["stock"][seat.stocks],
                "offer": info["offer"][seat.products],
            }
        return observations, infos

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        self.agents = list(self.possible_agents)
        known = {"stock": options["stock"]} if options and "stock" in options else None
        return self._shared_out(*self._env.reset(seed=seed, options=known))

    def step(self, actions: dict[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        if not self.agents:
            raise EpisodeOverError("step: no episode is under way; call reset first")
        if actions.keys() != self._sellers.keys():
            raise InputError(f"actions: needs one for each of {self.agents}, got {list(actions)}")
        for name, seller in self._sellers.items():
            self._choices[seller.seat.items] = seller.choices(actions[name])
        observation, _, ended, _, info = self._env.step(self._choices)
        revenues = (info["sales"][self.instance.item_of] * info["offer"]).dot(self._profits)
        if ended:
            self.agents, revenues = [], revenues + info["stock"] @ self._salvages
        observations, infos = self._shared_out(observation, info)
        names = self.possible_agents
        rewards = dict(zip(names, revenues.tolist(), strict=True))
        return (
            observations,
            rewards,
            dict.fromkeys(names, ended),
            dict.fromkeys(names, False),
            infos,
        )

    def render(self) -> Any:
        return self._env.render()
