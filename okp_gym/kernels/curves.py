"""The shape of price that ZCL, ECT and the stretched baseline share, which kernels can follow unaided."""

import math
from typing import NamedTuple

from okp_gym.kernels.jit import rule
from okp_gym.kernels.rules import EDGE


class Curve(NamedTuple):
    """The price is `low` up to utilization `flat`, and then rises at `rate` to reach `high` at 1."""

    low: float
    high: float
    flat: float
    rate: float


@rule
def curve_price(z: float, curve: tuple[float, float, float, float]) -> float:
    low, high, flat, rate = curve
    if z <= flat + EDGE:
        return low
    return high * math.exp(rate * (z - 1.0))
