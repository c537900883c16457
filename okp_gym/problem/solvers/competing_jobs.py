"""Which jobs compete for room, and at which moments. In hindsight a booking is a job, whenever it was made."""

import math
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.kernels.rules import EDGE, TIE
from okp_gym.kernels.schedules import pack_in_order
from okp_gym.problem.instance import Instance
from okp_gym.problem.solvers.timeline import Timeline

_MOST_DECIMALS = 6


class CompetingJobs(NamedTuple):
    """An instance's `jobs` that use a resource while it is crowded, in order of arrival.

    A job is present from the moment `first` up to `stop`. `shares` has a row for each job, and `crowded` one for each
    moment. Both have a column for each resource. Prices are shaped like `crowded`, and are for a whole resource.
    """

    jobs: Ints
    values: Floats
    shares: Floats
    first: Ints
    stop: Ints
    crowded: Bools

    @classmethod
    def of(cls, instance: Instance, shares: Floats) -> "CompetingJobs":
        """Find the crowded moments, and the jobs that compete at them.

        Only the last arrival before a departure can be the fullest moment, and only where too much is on offer.
        """
        count = len(shares)
        line = Timeline.of(instance)
        shares = shares[line.order]
        drift = 1e-9 + 1e-15 * shares.sum() * math.sqrt(count)  # Of the loads: what is nearly crowded counts too.
        crowded = (line.leaving(shares)[1:] > 0) & (line.loads(shares) > 1 - drift)
        moments = np.flatnonzero(crowded.any(axis=1))
        crowded = crowded[moments]
        first = np.searchsorted(moments, np.arange(count))
        stop = np.searchsorted(moments, line.gone)
        before = _running_sums(crowded, np.int64)
        shares = shares * (before[stop] > before[first])
        kept = np.flatnonzero(shares.any(axis=1))
        jobs = line.order[kept]
        return cls(jobs, instance.values[jobs], shares[kept], first[kept], stop[kept], crowded)

    def usage(self) -> Floats:
        """The shares taken, with a row for each resource at each of its crowded moments, and a column for each job."""
        moments, resources = np.nonzero(self.crowded)
        present = (self.first <= moments[:, None]) & (moments[:, None] < self.stop)
        return present * self.shares.T[resources]

    def costs(self, prices: Floats) -> Floats:
        """What each job pays."""
        sums = _running_sums(prices, np.longdouble)
        over_stay = (sums.take(self.stop, axis=0) - sums.take(self.first, axis=0)).astype(float)
        return np.einsum("jr,jr->j", over_stay, self.shares)

    def bound(self, prices: Floats) -> float:
        """Return the bound on the optimum that any prices give: their sum, plus each job's worth beyond its cost."""
        surplus = np.maximum(self.values - self.costs(prices), 0)
        return float(prices.sum() * (1 + EDGE) + surplus.sum())

    def proves(self, bound: float, packing: Bools) -> bool:
        """Whether a bound leaves no room for a better packing."""
        earned = self.value_of(packing)
        return earned >= bound * (1 - 2 * TIE) or bound < (earned + _common_unit(self.values)) * (1 - TIE)

    def pack(self, order: Ints) -> Bools:
        """Take each of these jobs that still fits, in whole ticks."""
        used = np.zeros(self.crowded.T.shape, np.int64)
        packed = np.zeros(len(self.jobs), np.bool_)
        pack_in_order(order, self.shares, self.first, self.stop, used, packed)
        return packed

    def value_of(self, packing: Bools) -> float:
        return math.fsum(self.values[packing].tolist())


def _running_sums(table: Floats | Bools, dtype: type) -> np.ndarray:
    """Return a table whose row i is the sum of the rows before i."""
    sums: np.ndarray = np.zeros((len(table) + 1, table.shape[1]), dtype)
    np.cumsum(table, axis=0, dtype=dtype, out=sums[1:])
    return sums


def _common_unit(values: Floats) -> float:
    """The largest decimal of which all values are multiples, or 0. A better packing is better by that much."""
    for decimals in range(_MOST_DECIMALS + 1):
        scaled = values * 10.0**decimals
        whole = scaled.round()
        if whole.max() >= 2**53:
            break
        if (np.abs(scaled - whole) <= 1e-15 * whole).all():
            return int(np.gcd.reduce(whole.astype(np.int64))) / 10.0**decimals
    return 0.0
