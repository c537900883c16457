"""When a stay ends, and packing stays in hindsight."""

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.kernels.jit import in_place_kernel, kernel, rule
from okp_gym.kernels.rules import fits, to_ticks

_ROUNDING = 2.0**-51


@rule
def departure(arrival: float, duration: float) -> float:
    """A job has left for whoever arrives at this time or later.

    It is early by what rounding can add to a sum, so that 0.1 + 0.2 is over at 0.3, but always after the arrival.
    """
    end = arrival + duration
    return max(end - _ROUNDING * max(abs(arrival), abs(end)), arrival + _ROUNDING * abs(arrival))


@kernel
def departures_of(arrivals: Floats, durations: Floats) -> Floats:
    ends = np.empty(len(arrivals))
    for job in range(len(ends)):
        ends[job] = departure(arrivals[job], durations[job])
    return ends


@rule
def _has_room(shares: Floats, first: int, stop: int, used: Ints) -> bool:
    for resource in range(len(shares)):
        if shares[resource] > 0:
            loads = used[resource, first:stop]
            highest = 0
            for moment in range(len(loads)):
                highest = max(highest, loads[moment])
            if not fits(highest, to_ticks(shares[resource])):
                return False
    return True


@in_place_kernel
def pack_in_order(order: Ints, shares: Floats, first: Ints, stop: Ints, used: Ints, packed: Bools) -> None:
    """Take each job that fits at all of its moments, from `first` up to `stop`, and mark it in `packed`.

    `shares` has a column for each resource. `used` has a row of ticks for each resource, and a column for each moment.
    """
    for job in order:
        if not _has_room(shares[job], first[job], stop[job], used):
            continue
        packed[job] = True
        for resource in range(shares.shape[1]):
            if shares[job, resource] > 0:
                ticks = to_ticks(shares[job, resource])
                loads = used[resource, first[job] : stop[job]]
                for moment in range(len(loads)):
                    loads[moment] += ticks
