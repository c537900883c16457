"""The fractional knapsack of each cell, kept up to date as requests go by. The terms are in `hindsight.cells`.

A cell's pieces lie in its slots in order of falling density, and a Fenwick tree over the slots sums the shares and the
values of the pieces that are still to come.
"""

from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints, Records
from okp_gym.kernels.jit import in_place_kernel, long_rule, rule

# A request's pieces run from `first` up to `stop`. If it has none, all of its value is `sure`.
REQUEST = np.dtype([("first", "i8"), ("stop", "i8"), ("value", "f8"), ("sure", "f8")])
# A piece's slot is counted from the first of its cell.
PIECE = np.dtype([("cell", "i8"), ("slot", "i8"), ("share", "f8")])
SLOT = np.dtype([("density", "f8"), ("tree_share", "f8"), ("tree_value", "f8")])
CELL = np.dtype([("first", "i8"), ("stop", "i8"), ("room", "f8")])


class Tables(NamedTuple):
    """One episode's records, or those of many with a row for each."""

    requests: Records
    pieces: Records
    slots: Records
    cells: Records


class Changes(NamedTuple):
    """What one request did in each row.

    value: what it was worth.
    bound: the change in the bound on what is still to be earned.
    cost: how far packing it lowers that bound, beyond what its passing does.
    """

    value: Floats
    bound: Floats
    cost: Floats


@in_place_kernel
def first_bound(tables: Tables) -> float:
    """Of one episode, before its first request."""
    bound = 0.0
    for request in tables.requests:
        bound += request.sure
    for cell in tables.cells:
        bound += _best_fill(tables.slots[cell.first : cell.stop], cell.room)
    return bound


@in_place_kernel
def pass_requests(tables: Tables, positions: Ints, decided: Bools, packed: Bools, changes: Changes) -> None:
    """Take each row's next request out of its cells, with its room if it was packed. `changes` start at 0."""
    for row in range(len(positions)):
        if not decided[row]:
            continue
        request = tables.requests[row, positions[row]]
        changes.value[row] = request.value
        changes.bound[row] = -request.sure
        for piece in tables.pieces[row, request.first : request.stop]:
            cell = tables.cells[row, piece.cell]
            slots = tables.slots[row, cell.first : cell.stop]
            room_left = max(cell.room - piece.share, 0.0)
            before = _best_fill(slots, cell.room)
            _remove(slots, piece.slot, piece.share)
            if_rejected = _best_fill(slots, cell.room)
            if_packed = _best_fill(slots, room_left)
            changes.cost[row] += if_rejected - if_packed
            changes.bound[row] += (if_packed if packed[row] else if_rejected) - before
            if packed[row]:
                cell.room = room_left


@long_rule
def _best_fill(slots: Records, room: float) -> float:
    """The value of the densest pieces that fit whole, and of the part of the next that does."""
    stride = 1
    while 2 * stride <= len(slots):
        stride *= 2
    whole = 0
    value = 0.0
    while stride:
        if whole + stride <= len(slots) and slots[whole + stride - 1].tree_share <= room:
            whole += stride
            room -= slots[whole - 1].tree_share
            value += slots[whole - 1].tree_value
        stride //= 2
    return value + room * slots[whole].density if whole < len(slots) else value


@rule
def _remove(slots: Records, slot: int, share: float) -> None:
    value = share * slots[slot].density
    node = slot + 1
    while node <= len(slots):
        slots[node - 1].tree_share -= share
        slots[node - 1].tree_value -= value
        node += node & -node
