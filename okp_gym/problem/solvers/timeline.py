"""An episode's stays in order of arrival, which for bookings is not the order in which they were asked for."""

from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.kernels.schedules import departures_of
from okp_gym.problem.instance import Instance, times


class Timeline(NamedTuple):
    """`order` indexes the instance, and all else is in that order. `gone` is the first arrival to find a stay over.

    The methods take shares with a row for each stay, in that order too, and a column for each resource.
    """

    order: Ints
    arrivals: Floats
    durations: Floats
    gone: Ints

    @classmethod
    def of(cls, instance: Instance) -> "Timeline":
        arrivals, durations = times(instance)
        order = np.argsort(arrivals, kind="stable")
        arrivals = arrivals[order]
        durations = durations[order]
        return cls(order, arrivals, durations, first_to_find_gone(arrivals, durations))

    def leaving(self, shares: Floats) -> Floats:
        """What is given back just before each arrival and, in a last row, after them all."""
        return np.column_stack([np.bincount(self.gone, column, len(shares) + 1) for column in shares.T])

    def loads(self, shares: Floats) -> Floats:
        """What is in use just after each arrival, if every stay is granted."""
        return np.cumsum(shares - self.leaving(shares)[:-1], axis=0)


def first_to_find_gone(arrivals: Floats, durations: Floats) -> Ints:
    gone = np.searchsorted(arrivals, departures_of(arrivals, durations))
    return np.maximum(gone, np.arange(1, len(gone) + 1))
