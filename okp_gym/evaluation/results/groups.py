"""Which episodes count as one piece of evidence, since an interval may narrow only with independent ones."""

from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.sources.protocol import Source, block_length_of
from okp_gym.sources.traces import Traces, distinct_numbers

# More episodes make the blocks longer, and so less alike, and not more numerous.
_MOST_BLOCKS = 10


class Groups(NamedTuple):
    """For each episode, the number of its group. Without `numbers`, each episode is a group of its own.

    A group holds the plays of one trace or, with `are_blocks`, consecutive episodes that depend on one another.
    """

    numbers: Ints | None = None
    are_blocks: bool = False

    def means(self, measured: Floats) -> Floats:
        """Return each group's mean, given a number for each episode."""
        if self.numbers is None:
            return measured
        counts = np.bincount(self.numbers)
        return np.bincount(self.numbers, measured)[counts > 0] / counts[counts > 0]

    def among(self, episodes: Ints) -> "Groups":
        """Return the groups of some of the episodes."""
        return self if self.numbers is None else self._replace(numbers=self.numbers[episodes])


SINGLE_EPISODES = Groups()


def groups_of(source: Source, episodes: int) -> Groups:
    """Return the groups of the episodes that `evaluate` plays from a source."""
    places = np.arange(episodes)
    if isinstance(source, Traces):
        places = distinct_numbers(source)[places % len(source)]
    distinct = int(places.max()) + 1
    length = block_length_of(source)
    if length == 1:
        return SINGLE_EPISODES if distinct == episodes else Groups(places)
    blocks = min(max(distinct // length, 1), _MOST_BLOCKS)
    return Groups(places * blocks // distinct, are_blocks=True)
