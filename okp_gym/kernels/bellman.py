"""The value of room, by backward induction over independent items."""

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.kernels.jit import index, long_kernel

# Positive floats sort as their bits do, so the leading bits of a price say where among the densities it lies.
_SLICES = 1 << 17


def worth_to_come(items: int, units: int, step: float, sizes: tuple[int, ...], densities: Floats) -> Floats:
    """V[t, r]: the expected value still to be packed with t items seen and r steps of room.

    V[t, r] = V[t+1, r] + E[max(w·d - (V[t+1, r] - V[t+1, r - w]), 0)], over the items that fit.
    """
    densities = np.sort(np.asarray(densities, float), axis=None)
    if not (len(densities) and 0 < densities[0] <= densities[-1] < np.inf and min(sizes, default=0) >= 1 and step > 0):
        raise ValueError("an item law needs positive, finite densities, sizes of at least 1 and a positive step")
    tail_sums = np.append(np.cumsum(densities[::-1])[::-1], 0.0)
    bits = densities.view(np.int64) - densities.view(np.int64)[0]
    shift = (int(bits[-1]) // _SLICES).bit_length()
    firsts, worth = np.searchsorted(bits >> shift, np.arange(_SLICES + 1)), np.zeros((items + 1, units + 1))
    _induct(worth, step, np.array(sizes, np.int64), np.append(densities, np.inf), tail_sums, firsts, shift)
    return worth


@long_kernel
def _induct(
    worth: Floats, step: float, sizes: Ints, densities: Floats, tails: Floats, firsts: Ints, shift: int
) -> None:
    count, prices = len(densities) - 1, np.empty(worth.shape[1])
    bits, lowest = prices.view(np.int64), densities.view(np.int64)[0]
    for seen in range(len(worth) - 2, -1, -1):
        now, later = worth[seen], worth[seen + 1]
        for size in sizes:
            fitting, more, gains = max(len(later) - size, 0), later[size:], now[size:]
            for left in range(fitting):
                prices[left] = (more[left] - later[left]) / (size * step)
            for left in range(fitting):
                cheaper = firsts[index(min((max(bits[left], lowest) - lowest) >> shift, _SLICES))]
                while densities[index(cheaper)] < prices[left]:
                    cheaper += 1
                gains[left] += size * step * (tails[index(cheaper)] - prices[left] * (count - cheaper))
        for room in range(len(now)):
            now[room] = later[room] + now[room] / (count * len(sizes))
