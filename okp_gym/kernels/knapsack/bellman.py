"""The value of room, by backward induction over independent items."""

from collections.abc import Callable

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.kernels.jit import index, long_kernel
from okp_gym.kernels.rules import in_window

# Positive floats sort as their bits do, so the leading bits of a price say where among the densities it lies.
# A table of this many slices takes the place of a binary search in the innermost loop.
_SLICES = 1 << 17
# The prices that the search tries in its first round, and in each later one.
_FIRST_ROUND = 17
_LATER_ROUND = 5


def worth_to_come(
    items: int, units: int, step: float, sizes: tuple[int, ...], densities: Floats, alpha: float = 0.0
) -> tuple[Floats, float | None]:
    """Return the table V, and the best price for the window [0, alpha], which is None if alpha is 0.

    V[t, r] is the expected value still to be packed with t items seen and r steps of room:

        V[t, r] = V[t+1, r] + E[w·d - (V[t+1, r] - V[t+1, r - w])], over the items that fit and are accepted.

    An item that the window judges is accepted if it meets the window's price, and any other if its term is positive.
    """
    densities = np.sort(np.asarray(densities, float), axis=None)
    if not (len(densities) and 0 < densities[0] <= densities[-1] < np.inf and min(sizes, default=0) >= 1 and step > 0):
        raise ValueError("an item law needs positive, finite densities, sizes of at least 1 and a positive step")
    tail_sums = np.append(np.cumsum(densities[::-1])[::-1], 0.0)
    bits = densities.view(np.int64)
    lowest = int(bits[0])
    shift = ((int(bits[-1]) - lowest) // _SLICES).bit_length()
    firsts = np.searchsorted((bits - lowest) >> shift, np.arange(_SLICES + 1))
    lookup = (firsts, lowest, shift)
    worth = np.zeros((items + 1, units + 1))
    prices = np.empty(units + 1)
    with_sentinel = np.append(densities, np.inf)
    law = (step, np.array(sizes, np.int64), with_sentinel, tail_sums)
    # The window starts at 0, so it judges exactly the items that leave at least this much room.
    edge = units - sum(in_window(0.0, used * step, 0.0, alpha, False) for used in range(1, units + 1))

    def fill(price: float, least_room: int) -> float:
        window = (edge, int(np.searchsorted(densities, price)))
        _induct(worth, least_room, window, *law, lookup, prices, prices.view(np.int64))
        return float(worth[0, -1])

    fill(np.inf, 0)
    if not alpha:
        return worth, None
    # Room never grows, so the part of the table past the window is the same at every price.
    # The sentinel is a candidate too: it stands for rejecting everything in the window.
    best = _best_of(np.unique(with_sentinel), lambda price: fill(price, edge + 1))
    fill(best, edge + 1)
    return worth, best


def _best_of(prices: Floats, value_at: Callable[[float], float]) -> float:
    """Search sorted prices on ever finer grids, each between the neighbours of the best on the last.

    This finds the best of all if the first grid holds every price, or if the value has a single peak.
    """
    values: dict[int, float] = {}
    low, high, points = 0, len(prices) - 1, _FIRST_ROUND
    while True:
        places = np.unique(np.linspace(low, high, points).round().astype(int))
        values |= {place: value_at(prices[place]) for place in places.tolist() if place not in values}
        if len(places) > high - low:
            return float(prices[max(values, key=values.__getitem__)])
        best = int(np.argmax([values[place] for place in places]))
        low, high, points = places[max(best - 1, 0)], places[min(best + 1, len(places) - 1)], _LATER_ROUND


@long_kernel
def _induct(
    worth: Floats,
    least_room: int,
    window: tuple[int, int],
    step: float,
    sizes: Ints,
    densities: Floats,
    tail_sums: Floats,
    lookup: tuple[Ints, int, int],
    prices: Floats,
    price_bits: Ints,
) -> None:
    """Fill the columns of `worth` from `least_room` on, from its last row up.

    `window` holds the least room that a judged item leaves, and the number of densities below the window's price.
    `prices` and `price_bits` are two views of one scratch array.
    """
    edge, below_window_price = window
    firsts, lowest, shift = lookup
    count = len(densities) - 1
    rooms = len(prices)
    for seen in range(len(worth) - 2, -1, -1):
        now = worth[seen]
        later = worth[seen + 1]
        now[least_room:] = 0.0
        for size in sizes:
            # `left` is the room that remains after the item.
            lefts = range(max(least_room - size, 0), rooms - size)
            for left in lefts:
                prices[index(left)] = (later[index(left + size)] - later[index(left)]) / (size * step)
            for left in lefts:
                price = prices[index(left)]
                cheaper = below_window_price
                if left < edge:
                    price_slice = min((max(price_bits[index(left)], lowest) - lowest) >> shift, _SLICES)
                    cheaper = firsts[index(price_slice)]
                    while densities[index(cheaper)] < price:
                        cheaper += 1
                surplus = tail_sums[index(cheaper)] - price * (count - cheaper)
                now[index(left + size)] += size * step * surplus
        for room in range(least_room, rooms):
            now[room] = later[room] + now[room] / (count * len(sizes))
