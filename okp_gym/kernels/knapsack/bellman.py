"""The value of room, by backward induction over independent items."""

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.kernels.jit import index, long_kernel

# Positive floats sort as their bits do, so the leading bits of a price say where among the densities it lies.
# A table of this many slices takes the place of a binary search in the innermost loop.
_SLICES = 1 << 17


def worth_to_come(items: int, units: int, step: float, sizes: tuple[int, ...], densities: Floats) -> Floats:
    """V[t, r]: the expected value still to be packed with t items seen and r steps of room.

    V[t, r] = V[t+1, r] + E[max(w·d - (V[t+1, r] - V[t+1, r - w]), 0)], over the items that fit.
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
    _induct(worth, step, np.array(sizes, np.int64), with_sentinel, tail_sums, lookup, prices, prices.view(np.int64))
    return worth


@long_kernel
def _induct(
    worth: Floats,
    step: float,
    sizes: Ints,
    densities: Floats,
    tail_sums: Floats,
    lookup: tuple[Ints, int, int],
    prices: Floats,
    price_bits: Ints,
) -> None:
    """Fill `worth` from its last row up. `prices` and `price_bits` are two views of one scratch array."""
    firsts, lowest, shift = lookup
    count = len(densities) - 1
    rooms = len(prices)
    for seen in range(len(worth) - 2, -1, -1):
        now = worth[seen]
        later = worth[seen + 1]
        for size in sizes:
            # `left` is the room that remains after the item.
            for left in range(rooms - size):
                prices[left] = (later[index(left + size)] - later[left]) / (size * step)
            for left in range(rooms - size):
                price_slice = min((max(price_bits[left], lowest) - lowest) >> shift, _SLICES)
                cheaper = firsts[index(price_slice)]
                while densities[index(cheaper)] < prices[left]:
                    cheaper += 1
                surplus = tail_sums[index(cheaper)] - prices[left] * (count - cheaper)
                now[index(left + size)] += size * step * surplus
        for room in range(rooms):
            now[room] = later[room] + now[room] / (count * len(sizes))
