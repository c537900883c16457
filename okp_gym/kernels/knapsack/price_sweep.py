"""What every constant price would have packed, in one pass from the highest price down."""

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.kernels.jit import in_place_kernel, rule
from okp_gym.kernels.rules import LIMIT, TIE, fits, fits_alone, is_full, to_ticks

_TOO_LARGE = LIMIT + 1


@rule
def _first_fit(sums: Ints, smallest: Ints, worth: Floats) -> tuple[float, int, int]:
    """Pack the tree's items in arrival order. Returns the value, the ticks used and the last leaf reached."""
    leaves = len(sums) // 2
    value = 0.0
    used = 0
    last = 0
    node = 1
    while True:
        if fits(used, smallest[node]):
            if not fits(used, sums[node]):
                node *= 2
                continue
            value += worth[node]
            used += sums[node]
            last = node
            if is_full(used):
                break
        while node & 1:  # Climb to the first subtree that has another to its right.
            node >>= 1
        if node == 0:
            break
        node += 1
    while 0 < last < leaves:
        last = 2 * last + (sums[2 * last + 1] > 0)
    return value, used, last


def sweep(values: Floats, weights: Floats, capacity: float, order: Ints) -> tuple[Floats, Floats]:
    """The distinct densities, falling, and the value packed at each as a price. `order` sorts by density.

    Lowering the price admits one more item to a tree over arrival order. Each node holds its items' total
    size, smallest size and total value, so a first-fit packing takes or skips whole subtrees.
    """
    leaves = 1
    while leaves < len(values):
        leaves *= 2
    sums = np.zeros(2 * leaves, np.int64)
    smallest = np.full(2 * leaves, _TOO_LARGE, np.int64)
    worth = np.zeros(2 * leaves)
    prices = np.empty(len(values))
    packed = np.empty(len(values))
    count = _sweep(values, weights, capacity, order, sums, smallest, worth, prices, packed)
    return prices[:count], packed[:count]


@in_place_kernel
def _sweep(
    values: Floats,
    weights: Floats,
    capacity: float,
    order: Ints,
    sums: Ints,
    smallest: Ints,
    worth: Floats,
    prices: Floats,
    packed: Floats,
) -> int:
    """Fill `prices` and `packed`, starting from an empty tree. Returns how many prices there are."""
    leaves = len(sums) // 2
    count = 0
    admitted = 0
    value = 0.0
    used = 0
    last = 0
    for item in order:
        price = values[item] / weights[item]
        if not fits_alone(weights[item] / capacity):
            continue
        if count > 0 and price == prices[count - 1]:
            continue
        stale = False
        while admitted < len(order):
            new = order[admitted]
            if values[new] / weights[new] < price * (1 - TIE):
                break
            admitted += 1
            ticks = min(to_ticks(weights[new] / capacity), _TOO_LARGE)
            node = leaves + new
            # An item that comes after the last one packed, and finds no room, changes nothing.
            if node < last or fits(used, ticks):
                stale = True
            while node:
                sums[node] = min(sums[node] + ticks, _TOO_LARGE)
                smallest[node] = min(smallest[node], ticks)
                worth[node] += values[new]
                node >>= 1
        if stale:
            value, used, last = _first_fit(sums, smallest, worth)
        prices[count] = price
        packed[count] = value
        count += 1
    return count
