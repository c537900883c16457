"""Playing many episodes on the calendar, whose requests lie end to end in one table."""

import math
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.kernels.bookings import occupancy
from okp_gym.kernels.bookings.occupancy import BOOKED, DENSITY_LEVEL, SIZE, VALUE, Books
from okp_gym.kernels.bookings.price_rules import bid_level, job_level
from okp_gym.kernels.columns import UTILIZATION
from okp_gym.kernels.curves import curve_price
from okp_gym.kernels.jit import in_place_kernel, rule
from okp_gym.kernels.rules import Scale, cutoff
from okp_gym.kernels.shield import bookings as booking_shield
from okp_gym.kernels.shield.bookings import Accounts, Tariff

# What the numbers of a `Pricing` are.
CURVE, JOB_RULE, STAY_RULE, SEAT_RULE = range(4)


class Pricing(NamedTuple):
    """A price that compiled code can follow: the fields of a `Curve`, or the weights of a rule."""

    form: int
    numbers: Floats


class Outcome(NamedTuple):
    """For each request, whether it was packed, and the load that it met, or NaN if it did not fit."""

    packed: Bools
    met: Floats

    @classmethod
    def blank(cls, count: int) -> "Outcome":
        return cls(np.zeros(count, bool), np.full(count, math.nan))


@rule
def _lowest_level(pricing: Pricing, obs: Floats, scale: Scale) -> float:
    form, numbers = pricing
    if form == CURVE:
        return cutoff(curve_price(obs[UTILIZATION], (numbers[0], numbers[1], numbers[2], numbers[3])), scale)
    if form == JOB_RULE:
        return job_level(numbers, obs)
    _, _, span = scale
    return bid_level(numbers, form == STAY_RULE, obs, span)


@rule
def _offer(
    books: Books, request: Floats, progress: float, pricing: Pricing, scale: Scale, obs: Floats
) -> tuple[bool, bool]:
    """Whether a request fits, and whether it is also wanted."""
    fits = occupancy.observe(books, 0, request, progress, obs)
    return fits, fits and request[DENSITY_LEVEL] >= _lowest_level(pricing, obs, scale)


@in_place_kernel
def play(
    requests: Floats,
    starts: Ints,
    progress: Floats,
    pricing: Pricing,
    scale: Scale,
    books: Books,
    obs: Floats,
    outcome: Outcome,
) -> None:
    """`books` has one row, with room for any of the episodes, and `obs` is as wide as the price needs."""
    for episode in range(len(starts) - 1):
        occupancy.clear(books, 0)
        for j in range(starts[episode], starts[episode + 1]):
            fits, wanted = _offer(books, requests[j], progress[j], pricing, scale, obs)
            occupancy.settle(books, 0, requests[j], wanted, requests[j, BOOKED])
            outcome.packed[j] = wanted
            outcome.met[j] = obs[UTILIZATION] if fits else math.nan


@in_place_kernel
def play_shielded(
    requests: Floats,
    starts: Ints,
    progress: Floats,
    pricing: Pricing,
    scale: Scale,
    books: Books,
    obs: Floats,
    outcome: Outcome,
    tariff: Tariff,
    accounts: Accounts,
) -> None:
    """As `play`, with the price as advice. It is a kernel of its own so that others need not compile the shield."""
    for episode in range(len(starts) - 1):
        occupancy.clear(books, 0)
        booking_shield.clear(accounts, 0)
        for j in range(starts[episode], starts[episode + 1]):
            fits, wanted = _offer(books, requests[j], progress[j], pricing, scale, obs)
            windowed = booking_shield.is_in_window(tariff, obs, fits)
            accepted = booking_shield.decide(tariff, accounts, 0, requests[j], fits, windowed, wanted)
            occupancy.settle(books, 0, requests[j], accepted, requests[j, BOOKED])
            outcome.packed[j] = accepted
            outcome.met[j] = obs[UTILIZATION] if fits else math.nan


@in_place_kernel
def add_earnings(requests: Floats, starts: Ints, packed: Bools, values: Floats) -> None:
    """Each episode's value, with the free requests', summed in the order in which the environment does."""
    for episode in range(len(values)):
        for j in range(starts[episode], starts[episode + 1]):
            if packed[j] or requests[j, SIZE] == 0.0:
                values[episode] += requests[j, VALUE]
