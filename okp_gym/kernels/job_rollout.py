"""Playing and measuring many episodes whose jobs leave, and lie end to end in one table.

`leaves` holds, for each job, the first that finds it gone, or the end of its episode.
"""

import math
from typing import Any

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints, Records
from okp_gym.kernels.ctif import remember, violates
from okp_gym.kernels.curves import curve_price
from okp_gym.kernels.jit import index, kernel, rule
from okp_gym.kernels.job_dynamics import (
    JOB_ARRIVAL,
    JOB_DURATION,
    JOB_LEVEL,
    JOB_SHARE,
    JOB_VALUE,
    SHARED,
    begin,
    committed_of,
    let_go,
    offer,
    settle,
    stay_of,
    take,
)
from okp_gym.kernels.rules import Scale, cutoff, fits, in_window, to_ticks, utilization
from okp_gym.kernels.stays import departure, none_running

JOB_TERMS = 12
# Two places among `job_terms`.
STAY_TERM = 5
SIZE_TERM = 8


@kernel
def departures_of(arrivals: Floats, durations: Floats) -> Floats:
    ends = np.empty(len(arrivals))
    for j in range(len(ends)):
        ends[j] = departure(arrivals[j], durations[j])
    return ends


@kernel
def along_curve(
    table: Floats, starts: Ints, leaves: Ints, curve: tuple[float, float, float, float], scale: Scale
) -> Bools:
    """Which jobs a price curve packs."""
    packed, due = np.zeros(len(table), np.bool_), np.zeros(len(table) + 1, np.int64)
    for row in range(len(starts) - 1):
        used, priced, cut, due[starts[row]] = 0, -1, 0.0, 0
        for j in range(starts[row], starts[row + 1]):
            used -= due[j]
            if used != priced:
                priced, cut = used, cutoff(curve_price(utilization(used), curve), scale)
            ticks = to_ticks(table[j, JOB_SHARE])
            if table[j, JOB_LEVEL] >= cut and fits(used, ticks):
                packed[j] = True
                used += ticks
                due[leaves[j]] += ticks
    return packed


@rule
def job_terms(z: Any, share: Any, time: Any, stay: Any, booked: Any) -> tuple[Any, ...]:
    """What the level of an agent's price is a sum of, for numbers or arrays. `booked` is the committed utilization."""
    full, late, size = z * z * z * z, time * time * time * time, share / (share + 1.002 - z)
    return z * 0.0 + 1.0, z, full, booked, booked * booked, stay, stay * stay, stay * z, size, size * stay, time, late


@kernel
def play_job_rule(table: Floats, starts: Ints, episodes: Records, weights: Floats, progress: Floats) -> Bools:
    """Which jobs a weighted sum of `job_terms` packs. `episodes` has one record, as scratch."""
    packed = np.zeros(len(table), np.bool_)
    _play_rule(table, starts, episodes, weights, progress, none_running(1, np.diff(starts).max())[0], packed)
    return packed


@rule
def _play_rule(
    table: Floats, starts: Ints, episodes: Records, weights: Floats, progress: Floats, running: Floats, packed: Bools
) -> None:
    lanes, i = episodes[0], index(0)
    for row in range(len(starts) - 1):
        begin(episodes, 0, SHARED, starts[row + 1] - starts[row], starts[row], 0, 1.0)
        settle(lanes, i, False)
        for j in range(starts[row], starts[row + 1]):
            job = table[j]
            offer(lanes, i, job[JOB_VALUE], job[JOB_SHARE], job[JOB_LEVEL], job[JOB_ARRIVAL], job[JOB_DURATION])
            let_go(lanes, i, running)
            if fits(lanes.used[i], lanes.ticks[i]):
                z, time, level = utilization(lanes.used[i]), progress[j], 0.0
                terms = job_terms(z, job[JOB_SHARE], time, stay_of(lanes, i), committed_of(lanes, i, running))
                for k in range(JOB_TERMS):
                    level += weights[k] * terms[k]
                packed[j] = job[JOB_LEVEL] >= level
            if settle(lanes, i, packed[j])[1]:
                take(lanes, i, running)


@kernel
def earned(table: Floats, starts: Ints, packed: Bools) -> Floats:
    """Each episode's value, with the free jobs', summed in the order of arrival."""
    values = np.zeros(len(starts) - 1)
    for row in range(len(values)):
        for j in range(starts[row], starts[row + 1]):
            values[row] += table[j, JOB_VALUE] * (packed[j] | (table[j, JOB_SHARE] == 0.0))
    return values


@kernel
def met_at(table: Floats, starts: Ints, leaves: Ints, packed: Bools) -> Floats:
    """The utilization that each job met, or NaN where it did not fit."""
    z, due = np.full(len(table), np.nan), np.zeros(len(table) + 1, np.int64)
    for row in range(len(starts) - 1):
        used, due[starts[row]] = 0, 0
        for j in range(starts[row], starts[row + 1]):
            used -= due[j]
            ticks = to_ticks(table[j, JOB_SHARE])
            if fits(used, ticks):
                z[j] = utilization(used)
            if packed[j]:
                used += ticks
                due[leaves[j]] += ticks
    return z


@kernel
def count_violations(
    table: Floats, starts: Ints, z: Floats, packed: Bools, windows: Floats, memories: Records, tie: float
) -> Ints:
    """As `scoring.count_violations`, from the utilizations met."""
    violations = np.zeros(len(windows), np.int64)
    for row in range(len(windows)):
        for j in range(starts[row], starts[row + 1]):
            if in_window(z[j], table[j, JOB_SHARE], windows[row, 0], windows[row, 1], False):
                violations[row] += violates(memories[row], table[j, JOB_LEVEL], packed[j], math.nan, tie)
                remember(memories[row], table[j, JOB_LEVEL], packed[j])
    return violations


@kernel
def pack_in_order(order: Ints, shares: Floats, first: Ints, stop: Ints, moments: int) -> Bools:
    """Take each job that fits at all of its moments, from `first` up to `stop`."""
    packed, used = np.zeros(len(shares), np.bool_), np.zeros(moments, np.int64)
    for j in order:
        ticks, own = to_ticks(shares[j]), used[first[j] : stop[j]]
        if not len(own) or fits(own.max(), ticks):
            packed[j] = True
            own += ticks
    return packed
