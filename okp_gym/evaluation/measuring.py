"""What a policy did on one batch of episodes, and the measures of it."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints, Records
from okp_gym.guards.fairness import blank_memories
from okp_gym.kernels import scoring
from okp_gym.kernels.bookings.rollout import Outcome
from okp_gym.kernels.rules import EDGE, FULL, TIE
from okp_gym.problem.batch import Batch
from okp_gym.problem.demand import Load, combined, load_of
from okp_gym.problem.hindsight.priced_play import earnings
from okp_gym.problem.instance import times
from okp_gym.problem.window import Window

# The cells of the acceptance maps: bands of density, by steps of utilization or by thirds of the episode.
_BANDS = 20
_FILLS = 50
_THIRDS = 3
_PERIODS = 60


class AcceptanceMaps(NamedTuple):
    """Each has the counts of the items accepted, and then those of the items offered."""

    by_utilization: Floats
    by_time: Floats


@dataclass
class Play:
    """Which of the batch's items were packed, and where each episode stands. Only a calendar keeps the loads `met`.

    `had_state` says whether the policy's `predict` ever returned a state.
    """

    batch: Batch
    packed: Bools
    cursors: Records
    met: Floats
    had_state: bool = False

    @classmethod
    def unplayed(cls, batch: Batch) -> Self:
        return cls(batch, np.zeros(len(batch.values), bool), batch.cursors(), np.empty(0))

    def take_over(self, row: int, alone: "Play") -> None:
        """Enter one episode that was played by itself."""
        first, stop = self.batch.starts[row : row + 2]
        self.packed[first:stop] = alone.packed
        self.cursors[row] = alone.cursors[0]
        self.cursors["next"][row] += first
        self.cursors["stop"][row] += first
        self.had_state |= alone.had_state

    @property
    def values(self) -> Floats:
        batch = self.batch
        values = self.cursors["value"].copy()
        for row in np.flatnonzero(batch.free):  # Summed in the order of arrival, as the environment does.
            own = slice(*batch.starts[row : row + 2])
            values[row] = np.cumsum(batch.values[own] * (self.packed[own] | (batch.weights[own] == 0)))[-1]
        return values

    @property
    def turned_away(self) -> int:
        return self.batch.needing_room - int(np.count_nonzero(self.packed))

    def violations(self, window: Window) -> Ints:
        batch = self.batch
        windows = np.empty((len(batch), 2))
        windows[:, 0] = window.start
        windows[:, 1] = window.end
        memories = blank_memories(len(batch))
        counts = np.zeros(len(batch), np.int64)
        items = (batch.levels, batch.shares, batch.starts, self.packed, self.met)
        scoring.count_violations(self.cursors, *items, windows, memories, self._tie, counts)
        return counts

    def utilizations_met(self) -> Floats:
        """For each item, the utilization at its arrival; NaN if it was never offered or did not fit."""
        return scoring.met_at(self.cursors, self.batch.shares, self.batch.starts, self.packed)

    def unfairness(self) -> Floats:
        return self._unfairness(self.batch.shares)

    def acceptance(self) -> AcceptanceMaps:
        batch = self.batch
        maps = AcceptanceMaps(np.zeros((2, _BANDS, _FILLS)), np.zeros((2, _BANDS, _THIRDS)))
        scoring.count_decisions(self.cursors, batch.levels, batch.shares, batch.starts, self.packed, *maps)
        return maps

    @property
    def _tie(self) -> float:
        """The distance within which two levels are equal."""
        _, _, span = self.batch.scale
        return TIE / span

    def _unfairness(self, shares: Floats) -> Floats:
        batch = self.batch
        taken = np.flatnonzero(self.packed)
        return scoring.unfairness(self.cursors, batch.levels, batch.peaks, shares, batch.starts, taken, self._tie)


class CalendarPlay(Play):
    """For jobs and bookings. Every request is offered, so the cursors stay as they began. `met` is an `Outcome`'s."""

    @classmethod
    def of(cls, batch: Batch, outcome: Outcome) -> Self:
        return cls(batch, outcome.packed, batch.cursors(), outcome.met)

    @classmethod
    def unplayed(cls, batch: Batch) -> Self:
        return cls.of(batch, Outcome.blank(len(batch.values)))

    def take_over(self, row: int, alone: Play) -> None:
        super().take_over(row, alone)
        self.met[slice(*self.batch.starts[row : row + 2])] = alone.utilizations_met()

    @property
    def values(self) -> Floats:
        return earnings(self.batch, self.packed)

    def utilizations_met(self) -> Floats:
        return self.met

    def unfairness(self) -> Floats:
        """Return each episode's unfairness, by the measure for one knapsack.

        The measure asks only whether an item fitted. One of a single tick always does, and one of none never.
        """
        return self._unfairness(np.where(np.isnan(self.met), 0.0, 1 / FULL))

    def acceptance(self) -> AcceptanceMaps:
        batch = self.batch
        fitted = np.flatnonzero(~np.isnan(self.met))
        rows = np.searchsorted(batch.starts, fitted, side="right") - 1
        progress = (fitted - batch.starts[rows]) / np.diff(batch.starts)[rows] + EDGE
        bands = _bins(batch.levels[fitted], _BANDS)

        def counts(shares: Floats, steps: int) -> Floats:
            cells = bands * steps + _bins(shares, steps)
            accepted = np.bincount(cells, self.packed[fitted], _BANDS * steps)
            offered = np.bincount(cells, None, _BANDS * steps)
            return np.reshape([accepted, offered], (2, _BANDS, steps))

        return AcceptanceMaps(counts(self.met[fitted], _FILLS), counts(progress, _THIRDS))

    def load(self) -> Load:
        """What the requests that were packed took of each resource."""
        chosen = np.split(self.packed, self.batch.starts[1:-1])
        return combined(list(map(load_of, self.batch.instances, chosen)))

    def usage(self) -> Floats:
        """The mean utilization in equal periods from the first arrival to the last, summed over the episodes.

        Of several resources, it is their mean.
        """
        batch = self.batch
        total = np.zeros(_PERIODS)
        for instance, first in zip(batch.instances, batch.starts, strict=False):
            arrivals, durations = times(instance)
            own = slice(first, first + len(instance))
            taken = self.packed[own]
            length = np.ptp(arrivals) or durations.max() or 1.0
            starts = arrivals[taken] - arrivals.min()
            shares = batch.shares_by_resource[own][taken].mean(axis=1)
            moments = np.linspace(0, length, _PERIODS + 1)
            used = [(shares * np.clip(t - starts, 0, durations[taken])).sum() for t in moments]
            total += np.diff(used) * _PERIODS / length
        return total


def _bins(shares: Floats, count: int) -> Ints:
    return np.minimum(shares * count, count - 1).astype(int)
