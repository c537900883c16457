"""What recorded episodes ask of the capacity, whichever policy meets them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from okp_gym.problem.contest import leaves
from okp_gym.problem.instance import Instance, departs, times

# Each unit of time, its seconds, and the shortest usual stay that it suits.
_PRICE_UNITS = (("day", 86_400, 43_200), ("hour", 3_600, 300), ("minute", 60, 5), ("second", 1, 0))


class PriceUnit(NamedTuple):
    """A unit of time in which to show prices, and what a price in the log's own unit is multiplied by."""

    name: str
    factor: float


@dataclass(frozen=True)
class Demand:
    """What was asked for in some traces.

    requests: how many there were in all.
    mean, peak: the room that all of them would take, in capacities. Of items that stay, that is by episode. Of jobs
        that leave it is by moment, from each episode's first arrival to its last.
    accepting_all, turned_away: the value earned by accepting whatever has room, and the requests that this refuses.
    price_unit: the unit of time that suits the stays, where the log's own is known.
    """

    requests: int
    mean: float
    peak: float
    accepting_all: float
    turned_away: int
    price_unit: PriceUnit | None = None


class Load(NamedTuple):
    """Demand, in capacities. `time` is what its mean is taken over."""

    mean: float
    peak: float
    time: float


def load_of(instance: Instance) -> Load:
    shares = instance.weights / instance.capacity
    if not departs(instance):
        total = float(shares.sum())
        return Load(total, total, time=1.0)
    arrivals, durations = times(instance)
    shares = shares * (durations > 0)
    leaving = np.bincount(leaves(instance), shares, len(shares) + 1)
    peak = float(np.cumsum(shares - leaving[:-1]).max())
    time = float(arrivals[-1] - arrivals[0])
    if not time:
        return Load(peak, peak, time)
    usage = float(shares @ np.minimum(durations, arrivals[-1] - arrivals))
    return Load(usage / time, peak, time)


def combined(loads: Sequence[Load]) -> Load:
    """Of several episodes together."""
    time = sum(load.time for load in loads)
    peak = max(load.peak for load in loads)
    if not time:
        return Load(sum(load.mean for load in loads) / len(loads), peak, time)
    return Load(sum(load.mean * load.time for load in loads) / time, peak, time)


def price_unit(instances: Sequence[Instance], time_unit: float | None) -> PriceUnit | None:
    """`time_unit` is the seconds in one of the log's units."""
    if time_unit is None or not departs(instances[0]):
        return None
    durations = np.concatenate([times(instance)[1] for instance in instances])
    if not durations.any():
        return None
    usual_stay = float(np.median(durations[durations > 0])) * time_unit
    return next(PriceUnit(name, seconds / time_unit) for name, seconds, least in _PRICE_UNITS if usual_stay >= least)
