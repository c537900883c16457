"""What a policy did on one batch of episodes, and the measures of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints, Records
from okp_gym.guards.fairness import blank_memories
from okp_gym.kernels import job_rollout, scoring
from okp_gym.kernels.rules import EDGE, FULL, TIE
from okp_gym.problem.batch import Batch
from okp_gym.problem.instance import times
from okp_gym.problem.window import Window

_BANDS, _FILLS, _THIRDS, _PERIODS = 20, 50, 3, 60


@dataclass
class Play:
    """Which of the batch's items were packed, and where each episode stands."""

    batch: Batch
    packed: Bools
    cursors: Records

    @classmethod
    def unplayed(cls, batch: Batch) -> Self:
        return cls(batch, np.zeros(len(batch.values), bool), batch.cursors())

    @property
    def values(self) -> Floats:
        batch, values = self.batch, self.cursors["value"].copy()
        for row in np.flatnonzero(batch.free):  # Summed in the order of arrival, as the environment does.
            own = slice(*batch.starts[row : row + 2])
            values[row] = np.cumsum(batch.values[own] * (self.packed[own] | (batch.weights[own] == 0)))[-1]
        return values

    def violations(self, window: Window) -> Ints:
        batch, windows, memories = self.batch, self._for_each(window), blank_memories(len(self.batch))
        return scoring.count_violations(
            self.cursors, batch.levels, batch.shares, batch.starts, self.packed, windows, memories, batch.scale[2]
        )

    def utilizations_met(self) -> Floats:
        """For each item, the utilization at its arrival; NaN if it was never offered or did not fit."""
        return scoring.met_at(self.cursors, self.batch.shares, self.batch.starts, self.packed)

    def unfairness(self) -> Floats:
        return self._unfairness(self.batch.shares)

    def acceptance(self) -> tuple[Floats, Floats]:
        """How many items were accepted, and how many offered: by level and utilization, and by level and third."""
        batch, maps = self.batch, (np.zeros((2, _BANDS, _FILLS)), np.zeros((2, _BANDS, _THIRDS)))
        scoring.count_decisions(self.cursors, batch.levels, batch.shares, batch.starts, self.packed, *maps)
        return maps

    def _unfairness(self, shares: Floats) -> Floats:
        batch, taken = self.batch, np.flatnonzero(self.packed)
        tie = TIE / batch.scale[2]
        return scoring.unfairness(self.cursors, batch.levels, batch.peaks, shares, batch.starts, taken, tie)

    def _for_each(self, window: Window) -> Floats:
        windows = np.empty((len(self.batch), 2))
        windows[:, 0], windows[:, 1] = window
        return windows


class JobsPlay(Play):
    """For jobs that leave. Every one is offered, so the cursors stay as they began."""

    @property
    def values(self) -> Floats:
        return job_rollout.earned(self.batch.jobs, self.batch.starts, self.packed)

    def violations(self, window: Window) -> Ints:
        batch, judging = self.batch, (self._for_each(window), blank_memories(len(self.batch)))
        tie = TIE / batch.scale[2]
        return job_rollout.count_violations(batch.jobs, batch.starts, self._met, self.packed, *judging, tie)

    def utilizations_met(self) -> Floats:
        return self._met

    def unfairness(self) -> Floats:
        """The measure asks only whether an item fitted. One of a single tick always does, and one of none never."""
        return self._unfairness(np.where(np.isnan(self._met), 0.0, 1 / FULL))

    def acceptance(self) -> tuple[Floats, Floats]:
        batch, jobs = self.batch, np.flatnonzero(~np.isnan(self._met))
        rows = np.searchsorted(batch.starts, jobs, side="right") - 1
        progress = (jobs - batch.starts[rows]) / np.diff(batch.starts)[rows] + EDGE

        def counted(places: Floats, count: int) -> Floats:
            band, place = (
                np.minimum(x * n, n - 1).astype(int) for x, n in ((batch.levels[jobs], _BANDS), (places, count))
            )
            cells = [np.bincount(band * count + place, which, _BANDS * count) for which in (self.packed[jobs], None)]
            return np.reshape(cells, (2, _BANDS, count))

        return counted(self._met[jobs], _FILLS), counted(progress, _THIRDS)

    def usage(self) -> Floats:
        """The mean utilization in equal periods from the first arrival to the last, summed over the episodes."""
        batch, total = self.batch, np.zeros(_PERIODS)
        for instance, first in zip(batch.instances, batch.starts, strict=False):
            (arrivals, durations), own = times(instance), slice(first, first + len(instance))
            taken, length = self.packed[own], arrivals[-1] - arrivals[0] or durations.max() or 1.0
            starts, shares = arrivals[taken] - arrivals[0], batch.shares[own][taken]
            used = [shares @ np.clip(t - starts, 0, durations[taken]) for t in np.linspace(0, length, _PERIODS + 1)]
            total += np.diff(used) * _PERIODS / length
        return total

    @cached_property
    def _met(self) -> Floats:
        return job_rollout.met_at(self.batch.jobs, self.batch.starts, self.batch.leaves, self.packed)
