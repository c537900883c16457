"""Bands of lead time, with round edges, and what became of the requests in each."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats
from okp_gym.kernels.bookings.occupancy import ARRIVAL, BOOKED, DURATION
from okp_gym.problem.batch import Batch

# What becomes of a request. One that is declined had room.
ACCEPTED, DECLINED, NO_ROOM = OUTCOMES = range(3)
_MOST_BANDS = 6
_ROUNDING = 1e-6  # A lead time is the difference of two large numbers, and may fall just short of an edge.
# Each unit of time, its seconds, and the counts of it that may be edges.
_ROUND_TIMES = (
    ("second", 1, (1, 2, 5, 10, 30)),
    ("minute", 60, (1, 2, 5, 10, 30)),
    ("hour", 3_600, (1, 2, 4, 8, 12)),
    ("day", 86_400, (1, 2, 3, 7, 14, 30, 60, 90, 120, 180, 270, 365, 730)),
)


class LeadBand(NamedTuple):
    """Lead times from `start`, in the episodes' own unit, up to but not including the next band's."""

    start: float
    name: str


class _Edge(NamedTuple):
    """A `lead` in the episodes' own unit, which reads as `amount` of `unit`."""

    lead: float
    amount: float
    unit: str = ""

    def __str__(self) -> str:
        if not self.unit:
            return f"{self.amount:g}"
        return f"{self.amount:g} {self.unit}" if self.amount == 1 else f"{self.amount:g} {self.unit}s"


def lead_bands(batch: Batch, time_unit: float | None) -> tuple[LeadBand, ...]:
    """Choose a few bands of lead time that share the requests about equally.

    `time_unit` is the seconds in one of the episodes' units.
    """
    leads = _leads(batch)[batch.weights > 0]
    ahead = leads[leads > 0]
    if not len(ahead):
        return (LeadBand(0.0, "any"),)
    choices = _round_edges(ahead, time_unit)
    cuts = np.quantile(leads, np.arange(1, _MOST_BANDS) / _MOST_BANDS, method="inverted_cdf")
    edges = sorted({_nearest(choices, max(cut, ahead.min())) for cut in cuts})
    bands = [LeadBand(0.0, f"under {edges[0]}")]
    for low, high in pairwise(edges):
        start = f"{low.amount:g}" if low.unit == high.unit else str(low)
        bands.append(LeadBand(low.lead, f"{start} to {high}"))
    bands.append(LeadBand(edges[-1].lead, f"{edges[-1]} or more"))
    return tuple(bands)


def totals_by_lead(batch: Batch, packed: Bools, fitted: Bools, bands: Sequence[LeadBand]) -> Floats:
    """The requests, their value, and their size times duration: each with a row an outcome and a column a band.

    Those that are free or worthless are left out, since nobody decides on them.
    """
    decided = batch.weights > 0
    starts = np.array([band.start for band in bands]) * (1 - _ROUNDING)
    places = np.searchsorted(starts, _leads(batch), side="right") - 1
    outcomes = np.select([packed, fitted], [ACCEPTED, DECLINED], NO_ROOM)
    cells = (outcomes * len(bands) + places)[decided]
    amounts = (np.ones(len(decided)), batch.values, batch.weights * batch.requests[:, DURATION])
    totals = [np.bincount(cells, amount[decided], len(OUTCOMES) * len(bands)) for amount in amounts]
    return np.reshape(totals, (len(amounts), len(OUTCOMES), len(bands)))


def _leads(batch: Batch) -> Floats:
    return batch.requests[:, ARRIVAL] - batch.requests[:, BOOKED]


def _round_edges(leads: Floats, time_unit: float | None) -> list[_Edge]:
    if time_unit is not None:
        return [
            _Edge(count * seconds / time_unit, count, unit)
            for unit, seconds, counts in _ROUND_TIMES
            for count in counts
        ]
    powers = range(math.floor(math.log10(leads.min())), math.ceil(math.log10(leads.max())) + 1)
    counts = [digit * 10.0**power for power in powers for digit in (1, 2, 5)]
    return [_Edge(count, count) for count in counts]


def _nearest(edges: Sequence[_Edge], lead: float) -> _Edge:
    return min(edges, key=lambda edge: abs(math.log(edge.lead / lead)))
