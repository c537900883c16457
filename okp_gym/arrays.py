"""Names for the array types that the project passes around."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Masks = NDArray[np.int8]
Records = NDArray[Any]
"""A structured array that compiled code reads and writes by field name."""
Record = Any
"""One entry of such an array, whose fields are its attributes."""

Numbers = TypeVar("Numbers", float, Floats)
"""One number or an array of them, in a function that gives back the same."""
_Array = TypeVar("_Array", bound=np.ndarray)


def record_type(fields: Any, align: bool = False) -> np.dtype[Any]:
    """Return the dtype of such an array. Its entries have attributes in plain Python too, as with the JIT off."""
    return np.dtype((np.record, np.dtype(fields, align=align)))


def read_only(array: _Array) -> _Array:
    """Lock an array against writes and return it."""
    array.setflags(write=False)
    return array


def settled(numbers: ArrayLike) -> Floats:
    """Floats that will not change. A locked array is kept as it is, as is a slice of one; anything else is copied."""
    locked = isinstance(numbers, np.ndarray) and not numbers.flags.writeable
    owner = getattr(numbers, "base", None)
    if locked and owner is not None:
        locked = isinstance(owner, np.ndarray) and owner.base is None and not owner.flags.writeable
    return read_only(np.array(numbers, dtype=np.float64, copy=None if locked else True, order="C"))
