"""Teach a network to act as a given policy does."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from baselines.rl.streams import cloning_seed
from baselines.rl.training_env import random_actions
from calendar_env.env.vector import CalendarVectorEnv
from calendar_env.policy import Policy
from calendar_env.support.streams import policy_keys

EXAMPLES, UPDATES, BATCH, RATE = 30_000, 1500, 256, 1e-2
STRAYING = 0.3  # the most often that a copy acts at random, to show stocks the teacher never meets


def _examples(env: CalendarVectorEnv, teacher: Policy, seed: int) -> tuple[Any, Any]:
    rng, seen, taught = np.random.default_rng(seed), [], []
    observations, info = env.reset(seed=cloning_seed(seed))
    env.action_space.seed(seed)
    teacher.begin_rollouts(policy_keys(env.keys))
    for period in range(0, env.instance.periods, env.hold):
        if period and "overruled" in info:
            teacher.take_posted(info["offer"])
        wanted = env.actions.encode(teacher.offers_in_turn(info["stock"], period, info["sales"]))
        seen.append(observations)
        taught.append(wanted.copy())
        strays = rng.random(env.num_envs) < np.linspace(-STRAYING, STRAYING, env.num_envs)
        wanted[strays] = random_actions(env)[strays]
        observations, *_, info = env.step(wanted)
    return np.concatenate(seen), np.concatenate(taught)


def _tell_times_apart(layer: Any, steps: int) -> None:
    """Make units that each switch on at one time. Gradients alone would blur a calendar's runs."""
    count = min(steps - 1, layer.out_features * 7 // 8)
    if count:
        edges = torch.linspace(0.5, steps - 1.5, count).add(0.01).floor() + 0.5
        layer.weight[:count] = 0
        layer.weight[:count, -1] = count
        layer.bias[:count] = -count * (1 - 2 * edges / steps)


def clone(
    network: Any, envs: Sequence[CalendarVectorEnv], teachers: Sequence[Policy], seed: int
) -> None:
    """Fit Stable-Baselines3's policy `network` to each teacher's actions in its env."""
    examples = [_examples(*pair, seed) for pair in zip(envs, teachers, strict=True)]
    seen, taught = (
        torch.as_tensor(np.concatenate(parts), device=network.device)
        for parts in zip(*examples, strict=True)
    )
    by_values = hasattr(network, "q_net")
    layers = network.q_net.q_net if by_values else network.mlp_extractor.policy_net
    if len(teachers) == 1 and teachers[0].static and len(layers) > 1:
        with torch.no_grad():
            _tell_times_apart(layers[0], -(-envs[0].instance.periods // envs[0].hold))
    optimizer = torch.optim.Adam(network.parameters(), RATE)
    for update in range(UPDATES):
        rows = torch.randint(len(seen), (BATCH,))
        if by_values:
            loss = torch.nn.functional.cross_entropy(network.q_net(seen[rows]), taught[rows])
        else:
            likely = network.get_distribution(seen[rows])
            chance = likely.log_prob(taught[rows].float()).mean()
            loss = -chance - 0.1 * likely.entropy().mean()  # a sure network could not explore
        optimizer.param_groups[0]["lr"] = RATE * (1 - update / UPDATES)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
    if by_values:
        network.q_net_target.load_state_dict(network.q_net.state_dict())
