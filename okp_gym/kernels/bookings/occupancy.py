"""What a request meets on the calendar, and what it leaves there: for the environments, `evaluate` and the desk.

A request is a row of numbers, which ends with its share of each resource. All those shares are 0 where there is
nothing to decide.
"""

import math
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.kernels import rules
from okp_gym.kernels.bookings import calendars
from okp_gym.kernels.bookings.calendars import Calendars, Stretches, blank_calendars
from okp_gym.kernels.jit import in_place_kernel, index, rule
from okp_gym.kernels.rules import BOOKING_COLUMNS, COLUMNS, FULL, JOB_COLUMNS, fits, to_ticks, utilization

# The columns of a request. Its clock is NaN where the episode states no progress, and its size is the sum of its
# shares. Without times its duration is 1, and its departure infinite.
VALUE, DENSITY, DENSITY_LEVEL, CLOCK, BOOKED, ARRIVAL, DEPARTURE, DURATION, SIZE, SHARES = range(10)
# The columns of `Books.totals`.
SEEN, DURATIONS, LEADS = range(3)


class Books(NamedTuple):
    """All that is kept of the requests so far, with a row for each episode.

    taken: the ticks in use of each resource.
    asked: for each resource, the shares asked for, and then those times their levels. It has no rows unless the
        observations show it.
    totals: the number of requests, and the sums of their durations and lead times.
    scratch: room for a list of resources, which all rows share.
    """

    taken: Calendars
    asked: Calendars
    totals: Floats
    scratch: Ints


def blank_books(rows: int, resources: int, columns: int, slots: int = 1) -> Books:
    """For observations of so many columns."""
    taken = blank_calendars(rows, resources, np.int64, slots)
    asked = blank_calendars(rows if columns > JOB_COLUMNS else 0, 2 * resources, float, slots)
    return Books(taken, asked, np.zeros((rows, 3)), np.zeros(resources, np.int64))


def with_spare(books: Books) -> Books:
    """Books with room for one more request in each row."""
    return books._replace(taken=calendars.with_spare(books.taken), asked=calendars.with_spare(books.asked))


@rule
def _keeps_asked(books: Books) -> bool:
    return len(books.asked.counts) > 0


@rule
def lacks_spare(books: Books, row: int, request: Floats) -> bool:
    """Whether the books must be widened before this request is settled."""
    if request[DEPARTURE] == math.inf:
        return False
    return calendars.lacks_spare(books.taken, row) or (_keeps_asked(books) and calendars.lacks_spare(books.asked, row))


@rule
def clear(books: Books, row: int) -> None:
    calendars.clear(books.taken, row)
    if _keeps_asked(books):
        calendars.clear(books.asked, row)
    for column in (SEEN, DURATIONS, LEADS):
        books.totals[row, column] = 0.0


@rule
def stay_of(request: Floats) -> tuple[float, float]:
    return request[ARRIVAL], request[DEPARTURE]


@rule
def _against_mean(amount: float, earlier_total: float, earlier: float) -> float:
    """x/(x + m), where m is the mean over the requests so far, this one included."""
    scaled = amount * (earlier + 1)
    return scaled / (scaled + (earlier_total + amount)) if amount else 0.0


@rule
def _list_resources(request: Floats, scratch: Ints) -> int:
    """List those that a request uses, or all if it uses none. Returns how many they are."""
    count = 0
    for resource in range(len(scratch)):  # No branch predictor could guess which they are.
        scratch[index(count)] = resource
        count += (request[index(SHARES + resource)] > 0) | (request[SIZE] == 0)
    return count


@rule
def observe(books: Books, row: int, request: Floats, progress: float, obs: Floats) -> bool:
    """Write as much of the observation as `obs` is wide, and return whether the request fits. Nothing else changes."""
    start, end = stay_of(request)
    stretches = calendars.stretches_of(books.taken, row, start, end)
    resources = books.scratch[: _list_resources(request, books.scratch)]
    room = True
    largest_share = 0.0
    highest_load = 0
    mean_loads = 0.0
    for resource in resources:
        share = request[index(SHARES + resource)]
        load = calendars.highest(books.taken, row, resource, stretches)
        room &= fits(load, to_ticks(share))
        largest_share = max(largest_share, share)
        highest_load = max(highest_load, load)
        if len(obs) > COLUMNS:
            mean_loads += calendars.mean(books.taken, row, resource, stretches, start, end)

    obs[rules.LEVEL] = request[DENSITY_LEVEL]
    obs[rules.SHARE] = min(largest_share, 1.0)
    obs[rules.UTILIZATION] = utilization(highest_load)
    obs[rules.PROGRESS] = progress
    totals = books.totals[row]
    if len(obs) > COLUMNS:
        obs[rules.STAY] = _against_mean(request[DURATION], totals[DURATIONS], totals[SEEN])
        obs[rules.COMMITTED] = min(mean_loads / FULL / len(resources), 1.0)
    if len(obs) > JOB_COLUMNS:
        obs[rules.LEAD] = _against_mean(start - request[BOOKED], totals[LEADS], totals[SEEN])
        _observe_asked(books.asked, row, resources, start, end, obs)
        _observe_each_resource(books.taken, row, request[SHARES:], stretches, obs[BOOKING_COLUMNS:])
    return room


@rule
def _observe_asked(asked: Calendars, row: int, resources: Ints, start: float, end: float, obs: Floats) -> None:
    stretches = calendars.stretches_of(asked, row, start, end)
    load = 0.0
    levels = 0.0
    for resource in resources:
        load += calendars.mean(asked, row, 2 * resource, stretches, start, end)
        levels += calendars.mean(asked, row, 2 * resource + 1, stretches, start, end)
    obs[rules.ASKED] = load / (len(resources) + load)
    obs[rules.ASKED_LEVEL] = min(levels / load, 1.0) if load else 0.0


@rule
def _observe_each_resource(taken: Calendars, row: int, shares: Floats, stretches: Stretches, pairs: Floats) -> None:
    last, first = stretches
    for resource in range(len(shares)):
        pairs[2 * resource] = min(shares[resource], 1.0)
        pairs[2 * resource + 1] = utilization(taken.amounts[row, index(first), resource])
    if last < first:
        for resource in range(len(shares)):
            pairs[2 * resource + 1] = utilization(calendars.highest(taken, row, resource, stretches))


@rule
def settle(books: Books, row: int, request: Floats, accepted: bool) -> None:
    """Enter a request that has been decided. If it was accepted, it fits."""
    totals = books.totals[row]
    totals[SEEN] += 1
    totals[DURATIONS] += request[DURATION]
    totals[LEADS] += request[ARRIVAL] - request[BOOKED]
    start, end = stay_of(request)
    resources = books.scratch[: _list_resources(request, books.scratch)]
    calendars.forget_before(books.taken, row, request[BOOKED])
    if accepted:
        stretches = calendars.cut_out(books.taken, row, start, end)
        for resource in resources:
            calendars.add(books.taken, row, resource, stretches, to_ticks(request[index(SHARES + resource)]))
    if _keeps_asked(books) and request[SIZE] > 0:
        calendars.forget_before(books.asked, row, request[BOOKED])
        stretches = calendars.cut_out(books.asked, row, start, end)
        for resource in resources:
            share = request[index(SHARES + resource)]
            calendars.add(books.asked, row, 2 * resource, stretches, share)
            calendars.add(books.asked, row, 2 * resource + 1, stretches, share * request[DENSITY_LEVEL])


# A desk has one row, and is driven from Python.


@in_place_kernel
def observe_one(books: Books, request: Floats, progress: float, obs: Floats) -> bool:
    return observe(books, 0, request, progress, obs)


@in_place_kernel
def settle_one(books: Books, request: Floats, accepted: bool) -> None:
    settle(books, 0, request, accepted)


@in_place_kernel
def change_stay(taken: Calendars, now: float, start: float, end: float, shares: Floats, sign: int) -> None:
    """Put in, or with a negative sign take back, what is left of a stay."""
    calendars.forget_before(taken, 0, now)
    stretches = calendars.cut_out(taken, 0, max(start, now), end)
    for resource in range(len(shares)):
        if shares[resource] > 0:
            calendars.add(taken, 0, resource, stretches, sign * to_ticks(shares[resource]))
    calendars.join_equal(taken, 0)
