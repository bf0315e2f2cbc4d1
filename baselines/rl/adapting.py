"""Strategic customers in training, who come to expect what the agent does."""

from collections.abc import Sequence

from baselines.rl.agent import Network, as_policy
from baselines.rl.scoring import Season
from calendar_env.env.members import TruthsByMember
from calendar_env.evaluation.rollouts import with_expectations
from calendar_env.problem.memory import has_foresight
from calendar_env.problem.played import setting_of


class AdaptingCustomers(TruthsByMember):
    """The truths of the training env. Their expectations are changed in place."""

    def __init__(self, seasons: Sequence[Season]) -> None:
        # At first they expect nothing to be offered later, and so buy when they can.
        super().__init__(
            [(i, with_expectations(i, [()] * i.periods, truths)) for i, truths in seasons]
        )
        self._seasons = seasons

    def expect(self, network: Network) -> None:
        for (member, truths), played in zip(self._seasons, self._truths, strict=True):
            adapted = with_expectations(member, as_policy(member, network), truths)
            for old, new in zip(played, adapted, strict=True):
                if has_foresight(old):
                    setting_of(old).asks[:] = setting_of(new).asks
