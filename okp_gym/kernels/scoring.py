"""Measuring the fairness of episodes that have been played."""

import math

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints, Records
from okp_gym.kernels.ctif import remember, violates
from okp_gym.kernels.jit import in_place_kernel, kernel, rule
from okp_gym.kernels.knapsack.rollout import next_at_least
from okp_gym.kernels.rules import EDGE, fits, in_window, to_ticks, utilization

_ACCEPTED, _OFFERED = range(2)


@in_place_kernel
def count_violations(
    cursors: Records,
    levels: Floats,
    shares: Floats,
    starts: Ints,
    packed: Bools,
    met: Floats,
    windows: Floats,
    memories: Records,
    tie: float,
    violations: Ints,
) -> None:
    """Count each finished episode's decisions that contradict an earlier one in its window.

    On a calendar, `met` holds the load that each request met. For one knapsack it is empty, and the load is added up.
    """
    on_calendar = len(met) > 0
    for row in range(len(cursors)):
        start = windows[row, 0]
        end = windows[row, 1]
        memory = memories[row]
        used = 0
        z = 0.0
        for j in range(starts[row], cursors[row].stop):
            z = met[j] if on_calendar else z
            if in_window(z, shares[j], start, end, False) and fits(used, to_ticks(shares[j])):
                if violates(memory, levels[j], packed[j], math.nan, tie):
                    violations[row] += 1
                remember(memory, levels[j], packed[j])
            if packed[j] and not on_calendar:
                used += to_ticks(shares[j])
                z = utilization(used)
                if z > end + EDGE:
                    break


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
            if packed[j]:
                used += ticks
    return z


def unfairness(
    cursors: Records, levels: Floats, peaks: Floats, shares: Floats, starts: Ints, taken: Ints, tie: float
) -> Floats:
    """The fewest reversals after which one price explains an episode's decisions, over the number accepted.

    `taken` lists the packed items. The best price is an accepted level, or above them all.
    """
    firsts = np.searchsorted(taken, starts)
    accepted = np.diff(firsts)
    prices = levels[taken] - tie
    reaching = np.zeros(len(taken), np.int64)
    reversals = np.zeros(len(cursors), np.int64)
    _fewest_reversals(cursors, levels, peaks, shares, starts, taken, firsts, prices, reaching, tie, reversals)
    return reversals / np.maximum(accepted, 1)


@in_place_kernel
def _fewest_reversals(
    cursors: Records,
    levels: Floats,
    peaks: Floats,
    shares: Floats,
    starts: Ints,
    taken: Ints,
    firsts: Ints,
    all_prices: Floats,
    all_reaching: Ints,
    tie: float,
    reversals: Ints,
) -> None:
    """In rising order, an episode's price number i costs the i acceptances below it and the rejections that reach it.

    An episode's own part of `taken`, `all_prices` and `all_reaching` begins at `firsts[row]`.
    """
    for row in range(len(cursors)):
        first = firsts[row]
        count = firsts[row + 1] - first
        prices = all_prices[first : first + count]
        reaching = all_reaching[first : first + count]  # The rejections that reach each price, and no higher one.
        _sort(prices)
        # Prices below number `lowest` already cost more than reversing every acceptance, so most items are skipped.
        lowest = 0
        rejected = 0
        used = 0
        j = starts[row]
        for turn in range(count + 1):
            stop = taken[first + turn] if turn < count else cursors[row].stop
            while lowest < count and j < stop:
                j = next_at_least(levels, peaks, j, stop, prices[lowest])
                if j < stop and fits(used, to_ticks(shares[j])):
                    reaching[_last_at_most(prices, levels[j])] += 1
                    rejected += 1
                    while lowest < count and lowest + rejected >= count:
                        rejected -= reaching[lowest]
                        lowest += 1
                j += 1
            if turn < count:
                used += to_ticks(shares[stop])
                j = stop + 1
        fewest = count
        for i in range(lowest, count):
            if i == 0 or prices[i] > prices[i - 1] + tie:
                fewest = min(fewest, i + rejected)
            rejected -= reaching[i]
        reversals[row] = fewest


@rule
def _sort(numbers: Floats) -> None:
    """Shell sort. With `_last_at_most`, it compiles two seconds sooner than `np.sort` and `np.searchsorted`."""
    gap = len(numbers)
    while gap > 1:
        gap = max(gap // 4, 1) | 1
        for i in range(gap, len(numbers)):
            number = numbers[i]
            j = i
            while j >= gap and numbers[j - gap] > number:
                numbers[j] = numbers[j - gap]
                j -= gap
            numbers[j] = number


@rule
def _last_at_most(rising: Floats, number: float) -> int:
    """The last position whose entry is at most `number`, as the first must be."""
    low = 0
    high = len(rising)
    while high - low > 1:
        middle = (low + high) // 2
        if rising[middle] <= number:
            low = middle
        else:
            high = middle
    return low


@in_place_kernel
def count_decisions(
    cursors: Records, levels: Floats, shares: Floats, starts: Ints, packed: Bools, by_fill: Floats, by_time: Floats
) -> None:
    """Add the items that were accepted, and all that fitted, to cells of level by utilization and of level by time."""
    _, bands, fills = by_fill.shape
    _, _, times = by_time.shape
    for row in range(len(cursors)):
        used = 0
        fill = 0
        pace = times / (starts[row + 1] - starts[row])
        for j in range(starts[row], cursors[row].stop):
            ticks = to_ticks(shares[j])
            if fits(used, ticks):
                band = min(int(levels[j] * bands), bands - 1)
                time = min(int((j - starts[row]) * pace + EDGE), times - 1)
                by_fill[_OFFERED, band, fill] += 1
                by_time[_OFFERED, band, time] += 1
                if packed[j]:
                    by_fill[_ACCEPTED, band, fill] += 1
                    by_time[_ACCEPTED, band, time] += 1
                    used += ticks
                    fill = min(int(utilization(used) * fills), fills - 1)
