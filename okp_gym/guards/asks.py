"""What each request of an episode asks, in the terms of a shield's limits."""

import math
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats
from okp_gym.kernels.schedules import departures_of
from okp_gym.problem.instance import Instance, resource_count, size_unit, sizes, times
from okp_gym.problem.quantities import shares_of
from okp_gym.problem.ranges import packable

TIME_ROUNDING = 2.0**-48  # Of a time, relatively.
_MOST_DECIMALS = 6


class Asks(NamedTuple):
    """What each request that the limits are about asks. `items` are their numbers in the episode."""

    items: np.ndarray
    weights: Floats
    prices: Floats
    prices_by_size: Floats
    arrivals: Floats
    durations: Floats

    @classmethod
    def of(cls, instance: Instance) -> "Asks":
        items = np.flatnonzero(packable(instance))
        shares = shares_of(instance)[items]
        values = instance.values[items]
        by_size = values / sizes(instance)[items]
        least_share = np.where(shares > 0, shares, math.inf).min(axis=1)
        prices = by_size if resource_count(instance) == 1 else values / size_unit(instance) / least_share
        arrivals, durations = times(instance)
        return cls(items, shares.max(axis=1), prices, by_size, arrivals[items], durations[items])


def common_step(asks: list[Asks]) -> float | None:
    """The longest step, in a few decimals, that all durations and all distances within an episode are multiples of."""
    lengths = np.concatenate([np.append(one.durations, one.arrivals - one.arrivals[0]) for one in asks])
    for decimals in range(_MOST_DECIMALS + 1):
        whole = np.round(lengths * 10**decimals)
        if np.abs(whole).max() >= 2**40:  # Any such number would seem to be whole.
            return None
        step = float(np.gcd.reduce(whole.astype(np.int64))) / 10**decimals
        if step and not any(off_grid(one, step, one.arrivals[0]).any() for one in asks):
            return step
    return None


def off_grid(asks: Asks, step: float, origin: float) -> Bools:
    """Which requests begin or end between two steps of a grid through `origin`.

    Rounding is allowed for, unless it makes two stays overlap that should only meet.
    """
    leeway = TIME_ROUNDING * np.maximum(np.abs(asks.arrivals) + asks.durations, abs(origin))
    off = asks.durations < step / 2
    for length in (asks.arrivals - origin, asks.durations):
        off |= np.abs(length - np.round(length / step) * step) > leeway
    starts = np.sort(asks.arrivals)
    ends = departures_of(asks.arrivals, asks.durations)
    return off | (np.searchsorted(starts, ends - step / 4) < np.searchsorted(starts, ends))
