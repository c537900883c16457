"""When a job gives its room back, and what an observation says of its stay.

The jobs that are running lie in rows of (departure, share), the last to leave first.
"""

from okp_gym.arrays import Floats
from okp_gym.kernels.jit import index, rule
from okp_gym.kernels.rules import COLUMNS, to_ticks

STAY, COMMITTED, JOB_COLUMNS = COLUMNS, COLUMNS + 1, COLUMNS + 2
_END, _SHARE = range(2)
_ROUNDING = 2.0**-51


@rule
def departure(arrival: float, duration: float) -> float:
    """A job has left for whoever arrives at this time or later.

    It is early by what rounding can add to a sum, so that 0.1 + 0.2 is over at 0.3, but always after the arrival.
    """
    end = arrival + duration
    return max(end - _ROUNDING * max(abs(arrival), abs(end)), arrival + _ROUNDING * abs(arrival))


@rule
def release(running: Floats, count: int, now: float) -> tuple[int, int]:
    """How many jobs are still running, and the ticks that the others gave back."""
    freed = 0
    while count and running[index(count - 1), _END] <= now:
        count -= 1
        freed += to_ticks(running[index(count), _SHARE])
    return count, freed


@rule
def book(running: Floats, count: int, end: float, share: float) -> None:
    """Add a job. There must be a free row."""
    while count and running[index(count - 1), _END] < end:
        running[index(count), _END] = running[index(count - 1), _END]
        running[index(count), _SHARE] = running[index(count - 1), _SHARE]
        count -= 1
    running[index(count), _END], running[index(count), _SHARE] = end, share


@rule
def committed(running: Floats, count: int, z: float, end: float, duration: float) -> float:
    """The mean utilization over a stay, if nothing more were accepted."""
    spared = 0.0
    while count and running[index(count - 1), _END] < end:
        count -= 1
        spared += running[index(count), _SHARE] * (end - running[index(count), _END])
    return max(z - spared / duration, 0.0) if spared else z


@rule
def stay_level(duration: float, total: float, seen: int) -> float:
    """d/(d + m), where m is the mean duration of the jobs `seen` so far, this one included."""
    return duration * seen / (duration * seen + total) if duration else 0.0
