"""Calendars: amounts that change in steps over time, such as the load of each resource.

Row r has `counts[r]` stretches of time, the latest first, so that those that have passed drop off its end. Stretch k
runs from `edges[r, k + 1]` up to `edges[r, k]`, and has the amounts `amounts[r, k]`. The first never ends.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.kernels.jit import index, rule

# Adding a stay cuts at most two stretches. One that starts now and never ends cuts none.
SPARE = 2

Stretches = tuple[int, int]
"""The last and the first in time of some neighbouring stretches."""


class Calendars(NamedTuple):
    edges: Floats
    amounts: Any
    counts: Ints


def blank_calendars(rows: int, columns: int, kind: type, slots: int = 1) -> Calendars:
    edges = np.zeros((rows, slots + 1))
    edges[:, 0] = math.inf
    edges[:, 1] = -math.inf
    return Calendars(edges, np.zeros((rows, slots, columns), kind), np.ones(rows, np.int64))


def with_spare(calendars: Calendars, spare: int = SPARE) -> Calendars:
    """The same calendars, or wider copies, in which every row has so many slots free. Compiled code trusts that."""
    edges, amounts, counts = calendars
    slots = amounts.shape[1]
    lacking = int(counts.max(initial=0)) + spare - slots
    if lacking <= 0:
        return calendars
    more = (0, max(lacking, slots // 4))
    return Calendars(np.pad(edges, ((0, 0), more)), np.pad(amounts, ((0, 0), more, (0, 0))), counts)


def stored(calendars: Calendars) -> dict[str, Any]:
    """The first row, for a file."""
    count = calendars.counts[0]
    return {"edges": calendars.edges[0, : count + 1], "amounts": calendars.amounts[0, :count]}


def restored(content: dict[str, Any], like: Calendars) -> Calendars:
    edges = np.array(content["edges"], float)
    count = len(edges) - 1
    if count < 1 or edges[0] != math.inf or not (edges[1:] < edges[:-1]).all():
        raise IndexError("a calendar's times are out of order")
    calendars = with_spare(like, count + SPARE)
    calendars.edges[0, : count + 1] = edges
    calendars.amounts[0, :count] = np.array(content["amounts"], calendars.amounts.dtype)
    calendars.counts[0] = count
    return calendars


@rule
def lacks_spare(calendars: Calendars, row: int) -> bool:
    return bool(calendars.counts[row] + SPARE > calendars.amounts.shape[1])


@rule
def clear(calendars: Calendars, row: int) -> None:
    calendars.counts[row] = 1
    calendars.edges[row, 1] = -math.inf
    for column in range(calendars.amounts.shape[2]):
        calendars.amounts[row, 0, index(column)] = 0


@rule
def stretch_at(calendars: Calendars, row: int, time: float) -> int:
    stretch = calendars.counts[row] - 1
    while stretch > 0 and calendars.edges[row, index(stretch)] <= time:
        stretch -= 1
    return int(stretch)


@rule
def stretches_of(calendars: Calendars, row: int, start: float, end: float) -> Stretches:
    """The last and the first stretch that a stay touches. A stay of no length touches the one in which it starts."""
    first = stretch_at(calendars, row, start)
    last = first
    while calendars.edges[row, index(last)] < end:
        last -= 1
    return last, first


@rule
def forget_before(calendars: Calendars, row: int, now: float) -> None:
    count = stretch_at(calendars, row, now) + 1
    calendars.counts[row] = count
    calendars.edges[row, count] = now


@rule
def _cut(calendars: Calendars, row: int, time: float) -> int:
    """See that a stretch starts at this time, and return it."""
    edges, amounts, counts = calendars
    stretch = stretch_at(calendars, row, time)
    if edges[row, stretch + 1] >= time:
        return stretch
    count = counts[row]
    for k in range(count, stretch, -1):
        edges[row, index(k + 1)] = edges[row, index(k)]
    edges[row, stretch + 1] = time
    for column in range(amounts.shape[2]):
        for k in range(count, stretch, -1):
            amounts[row, index(k), index(column)] = amounts[row, index(k - 1), index(column)]
    counts[row] = count + 1
    return stretch


@rule
def cut_out(calendars: Calendars, row: int, start: float, end: float) -> Stretches:
    """As `stretches_of`, once they have been cut so that they cover the stay exactly."""
    last = 0 if end == math.inf else _cut(calendars, row, end) + 1
    first = _cut(calendars, row, start)
    return last, first


@rule
def add(calendars: Calendars, row: int, column: int, stretches: Stretches, amount: Any) -> None:
    last, first = stretches
    for k in range(last, first + 1):
        calendars.amounts[row, index(k), index(column)] += amount


@rule
def highest(calendars: Calendars, row: int, column: int, stretches: Stretches) -> Any:
    last, first = stretches
    most = calendars.amounts[row, index(first), index(column)]
    for k in range(last, first):
        most = max(most, calendars.amounts[row, index(k), index(column)])
    return most


@rule
def mean(calendars: Calendars, row: int, column: int, stretches: Stretches, start: float, end: float) -> float:
    """The mean amount from `start` to `end`, which touch these stretches."""
    edges, amounts, _ = calendars
    last, first = stretches
    if last == first:
        return float(amounts[row, index(first), index(column)])
    total = amounts[row, index(first), index(column)] * (edges[row, index(first)] - start)
    total += amounts[row, index(last), index(column)] * (end - edges[row, index(last + 1)])
    for k in range(last + 1, first):
        total += amounts[row, index(k), index(column)] * (edges[row, index(k)] - edges[row, index(k + 1)])
    return float(total / (end - start))


@rule
def join_equal(calendars: Calendars, row: int) -> None:
    """Join neighbours that have the same amounts, as they do once a stay has been taken back."""
    edges, amounts, counts = calendars
    kept = 0
    for k in range(1, counts[row]):
        differs = False
        for column in range(amounts.shape[2]):
            differs |= amounts[row, k, index(column)] != amounts[row, kept, index(column)]
        if differs:
            kept += 1
            for column in range(amounts.shape[2]):
                amounts[row, kept, index(column)] = amounts[row, k, index(column)]
        edges[row, kept + 1] = edges[row, k + 1]
    counts[row] = kept + 1
