"""What every constant price would have packed, in one pass from the highest price down."""

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.kernels.jit import kernel, rule
from okp_gym.kernels.rules import LIMIT, TIE, fits, is_full, to_ticks

_TOO_LARGE = LIMIT + 1


@rule
def _first_fit(sums: Ints, smallest: Ints, worth: Floats) -> tuple[float, int, int]:
    """Pack the tree's items in arrival order. Returns the value, the ticks used and the last leaf reached."""
    leaves = len(sums) // 2
    value, used, last, node = 0.0, 0, 0, 1
    while True:
        if fits(used, smallest[node]):
            if not fits(used, sums[node]):
                node *= 2
                continue
            value, used, last = value + worth[node], used + sums[node], node
            if is_full(used):
                break
        while node & 1:
            node >>= 1
        if node == 0:
            break
        node += 1
    while 0 < last < leaves:
        last = 2 * last + (sums[2 * last + 1] > 0)
    return value, used, last


@kernel
def sweep(values: Floats, weights: Floats, capacity: float, order: Ints) -> tuple[Floats, Floats]:
    """The distinct densities, falling, and the value packed at each as a price. `order` sorts by density.

    Lowering the price admits one more item to a tree over arrival order. Each node holds its items' total
    size, smallest size and total value, so a first-fit packing takes or skips whole subtrees.
    """
    leaves = 1
    while leaves < len(values):
        leaves *= 2
    sums, smallest, worth = (np.zeros(2 * leaves, np.int64), np.full(2 * leaves, _TOO_LARGE), np.zeros(2 * leaves))
    prices, packed = np.empty(len(values)), np.empty(len(values))
    count, admitted, value, used, last, stale = 0, 0, 0.0, 0, 0, False
    for item in order:
        price = values[item] / weights[item]
        if not fits(0, to_ticks(weights[item] / capacity)) or (count and price == prices[count - 1]):
            continue
        while admitted < len(order):
            new = order[admitted]
            if values[new] / weights[new] < price * (1 - TIE):
                break
            admitted += 1
            ticks, node = min(to_ticks(weights[new] / capacity), _TOO_LARGE), leaves + new
            # An item that comes after the last one packed, and finds no room, changes nothing.
            stale |= node < last or fits(used, ticks)
            while node:
                sums[node] = min(sums[node] + ticks, _TOO_LARGE)
                smallest[node] = min(smallest[node], ticks)
                worth[node] += values[new]
                node >>= 1
        if stale:
            value, used, last = _first_fit(sums, smallest, worth)
            stale = False
        prices[count], packed[count] = price, value
        count += 1
    return prices[:count], packed[:count]
