"""What recorded episodes ask of the capacity, whichever policy meets them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats
from okp_gym.problem.instance import Instance, departs, times
from okp_gym.problem.solvers.timeline import Timeline

# Each unit of time, its seconds, and the shortest usual stay that it suits.
_PRICE_UNITS = (("day", 86_400, 43_200), ("hour", 3_600, 300), ("minute", 60, 5), ("second", 1, 0))


class PriceUnit(NamedTuple):
    """A unit of time in which to show prices, and what a price in the log's own unit is multiplied by."""

    name: str
    factor: float


class ResourceLoad(NamedTuple):
    """What is asked of one resource, in its capacities."""

    mean: float
    peak: float


@dataclass(frozen=True)
class Demand:
    """What was asked for in some traces.

    requests: how many there were in all.
    mean, peak: the room that all of them would take, in capacities. Of items that stay, that is by episode. Of jobs
        that leave it is by moment, from each episode's first arrival to its last. Of several resources, these are
        for the one with the highest mean.
    accepting_all, turned_away: the value earned by accepting whatever has room, and the requests that this refuses.
    price_unit: the unit of time that suits the stays, where the log's own is known.
    by_resource: the mean and the peak of each resource, where there are several.
    """

    requests: int
    mean: float
    peak: float
    accepting_all: float
    turned_away: int
    price_unit: PriceUnit | None = None
    by_resource: tuple[ResourceLoad, ...] = ()


class Load(NamedTuple):
    """The demand for each resource, in its capacities. `time` is what the means are taken over."""

    means: Floats
    peaks: Floats
    time: float

    @property
    def by_resource(self) -> tuple[ResourceLoad, ...]:
        return tuple(map(ResourceLoad, self.means.tolist(), self.peaks.tolist()))

    @property
    def highest(self) -> ResourceLoad:
        """The load of the resource with the highest mean."""
        return max(self.by_resource)


def load_of(instance: Instance, chosen: Bools | None = None) -> Load:
    """Return the load of all an instance's requests, or of the chosen ones over the same time."""
    shares = instance.weights.reshape(len(instance), -1) / instance.capacity
    if chosen is not None:
        shares = shares * chosen[:, None]
    if not departs(instance):
        totals = shares.sum(axis=0)
        return Load(totals, totals, time=1.0)
    line = Timeline.of(instance)
    shares = shares[line.order] * (line.durations[:, None] > 0)
    peaks = line.loads(shares).max(axis=0)
    time = float(line.arrivals[-1] - line.arrivals[0])
    if not time:
        return Load(peaks, peaks, time)
    usage = np.minimum(line.durations, line.arrivals[-1] - line.arrivals) @ shares
    return Load(usage / time, peaks, time)


def combined(loads: Sequence[Load]) -> Load:
    """Return the load of several episodes together."""
    spans = [load.time for load in loads]
    time = sum(spans)
    means = np.average([load.means for load in loads], axis=0, weights=spans if time else None)
    peaks = np.max([load.peaks for load in loads], axis=0)
    return Load(means, peaks, time)


def price_unit(instances: Sequence[Instance], time_unit: float | None) -> PriceUnit | None:
    """Choose the unit of time that suits the usual stay. `time_unit` is the seconds in one of the log's units."""
    if time_unit is None or not departs(instances[0]):
        return None
    durations = np.concatenate([times(instance)[1] for instance in instances])
    if not durations.any():
        return None
    usual_stay = float(np.median(durations[durations > 0])) * time_unit
    return next(PriceUnit(name, seconds / time_unit) for name, seconds, least in _PRICE_UNITS if usual_stay >= least)
