"""An airline's requests as pure functions of an episode's key and a period.

`chances` holds one of Walker's alias tables for each period. Slot 0 stands for no request, and slot i + 1 for itinerary
i. A draw picks a slot evenly, and then either keeps it or takes its alias.
"""

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.kernels.jit import in_place_kernel, index, rule
from okp_gym.kernels.sampling.draws import random_bits

KEEP, ALIAS = range(2)


@rule
def itinerary_at(key: int, period: int, chances: Floats) -> int:
    """The itinerary that is asked for in a period, or -1 if none is."""
    place = np.int64(random_bits(key, period) >> np.uint64(11)) * 2.0**-53 * chances.shape[1]
    slot = int(place)
    alias = int(chances[index(period), index(slot), ALIAS])
    kept = place - slot < chances[index(period), index(slot), KEEP]
    return int(alias + (slot - alias) * kept - 1)  # A conditional would branch, unpredictably.


@in_place_kernel
def draw_itineraries(key: int, chances: Floats, itineraries: Ints) -> None:
    """Write `itinerary_at` for every period."""
    for period in range(len(itineraries)):
        itineraries[period] = itinerary_at(key, period, chances)
