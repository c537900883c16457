"""What a request meets on the calendar, and what it leaves there: for the environments, `evaluate` and the desk.

A request is a row of numbers, which ends with its share of each resource. All those shares are 0 where there is
nothing to decide.
"""

from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.kernels import calendars, rules
from okp_gym.kernels.calendars import SPARE, Calendars, Stretches, blank_calendars
from okp_gym.kernels.jit import in_place_kernel, index, rule
from okp_gym.kernels.rules import BOOKING_COLUMNS, COLUMNS, FULL, JOB_COLUMNS, fits, to_ticks, utilization
from okp_gym.kernels.schedules import departure

# The columns of a request. Its clock is NaN where the episode states no progress.
VALUE, DENSITY, DENSITY_LEVEL, CLOCK, BOOKED, ARRIVAL, DURATION, SHARES = range(8)
# The columns of `Books.totals`.
SEEN, DURATIONS, LEADS = range(3)


class Books(NamedTuple):
    """All that is kept of the requests so far, with a row for each episode.

    taken: the ticks in use of each resource.
    asked: for each resource, the shares asked for, and then those times their levels. It has no rows unless the
        observations show it.
    totals: the number of requests, and the sums of their durations and lead times.
    """

    taken: Calendars
    asked: Calendars
    totals: Floats


def blank_books(rows: int, resources: int, columns: int, slots: int = 1 + SPARE) -> Books:
    """For observations of so many columns."""
    taken = blank_calendars(rows, resources, np.int64, slots)
    asked = blank_calendars(rows if columns > JOB_COLUMNS else 0, 2 * resources, float, slots)
    return Books(taken, asked, np.zeros((rows, 3)))


def with_spare(books: Books) -> Books:
    """Books with room for one more request in each row."""
    return Books(calendars.with_spare(books.taken), calendars.with_spare(books.asked), books.totals)


@rule
def _keeps_asked(books: Books) -> bool:
    return len(books.asked.counts) > 0


@rule
def lacks_spare(books: Books, row: int) -> bool:
    if books.taken.counts[row] + SPARE > books.taken.edges.shape[1]:
        return True
    return _keeps_asked(books) and books.asked.counts[row] + SPARE > books.asked.edges.shape[1]


@rule
def clear(books: Books, row: int) -> None:
    calendars.clear(books.taken, row)
    if _keeps_asked(books):
        calendars.clear(books.asked, row)
    for column in (SEEN, DURATIONS, LEADS):
        books.totals[row, column] = 0.0


@rule
def size_of(request: Floats) -> float:
    size = 0.0
    for column in range(SHARES, len(request)):
        size += request[column]
    return size


@rule
def stay_of(request: Floats) -> tuple[float, float]:
    return request[ARRIVAL], departure(request[ARRIVAL], request[DURATION])


@rule
def _against_mean(amount: float, earlier_total: float, earlier: float) -> float:
    """x/(x + m), where m is the mean over the requests so far, this one included."""
    scaled = amount * (earlier + 1)
    return scaled / (scaled + (earlier_total + amount)) if amount else 0.0


@rule
def _ticks(share: float) -> int:
    return to_ticks(share) if share > 0 else 0


@rule
def _counts(share: float, contested: bool) -> int:
    """1 for a resource whose load the request is shown. It is a factor, since a branch on it could not be predicted."""
    return int((share > 0) | (not contested))


@rule
def observe(books: Books, row: int, request: Floats, progress: float, obs: Floats) -> bool:
    """Write as much of the observation as `obs` is wide, and return whether the request fits. Nothing else changes.

    A request that uses no resource is shown the loads of all.
    """
    obs[rules.LEVEL] = request[DENSITY_LEVEL]
    obs[rules.PROGRESS] = progress
    totals = books.totals[row]
    if len(obs) > COLUMNS:
        obs[rules.STAY] = _against_mean(request[DURATION], totals[DURATIONS], totals[SEEN])
    if len(obs) > JOB_COLUMNS:
        obs[rules.LEAD] = _against_mean(request[ARRIVAL] - request[BOOKED], totals[LEADS], totals[SEEN])
        last, first = calendars.stretches_of(books.asked, row, *stay_of(request))
        if last == first:
            _observe_asked(books.asked, row, request, (first, first), obs)
        else:
            _observe_asked(books.asked, row, request, (last, first), obs)
    last, first = calendars.stretches_of(books.taken, row, *stay_of(request))
    if last == first:
        return _observe_loads(books.taken, row, request, (first, first), obs)
    return _observe_loads(books.taken, row, request, (last, first), obs)


@rule
def _observe_loads(taken: Calendars, row: int, request: Floats, stretches: Stretches, obs: Floats) -> bool:
    start, end = stay_of(request)
    shares = request[SHARES:]
    contested = size_of(request) > 0
    room = contested
    largest_share = 0.0
    highest_load = 0
    mean_loads = 0.0
    used = 0
    for resource in range(len(shares)):
        share = shares[resource]
        load = calendars.highest(taken, row, resource, stretches)
        counts = _counts(share, contested)
        room &= fits(load, _ticks(share))
        largest_share = max(largest_share, share)
        highest_load = max(highest_load, counts * load)
        used += counts
        if len(obs) > COLUMNS:
            mean_loads += counts * calendars.mean(taken, row, resource, stretches, start, end)
        if len(obs) > JOB_COLUMNS:
            obs[index(BOOKING_COLUMNS + 2 * resource)] = min(share, 1.0)
            obs[index(BOOKING_COLUMNS + 2 * resource + 1)] = utilization(load)
    obs[rules.SHARE] = min(largest_share, 1.0)
    obs[rules.UTILIZATION] = utilization(highest_load)
    if len(obs) > COLUMNS:
        obs[rules.COMMITTED] = min(mean_loads / used / FULL, 1.0)
    return room


@rule
def _observe_asked(asked: Calendars, row: int, request: Floats, stretches: Stretches, obs: Floats) -> None:
    start, end = stay_of(request)
    shares = request[SHARES:]
    contested = size_of(request) > 0
    load = 0.0
    levels = 0.0
    used = 0
    for resource in range(len(shares)):
        counts = _counts(shares[resource], contested)
        load += counts * calendars.mean(asked, row, 2 * resource, stretches, start, end)
        levels += counts * calendars.mean(asked, row, 2 * resource + 1, stretches, start, end)
        used += counts
    obs[rules.ASKED] = load / (used + load)
    obs[rules.ASKED_LEVEL] = min(levels / load, 1.0) if load else 0.0


@rule
def settle(books: Books, row: int, request: Floats, accepted: bool) -> None:
    """Enter a request that has been decided. If it was accepted, it fits."""
    totals = books.totals[row]
    totals[SEEN] += 1
    totals[DURATIONS] += request[DURATION]
    totals[LEADS] += request[ARRIVAL] - request[BOOKED]
    start, end = stay_of(request)
    calendars.forget_before(books.taken, row, request[BOOKED])
    if accepted:
        _change_load(books.taken, row, request[SHARES:], start, end, 1)
    if _keeps_asked(books) and size_of(request) > 0:
        calendars.forget_before(books.asked, row, request[BOOKED])
        last, first = calendars.cut_out(books.asked, row, start, end)
        shares = request[SHARES:]
        for stretch in range(last, first + 1):
            asked = books.asked.amounts[row, index(stretch)]
            for resource in range(len(shares)):
                asked[index(2 * resource)] += shares[resource]
                asked[index(2 * resource + 1)] += shares[resource] * request[DENSITY_LEVEL]


@rule
def _change_load(taken: Calendars, row: int, shares: Floats, start: float, end: float, sign: int) -> None:
    last, first = calendars.cut_out(taken, row, start, end)
    for stretch in range(last, first + 1):
        loads = taken.amounts[row, index(stretch)]
        for resource in range(len(shares)):
            loads[resource] += sign * _ticks(shares[resource])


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
    _change_load(taken, 0, shares, max(start, now), end, sign)
    calendars.join_equal(taken, 0)
