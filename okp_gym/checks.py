"""Checks on users' arguments, each with a message that names the argument."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from okp_gym.arrays import Floats, Ints, read_only
from okp_gym.kernels.items import all_binary


def is_number(value: Any) -> bool:
    if type(value) in (float, int):
        return True
    # Numpy counts a length of time as an integer, in whatever unit it happens to have.
    return isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64)


def fraction(name: str, value: Any) -> float:
    if not (is_number(value) and 0 <= value <= 1):
        raise ValueError(f"{name} must be a number from 0 to 1, not {value!r}")
    return float(value)


def finite(name: str, value: Any) -> float:
    if not (is_number(value) and math.isfinite(value)):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    if not (is_number(value) and value >= 0):
        raise ValueError(f"{name} must be a number that is not negative, not {value!r}")
    return float(value)


def amount(name: str, value: Any) -> float:
    """Check a number that is finite and not negative."""
    return finite(name, non_negative(name, value))


def positive(name: str, value: Any) -> float:
    if not (is_number(value) and 0 < value < math.inf):
        raise ValueError(f"{name} must be a positive, finite number, not {value!r}")
    return float(value)


def capacities(given: Any) -> Floats:
    """Check the capacity of each resource."""
    return read_only(np.array([positive("capacity", room) for room in given]))


def whole(name: str, value: Any, least: int = 1) -> int:
    if not (is_number(value) and isinstance(value, numbers.Integral) and int(value) >= least):
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def actions(given: ArrayLike, count: int) -> Ints:
    """Check that there are `count` actions, each 0 or 1, and return them as a flat array."""
    array = np.asarray(given)
    if array.size != count:
        raise ValueError(
            f"expected {count} action(s), one for each observation, in shape ({count},); got shape {array.shape}"
        )
    if array.dtype.kind in "iub":
        flat = np.ascontiguousarray(array.ravel(), dtype=np.int64)
        if all_binary(flat):
            return flat
    wrong = array[(array != 0) & (array != 1)]
    if wrong.size:
        raise ValueError(f"an action is 0 (reject) or 1 (accept), not {wrong.tolist()[0]!r}")
    return array.ravel().astype(np.int64)
