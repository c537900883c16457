"""A rival for logs without prices, where jobs differ only in how large they are and how long they stay."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from baselines.rivals.training_episodes import training_batch
from okp_gym.arrays import Floats
from okp_gym.policies import SHARE, STAY, UTILIZATION, Answer, Problem, State, as_answer, as_rows
from okp_gym.problem import Instance, ScoredJobs

_DIRECTIONS = 16
_REFUSED_SHARES = np.linspace(0, 0.9, 10)
_SLOPES = (0.0, 0.25, 0.5, 1.0, 2.0, 4.0)
_ZOOMS = 5


class _Line(NamedTuple):
    """A job is accepted if its size and stay, in the direction `angle`, reach `bar` less `slope` times the room."""

    angle: float
    bar: float
    slope: float

    def scores(self, sizes: Floats, stays: Floats) -> Floats:
        return math.cos(self.angle) * sizes + math.sin(self.angle) * stays


_ACCEPT_ALL = _Line(0.0, -1.0, 0.0)


def _size(shares: Floats, usual_share: float) -> Floats:
    """Scale shares to run from 0 to 1, with a half for a usual job, as an observation gives the stay."""
    return shares / (shares + usual_share)


@dataclass(frozen=True)
class _BySize:
    line: _Line
    usual_share: float

    problem = Problem.JOBS
    reads_time = False
    has_state = False

    def predict(
        self,
        observation: ArrayLike,
        state: State = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
        action_masks: ArrayLike | None = None,
    ) -> Answer:
        rows = as_rows(observation)
        scores = self.line.scores(_size(rows[:, SHARE], self.usual_share), rows[:, STAY])
        room = 1 - rows[:, UTILIZATION]
        accepted = scores >= self.line.bar - self.line.slope * room
        return as_answer(observation, accepted.astype(np.int64), action_masks), state

    @property
    def about(self) -> str:
        angle, bar, slope = self.line
        if self.line == _ACCEPT_ALL:
            return "tuned, and found nothing better than accepting everything"
        return (
            f"accepts a job if {math.cos(angle):.2f}·size {math.sin(angle):+.2f}·stay {slope:+.2f}·room reaches "
            f"{bar:.2f}, tuned. Size and stay run from 0 to 1 and are 0.5 for a usual job, and room is the share free"
        )


def tuned_by_size(episodes: Iterable[Instance], bounds: tuple[float, float]) -> _BySize:
    """The line in size, stay and room with the least mean OPT/ALG on these jobs, as far as a search finds."""
    jobs = ScoredJobs(training_batch(episodes, bounds, for_jobs=True))
    contested = jobs.shares > 0
    usual_share = float(np.median(jobs.shares[contested])) if contested.any() else 1.0
    sizes = _size(np.minimum(jobs.shares, 1), usual_share)

    def ratio(line: _Line) -> float:
        return jobs.mean_ratio(line.scores(sizes, jobs.stays), line.bar, line.slope)

    lines = [_ACCEPT_ALL]  # First, so that it wins a tie.
    turn = 2 * math.pi / _DIRECTIONS
    for angle in (turn * np.arange(_DIRECTIONS)).tolist():
        scores = _Line(angle, 0.0, 0.0).scores(sizes, jobs.stays)
        bars = np.quantile(scores, _REFUSED_SHARES).tolist()
        lines += [_Line(angle, bar, slope) for bar, slope in itertools.product(bars, _SLOPES)]
    best = min(lines, key=ratio)
    for zoom in range(1, _ZOOMS + 1):
        steps = np.array([turn, 0.1, 0.25]) / 2**zoom
        moves = itertools.product((0, -1, 1), repeat=len(steps))
        best = min((_Line(*(best + steps * move).tolist()) for move in moves), key=ratio)
    return _BySize(best, usual_share)
