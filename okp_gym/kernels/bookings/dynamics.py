"""One step of many episodes on the calendar: settle the request on offer, fetch the next, and show it."""

import math
from typing import Any, NamedTuple

from okp_gym.arrays import Floats, Ints, Record, Records, record_type
from okp_gym.kernels.bookings import occupancy
from okp_gym.kernels.bookings.occupancy import (
    ARRIVAL,
    BOOKED,
    CLOCK,
    DENSITY,
    DENSITY_LEVEL,
    DEPARTURE,
    DURATION,
    SHARES,
    SIZE,
    VALUE,
    Books,
)
from okp_gym.kernels.columns import COMMITTED
from okp_gym.kernels.jit import in_place_kernel, index, rule
from okp_gym.kernels.knapsack.dynamics import Stepped
from okp_gym.kernels.rules import Scale, density_level
from okp_gym.kernels.sampling.cluster_jobs import JobLaw, drawn_job, drawn_span
from okp_gym.kernels.sampling.itineraries import itinerary_at
from okp_gym.kernels.schedules import departure

# An episode's requests lie in the table that all rows share or in their pool, or are drawn from its key.
SHARED, OWN, CLUSTER, AIRLINE = range(4)
_GROUP = 64

# `value` is what has been packed, and `fits` is about the request on offer. On airline problems `count` is the number
# of periods, and `offset` the next of them.
EPISODE = record_type(
    [
        *((name, "i8") for name in ("origin", "position", "count", "offset", "key")),
        *((name, "f8") for name in ("value", "reward_unit")),
        *((name, "?") for name in ("fits", "ended")),
    ],
    align=True,
)


class Origins(NamedTuple):
    """Where requests come from. For an airline, `shared` has a row for each itinerary."""

    shared: Floats
    own: Floats
    job_law: JobLaw
    chances: Floats
    scale: Scale


@in_place_kernel
def begin(episodes: Records, row: int, origin: int, count: int, offset: int, key: int, reward_unit: float) -> None:
    """Ready an episode. It begins one step early, with nothing on offer, so its first step only shows a request."""
    episode = episodes[row]
    episode.origin = origin
    episode.position = -1
    episode.count = count
    episode.offset = offset
    episode.key = key
    episode.value = 0.0
    episode.reward_unit = reward_unit
    episode.ended = False


@in_place_kernel
def begin_drawn(episodes: Records, rows: Ints, keys: Ints, origin: int, count: int, origins: Origins) -> None:
    _, high, _ = origins.scale
    resources = origins.shared.shape[1] - SHARES
    for i in range(len(rows)):
        span = drawn_span(keys[i], count, origins.job_law) if origin == CLUSTER else 1.0
        begin(episodes, rows[i], origin, count, 0, keys[i], high * resources * span)


@in_place_kernel
def step(
    episodes: Records,
    books: Books,
    requests: Floats,
    rows: Ints,
    actions: Ints,
    origins: Origins,
    horizon: int,
    outputs: Stepped,
) -> bool:
    """Returns whether the books must be widened before the next step. An episode that has ended stays so.

    `requests` are those on offer. A `horizon` of 0 shows the exact progress.
    """
    crowded = False
    # Each part goes through a group of rows, so that the processor waits for the memory of many at once.
    for first in range(0, len(rows), _GROUP):
        group = range(first, min(first + _GROUP, len(rows)))
        for i in group:
            row: Any = index(rows[i])
            gain, did_not_fit = _settle(episodes[row], books, row, requests[row], actions[i] == 1)
            outputs.rewards[i] = gain / episodes[row].reward_unit
            outputs.did_not_fit[i] = did_not_fit
        for i in group:
            row = index(rows[i])
            _advance(episodes[row], origins, requests[row])
        for i in group:
            row = index(rows[i])
            episode = episodes[row]
            _show(episode, books, row, requests[row], horizon, outputs.observations[i])
            outputs.ended[i] = episode.ended
            outputs.masks[i, 1] = episode.fits
            outputs.values[i] = episode.value
            crowded |= not episode.ended and occupancy.lacks_spare(books, row, requests[row])
    return crowded


@rule
def _settle(episode: Record, books: Books, row: int, request: Floats, wanted: bool) -> tuple[float, bool]:
    """Returns the value gained, and whether the request was wanted without room."""
    if episode.position < 0:
        occupancy.clear(books, row)
    if episode.position < 0 or episode.ended:
        return 0.0, False
    accepted = wanted and episode.fits
    contested = request[SIZE] > 0
    gain = request[VALUE] if accepted or not contested else 0.0
    occupancy.settle(books, row, request, accepted, request[occupancy.BOOKED])
    episode.value += gain
    return gain, wanted and contested and not episode.fits


@rule
def _advance(episode: Record, origins: Origins, request: Floats) -> None:
    if episode.ended:
        return
    episode.position += 1
    episode.ended = not _fetch(episode, origins, request)
    if episode.ended:
        _blank(request, request[BOOKED])


@rule
def _show(episode: Record, books: Books, row: int, request: Floats, horizon: int, obs: Floats) -> None:
    episode.fits = occupancy.observe(books, row, request, _progress(episode, request, horizon), obs)
    if episode.ended:
        obs[COMMITTED] = 0.0


@rule
def _progress(episode: Record, request: Floats, horizon: int) -> float:
    if episode.ended:
        return 1.0
    if not math.isnan(request[CLOCK]):
        return float(request[CLOCK])
    expected = horizon or episode.count
    return float(min(episode.position, expected - 1) / expected)


@rule
def _blank(request: Floats, now: float) -> None:
    """A request for nothing."""
    for column in range(len(request)):
        request[column] = 0.0
    request[BOOKED] = now
    request[ARRIVAL] = now
    request[DEPARTURE] = now


@rule
def _copy(source: Floats, request: Floats) -> None:
    for column in range(len(request)):
        request[column] = source[column]


@rule
def _fetch(episode: Record, origins: Origins, request: Floats) -> bool:
    """Write the request at the episode's position, if there is one."""
    if episode.origin == AIRLINE:
        return _draw_itinerary(episode, origins, request)
    if episode.position == episode.count:
        return False
    if episode.origin == CLUSTER:
        _draw_job(episode, origins, request)
    elif episode.origin == SHARED:
        _copy(origins.shared[episode.offset + episode.position], request)
    else:
        _copy(origins.own[episode.offset + episode.position], request)
    return True


@rule
def _draw_job(episode: Record, origins: Origins, request: Floats) -> None:
    value, weight, gap, duration = drawn_job(episode.key, episode.position, origins.job_law)
    now = request[BOOKED] + gap if episode.position else gap
    request[VALUE] = value
    request[DENSITY] = value / duration / weight
    request[DENSITY_LEVEL] = density_level(request[DENSITY], origins.scale)
    request[CLOCK] = math.nan
    request[BOOKED] = now
    request[ARRIVAL] = now
    request[DEPARTURE] = departure(now, duration)
    request[DURATION] = duration
    request[SIZE] = weight
    request[SHARES] = weight


@rule
def _draw_itinerary(episode: Record, origins: Origins, request: Floats) -> bool:
    while episode.offset < episode.count:
        period = episode.offset
        episode.offset += 1
        itinerary = itinerary_at(episode.key, period, origins.chances)
        if itinerary >= 0:
            _copy(origins.shared[itinerary], request)
            request[CLOCK] = period / episode.count
            return True
    if episode.position == 0:  # No episode is empty.
        _blank(request, 0.0)
        request[DEPARTURE] = math.inf
        request[DURATION] = 1.0
        return True
    return False
