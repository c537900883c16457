"""What a request meets on the calendar, and what it leaves there: for the environments, `evaluate` and the desk.

A request is a row of numbers, which ends with its share of each resource. All those shares are 0 where there is
nothing to decide.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.kernels import columns
from okp_gym.kernels.bookings import any_calendar, calendars
from okp_gym.kernels.bookings.calendars import Calendars, Stretches, blank_calendars
from okp_gym.kernels.bookings.trees import blank_tree
from okp_gym.kernels.columns import PER_RESOURCE, RESOURCE_LOAD, RESOURCE_SHARE, Names
from okp_gym.kernels.jit import in_place_kernel, index, rule
from okp_gym.kernels.rules import FULL, fits, to_ticks, utilization

# The columns of a request. Its clock is NaN where the episode states no progress, and its size is the sum of its
# shares. Without times its duration is 1, and its departure infinite.
VALUE, DENSITY, DENSITY_LEVEL, CLOCK, BOOKED, ARRIVAL, DEPARTURE, DURATION, SIZE, SHARES = range(10)
# The columns of `Books.totals`.
SEEN, DURATIONS, LEADS = range(3)


class Books(NamedTuple):
    """All that is kept of the requests so far, with a row for each episode. The first two are `Calendars`, or `Tree`s.

    taken: the ticks in use of each resource.
    asked: for each resource, the shares asked for, and then those times their levels. It has no rows unless the
        observations show it.
    totals: the number of requests, and the sums of their durations and lead times.
    scratch: room for a list of resources, which all rows share.
    shows_stays: whether the observations have the columns of jobs.
    """

    taken: Any
    asked: Any
    totals: Floats
    scratch: Ints
    shows_stays: bool = True


def blank_books(rows: int, resources: int, names: Names, slots: int = 1) -> Books:
    """For observations of these columns."""
    taken = blank_calendars(rows, resources, np.int64, slots)
    asked = blank_calendars(rows if "asked" in names else 0, 2 * resources, float, slots)
    return Books(taken, asked, np.zeros((rows, 3)), np.zeros(resources, np.int64), "stay" in names)


def books_in_trees(edges: Floats, resources: int, names: Names) -> Books:
    """For one episode, all of whose arrivals and departures are among the `edges`."""
    taken = blank_tree(edges, resources, np.int64)
    asked = blank_tree(edges, 2 * resources if "asked" in names else 0, float)
    return blank_books(1, resources, names)._replace(taken=taken, asked=asked)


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
    any_calendar.clear(books.taken, row)
    if _keeps_asked(books):
        any_calendar.clear(books.asked, row)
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
    """Write the observation that the books are for, and return whether the request fits. Nothing else changes."""
    start, end = stay_of(request)
    stretches = any_calendar.stretches_of(books.taken, row, start, end)
    resources = books.scratch[: _list_resources(request, books.scratch)]
    room = True
    largest_share = 0.0
    highest_load = 0
    mean_loads = 0.0
    for resource in resources:
        share = request[index(SHARES + resource)]
        load = any_calendar.highest(books.taken, row, resource, stretches)
        room &= fits(load, to_ticks(share))
        largest_share = max(largest_share, share)
        highest_load = max(highest_load, load)
        if books.shows_stays:
            mean_loads += any_calendar.mean(books.taken, row, resource, stretches, start, end)

    obs[columns.LEVEL] = request[DENSITY_LEVEL]
    obs[columns.SHARE] = min(largest_share, 1.0)
    obs[columns.UTILIZATION] = utilization(highest_load)
    obs[columns.PROGRESS] = progress
    totals = books.totals[row]
    if books.shows_stays:
        obs[columns.STAY] = _against_mean(request[DURATION], totals[DURATIONS], totals[SEEN])
        obs[columns.COMMITTED] = min(mean_loads / FULL / len(resources), 1.0)
    if _keeps_asked(books):
        obs[columns.LEAD] = _against_mean(start - request[BOOKED], totals[LEADS], totals[SEEN])
        _observe_asked(books.asked, row, resources, start, end, obs)
        _observe_each_resource(books.taken, row, request[SHARES:], stretches, obs)
    return room


@rule
def _observe_asked(asked: Calendars, row: int, resources: Ints, start: float, end: float, obs: Floats) -> None:
    stretches = any_calendar.stretches_of(asked, row, start, end)
    load = 0.0
    levels = 0.0
    for resource in resources:
        load += any_calendar.mean(asked, row, 2 * resource, stretches, start, end)
        levels += any_calendar.mean(asked, row, 2 * resource + 1, stretches, start, end)
    obs[columns.ASKED] = load / (len(resources) + load)
    obs[columns.ASKED_LEVEL] = min(levels / load, 1.0) if load else 0.0


@rule
def _observe_each_resource(taken: Calendars, row: int, shares: Floats, stretches: Stretches, obs: Floats) -> None:
    for resource in range(len(shares)):
        load = any_calendar.highest(taken, row, resource, stretches)
        obs[RESOURCE_SHARE + PER_RESOURCE * resource] = min(shares[resource], 1.0)
        obs[RESOURCE_LOAD + PER_RESOURCE * resource] = utilization(load)


@rule
def settle(books: Books, row: int, request: Floats, accepted: bool, past: float) -> None:
    """Enter a request that has been decided, and forget what lies before `past`. If it was accepted, it fits."""
    totals = books.totals[row]
    totals[SEEN] += 1
    totals[DURATIONS] += request[DURATION]
    totals[LEADS] += request[ARRIVAL] - request[BOOKED]
    start, end = stay_of(request)
    resources = books.scratch[: _list_resources(request, books.scratch)]
    any_calendar.forget_before(books.taken, row, past)
    if accepted:
        stretches = any_calendar.cut_out(books.taken, row, start, end)
        for resource in resources:
            any_calendar.add(books.taken, row, resource, stretches, to_ticks(request[index(SHARES + resource)]))
    if _keeps_asked(books) and request[SIZE] > 0:
        any_calendar.forget_before(books.asked, row, past)
        stretches = any_calendar.cut_out(books.asked, row, start, end)
        for resource in resources:
            share = request[index(SHARES + resource)]
            any_calendar.add(books.asked, row, 2 * resource, stretches, share)
            any_calendar.add(books.asked, row, 2 * resource + 1, stretches, share * request[DENSITY_LEVEL])


# A desk has one row, and is driven from Python.


@in_place_kernel
def observe_one(books: Books, request: Floats, progress: float, obs: Floats) -> bool:
    return observe(books, 0, request, progress, obs)


@in_place_kernel
def settle_one(books: Books, request: Floats, accepted: bool, past: float) -> None:
    settle(books, 0, request, accepted, past)


@in_place_kernel
def change_stay(taken: Calendars, start: float, end: float, shares: Floats, sign: int) -> None:
    """Put in, or with a negative sign take back, as much of a stay as the calendar has not forgotten."""
    if end <= taken.edges[0, taken.counts[0]]:
        return
    stretches = calendars.cut_out(taken, 0, start, end)
    for resource in range(len(shares)):
        if shares[resource] > 0:
            calendars.add(taken, 0, resource, stretches, sign * to_ticks(shares[resource]))


@in_place_kernel
def join_stretches(taken: Calendars) -> None:
    calendars.join_equal(taken, 0)
