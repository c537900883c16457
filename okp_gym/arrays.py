"""The array types that the project passes around."""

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


class Pool:
    """One array of `entries`, in which each row has a stretch of its own. These lie behind any that are `shared`.

    Its size stays in proportion to what the rows hold now, however long the longest stretch is.
    """

    def __init__(self, rows: int, shared: NDArray[Any]) -> None:
        self.entries = shared
        self.shared = len(shared)
        self.starts = np.full(rows, self.shared)
        self._lengths = np.zeros(rows, np.int64)
        self._rooms = np.zeros(rows, np.int64)  # How long each stretch may grow where it lies.
        self._end = self.shared

    def put(self, row: int, entries: NDArray[Any]) -> bool:
        """Replace a row's stretch. Returns whether the other rows' stretches have moved."""
        must_move = len(entries) > self._rooms[row]
        is_full = must_move and self._end + len(entries) > len(self.entries)
        if is_full:
            self._lengths[row] = 0
            self._repack(len(entries))
        if must_move:
            self.starts[row] = self._end
            self._rooms[row] = len(entries)
            self._end += len(entries)
        self._lengths[row] = len(entries)
        self.entries[self.starts[row] :][: len(entries)] = entries
        return bool(is_full)

    def _repack(self, coming: int) -> None:
        """Move the stretches to a new array. Each gets room for twice the mean length, so that few must move again."""
        held = int(self._lengths.sum())
        self._rooms = np.maximum(self._lengths, 2 * held // len(self._lengths))
        starts = self.shared + self._rooms.cumsum() - self._rooms
        self._end = self.shared + int(self._rooms.sum())
        packed = np.empty((self._end + held + 2 * coming, *self.entries.shape[1:]), self.entries.dtype)
        packed[: self.shared] = self.entries[: self.shared]
        for old, new, length in zip(self.starts.tolist(), starts.tolist(), self._lengths.tolist(), strict=True):
            packed[new : new + length] = self.entries[old : old + length]
        self.starts = starts
        self.entries = packed
