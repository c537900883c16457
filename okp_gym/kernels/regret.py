"""The fractional knapsack of each cell, kept up to date as requests go by. The terms are in `hindsight.cells`.

A cell's pieces lie in its slots in order of falling density, and a Fenwick tree over the slots sums the shares and the
values of the pieces that are still to come.
"""

from typing import NamedTuple

from okp_gym.arrays import Bools, Floats, Ints, Records, record_type
from okp_gym.kernels.jit import in_place_kernel, long_rule, rule

# A request's pieces run from `first` up to `stop`. If it has none, all of its value is `sure`.
REQUEST = record_type([("first", "i8"), ("stop", "i8"), ("value", "f8"), ("sure", "f8")])
# A piece's slot is counted from the first of its cell.
PIECE = record_type([("cell", "i8"), ("slot", "i8"), ("share", "f8")])
SLOT = record_type([("density", "f8"), ("tree_share", "f8"), ("tree_value", "f8")])
CELL = record_type([("first", "i8"), ("stop", "i8"), ("room", "f8")])


class Tables(NamedTuple):
    """One episode's records, or those of many end to end."""

    requests: Records
    pieces: Records
    slots: Records
    cells: Records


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
def pass_request(
    requests: Records, pieces: Records, slots: Records, cells: Records, position: int, packed: bool
) -> tuple[float, float, float, float]:
    """Take one request out of an episode's cells, with its room if it was packed. These are the fields of `Tables`.

    Returns its value, the change in the bound, the regret, and how far packing it lowers the bound beyond its passing.
    """
    request = requests[position]
    change = -request.sure
    cost = 0.0
    for piece in pieces[request.first : request.stop]:
        cell = cells[piece.cell]
        own = slots[cell.first : cell.stop]
        room_left = max(cell.room - piece.share, 0.0)
        before = _best_fill(own, cell.room)
        _remove(own, piece.slot, piece.share)
        if_rejected = _best_fill(own, cell.room)
        if_packed = _best_fill(own, room_left)
        cost += if_rejected - if_packed
        change += (if_packed if packed else if_rejected) - before
        if packed:
            cell.room = room_left
    regret = min(request.value * packed + change, 0.0)  # Only rounding could make it positive.
    return request.value, change, regret, cost


@in_place_kernel
def pass_requests(
    tables: Tables, starts: Ints, positions: Ints, decided: Bools, packed: Bools, results: Floats
) -> None:
    """Pass the next request of each row that has `decided`.

    `starts` says where a row's records begin in each table. It and the `results` have a column for each row.
    """
    for row in range(len(positions)):
        if decided[row]:
            requests = tables.requests[starts[0, row] :]
            pieces = tables.pieces[starts[1, row] :]
            slots = tables.slots[starts[2, row] :]
            cells = tables.cells[starts[3, row] :]
            passed = pass_request(requests, pieces, slots, cells, positions[row], packed[row])
            results[0, row], results[1, row], results[2, row], results[3, row] = passed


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
