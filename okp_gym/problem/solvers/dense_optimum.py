"""The optimum by a table over the whole capacity, for whole weights that defeat the search around the break item.

Each half of the items gets a table, the two tell how the room is best shared, and so on down: that takes twice the
time of one table, and no memory for a trail. Where value is proportional to weight, a table is one bit a unit.
"""

import time
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.kernels.solver.tables import add_to_sums, add_to_values, best_sums

_SECONDS_AN_ENTRY = 2e-9  # Roughly, with the halving.


@dataclass(frozen=True)
class Dense:
    """Items of whole sizes, for a capacity of `limit`."""

    values: Floats
    sizes: Ints
    limit: int

    @cached_property
    def _by_bits(self) -> bool:
        densities = self.values / self.sizes
        return bool(densities.max() <= densities.min() * (1 + 1e-14))

    @property
    def _entries(self) -> int:
        return self.limit // 64 + 1 if self._by_bits else self.limit + 1

    @property
    def memory(self) -> int:
        return 16 * self._entries

    @property
    def seconds(self) -> float:
        return len(self.sizes) * self._entries * _SECONDS_AN_ENTRY

    def solve(self, deadline: float) -> list[int] | None:
        """The items to pack, or None if the time runs out."""
        chosen = []
        parts = [(np.argsort(self.sizes, kind="stable"), self.limit)]
        while parts:
            items, room = parts.pop()
            items = items[self.sizes[items] <= room]
            if self.sizes[items].sum(dtype=object) <= room:
                chosen += items.tolist()
                continue
            halves = (items[::2], items[1::2])
            rooms = self._divide_room(*halves, room, deadline)
            if rooms is None:
                return None
            parts += zip(halves, rooms, strict=True)
        return chosen

    def _divide_room(self, first: Ints, second: Ints, room: int, deadline: float) -> tuple[int, int] | None:
        """The room that each set of items has in the best packing of both, or None if the time runs out."""
        tables: Any
        if self._by_bits:
            tables = np.zeros((2, room // 64 + 1), np.uint64)
            tables[:, 0] = 1  # No items at all weigh 0.
        else:
            tables = np.zeros((2, room + 1))
        for table, items in zip(tables, (first, second), strict=True):
            reach = 0
            for size, value in zip(self.sizes[items].tolist(), self.values[items].tolist(), strict=True):
                if time.monotonic() > deadline:
                    return None
                if self._by_bits:
                    add_to_sums(table, size, reach)
                else:
                    add_to_values(table, size, value)
                reach = min(reach + size, room)
        if self._by_bits:
            return best_sums(tables[0], tables[1], room)
        tables[0] += tables[1, ::-1]
        first_room = int(tables[0].argmax())
        return first_room, room - first_room
