"""Random numbers as a pure function of seed, episode, period and channel.

No number depends on what was drawn before. So a period meets the same customers whatever is
offered, and an episode is the same alone, in a vector env or in any batch of rollouts.
"""

import numpy as np

from calendar_env.support.arrays import Floats, Ints, Keys
from calendar_env.support.compiling import compiled, inlined
from calendar_env.support.errors import whole_number

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_POLICY = np.uint64(0x5851F42D4C957F2D)
_TRUTH = np.uint64(0x2545F4914F6CDD1D)
_MEMBER = np.uint64(0x6A09E667F3BCC909)


@inlined
def _mix(bits: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood 2014)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def uniform(key: np.uint64, period: int, channel: int) -> float:
    """One number in [0, 1)."""
    bits = _mix(key + np.uint64((period << 32) + channel + 1) * _GOLDEN)
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53


@compiled
def uniforms(keys: Keys, period: int, channels: Ints) -> Floats:
    """A row for each episode's key and a column for each channel."""
    drawn = np.empty((len(keys), len(channels)))
    for episode in range(len(keys)):
        for column in range(len(channels)):
            drawn[episode, column] = uniform(keys[episode], period, channels[column])
    return drawn


@compiled
def derive(keys: Keys, number: np.uint64) -> Keys:
    """An unrelated key from each of `keys`, different for each `number`."""
    derived = np.empty_like(keys)
    for index in range(len(keys)):
        derived[index] = _mix(_mix(keys[index] + _GOLDEN) + number * _GOLDEN)
    return derived


@compiled
def _run_of_episodes(seed: np.uint64, first: int, count: int) -> Keys:
    keys = np.empty(count, dtype=np.uint64)
    for index in range(count):
        keys[index] = _mix(_mix(seed + _GOLDEN) + np.uint64(first + index) * _GOLDEN)
    return keys


def as_seed(seed: object) -> np.uint64:
    """A user's seed, folded to 64 bits."""
    number = whole_number("seed", seed)
    return np.uint64(number if number < 2**64 else number % (2**64 - 59))


def episode_keys(seed: int, first: int, count: int) -> Keys:
    """The keys of a seed's episodes `first`, `first + 1` and so on, as `derive` gives them."""
    return _run_of_episodes(as_seed(seed), first, count)


def policy_keys(keys: Keys) -> Keys:
    """The keys of a policy's own draws in the same episodes."""
    return derive(keys, _POLICY)


def _one_of(keys: Keys, count: int) -> Ints:
    return ((keys >> np.uint64(11)) * (count * 2.0**-53)).astype(np.int64)


def truth_numbers(keys: Keys, count: int) -> Ints:
    """Which of `count` truths each episode is played in."""
    return _one_of(derive(keys, _TRUTH), count)


def member_numbers(keys: Keys, count: int) -> Ints:
    """Which of a family's `count` members each episode is."""
    return _one_of(derive(keys, _MEMBER), count)
