"""Single passes over an instance's items, or a batch's actions."""

import math

from okp_gym.arrays import Floats, Ints
from okp_gym.kernels.jit import in_place_kernel
from okp_gym.kernels.rules import fits_alone


@in_place_kernel
def first_unusual(values: Floats, weights: Floats) -> int:
    """The first item whose value, weight or density is not positive and finite, or -1."""
    all_usual = True
    for item in range(len(values)):  # Without a way out, this loop is vectorised.
        density = values[item] / weights[item]
        all_usual &= (weights[item] > 0.0) & (density > 0.0) & (density < math.inf)
    if all_usual:
        return -1
    for item in range(len(values)):
        if not (weights[item] > 0.0 and 0.0 < values[item] / weights[item] < math.inf):
            return item
    return -1


@in_place_kernel
def density_range(values: Floats, weights: Floats, capacity: float) -> tuple[float, float]:
    """The lowest and the highest density among the items that fit."""
    low = math.inf
    high = 0.0
    for item in range(len(values)):
        density = values[item] / weights[item]
        if density < low and fits_alone(weights[item] / capacity):
            low = density
        if density > high and fits_alone(weights[item] / capacity):
            high = density
    return low, high


@in_place_kernel
def largest_share(weights: Floats, capacity: float) -> float:
    """Among the items that fit."""
    largest = 0.0
    for weight in weights:
        if weight > largest and fits_alone(weight / capacity):
            largest = weight
    return min(largest / capacity, 1.0)


@in_place_kernel
def all_binary(actions: Ints) -> bool:
    bits = 0
    for row in range(len(actions)):
        bits |= actions[row]
    return bits >> 1 == 0
