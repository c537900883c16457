"""Sorting items by falling density, but only as far as the solver looks."""

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.kernels.jit import index, long_rule, rule


@rule
def _pivot(densities: Floats, low: int, high: int) -> float:
    """The median of three entries, at places that no regular pattern in the input lines up with."""
    size = high - low
    a = densities[low + int(size * 0.1459)]
    b = densities[low + int(size * 0.4721)]
    c = densities[low + int(size * 0.8541)]
    return max(min(a, b), min(max(a, b), c))


@rule
def _near_break(densities: Floats, order: Ints, sizes: Ints, low: int, high: int, room: int) -> float:
    """Where few of the items can be packed, the densest of a sample cuts off far more than the median would."""
    count = high - low
    sampled = 0.0
    for k in range(8):
        sampled += sizes[order[low + count * k // 8]]
    draws = int(min(sampled / 8 * count / (4.0 * room + 1.0), 64.0, count / 16))
    pivot = _pivot(densities, low, high)
    if draws < 4:
        return pivot
    for k in range(draws):  # Steps of the golden ratio spread evenly.
        pivot = max(pivot, densities[low + int(count * (k * 0.6180339887 % 1.0))])
    return pivot


@rule
def _gather(densities: Floats, order: Ints, low: int, high: int, least: float) -> int:
    """Move the densities of at least `least` to the front of the range, and return where they end."""
    for position in range(low, high):
        # Always swap, and only sometimes advance: a branch on the comparison would be mispredicted half the time.
        i = index(position)
        front = index(low)
        density = densities[i]
        item = order[i]
        densities[i] = densities[front]
        order[i] = order[front]
        densities[front] = density
        order[front] = item
        low += density >= least
    return low


@long_rule
def _split(
    densities: Floats, order: Ints, settled: Bools, sizes: Ints, low: int, high: int, pivot: float
) -> tuple[int, int]:
    """Partition a range around one of its densities. Returns the run equal to it, which is now in its final place."""
    last = _gather(densities, order, low, high, pivot)
    first = _gather(densities, order, low, last, np.nextafter(pivot, np.inf))
    for position in range(first, last):
        settled[position] = True
    if last - first > 2:
        _group_copies(order[first:last], sizes)
    return first, last


@rule
def _scramble(size: int) -> np.uint64:
    mixed = np.uint64(size) * np.uint64(0x9E3779B97F4A7C15)
    return (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)


@rule
def _group_copies(run: Ints, sizes: Ints) -> None:
    """Put equal sizes side by side, so the solver can take copies in bundles.

    The order among sizes is scrambled: a core of nearly equal sizes is slow to find an exact fill.
    """
    gap = len(run)
    while gap > 1:  # Shell sort: in place, and one pass a gap when the run holds only copies.
        gap = max(gap * 5 // 11, 1)
        for i in range(gap, len(run)):
            item = run[i]
            j = i
            while j >= gap and _scramble(sizes[run[j - gap]]) > _scramble(sizes[item]):
                run[j] = run[j - gap]
                j -= gap
            run[j] = item


@long_rule
def settle(densities: Floats, order: Ints, settled: Bools, sizes: Ints, position: int) -> None:
    """Put in `position` the item that a full sort would put there."""
    if not 0 <= position < len(order) or settled[position]:
        return
    low = position
    high = position + 1
    while low > 0 and not settled[low - 1]:
        low -= 1
    while high < len(order) and not settled[high]:
        high += 1
    while not settled[position]:
        first, last = _split(densities, order, settled, sizes, low, high, _pivot(densities, low, high))
        if position < first:
            high = first
        else:
            low = last


@rule
def find_break(densities: Floats, order: Ints, settled: Bools, sizes: Ints, room: int) -> tuple[int, int]:
    """The position of the first item that a greedy packing cannot take, and the room it leaves."""
    low = 0
    high = len(order)
    while low < high:
        pivot = _near_break(densities, order, sizes, low, high, room)
        first, last = _split(densities, order, settled, sizes, low, high, pivot)
        left = room
        position = low
        while position < last and sizes[order[position]] <= left:
            left -= sizes[order[position]]
            position += 1
        if position < first:
            high = first
        elif position < last:
            return position, left
        else:
            low = last
            room = left
    return low, room
