"""The shield for bookings as the manual states it, with no calendar, and the fractional optimum by an LP."""

import functools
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

    def __init__(self, bounds, limits, scale, padded, ratio=None, alpha=0.0):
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
        self.gamma = math.log1p(limits.max_price / delta / scale) / (1 - epsilon - alpha)
        k = math.expm1(self.gamma * epsilon) / epsilon
        self.least_ratio = max(self.kappa * k, 1) + self.kappa**2 * k * scale / low
        self.ratio = ratio or self.least_ratio
        self.cap_rate = limits.resources * high if timed else 0.0
        self.cap_ends = limits.resources * (high * self.h + 2 * most if timed else high)
        self.alpha = alpha
        self.packed = 0.0
        self.live = {}  # For each name, the requests that make up its stay, and whether each was in the window.
        self.history = []  # The live stays from outside the window, after each acceptance of one.
        self.entries = defaultdict(float)

    def held(self, outside_only=False):
        return [one for parts in self.live.values() for one, windowed in parts if not (windowed and outside_only)]

    def pieces(self, history, start, end):
        """The length and φ of each stretch over which z stands still."""
        times = {t for stays in history for one in stays for t in (one.start, one.end + self.h)}
        for left, right in itertools.pairwise(sorted({start, end} | {t for t in times if start < t < end})):
            loads = [sum(one.shares for one in stays if one.start <= left < one.end + self.h) for stays in history]
            yield right - left, self.scale * np.expm1(self.gamma * functools.reduce(np.maximum, loads, 0.0))

    def history_with(self, request):
        """Unless a stay has been called off, the latest loads are the highest."""
        stays = [*self.held(outside_only=True), request]
        now = set(map(id, stays))
        return [*(earlier for earlier in self.history if not set(map(id, earlier)) <= now), stays]

    def cost(self, request):
        pieces = self.pieces(self.history, request.start, request.end + self.h)
        return sum(length * (request.shares * prices).sum() for length, prices in pieces)

    def total(self, history):
        """The least bound. Up to each moment that matters, it tries every start for an interval that ends there."""
        stays = [one for stays in history for one in stays]
        moments = sorted({*self.entries, *(t for one in stays for t in (one.start, one.end + self.h))})
        up_to = []  # The least bound for all up to each moment, with its entries.
        before = []  # The same without that moment's entries.
        for i, moment in enumerate(moments):
            pieces = self.pieces(history, moments[i - 1], moment) if i else ()
            integral = sum(length * np.sum(prices) for length, prices in pieces)
            before.append(up_to[-1] + self.kappa * integral if i else 0.0)
            capped = [before[j] + self.cap_rate * (moment - moments[j]) + self.cap_ends for j in range(i + 1)]
            up_to.append(min(before[i] + self.entries.get(moment, 0.0), *capped))
        return up_to[-1] if moments else 0.0

    def loads_met(self, request):
        held = self.held()
        moments = [request.start, *(one.start for one in held if request.start < one.start < request.end)]
        loads = [sum((one.shares for one in held if one.start <= t < one.end), 0 * request.shares) for t in moments]
        return np.max(loads, axis=0)

    def fits(self, request):
        return bool((self.loads_met(request) + request.shares <= 1 + 1e-12).all())

    def in_window(self, request):
        highest = self.loads_met(request)[request.shares > 0].max(initial=0)
        return concerns(request) and self.fits(request) and highest + request.shares.max() <= self.alpha + 1e-12

    def decide(self, request, wanted, name=None):
        """With None for `wanted`, by the price alone."""
        if not concerns(request):
            return False
        cost = self.cost(request)
        self.entries[request.start] += max(request.value - cost, 0)
        after = self.history_with(request) if wanted else self.history
        is_safe = wanted is not None and self.total(after) <= self.ratio * (self.packed + wanted * request.value)
        windowed = self.in_window(request)
        accepted = windowed or (self.fits(request) and bool(wanted if is_safe else request.value > cost))
        if accepted:
            self.accept(request, windowed, name)
        return accepted

    def accept(self, request, windowed=False, name=None):
        if not windowed:
            self.history = self.history_with(request)
        self.packed += request.value
        self.live.setdefault(name, []).append((request, windowed))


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
