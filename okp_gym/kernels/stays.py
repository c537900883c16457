"""When a job gives its room back, and what an observation says of its stay.

The jobs that are running have a row of departures and a row of shares, the last to leave first. Before them come
`STRIDE` that never leave and take no room, so that no loop need look for the end. `count` includes those.
"""

import math

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.kernels.jit import index, kernel, rule
from okp_gym.kernels.prefetch import prefetch
from okp_gym.kernels.rules import to_ticks

STRIDE = 16
_END, _SHARE = range(2)
_ROUNDING, _INSTANT = 2.0**-51, 1e-300
_ONE = int(np.float64(1.0).view(np.int64))


@rule
def departure(arrival: float, duration: float) -> float:
    """A job has left for whoever arrives at this time or later.

    It is early by what rounding can add to a sum, so that 0.1 + 0.2 is over at 0.3, but always after the arrival.
    """
    end = arrival + duration
    return max(end - _ROUNDING * max(abs(arrival), abs(end)), arrival + _ROUNDING * abs(arrival))


@kernel
def none_running(episodes: int, room: int) -> Floats:
    running = np.zeros((episodes, 2, STRIDE + room))
    running[:, _END, :STRIDE] = math.inf
    return running


@rule
def soonest(running: Floats, count: int) -> float:
    return float(running[_END, index(count - 1)])


@rule
def fetch_soonest(all_running: Floats, row: int, count: int) -> None:
    """Prefetch the jobs that a row's next step is likely to read: five cache lines of each kind."""
    for back in range(0, 40, 8):
        for kind in (_END, _SHARE):
            prefetch(all_running, (2 * row + kind) * all_running.shape[2] + count - back)


@rule
def release(running: Floats, count: int, now: float) -> tuple[int, int]:
    """The count of what is still running, and the ticks that the others gave back."""
    freed = 0
    while soonest(running, count) <= now:
        count -= 1
        freed += to_ticks(running[_SHARE, index(count)])
    return count, freed


@rule
def book(running: Floats, count: int, end: float, share: float) -> None:
    """Add a job. There must be a free place."""
    while soonest(running, count) < end:
        running[_END, index(count)] = running[_END, index(count - 1)]
        running[_SHARE, index(count)] = running[_SHARE, index(count - 1)]
        count -= 1
    running[_END, index(count)], running[_SHARE, index(count)] = end, share


@rule
def committed(running: Floats, count: int, z: float, now: float, end: float) -> float:
    """The mean utilization from now to `end`, if nothing more were accepted.

    What each job gives back is counted in units of 2^-52, as the low bits of 1 + part: whole sums can be vectorised.
    """
    spared, per_time = 0, 1.0 / max(end - now, _INSTANT)
    while soonest(running, count) < end:
        size = min(count, STRIDE)  # It is always STRIDE, but a loop of known length would be unrolled instead.
        count -= size
        for j in range(size):
            part = running[_SHARE, index(count + j)] * max(end - running[_END, index(count + j)], 0.0) * per_time
            spared += int(np.float64(1.0 + part).view(np.int64)) - _ONE
    return max(z - spared * 2.0**-52, 0.0)


@kernel
def committed_at_desk(running: Floats, count: int, z: float, now: float, end: float) -> float:
    """`committed` for a caller in Python, where its loop over the running jobs would be most of an offer's time."""
    return committed(running, count, z, now, end)


@rule
def stay_level(duration: float, total: float, seen: float) -> float:
    """d/(d + m), where m is the mean duration of the jobs `seen` so far, this one included."""
    return duration * seen / (duration * seen + total) if duration else 0.0
