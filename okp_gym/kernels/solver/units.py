"""Finding the unit that a list of numbers are all multiples of, such as 0.01 for 0.03 and 0.05."""

import math

from okp_gym.arrays import Floats
from okp_gym.kernels.jit import long_rule, rule

ROUNDING = 2e-15
_MOST_UNITS = 1e12


@rule
def _is_whole(x: float) -> bool:
    return abs(x - math.floor(x + 0.5)) <= x * ROUNDING


@rule
def _denominator(x: float) -> float:
    """The first denominator of x's continued fraction that makes x whole, or 0."""
    previous = 0.0
    current = 1.0
    rest = x
    while x * current < _MOST_UNITS and current < _MOST_UNITS:
        if _is_whole(x * current):
            return current
        rest = 1.0 / (rest % 1.0)
        following = (rest // 1.0) * current + previous
        previous = current
        current = following
    return 0.0


@long_rule
def common_unit(numbers: Floats) -> float:
    """The largest unit of which every number is a multiple to within ROUNDING, or 0 if none is found."""
    divisor = 0  # Whole numbers have their greatest common divisor.
    for x in numbers:
        if x >= 2.0**53 or x != int(x):
            break
        if divisor != 1:
            divisor = math.gcd(divisor, int(x))
    else:
        return float(divisor)
    parts = 1.0  # Otherwise cut the first number into ever more parts, until a part divides all the others.
    per_unit = 1.0 / numbers[0]
    for x in numbers:
        if x * per_unit >= _MOST_UNITS:
            return 0.0
        if not _is_whole(x * per_unit):
            parts *= _denominator(x * per_unit)
            if not 0.0 < parts < _MOST_UNITS:
                return 0.0
            per_unit = parts / numbers[0]
    return numbers[0] / parts
