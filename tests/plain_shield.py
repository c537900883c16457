"""The shield for bookings as the manual states it, with no calendar, and the fractional optimum by an LP."""

import itertools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

import okp_gym as okp


class Request(NamedTuple):
    """Capacities are 1."""

    start: float
    end: float
    shares: np.ndarray
    value: float


def requests_of(instance):
    """With one resource, values are scaled along with its capacity."""
    count = len(instance)
    shares = instance.weights.reshape(count, -1) / instance.capacity
    values = instance.values / (instance.capacity if shares.shape[1] == 1 else 1)
    starts = np.zeros(count) if instance.arrivals is None else instance.arrivals
    ends = starts + (1 if instance.durations is None else instance.durations)
    return list(map(Request, starts, ends, shares, values))


def concerns(request):
    return request.value > 0 and request.end > request.start and 0 < request.shares.max() <= 1


def fractional_optimum(requests):
    requests = list(filter(concerns, requests))
    if not requests:
        return 0.0
    moments = {request.start for request in requests}
    usage = [np.array([one.shares * (one.start <= moment < one.end) for one in requests]).T for moment in moments]
    usage = np.vstack(usage)
    values = np.array([request.value for request in requests])
    return -linprog(-values, A_ub=usage, b_ub=np.ones(len(usage)), bounds=(0, 1)).fun


class PlainShield:
    """It takes only λ and the choice of κ from the product, and works out the rest of the terms itself."""

    def __init__(self, bounds, limits, scale, padded, ratio=None):
        low, high = bounds
        timed = bool(limits.grid or limits.min_duration)
        delta = limits.grid or 1.0
        if padded:
            delta = max(limits.min_duration or 0, limits.grid or 0)
        epsilon = limits.max_weight
        most = min(limits.max_price_by_size or math.inf, limits.max_price)
        self.kappa = 2 if padded else 1
        self.h = delta if padded else 0.0
        self.scale = scale
        self.gamma = math.log1p(limits.max_price / delta / scale) / (1 - epsilon)
        k = math.expm1(self.gamma * epsilon) / epsilon
        self.least_ratio = max(self.kappa * k, 1) + self.kappa**2 * k * scale / low
        self.ratio = ratio or self.least_ratio
        self.cap_rate = limits.resources * high if timed else 0.0
        self.cap_ends = limits.resources * (high * self.h + 2 * most if timed else high)
        self.accepted = []
        self.entries = defaultdict(float)

    def pieces(self, accepted, start, end):
        """The length and φ of each stretch over which the padded loads stand still."""
        edges = {start, end} | {t for one in accepted for t in (one.start, one.end + self.h) if start < t < end}
        for left, right in itertools.pairwise(sorted(edges)):
            load = sum(one.shares for one in accepted if one.start <= left < one.end + self.h)
            yield right - left, self.scale * np.expm1(self.gamma * load)

    def cost(self, request):
        pieces = self.pieces(self.accepted, request.start, request.end + self.h)
        return sum(length * (request.shares * prices).sum() for length, prices in pieces)

    def total(self, accepted):
        """The least bound. Up to each moment that matters, it tries every start for an interval that ends there."""
        moments = sorted({*self.entries, *(t for one in accepted for t in (one.start, one.end + self.h))})
        up_to = []  # The least bound for all up to each moment, with its entries.
        before = []  # The same without that moment's entries.
        for i, moment in enumerate(moments):
            pieces = self.pieces(accepted, moments[i - 1], moment) if i else ()
            integral = sum(length * np.sum(prices) for length, prices in pieces)
            before.append(up_to[-1] + self.kappa * integral if i else 0.0)
            capped = [before[j] + self.cap_rate * (moment - moments[j]) + self.cap_ends for j in range(i + 1)]
            up_to.append(min(before[i] + self.entries.get(moment, 0.0), *capped))
        return up_to[-1] if moments else 0.0

    def fits(self, request):
        moments = [request.start, *(one.start for one in self.accepted if request.start < one.start < request.end)]
        loads = [sum(one.shares for one in self.accepted if one.start <= moment < one.end) for moment in moments]
        return all((load + request.shares <= 1 + 1e-12).all() for load in loads)

    def decide(self, request, wanted):
        """With None for `wanted`, by the price alone."""
        if not concerns(request):
            return False
        cost = self.cost(request)
        self.entries[request.start] += max(request.value - cost, 0)
        after = [*self.accepted, request] if wanted else self.accepted
        is_safe = wanted is not None and self.total(after) <= self.ratio * sum(one.value for one in after)
        accepted = self.fits(request) and bool(wanted if is_safe else request.value > cost)
        if accepted:
            self.accepted.append(request)
        return accepted


def crowded(seed, resources, time, ahead, count=36):
    """Large requests that rise in density, some of them worthless or too large. Times are exact in binary."""
    rng = np.random.default_rng(seed)
    capacity = np.array([10.0, 20.0, 8.0])[:resources]
    shares = rng.uniform(0.3, 1, (count, resources)) * rng.choice([0.15, 0.3, 0.6])
    shares *= (rng.random((count, resources)) < 0.5) | (
        np.arange(resources) == rng.integers(resources, size=(count, 1))
    )
    shares[rng.integers(count), 0] = 1.5
    times = {}
    durations = 1.0
    if time:
        step = 1.0 if time == "grid" else 1 / 1024
        durations = np.round(rng.uniform(1, 4, count) / step) * step
        booked = np.sort(np.round(rng.uniform(-3, rng.choice([0, 12]), count) / step) * step)
        times = {"arrivals": booked + ahead * np.round(rng.uniform(0, 4, count) / step) * step, "durations": durations}
        if ahead:
            times["booked"] = booked
    densities = rng.choice([4.0, 60.0]) ** np.clip(np.linspace(0, 1, count) + rng.normal(0, 0.2, count), 0, 1)
    densities[rng.integers(count)] = 0
    sizes = shares.sum(axis=1) * (capacity[0] if resources == 1 else 1)
    return okp.Instance(densities * sizes * durations, shares * capacity, capacity, **times)


KINDS = [(m, *time) for m in (1, 2, 3) for time in ((None, False), *itertools.product(("grid", "free"), (False, True)))]
