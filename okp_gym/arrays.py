"""Names for the array types that the project passes around."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Masks = NDArray[np.int8]
Records = NDArray[Any]
"""A structured array that compiled code reads and writes by field name."""
Record = Any
"""One entry of such an array. Only compiled code can reach its fields as attributes, so it has no Python type."""

Numbers = TypeVar("Numbers", float, Floats)
"""One number or an array of them, in a function that gives back the same."""
_Array = TypeVar("_Array", bound=np.ndarray)


def read_only(array: _Array) -> _Array:
    """Lock an array against writes and return it."""
    array.setflags(write=False)
    return array
