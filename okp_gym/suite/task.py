"""A task: episodes to train on and to test on, with everything else that a result depends on."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from okp_gym.evaluation.comparison import Contender, evaluate
from okp_gym.evaluation.results.results import Results
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import Instance
from okp_gym.problem.progress import Timekeeping
from okp_gym.problem.shapes import Problem
from okp_gym.sources.protocol import Source, block_length_of, episodes_of
from okp_gym.sources.traces import Traces
from okp_gym.suite.digests import digest_of
from okp_gym.suite.downloads import Publication, located

# It is far above any seed below 2⁶⁴, with those that copies of an environment add, and below the trainer's own.
_TEST_SEED = 2**100
_FIXED = ("source", "episodes", "history", "horizon", "reveal_horizon", "clip", "time_limit")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Task:
    """One entry of `okp_gym.tasks`. Its data is read, or downloaded, when it is first needed.

    It has an `id`, a line `about` it, its `bounds`, and the `digest` of its episodes. Its `timekeeping` is what
    policies know of the time, and its `citation` names the makers of its data.
    """

    id: str
    about: str
    citation: str = ""
    problem: Problem = Problem.ITEMS
    bounds: Bounds
    timekeeping: Timekeeping
    test_episodes: int
    digest: str
    publication: Publication | None = None
    files: tuple[str, ...] = ()
    # From the paths of the `files`, it makes a generator, or all the episodes of a log.
    build: Callable[[Sequence[Path]], Source | list[Instance]]
    notes: tuple[str, ...] = ()
    time_unit: float | None = None

    def __repr__(self) -> str:
        return f"Task({self.id}: {self.about})"

    @property
    def horizon(self) -> int | None:
        """The number of items that policies expect, if they have no clock and that number varies."""
        return self.timekeeping.horizon

    @cached_property
    def train(self) -> Source:
        """The source to learn from and to tune on: a generator, or the earlier episodes of a log."""
        whole = self._whole
        return whole[: -self.test_episodes] if isinstance(whole, Traces) else whole

    @cached_property
    def test(self) -> Traces:
        """The episodes to report on: the last ones of a log, or draws that no seed below 2⁶⁴ gives."""
        whole = self._whole
        if isinstance(whole, Traces):
            return whole[-self.test_episodes :]
        stream = episodes_of(whole, np.random.default_rng(_TEST_SEED))
        drawn = list(itertools.islice(stream, self.test_episodes))
        return Traces(self._checked(drawn), self.bounds, block_length=block_length_of(whole))

    @property
    def history(self) -> Sequence[Instance]:
        """What predictors are told came before the test episodes: on a log, the training episodes."""
        return self.train if isinstance(self.train, Traces) else ()

    def evaluate(self, policies: Mapping[str, Contender], **options: Any) -> Results:
        """Play policies on the test episodes, with the task's history and its way to tell the time.

        Args:
            policies: By name. A list holds the seeds of one learner.
            **options: Those of `okp_gym.evaluate` that the task leaves open, such as `alpha` and `deterministic`.
                `seed` fixes only the policies' own draws.

        Returns:
            The results, which record the `task` and its `task_digest`.

        Raises:
            ValueError: The task fixes one of the options, or a file differs from the published one.
            OSError: The data is missing, and cannot be downloaded.
        """
        for name in _FIXED:
            if name in options:
                raise ValueError(f"{self.id} fixes {name}=. For results of your own, use okp_gym.evaluate on task.test")
        results = evaluate(policies, self.test, history=self.history, horizon=self.horizon, **options)
        return as_results_of(self, results)

    @cached_property
    def _whole(self) -> Source:
        built = self.build(located(self.publication, self.files) if self.publication else [])
        if not isinstance(built, list):
            return built
        return Traces(self._checked(built), self.bounds, notes=self.notes, time_unit=self.time_unit)

    def _checked(self, episodes: list[Instance]) -> list[Instance]:
        digest = digest_of(episodes)
        if digest != self.digest:
            origin = f"read from {self.files[0]}" if self.files else "drawn"
            raise ValueError(
                f"the episodes of {self.id} that were {origin} have the digest {digest}, and not {self.digest}, so "
                f"their results would not be the task's. A library such as numpy {np.__version__} may work otherwise "
                "than those that the task was made with."
            )
        return episodes


def as_results_of(task: Task, results: Results) -> Results:
    return replace(results, task=task.id, task_digest=task.digest)
