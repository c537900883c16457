"""The pieces from which the stress test builds its episodes for one knapsack."""

import math
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.problem.instance import Instance

SPECK = 1e-9  # The weight of an item that only makes time pass, or shifts the utilization by next to nothing.
JUST_BELOW = 1 - 1e-10


class ItemRun(NamedTuple):
    """Some items in order. They may share one weight."""

    densities: Floats
    weights: Floats | float


def flood(density: float, to_fill: int, share: float = 1.0) -> ItemRun:
    """Return like items that fill this share of the knapsack. `to_fill` of them would fill it all."""
    return ItemRun(np.full(math.ceil(to_fill * share), density), 1 / to_fill)


def joined(*runs: ItemRun) -> Instance:
    densities = np.concatenate([run.densities for run in runs])
    weights = np.concatenate([np.broadcast_to(run.weights, len(run.densities)) for run in runs])
    return Instance(densities * weights, weights)
