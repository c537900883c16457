"""Playing a rule for bookings where nothing leaves, fast enough to search it on millions of episodes.

It needs no calendar, and looks only at the resources that a request uses. `booking_play` decides alike.
"""

import math
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.kernels.bookings.price_rules import log_price_of_seat
from okp_gym.kernels.jit import in_place_kernel, index
from okp_gym.kernels.rules import FULL, fits, to_ticks


class Uses(NamedTuple):
    """Request j takes `shares[k]` of `resources[k]`, for each k from `firsts[j]` up to `firsts[j + 1]`."""

    firsts: Ints
    resources: Ints
    shares: Floats

    @classmethod
    def of(cls, table: Floats) -> "Uses":
        """From a row of shares for each request."""
        requests, resources = np.nonzero(table)
        firsts = np.searchsorted(requests, np.arange(len(table) + 1))
        return cls(firsts, np.ascontiguousarray(resources), table[requests, resources])


@in_place_kernel
def add_earnings(
    weights: Floats, starts: Ints, values: Floats, progress: Floats, uses: Uses, low: float, used: Ints, earned: Floats
) -> None:
    """Add up what a rule earns in each episode. `low` is L, and `used` is scratch for each resource's ticks."""
    firsts, resources, shares = uses
    for episode in range(len(starts) - 1):
        for resource in range(len(used)):
            used[resource] = 0
        mean_load = 0.0
        for j in range(starts[episode], starts[episode + 1]):
            own = range(firsts[index(j)], firsts[index(j + 1)])
            room = True
            cost = 0.0
            for k in own:
                resource = resources[index(k)]
                load = used[index(resource)]
                room &= fits(load, to_ticks(shares[index(k)]))
                log_price = log_price_of_seat(weights, resource, load / FULL, mean_load, progress[index(j)])
                cost += shares[index(k)] * math.exp(log_price)
            if room and values[index(j)] >= low * cost:
                earned[episode] += values[index(j)]
                for k in own:
                    used[index(resources[index(k)])] += to_ticks(shares[index(k)])
                    mean_load += shares[index(k)] / len(used)
