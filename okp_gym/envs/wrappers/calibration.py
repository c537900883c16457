"""The draws from an environment's source on which a wrapper sets a price or a unit."""

import numpy as np

from okp_gym.envs.wrappers.wrapping import Knapsack
from okp_gym.problem.instance import Instance
from okp_gym.sources.protocol import draws

_EPISODES = 200
_EPISODES_WITH_STAYS = 30  # Each costs a linear programme, and holds thousands of requests.
_ITEMS = 1_000_000
_SEED = 2**40  # No test seed is as large as this one.


def calibration_episodes(knapsack: Knapsack) -> list[Instance]:
    count = _EPISODES_WITH_STAYS if knapsack.departures else _EPISODES
    return draws(knapsack.source, np.random.default_rng(_SEED), count, _ITEMS)
