"""Single passes over an instance's items, or a batch's actions."""

import math

from okp_gym.arrays import Floats, Ints
from okp_gym.kernels.jit import kernel
from okp_gym.kernels.rules import fits, to_ticks


@kernel
def first_unusual(values: Floats, weights: Floats) -> int:
    """The first item whose value, weight or density is not positive and finite, or -1."""
    usual = True
    for item in range(len(values)):  # Without a way out, this loop is vectorised.
        usual &= (
            (weights[item] > 0.0) & (values[item] / weights[item] > 0.0) & (values[item] / weights[item] < math.inf)
        )
    for item in range(0 if usual else len(values)):
        if not (weights[item] > 0.0 and 0.0 < values[item] / weights[item] < math.inf):
            return item
    return -1


@kernel
def density_range(values: Floats, weights: Floats, capacity: float) -> tuple[float, float]:
    low, high = math.inf, 0.0
    for item in range(len(values)):
        density = values[item] / weights[item]
        if not low <= density <= high and fits(0, to_ticks(weights[item] / capacity)):
            low, high = min(low, density), max(high, density)
    return low, high


@kernel
def largest_share(weights: Floats, capacity: float) -> float:
    """Among the items that fit."""
    largest = 0.0
    for weight in weights:
        if weight > largest and fits(0, to_ticks(weight / capacity)):
            largest = weight
    return min(largest / capacity, 1.0)


@kernel
def all_binary(actions: Ints) -> bool:
    bits = 0
    for row in range(len(actions)):
        bits |= actions[row]
    return bits >> 1 == 0
