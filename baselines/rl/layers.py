"""The parts of a network that are ours."""

from typing import Any

import torch
from stable_baselines3.common.distributions import MultiCategoricalDistribution
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

PACE_GAIN = 4.0


class AgainstPace(BaseFeaturesExtractor):
    """Each share of stock less the share of time, which is what decides a price; and the time.

    The map is fixed and affine, so it folds into the first layer of a saved agent.
    """

    def __init__(self, observation_space: Any, items: int) -> None:
        size = observation_space.shape[0]
        super().__init__(observation_space, size)
        weights, biases = PACE_GAIN * torch.eye(size), torch.zeros(size)
        weights[:items, -1] = -PACE_GAIN
        weights[items:], biases[items:] = weights[items:] / 2, -1  # any history is only centred
        weights[-1, -1], biases[-1] = 2, -1
        self.register_buffer("weights", weights)
        self.register_buffer("biases", biases)

    def forward(self, observations: Any) -> Any:
        return observations @ self.weights.T + self.biases


class AllItemsAtOnce(MultiCategoricalDistribution):
    """The same distribution as its base, which loops over the items and is several times slower."""

    def proba_distribution(self, action_logits: Any) -> Any:
        sizes = torch.tensor(self.action_dims, device=action_logits.device)[:, None]
        ranks = torch.arange(max(self.action_dims), device=sizes.device)
        if (sizes < len(ranks)).any():
            places = (sizes.cumsum(0) - sizes + ranks).clamp(max=action_logits.shape[1] - 1)
            action_logits = action_logits[:, places].masked_fill(ranks >= sizes, -1e9)
        logits = action_logits.reshape(-1, len(sizes), len(ranks))
        self._logs = logits.transpose(1, 2).contiguous().log_softmax(1)  # quickest along this axis
        return self

    def log_prob(self, actions: Any) -> Any:
        return self._logs.gather(1, actions.long()[:, None]).sum((1, 2))

    def entropy(self) -> Any:
        return -(self._logs.exp() * self._logs).sum((1, 2))

    def sample(self) -> Any:
        edges = self._logs.exp().cumsum(1)
        return (edges < torch.rand_like(edges[:, :1]) * edges[:, -1:]).sum(1)

    def mode(self) -> Any:
        return self._logs.argmax(1)
