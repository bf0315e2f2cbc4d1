"""A run of learning, with snapshots along the way, of which the best is kept."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from baselines.rl.adapting import AdaptingCustomers
from baselines.rl.agent import Network
from baselines.rl.agent_files import network_bytes, parse_network
from baselines.rl.scoring import Validator
from baselines.rl.streams import CHOICE_SEED, VALIDATION_SEED
from calendar_env.evaluation.sampling import standard_error
from calendar_env.support.arrays import Floats
from calendar_env.support.stages import stage


class _Work(NamedTuple):
    """A budget for scoring, in periods times products, that grows with the length of a run."""

    least: int
    per_step: float
    most: int

    def after(self, steps: int) -> int:
        return int(min(self.least + self.per_step * steps, self.most))


VALIDATION_WORK = _Work(least=10_000, per_step=0.3, most=300_000)
CHOICE_WORK = _Work(least=0, per_step=2, most=6_000_000)
TEST_WORK = _Work(least=500_000, per_step=8, most=12_000_000)
FEWEST_SNAPSHOTS, MOST_SNAPSHOTS, STEPS_PER_SNAPSHOT = 5, 20, 20_000


@contextmanager
def going_on_without(what: str) -> Iterator[None]:
    """A file that is only a help must not cost the run."""
    try:
        yield
    except OSError as error:
        warnings.warn(f"{error.filename}: {error.strerror}; going on without {what}", stacklevel=1)


class Run:
    """Its `history` holds the learning curve and the best snapshot, and goes into checkpoints."""

    def __init__(
        self,
        learner: Any,
        validator: Validator,
        checkpoint: Path | None,
        progress: Any,
        customers: AdaptingCustomers | None,
    ) -> None:
        self.learner, self.validator, self._steps = learner, validator, learner.record["steps"]
        self._checkpoint, self._progress, self._customers = checkpoint, progress, customers
        self.history: dict[str, Any] = {"curve": [], "best": b""}

    def to_the_end(self) -> Network:
        try:
            self.learner.learn(self._before_rollouts)
        except KeyboardInterrupt:
            self._save()
            raise
        self._take_snapshot()
        best = self._choose([self.history["best"], *map(network_bytes, self.learner.networks())])
        best.record["curve"] = self.history["curve"]
        return best

    def _before_rollouts(self) -> None:
        curve, done = self.history["curve"], self.learner.steps
        snapshots = min(max(self._steps // STEPS_PER_SNAPSHOT, FEWEST_SNAPSHOTS), MOST_SNAPSHOTS)
        if not curve or done >= curve[-1][0] + self._steps / snapshots:
            self._take_snapshot()
        stage(f"Training on seed {self.learner.record['seed']}")
        if self._progress is not None:
            self._progress(done, self._steps)

    def _take_snapshot(self) -> None:
        history, work = self.history, VALIDATION_WORK.after(self._steps)
        scored = [
            (self.validator.revenues(candidate, work, 24, VALIDATION_SEED), candidate)
            for candidate in self.learner.networks()
        ]
        revenues, network = max(scored, key=lambda pair: pair[0].mean())
        if self._customers is not None:
            self._customers.expect(network)
        if all(revenues.mean() >= mean for _, mean, _ in history["curve"]):
            history["best"] = network_bytes(network)
        if self.learner.record["start_from"]:
            history.setdefault("clone", history["best"])
        point = self.learner.steps, float(revenues.mean()), standard_error(revenues)
        history["curve"].append(point)
        self._save()

    def _save(self) -> None:
        from baselines.rl.checkpoints import save_checkpoint

        if self._checkpoint and self.learner.steps:  # with nothing learnt, it would only block
            with going_on_without("this checkpoint"):
                save_checkpoint(self._checkpoint, self.learner.state() | {"history": self.history})

    def _choose(self, finalists: list[bytes]) -> Network:
        """The best on fresh customers. A clone gives way only to one that is clearly better."""

        def revenues(content: bytes) -> Floats:
            work = CHOICE_WORK.after(self._steps)
            return self.validator.revenues(parse_network(content), work, 200, CHOICE_SEED)

        scored = {finalist: revenues(finalist) for finalist in dict.fromkeys(finalists)}
        best = max(scored, key=lambda finalist: scored[finalist].mean())
        if (clone := self.history.get("clone")) is not None:
            gains = scored[best] - revenues(clone)
            best = best if gains.mean() > 3 * standard_error(gains) else clone
        return parse_network(best)
