"""The jobs or bookings that some bounds and limits allow, and a quick packing of them."""

import math
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.guards.limits import Limits, has_times, most_by_size
from okp_gym.kernels.rules import TIE
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import Instance, request_times, times
from okp_gym.problem.progress import stamped
from okp_gym.problem.quantities import shares_of
from okp_gym.problem.shapes import Shape
from okp_gym.problem.solvers.competing_jobs import CompetingJobs
from okp_gym.problem.worst_case import items_to_fill

_TICKS_OFF_GRID = 64  # In the shortest stay.
_MOST_TICKS = 2**30  # In a stay. Far longer ones would lose the shortest in their rounding.


class Requests(NamedTuple):
    """With a row for each request. Times are in whole ticks, and `shares` has a column for each resource."""

    densities: Floats
    shares: Floats
    booked: Ints
    arrivals: Ints
    durations: Ints

    def only(self, chosen: Bools | Ints | slice) -> "Requests":
        return Requests._make(column[chosen] for column in self)


class AllowedRequests:
    """Every capacity is 1. A tick is the step of the grid, or else a small part of the shortest stay.

    `shortest` and `longest` are the stays allowed, in ticks. `to_fill` requests of `share` fill a resource exactly.
    """

    def __init__(self, bounds: Bounds, limits: Limits, ahead: bool) -> None:
        if ahead and not has_times(limits):
            raise ValueError("requests that are booked ahead have times, so the limits need a min_duration or a grid")
        self.bounds = bounds
        self.limits = limits
        self.shape = Shape(limits.resources, has_times(limits), ahead)
        self.to_fill = items_to_fill(limits.max_weight)
        self.share = min(1 / self.to_fill, limits.max_weight)
        self.tick = 1.0
        self.shortest = 1
        if limits.grid is not None:
            self.tick = limits.grid
            self.shortest = math.ceil((limits.min_duration or limits.grid) / limits.grid * (1 - TIE / 2))
        elif limits.min_duration is not None:
            self.tick = limits.min_duration / _TICKS_OFF_GRID
            self.shortest = _TICKS_OFF_GRID
        self.least_payment = bounds.low * self.shortest * self.tick
        if self.least_payment > most_by_size(limits) * (1 + TIE / 2):
            raise ValueError(
                f"no request keeps to both the bounds and the limits, since the shortest stay at the lowest density "
                f"pays {self.least_payment:g}, and the most allowed is {most_by_size(limits):g}"
            )
        self.longest = self.stay_paying(most_by_size(limits), bounds.low)

    def stay_paying(self, payment: float, density: float) -> int:
        """The longest stay that pays no more than so much for its size, or else the shortest allowed."""
        if not self.shape.departures:
            return self.shortest
        return max(int(min(payment / density / self.tick * (1 + TIE / 4), _MOST_TICKS)), self.shortest)

    def stays_at(self, densities: float | Floats, shares: Floats) -> Ints:
        """The longest stays that requests of these shares may have, or else the shortest allowed."""
        longest = np.floor(self._most_paid(shares) / densities / self.tick * (1 + TIE / 4))
        return np.clip(longest, self.shortest, self.longest).astype(np.int64)

    def _most_paid(self, shares: Floats) -> Floats:
        """Return the most that each request of these shares may pay for its size."""
        least_shares = np.where(shares > 0, shares, math.inf).min(axis=1)
        return np.minimum(self.limits.max_price * least_shares / shares.sum(axis=1), most_by_size(self.limits))

    def instance(self, *parts: Requests) -> Instance:
        """Join these requests in turn, each cut back to what is allowed, and with the time that a policy is shown.

        Where nothing is booked ahead they come in order of arrival instead. Shares must be allowed already.
        """
        requests = Requests._make(map(np.concatenate, zip(*parts, strict=True)))
        low, high = self.bounds
        shares = requests.shares
        sizes = shares.sum(axis=1)
        durations = np.clip(requests.durations, self.shortest, self.stays_at(low, shares)) * self.tick
        densest = np.minimum(self._most_paid(shares) / durations, high)
        densities = np.maximum(np.minimum(requests.densities, densest), low)
        values = densities * sizes * durations
        if not self.shape.departures:
            return stamped(Instance(values, shares))
        ticks = np.maximum(requests.arrivals, 0)
        booked = None
        if self.shape.ahead:
            made = np.maximum.accumulate(np.clip(requests.booked, 0, ticks))
            ticks = np.maximum(ticks, made)
            booked = made * self.tick
        return stamped(Instance(values, shares, arrivals=ticks * self.tick, durations=durations, booked=booked))

    def requests(self, instance: Instance) -> Requests:
        """Return the requests of an instance that was made here."""
        arrivals, durations = times(instance)
        in_ticks = [np.rint(one / self.tick).astype(np.int64) for one in (request_times(instance), arrivals, durations)]
        return Requests(instance.densities, shares_of(instance), *in_ticks)

    def widest(self, payment: float) -> int:
        """Return over how many resources a request may spread evenly, if it pays so much for its size."""
        return max(int(min(self.limits.max_price / payment * (1 + TIE / 4), self.shape.resources)), 1)


def greedy_value(instance: Instance) -> float:
    """The value of a packing: the best of taking the latest, the densest and the best-paying requests first."""
    competing = CompetingJobs.of(instance, shares_of(instance))
    unopposed = float(np.delete(instance.values, competing.jobs).sum())
    if not len(competing.jobs):
        return unopposed
    merits = (competing.jobs, instance.densities[competing.jobs], competing.values)
    packings = [competing.pack(np.argsort(-merit, kind="stable")) for merit in merits]
    return unopposed + max(map(competing.value_of, packings))
