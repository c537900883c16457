"""The shape of price that ZCL, ECT and the stretched baseline share, which kernels can follow unaided."""

import math

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.kernels.jit import kernel, rule
from okp_gym.kernels.rules import EDGE

Curve = tuple[float, float, float, float]
"""L, U, the utilization up to which the price is L, and the rate of the rise to U after it."""


@rule
def curve_price(z: float, curve: Curve) -> float:
    low, high, flat, rate = curve
    return low if z <= flat + EDGE else high * math.exp(rate * (z - 1.0))


@kernel
def curve_prices(z: Floats, curve: Curve) -> Floats:
    prices = np.empty(len(z))
    for i in range(len(z)):
        prices[i] = curve_price(z[i], curve)
    return prices
