"""Many copies of `CalendarEnv-v0`, stepped at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from calendar_env.actions import make_actions
from calendar_env.dynamics import LOST_DEMAND, SALES, STOCK, Observations
from calendar_env.env import DEFAULT_INSTANCE, EpisodeOverError, observation_space
from calendar_env.files.loading import Source, load_instance
from calendar_env.market.batch import Market
from calendar_env.support.arrays import Bools, Floats, Keys
from calendar_env.support.errors import InputError, one_of, whole_number
from calendar_env.support.streams import as_seed, derive

MOST_CELLS = 100_000_000  # copies times products
AUTORESET_MODES = {mode.value: mode for mode in (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP)}


class CalendarVectorEnv(VectorEnv[Any, Any, Any]):
    """The env that `gymnasium.make_vec` gives. Its arguments are those of `CalendarEnv`.

    After `reset(seed=s)`, copy i plays exactly the episodes of a single env seeded `s + i`.
    Every episode has the same length, so all copies end and restart together.

    Attributes:
        actions: Converts between offers and one copy's actions.
    """

    metadata: dict[str, Any] = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        instance: Source = DEFAULT_INSTANCE,
        actions: str = "auto",
        observation: str = "stock",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
    ) -> None:
        if render_mode is not None:
            raise InputError("render_mode: only the single env renders")
        mode = autoreset_mode.value if isinstance(autoreset_mode, AutoresetMode) else autoreset_mode
        one_of("autoreset_mode", mode, AUTORESET_MODES)
        self.metadata = self.metadata | {"autoreset_mode": AUTORESET_MODES[mode]}
        self.instance = load_instance(instance)
        most = MOST_CELLS // self.instance.n_products
        self.num_envs = whole_number("num_envs", num_envs, 1, most)
        self.actions = make_actions(self.instance, actions)
        self.single_action_space = self.actions.space
        self.single_observation_space = observation_space(self.instance, observation)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self._time_only = observation == "time"
        self._everyone = np.ones(self.num_envs, dtype=bool)
        self._market: Market | None = None
        self._seeds: Keys | None = None
        self._episode = 0

    def reset(
        self,
        *,
        seed: int | Sequence[int] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observations, dict[str, Any]]:
        if options and not np.all(options.get("reset_mask", True)):
            raise InputError("reset_mask: the copies run in step, so all must be reset together")
        if seed is not None:
            self._seeds, self._episode = self._each_seed(seed), 0
            super().reset(seed=int(self._seeds[0]))
        elif self._seeds is None:
            self._seeds = self.np_random.integers(2**63, size=self.num_envs, dtype=np.uint64)
        self._market = Market(self.instance, derive(self._seeds, np.uint64(self._episode)))
        self._episode += 1
        return self._shown(self._market.observe()), self._info(stock=self._market.stock.copy())

    def _each_seed(self, seed: Any) -> Keys:
        if not np.iterable(seed):
            return as_seed(seed) + np.arange(self.num_envs, dtype=np.uint64)
        seeds = np.array([as_seed(each) for each in seed], dtype=np.uint64)
        if len(seeds) != self.num_envs:
            raise InputError(f"seed: needs one per copy ({self.num_envs}), got {len(seeds)}")
        return seeds

    def step(self, actions: Any) -> tuple[Observations, Floats, Bools, Bools, dict[str, Any]]:
        market = self._market
        if market is None:
            raise EpisodeOverError("step: the episodes have not started; call reset first")
        if market.period == self.instance.periods:
            observations, info = self.reset()
            return observations, np.zeros(self.num_envs), self._all(False), self._all(False), info
        decoded = self.actions.decode(actions, self.num_envs)
        revenues, ledger, observations = market.step(decoded.offers, decoded.rows)
        observations = self._shown(observations)
        info = self._info(
            sales=ledger[SALES],
            lost_demand=ledger[LOST_DEMAND],
            stock=ledger[STOCK],
            offer=self.actions.offers(decoded),
            trimmed=decoded.trimmed,
        )
        ended = market.period == self.instance.periods
        if ended and self.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP:
            final = self._info(final_obs=np.fromiter(observations, object), final_info=info)
            observations, info = self.reset()
            info |= final
        return observations, revenues, self._all(ended), self._all(False), info

    def observe(self) -> Observations:
        """Each copy's shares of stock and of time left, even under `observation="time"`."""
        if self._market is None:
            raise EpisodeOverError("observe: the episodes have not started; call reset first")
        return self._market.observe()

    def action_masks(self) -> Bools:
        """`CalendarEnv.action_masks`, a row for each copy."""
        if self._market is None or self._time_only:
            return self.actions.masks(self.instance.stock[None] > 0).repeat(self.num_envs, axis=0)
        return self.actions.masks(self._market.stock > 0)

    def _shown(self, observations: Observations) -> Observations:
        return observations[:, -1:].copy() if self._time_only else observations

    def _all(self, flag: bool) -> Bools:
        return self._everyone.copy() if flag else np.zeros(self.num_envs, dtype=bool)

    def _info(self, **entries: Any) -> dict[str, Any]:
        """Gymnasium pairs each entry with flags that say which copies have it."""
        return entries | {f"_{key}": self._all(True) for key in entries}
