"""Bookings in whole numbers, and a calendar with a cell for each resource and unit of time."""

from fractions import Fraction

import gymnasium as gym
import numpy as np

import okp_gym as okp

ID = "OnlineKnapsackBookings-v0"
SHAPES = [(m, timed, ahead) for m in (1, 2, 3) for timed, ahead in ((False, False), (True, False), (True, True))][1:]


def make_bookings(source=None, **options):
    return gym.make(ID, source=source, **options)


def random_bookings(seed, resources=2, timed=True, ahead=True, count=30, heaviest=None):
    """With ties in time, zeros, unused resources and, unless `heaviest` is small, requests that never fit."""
    rng = np.random.default_rng(seed)
    capacity = np.array([10, 6, 14])[:resources] * (1 if timed else 4)
    weights = rng.integers(0, heaviest or 9, (count, resources)) * (rng.random((count, resources)) < 0.8)
    values = rng.integers(0, 40, count)
    times = {}
    if timed:
        booked = rng.integers(0, count // 2, count)
        times = {"arrivals": booked + ahead * rng.integers(0, 8, count), "durations": rng.integers(0, 7, count)}
        if ahead:
            times["booked"] = booked
    return okp.Instance(values, weights, capacity, **times)


class PlainCalendar:
    """Follows one episode by the definitions, in fractions."""

    def __init__(self, instance, bounds):
        count = len(instance)
        self.bounds = bounds
        self.values = instance.values
        self.capacity = np.atleast_1d(instance.capacity).astype(int)
        self.weights = instance.weights.reshape(count, -1).astype(int)
        timed = instance.arrivals is not None
        self.arrivals = instance.arrivals.astype(int) if timed else np.zeros(count, int)
        self.durations = instance.durations.astype(int) if timed else np.ones(count, int)
        self.booked = self.arrivals if instance.booked is None else instance.booked.astype(int)
        self.used = np.zeros((len(self.capacity), (self.arrivals + self.durations).max() + 1), int)
        self.asked = np.zeros(self.used.shape)
        self.asked_levels = np.zeros(self.used.shape)
        self.value = 0.0

    def cells(self, i):
        return slice(self.arrivals[i], self.arrivals[i] + max(self.durations[i], 1))

    def is_free(self, i):
        return not (self.weights[i].any() and self.durations[i])

    def shares(self, i):
        return self.weights[i] / self.capacity * (self.values[i] > 0 and not self.is_free(i))

    def fits(self, i):
        within = (self.used[:, self.cells(i)] + self.weights[i][:, None] <= self.capacity[:, None]).all()
        return bool(self.shares(i).any() and within)

    def level(self, i):
        if not self.values[i] or self.is_free(i):
            return float(self.values[i] > 0)
        size = self.weights[i, 0] if len(self.capacity) == 1 else self.shares(i).sum()
        low, high = self.bounds
        return np.clip(np.log(self.values[i] / size / self.durations[i] / low) / np.log(high / low), 0, 1)

    def observation(self, i, progress):
        def against_mean(amounts):
            mean = Fraction(int(amounts[: i + 1].sum()), i + 1)
            return float(int(amounts[i]) / (int(amounts[i]) + mean)) if amounts[i] else 0.0

        shares = self.shares(i)
        own = shares > 0 if shares.any() else slice(None)
        loads = self.used[:, self.cells(i)] / self.capacity[:, None]
        asked = self.asked[own, self.cells(i)].mean()
        asked_level = self.asked_levels[own, self.cells(i)].mean() / asked if asked else 0.0
        first = [self.level(i), min(shares.max(), 1), loads[own].max(), progress, against_mean(self.durations)]
        second = [loads[own].mean(), against_mean(self.arrivals - self.booked), asked / (1 + asked), asked_level]
        return np.array([*first, *second, *np.column_stack((shares.clip(max=1), loads.max(axis=1))).ravel()])

    def settle(self, i, wanted):
        """Returns whether it was served."""
        served = (wanted and self.fits(i)) or (self.is_free(i) and self.values[i] > 0)
        self.asked[:, self.cells(i)] += self.shares(i)[:, None]
        self.asked_levels[:, self.cells(i)] += self.shares(i)[:, None] * self.level(i)
        if served:
            self.value += self.values[i]
            self.used[:, self.cells(i)] += self.weights[i][:, None] * (self.durations[i] > 0)
        return bool(served)


def offer(desk, instance, i, **more):
    """Put an instance's request to a desk."""
    times = {"time": instance.arrivals, "duration": instance.durations, "booked": instance.booked}
    times["progress"] = instance.progress
    stated = {name: column[i] for name, column in times.items() if column is not None}
    return desk.offer(instance.values[i], instance.weights[i], **stated, **more)
