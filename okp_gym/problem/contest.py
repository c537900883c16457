"""Which jobs compete for room, and at which moments."""

import math
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.kernels.job_rollout import departures_of, pack_in_order
from okp_gym.kernels.rules import EDGE
from okp_gym.problem.instance import Instance, times


class Contest(NamedTuple):
    """An instance's `jobs` that are present at a crowded moment: each from `first` up to `stop`.

    `gaps` is the time from each such moment to the next.
    """

    jobs: Ints
    values: Floats
    shares: Floats
    first: Ints
    stop: Ints
    gaps: Floats

    @classmethod
    def of(cls, instance: Instance, shares: Floats) -> "Contest":
        """Only the last arrival before a departure can be the fullest moment, and only where too much is on offer."""
        count = len(shares)
        arrivals, durations = times(instance)
        gone = leaves(instance)
        leaving = np.bincount(gone, shares, count + 1)
        load = np.cumsum(shares - leaving[:-1])
        drift = 1e-9 + 1e-15 * shares.sum() * math.sqrt(count)  # Of that sum: what is nearly crowded counts too.
        moments = np.flatnonzero((leaving[1:] > 0) & (load > 1 - drift))
        first = np.searchsorted(moments, np.arange(count))
        stop = np.searchsorted(moments, gone)
        jobs = np.flatnonzero((shares > 0) & (first < stop))
        gaps = np.diff(arrivals[moments], append=(arrivals + durations).max())
        return cls(jobs, instance.values[jobs], shares[jobs], first[jobs], stop[jobs], gaps)

    def presence(self) -> Bools:
        """A row for each moment, and a column for each job."""
        moments = np.arange(len(self.gaps))[:, None]
        return (self.first <= moments) & (moments < self.stop)

    def costs(self, prices: Floats) -> Floats:
        """What each job pays, at a price for the whole knapsack at each moment."""
        sums = np.concatenate(([0.0], np.cumsum(prices, dtype=np.longdouble)))
        return (sums[self.stop] - sums[self.first]).astype(float) * self.shares

    def bound(self, prices: Floats) -> float:
        """Any prices bound the optimum: their sum, plus what each job is worth beyond its cost."""
        surplus = np.maximum(self.values - self.costs(prices), 0)
        return float(prices.sum() * (1 + EDGE) + surplus.sum())

    def within(self, start: int, stop: int, prices: Floats) -> "Contest":
        """The contest for some moments, once jobs have paid for all their others. Its `jobs` index this one's."""
        elsewhere = prices.copy()
        elsewhere[start:stop] = 0
        values = self.values - self.costs(elsewhere)
        jobs = np.flatnonzero((self.first < stop) & (self.stop > start) & (values > 0))
        firsts = np.maximum(self.first[jobs], start) - start
        stops = np.minimum(self.stop[jobs], stop) - start
        return Contest(jobs, values[jobs], self.shares[jobs], firsts, stops, self.gaps[start:stop])

    def pack(self, order: Ints) -> Bools:
        return pack_in_order(order, self.shares, self.first, self.stop, len(self.gaps))

    def value_of(self, packing: Bools) -> float:
        return math.fsum(self.values[packing].tolist())


def leaves(instance: Instance) -> Ints:
    """For each job, the first that finds it gone."""
    arrivals, durations = times(instance)
    gone = np.searchsorted(arrivals, departures_of(arrivals, durations))
    return np.maximum(gone, np.arange(1, len(gone) + 1))
