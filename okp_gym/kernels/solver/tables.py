"""Dynamic programming over every whole unit of the capacity, one item at a time."""

import numpy as np
from numpy.typing import NDArray

from okp_gym.arrays import Floats
from okp_gym.kernels.jit import in_place_kernel, index


@in_place_kernel
def add_to_sums(bits: NDArray[np.uint64], size: int, reach: int) -> None:
    """Bit s says whether some items weigh s together, of which none is set beyond `reach`. Add one more item."""
    words = size // 64
    up = np.uint64(size % 64)
    down = np.uint64(63 - size % 64)  # And one more below: a single shift by 64 is undefined.
    for i in range(min((reach + size) // 64, len(bits) - 1), words, -1):
        bits[index(i)] |= bits[index(i - words)] << up | bits[index(i - words - 1)] >> down >> np.uint64(1)
    if words < len(bits):
        bits[words] |= bits[0] << up


@in_place_kernel
def best_sums(first: NDArray[np.uint64], second: NDArray[np.uint64], limit: int) -> tuple[int, int]:
    """A sum from each set, with the greatest total within the limit."""
    best = -1
    chosen = (0, 0)
    b = limit
    for word in range(len(first)):
        if not first[word]:
            continue
        for a in range(64 * word, min(64 * word + 63, limit) + 1):
            if first[word] >> np.uint64(a % 64) & np.uint64(1):
                b = min(b, limit - a)
                while not second[b // 64] >> np.uint64(b % 64) & np.uint64(1):
                    if second[b // 64]:
                        b -= 1
                    else:  # Skip an empty word.
                        b = b // 64 * 64 - 1
                if a + b > best:
                    best = a + b
                    chosen = (a, b)
                if best == limit:
                    return chosen
    return chosen


@in_place_kernel
def add_to_values(best: Floats, size: int, value: float) -> None:
    """Entry r is the most that fits in r units. Add one more item."""
    for room in range(len(best) - 1, size - 1, -1):
        best[index(room)] = max(best[index(room)], best[index(room - size)] + value)
