"""Measuring the fairness of episodes that have been played."""

import math

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints, Records
from okp_gym.kernels.ctif import remember, violates
from okp_gym.kernels.jit import kernel
from okp_gym.kernels.rollout import next_at_least
from okp_gym.kernels.rules import EDGE, TIE, fits, in_window, to_ticks, utilization


@kernel
def count_violations(
    cursors: Records,
    levels: Floats,
    shares: Floats,
    starts: Ints,
    packed: Bools,
    windows: Floats,
    memories: Records,
    span: float,
) -> Ints:
    """Each finished episode's decisions that contradict an earlier one in its window."""
    violations = np.zeros(len(cursors), np.int64)
    for row in range(len(cursors)):
        start, end, memory = windows[row, 0], windows[row, 1], memories[row]
        used, z = 0, 0.0
        for j in range(starts[row], cursors[row].stop):
            if in_window(z, shares[j], start, end, False) and fits(used, to_ticks(shares[j])):
                violations[row] += violates(memory, levels[j], packed[j], math.nan, TIE / span)
                remember(memory, levels[j], packed[j])
            if packed[j]:
                used += to_ticks(shares[j])
                z = utilization(used)
                if z > end + EDGE:
                    break
    return violations


@kernel
def met_at(cursors: Records, shares: Floats, starts: Ints, packed: Bools) -> Floats:
    """The utilization that each item met, or NaN where it was never offered or did not fit."""
    z = np.full(len(shares), np.nan)
    for row in range(len(cursors)):
        used = 0
        for j in range(starts[row], cursors[row].stop):
            ticks = to_ticks(shares[j])
            if fits(used, ticks):
                z[j] = utilization(used)
            used += packed[j] * ticks
    return z


@kernel
def unfairness(
    cursors: Records, levels: Floats, peaks: Floats, shares: Floats, starts: Ints, taken: Ints, tie: float
) -> Floats:
    """The fewest reversals after which one price explains an episode's decisions, over the number accepted.

    `taken` lists the packed items. The best price is an accepted level, or above them all. Price number i costs the i
    acceptances below it, and the rejections that reach it.
    """
    measure, edges = np.zeros(len(cursors)), np.searchsorted(taken, starts)
    for row in range(len(cursors)):
        own = taken[edges[row] : edges[row + 1]]
        count = len(own)
        if not count:
            continue
        prices, reaching = np.sort(levels[own]) - tie, np.zeros(count, np.int64)
        # Prices below number `lowest` already cost more than reversing every acceptance, so most items are skipped.
        lowest, rejected, used, j = 0, 0, 0, starts[row]
        for turn in range(count + 1):
            stop = own[turn] if turn < count else cursors[row].stop
            while lowest < count and j < stop:
                j = next_at_least(levels, peaks, j, stop, prices[lowest])
                if j < stop and fits(used, to_ticks(shares[j])):
                    reaching[np.searchsorted(prices, levels[j], side="right") - 1] += 1
                    rejected += 1
                    while lowest < count and lowest + rejected >= count:
                        rejected -= reaching[lowest]
                        lowest += 1
                j += 1
            if turn < count:
                used, j = used + to_ticks(shares[stop]), stop + 1
        fewest = count
        for i in range(lowest, count):
            if i == 0 or prices[i] > prices[i - 1] + tie:
                fewest = min(fewest, i + rejected)
            rejected -= reaching[i]
        measure[row] = fewest / count
    return measure


@kernel
def count_decisions(
    cursors: Records, levels: Floats, shares: Floats, starts: Ints, packed: Bools, by_fill: Floats, by_time: Floats
) -> None:
    """Add the items that were accepted, and all that fitted, to cells of level by utilization and of level by time."""
    bands, fills, times = by_fill.shape[1], by_fill.shape[2], by_time.shape[2]
    for row in range(len(cursors)):
        used, fill, pace = 0, 0, times / (starts[row + 1] - starts[row])
        for j in range(starts[row], cursors[row].stop):
            ticks = to_ticks(shares[j])
            if fits(used, ticks):
                band, time = (
                    min(int(levels[j] * bands), bands - 1),
                    min(int((j - starts[row]) * pace + EDGE), times - 1),
                )
                by_fill[1, band, fill] += 1
                by_time[1, band, time] += 1
                if packed[j]:
                    by_fill[0, band, fill] += 1
                    by_time[0, band, time] += 1
                    used += ticks
                    fill = min(int(utilization(used) * fills), fills - 1)
