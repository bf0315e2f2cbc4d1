"""Many copies of `CalendarEnv-v0`, stepped at once."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from calendar_env.env.members import Member, prepared, seasons_to_play
from calendar_env.env.single import (
    DEFAULT_INSTANCE,
    EpisodeOverError,
    Reproducible,
    warn_of_unknown,
)
from calendar_env.files.loading import Family, Truth
from calendar_env.market.batch import Market
from calendar_env.market.dynamics import LOST_DEMAND, SALES, Observations
from calendar_env.market.mixed import open_market
from calendar_env.spaces.observations import held_step, observation_space, shown, starting_stock
from calendar_env.support.arrays import Bools, Floats, Ints, Keys
from calendar_env.support.errors import InputError, one_of, whole_number
from calendar_env.support.streams import as_seed, derive, member_numbers

MOST_CELLS = 100_000_000  # copies times products
AUTORESET_MODES = {mode.value: mode for mode in (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP)}


class Part(NamedTuple):
    """The copies whose present episode is the same member."""

    copies: Ints
    member: Member
    market: Market


class CalendarVectorEnv(Reproducible, VectorEnv[Any, Any, Any]):
    """The env that `gymnasium.make_vec` gives. Its arguments are those of `CalendarEnv`.

    After `reset(seed=s)`, copy i plays exactly the episodes of a single env seeded `s + i`.
    Every episode has the same length, so all copies end and restart together.

    Attributes:
        actions: Converts between offers and one copy's actions.
        members: The family's instances. `instance` is the first.
        parts: The copies, grouped by the member that they are playing.
    """

    metadata: dict[str, Any] = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        instance: Family = DEFAULT_INSTANCE,
        actions: str = "auto",
        observation: str = "stock",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        truth: Truth = None,
        hold: int = 1,
        enforce_rules: bool = False,
        masks: bool = False,
        expected: Any = None,
        seller: str | None = None,
        rivals: Any = None,
    ) -> None:
        if render_mode is not None:
            raise InputError("render_mode: only the single env renders")
        mode = autoreset_mode.value if isinstance(autoreset_mode, AutoresetMode) else autoreset_mode
        one_of("autoreset_mode", mode, AUTORESET_MODES)
        self.metadata = self.metadata | {"autoreset_mode": AUTORESET_MODES[mode]}
        self.hold, self.enforce_rules = whole_number("hold", hold, 1), enforce_rules
        seasons = seasons_to_play(instance, truth, enforce_rules, expected, seller, rivals)
        self._members = prepared(seasons, actions, self.hold, enforce_rules)
        self.members, first = tuple(member.instance for member in self._members), self._members[0]
        self.instance, self.actions = first.instance, first.actions
        most = MOST_CELLS // self.instance.n_products
        self.num_envs = whole_number("num_envs", num_envs, 1, most)
        self.single_action_space = self.actions.space
        self.single_observation_space = observation_space(
            self.instance, observation, self.hold, first.guard
        )
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self._mode, self._masks_in_info = observation, masks
        self._everyone = np.ones(self.num_envs, dtype=bool)
        self.parts: list[Part] = []
        self._seeds, self._episodes = np.zeros((2, self.num_envs), dtype=np.uint64)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observations, dict[str, Any]]:
        if options and not np.all(options.get("reset_mask", True)):
            raise InputError("reset_mask: the copies run in step, so all must be reset together")
        warn_of_unknown(options, ["stock", "reset_mask"])
        self._take_seeds(seed)
        keys = np.empty_like(self._seeds)
        for episode in np.unique(self._episodes):
            in_episode = self._episodes == episode
            keys[in_episode] = derive(self._seeds[in_episode], episode)
        count, stock = len(self.members), None
        numbers = member_numbers(keys, count) if count > 1 else np.zeros(len(keys), np.int64)
        if options and "stock" in options:
            full = np.array([member.stock for member in self.members])[numbers]
            stock = starting_stock(full, options["stock"])
        self._episodes += np.uint64(1)
        self._open_parts(keys, numbers, stock)
        entries = self._gathered([self._first_entries(part) for part in self.parts])
        seen = entries.pop("observations")
        return seen, self._info(entries | ({"member": numbers} if count > 1 else {}))

    def _open_parts(self, keys: Keys, numbers: Ints, stock: Floats | None) -> None:
        self.parts = []
        for number in np.flatnonzero(np.bincount(numbers)):
            copies, member = np.flatnonzero(numbers == number), self._members[number]
            market = open_market(member.instance, keys[copies], member.truths)
            if stock is not None:
                market.stock[:] = stock[copies]
            if member.guard:
                member.guard.begin(len(copies))
            self.parts.append(Part(copies, member, market))
        if len(self.parts) > 1:
            self._places = np.concatenate([part.copies for part in self.parts]).argsort()

    def by_copy(self, by_part: list[Any]) -> Any:
        """One array in the order of the copies, from an array for each of the `parts`."""
        return by_part[0] if len(by_part) == 1 else np.concatenate(by_part)[self._places]

    def _gathered(self, by_part: list[dict[str, Any]]) -> dict[str, Any]:
        return {key: self.by_copy([part[key] for part in by_part]) for key in by_part[0]}

    def _first_entries(self, part: Part) -> dict[str, Any]:
        copies, member, market = part
        sales, offers = market.sales, np.zeros((len(copies), member.instance.n_products), bool)
        seen = shown(self._mode, member.instance, market.observe(), sales, offers, 1)
        entries = {
            "observations": member.guard.shown(seen) if member.guard else seen,
            "sales": sales,
            "lost_demand": sales.copy(),
            "stock": market.stock.copy(),
            "offer": offers,
            "trimmed": np.zeros(len(copies), dtype=np.int64),
        }
        return entries | ({"overruled": 0 * entries["trimmed"]} if self.enforce_rules else {})

    def _take_seeds(self, seed: Any) -> None:
        """In a list, None lets that copy go on with the seed that it has."""
        listed = list(seed) if np.iterable(seed) else []
        if np.iterable(seed) and len(listed) != self.num_envs:
            raise InputError(f"seed: needs one per copy ({self.num_envs}), got {len(listed)}")
        given = {
            copy: as_seed(copy_seed)
            for copy, copy_seed in enumerate(listed)
            if copy_seed is not None
        }
        if seed is not None and len(given) == len(listed):
            super().reset(seed=whole_number("seed", listed[0] if listed else seed))
        if (fresh := self._new_seed()) is not None:
            self._seeds = as_seed(fresh) + np.arange(self.num_envs, dtype=np.uint64)
            self._episodes[:] = 0
        self._seeds[list(given)], self._episodes[list(given)] = list(given.values()), 0

    @property
    def keys(self) -> Keys:
        """What fixes the customers of each copy's present episode. For trainers, not agents."""
        if not self.parts:
            return derive(self._seeds, np.uint64(0))
        return self.by_copy([part.market.keys for part in self.parts])

    @property
    def period(self) -> int:
        """How many periods of the present episodes have passed."""
        return self.parts[0].market.period if self.parts else 0

    def step(self, actions: Any) -> tuple[Observations, Floats, Bools, Bools, dict[str, Any]]:
        parts, periods = self._started("step"), self.instance.periods
        if parts[0].market.period == periods:
            observations, info = self.reset()
            return observations, np.zeros(self.num_envs), self._all(False), self._all(False), info
        if len(parts) == 1:
            entries = self._step_part(parts[0], actions)
        else:
            self.actions.decode(actions, self.num_envs)  # a bad action must move no part
            actions = np.asarray(actions)
            entries = self._gathered([self._step_part(p, actions[p.copies]) for p in parts])
        observations, revenues = entries.pop("observations"), entries.pop("revenues")
        info, ended = self._info(entries), parts[0].market.period == periods
        if ended and self.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP:
            final = {"final_obs": np.fromiter(observations, object), "final_info": info}
            observations, info = self.reset()
            info |= self._flagged(final)
        return observations, revenues, self._all(ended), self._all(False), info

    def _step_part(self, part: Part, actions: Any) -> dict[str, Any]:
        copies, member, market = part
        decoded, guard = member.actions.decode(actions, len(copies)), member.guard
        offers = member.actions.offers(decoded)
        if guard:
            offers = np.ascontiguousarray(offers)
            overruled = guard.post(offers)
            decoded = decoded._replace(offers=offers, rows=np.arange(len(copies)))
        revenues, ledger, shares = held_step(market, decoded.offers, decoded.rows, self.hold)
        seen = shown(self._mode, member.instance, shares, ledger[SALES], offers, self.hold)
        if guard:
            guard.move_to(market.period)
        entries = {
            "observations": guard.shown(seen) if guard else seen,
            "revenues": revenues,
            "sales": ledger[SALES],
            "lost_demand": ledger[LOST_DEMAND],
            "stock": market.stock_left(ledger),
            "offer": offers,
            "trimmed": decoded.trimmed,
        }
        if self.enforce_rules:
            entries["overruled"] = overruled if guard else 0 * decoded.trimmed
        return entries

    def _started(self, method: str) -> list[Part]:
        if not self.parts:
            raise EpisodeOverError(f"{method}: the episodes have not started; call reset first")
        return self.parts

    def observe(self) -> Observations:
        """Each copy's shares of stock and of time left, even under `observation="time"`."""
        return self.by_copy([part.market.observe() for part in self._started("observe")])

    def action_masks(self) -> Bools:
        """`CalendarEnv.action_masks`, a row for each copy."""
        if not self.parts:
            return self._members[0].masks(np.tile(self.instance.stock, (self.num_envs, 1)), True)
        hidden = self._mode == "time"
        return self.by_copy([part.member.masks(part.market.stock, hidden) for part in self.parts])

    def action_mask(self) -> tuple[Any, ...]:
        """Each copy's mask for `single_action_space`. A discrete `action_space` takes them all."""
        return tuple(map(self.actions.for_sampling, self.action_masks()))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """`call` without arguments, as in Gymnasium's own vector envs."""
        return self.call(name)

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """What each copy would answer, were it a single env: an attribute, or a method's result."""
        if name in ("action_masks", "action_mask"):
            return tuple(getattr(self, name)(*args, **kwargs))
        if name == "keys":
            return tuple(self.keys[:, None])
        if name in ("instance", "actions") and self.parts:
            part_numbers = [np.full(len(part.copies), k) for k, part in enumerate(self.parts)]
            return tuple(getattr(self.parts[k].member, name) for k in self.by_copy(part_numbers))
        if name == "np_random_seed":
            return tuple(self._seeds.tolist())
        value = getattr(self, f"single_{name}" if hasattr(self, f"single_{name}") else name)
        if callable(value):
            raise AttributeError(f"the copies run in step, so call {name} on the vector env itself")
        return (value,) * self.num_envs

    def _all(self, flag: bool) -> Bools:
        return self._everyone.copy() if flag else np.zeros(self.num_envs, dtype=bool)

    def _info(self, entries: dict[str, Any]) -> dict[str, Any]:
        if self._masks_in_info:
            entries["action_mask"] = self.action_masks().astype(np.int8)
        return self._flagged(entries)

    def _flagged(self, entries: dict[str, Any]) -> dict[str, Any]:
        """Gymnasium pairs each entry with flags that say which copies have it."""
        return entries | {f"_{key}": self._everyone.copy() for key in entries}
