"""The worst staircases for a policy that posts a price for each utilization.

A staircase sells the policy items at exactly its price, so that it fills its room as cheaply as it can be made to. It
ends with a flood of items that the policy does not take: just below its price, or at U once none of them fits.
"""

from collections.abc import Iterator

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.evaluation.stress.items import JUST_BELOW, ItemRun, flood, joined
from okp_gym.kernels.rules import EDGE, TIE
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import Instance
from okp_gym.problem.window import Window
from okp_gym.problem.worst_case import items_to_fill

_EVEN_STOPS = 4000
_MARGIN = 20 * EDGE  # Enough to put a utilization surely on one side of an edge.


def stops_for(max_weight: float, window: Window | None) -> Floats:
    """Return the utilizations at which a staircase may stop, in order.

    Some are evenly spread. The others lie whole items away from where it matters most: the edges of the window, at
    which a price may jump, and the points from which an item of a flood no longer fits.
    """
    to_fill = items_to_fill(max_weight)
    even = np.linspace(0, max_weight, max(_EVEN_STOPS // to_fill, 1), endpoint=False)
    edges = [max(edge - _MARGIN, 0.0) for edge in window or ()]
    too_full = [1 - max_weight + _MARGIN, 1 - 1 / to_fill + _MARGIN]
    offsets = np.concatenate([even, np.mod([*edges, *too_full], max_weight)])
    stops = np.unique(np.add.outer(offsets, max_weight * np.arange(to_fill)))
    return stops[stops < 1]


def cheapest_staircases(stops: Floats, prices: Floats, bounds: Bounds, max_weight: float) -> Iterator[Instance]:
    """Yield the worst staircase for each way to end one. `prices` are the policy's at the `stops`."""
    to_fill = items_to_fill(max_weight)
    paid = np.where(prices <= bounds.high * (1 + TIE), np.clip(prices, *bounds), np.inf)
    earned, previous = _least_earnings(stops, paid, max_weight)

    def up_to(stop: int) -> ItemRun:
        path = [stop]
        while path[-1]:
            path.append(previous[path[-1]])
        path.reverse()
        return ItemRun(paid[path[:-1]], np.minimum(np.diff(stops[path]), max_weight))

    refused = np.minimum(prices * JUST_BELOW, bounds.high)
    can_end = np.flatnonzero((refused >= bounds.low) & np.isfinite(earned))
    if len(can_end):
        stop = can_end[np.argmin(earned[can_end] / refused[can_end])]
        yield joined(up_to(stop), flood(refused[stop], to_fill))
    for weight in {max_weight, 1 / to_fill}:
        can_end = np.flatnonzero((stops + weight > 1 + _MARGIN / 2) & np.isfinite(earned))
        if len(can_end):
            stop = can_end[np.argmin(earned[can_end])]
            yield joined(up_to(stop), ItemRun(np.full(to_fill, bounds.high), weight))


def _least_earnings(stops: Floats, paid: Floats, max_weight: float) -> tuple[Floats, Ints]:
    """For each stop, return the least that the policy can have earned on reaching it, and the stop before."""
    earned = np.zeros(len(stops))
    previous = np.zeros(len(stops), np.int64)
    firsts = np.searchsorted(stops, stops - max_weight - 1e-15)
    for stop in range(1, len(stops)):
        within_reach = slice(firsts[stop], stop)
        totals = earned[within_reach] + paid[within_reach] * (stops[stop] - stops[within_reach])
        best = totals.argmin()
        earned[stop] = totals[best]
        previous[stop] = firsts[stop] + best
    return earned, previous
