"""The best online policy, where the items' distribution is known."""

import numpy as np

from baselines.base.policy import PricePolicy
from okp_gym.arrays import Floats
from okp_gym.policies import PROGRESS, SHARE, UTILIZATION
from okp_gym.problem import EXACT, worth_to_come
from okp_gym.sources import Source, bounds_of, item_law_of

_LARGEST_TABLE = 100_000_000


class Bellman(PricePolicy):
    """The online policy with the greatest expected value, for a source of independent items.

    It knows the items' distribution and reads the horizon from the observation. `expected_value` is what it
    earns in an episode on average, which no policy can beat.

    Args:
        source: `PowerLaw`, `CloudJobs`, or another with an `item_law`.

    Raises:
        ValueError: The source has no such law, or its table would be too large.
    """

    role = "oracle"  # Nobody knows the true distribution of real items.
    needs_horizon = True
    timekeeping = EXACT
    about = "knows the distribution of items and the horizon"

    def __init__(self, source: Source) -> None:
        self.bounds = bounds_of(source)
        law = item_law_of(source)
        if law is None:
            raise ValueError(
                f"the Bellman policy needs independent items of a known law, which {type(source).__name__} lacks"
            )
        self._law = law
        if law.items * law.units * len(law.sizes) > _LARGEST_TABLE:
            raise ValueError(f"the Bellman table for {law.items} items and {law.units} steps of capacity is too large")
        self._worth = worth_to_come(*law)
        self.expected_value = float(self._worth[0, -1])

    def _prices_for(self, rows: Floats) -> Floats:
        """What the item's room would earn later, for each unit of weight."""
        items = self._law.items
        units = self._law.units
        step = self._law.step
        later = np.minimum(np.rint(rows[:, PROGRESS] * items).astype(int) + 1, items)
        room = np.maximum(units - np.rint(rows[:, UTILIZATION] / step).astype(int), 0)
        size = np.maximum(np.rint(rows[:, SHARE] / step).astype(int), 1)
        return (self._worth[later, room] - self._worth[later, np.maximum(room - size, 0)]) / (size * step)
