"""The jobs and bookings that the stress test tries. A flood is enough equal requests to fill their resources."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from okp_gym.arrays import Ints
from okp_gym.evaluation.stress.adversaries import Trial
from okp_gym.evaluation.stress.allowed_requests import AllowedRequests, Requests
from okp_gym.guards.limits import most_by_size
from okp_gym.problem.instance import Instance

# A policy is asked request by request, so lighter requests get fewer floods.
_USUAL_REQUESTS = 1200
_FEWEST_FLOODS = 3
_MOST_FLOODS = 24
_SPECK = 1e-6  # Of a flood's share.
_FIRST = (0,)


def families(allowed: AllowedRequests) -> Iterator[Instance]:
    for resources in _spreads(allowed):
        for parts in itertools.chain(_cheap(allowed, resources), _staircases(allowed, resources)):
            yield allowed.instance(*parts)
    for parts in itertools.chain(_long_then_dense(allowed), _blockers(allowed)):
        yield allowed.instance(*parts)
    for resource in range(1, allowed.shape.resources):  # Each may have a price of its own.
        yield allowed.instance(_flood(allowed, allowed.bounds.low, allowed.shortest, resources=[resource]))


def variations(trial: Trial, allowed: AllowedRequests, rng: np.random.Generator) -> Iterator[Instance]:
    """Instances that keep what the policy bought, and then offer more of what it would not or could not take."""
    requests = allowed.requests(trial.instance)
    count = len(trial.instance)
    bought = requests.only(trial.packed)
    spread = allowed.bounds.spread

    # A shield gives way just when the ratio is at its worst.
    purchases = np.flatnonzero(trial.packed[1:]) + 1
    stops = [*purchases[-1:], *rng.permutation(purchases)[:2], rng.integers(count) + 1]
    for stop in dict.fromkeys(stops):
        yield allowed.instance(requests.only(slice(stop)))

    if not trial.packed.all():
        worth = np.where(trial.packed, 0.0, trial.instance.values)
        refused = requests.only(np.full(allowed.to_fill, np.argmax(worth)))
        for rise in (0.0, *rng.exponential((0.01, 0.1))):
            yield allowed.instance(bought, refused._replace(densities=refused.densities * spread**rise))
        cheaper = bought._replace(densities=bought.densities * spread ** -rng.exponential(0.05))
        yield allowed.instance(cheaper, refused)
        if allowed.shape.departures:
            yield allowed.instance(bought, refused._replace(durations=_scaled(refused.durations, rng)))
        if allowed.shape.departures and count < _USUAL_REQUESTS:
            yield allowed.instance(requests, refused._replace(arrivals=refused.arrivals + refused.durations))

    yield allowed.instance(_speck(allowed, requests), requests)
    yield allowed.instance(requests._replace(densities=requests.densities * spread ** rng.normal(0, 0.05)))
    if allowed.shape.resources > 1:
        yield allowed.instance(requests._replace(shares=requests.shares[:, rng.permutation(allowed.shape.resources)]))
    if allowed.shape.ahead:  # From some request on, all are booked at the last moment.
        late = np.arange(count) >= rng.integers(count)
        yield allowed.instance(requests._replace(booked=np.where(late, requests.arrivals[late].min(), 0)))


def _cheap(allowed: AllowedRequests, resources: Sequence[int]) -> Iterator[list[Requests]]:
    """Yield episodes of only the cheapest requests, in which a policy that waits for better packs nothing."""
    for duration in dict.fromkeys((allowed.shortest, allowed.longest)):
        flood = _flood(allowed, allowed.bounds.low, duration, resources=resources)
        yield [flood.only(slice(1))]
        yield [flood]
        yield [_speck(allowed, flood), flood]


def _staircases(allowed: AllowedRequests, resources: Sequence[int]) -> Iterator[list[Requests]]:
    """Floods that begin together and each pay more than the last: by density first, or by length first."""
    low, high = allowed.bounds
    payments = np.geomspace(allowed.least_payment, most_by_size(allowed.limits), _most_floods(allowed))
    for density in (high, low) if allowed.shape.departures else (high,):
        steps = []
        for payment in payments:
            duration = allowed.stay_paying(payment, density)
            steps.append(_flood(allowed, payment / (duration * allowed.tick), duration, resources=resources))
        for height in sorted({2, len(steps) // 2 + 1, len(steps)}):
            yield steps[:height]


def _long_then_dense(allowed: AllowedRequests) -> Iterator[list[Requests]]:
    """Yield episodes in which cheap stays hold the room, while dense ones come and go."""
    if not allowed.shape.departures:
        return
    low, high = allowed.bounds
    densest = min(high, most_by_size(allowed.limits) / (allowed.shortest * allowed.tick))
    count = _most_floods(allowed) - 1
    for density in np.geomspace(low, densest, 4)[1:]:
        short = max(
            min(allowed.stay_paying(most_by_size(allowed.limits), density), allowed.longest // count), allowed.shortest
        )
        starts = range(0, min(short * count, allowed.longest), short)
        yield [_flood(allowed, low, short * len(starts)), *(_flood(allowed, density, short, start) for start in starts)]


def _blockers(allowed: AllowedRequests) -> Iterator[list[Requests]]:
    """Yield episodes in which the cheapest requests shut out those that pay the most.

    The cheapest are on one resource, for the shortest stay.
    """
    low, high = allowed.bounds
    most = most_by_size(allowed.limits)
    blockers = _flood(allowed, low, allowed.shortest)
    # The fewest that leave no room for a request of the largest share.
    largest = allowed.limits.max_weight
    enough = int((1 - largest) / allowed.share * (1 + 1e-9))
    fewest = [_speck(allowed, blockers), blockers.only(slice(enough))]
    if enough * allowed.share < (1 - largest) * (1 - 1e-9):
        rest = blockers.only(slice(1))
        fewest.append(rest._replace(shares=rest.shares * ((1 - largest) / allowed.share - enough)))

    # Booked ahead, a stay may begin before the blockers. Otherwise it begins in their last moment.
    start = -(allowed.longest // 2) if allowed.shape.ahead else allowed.shortest - 1
    for width in dict.fromkeys((1, allowed.widest(most), allowed.widest(allowed.least_payment))):
        for density in dict.fromkeys((high, low)):
            duration = allowed.stay_paying(min(most, allowed.limits.max_price / width), density)
            large = _flood(allowed, high, duration, max(start, 1 - duration), range(width))
            heaviest = large._replace(shares=np.where(large.shares > 0, largest, 0.0))
            yield [blockers, large]
            yield [*fewest, heaviest.only(slice(int(1 / largest * (1 + 1e-13))))]


def _spreads(allowed: AllowedRequests) -> list[Sequence[int]]:
    """Return the sets of resources to attack: one, and as many as the cheapest request may use."""
    return [range(width) for width in dict.fromkeys((1, allowed.widest(allowed.least_payment)))]


def _most_floods(allowed: AllowedRequests) -> int:
    return min(max(_USUAL_REQUESTS // allowed.to_fill, _FEWEST_FLOODS), _MOST_FLOODS)


def _flood(
    allowed: AllowedRequests, density: float, duration: int, start: int = 0, resources: Sequence[int] = _FIRST
) -> Requests:
    """Return a flood on these resources.

    Where stays lie ahead it is booked at time 0, and `start` counts from a longest stay later.
    """
    count = allowed.to_fill
    shares = np.zeros((count, allowed.shape.resources))
    shares[:, resources] = allowed.share
    arrival = start + allowed.longest if allowed.shape.ahead else start
    return Requests(
        densities=np.full(count, density),
        shares=shares,
        booked=np.zeros(count, np.int64),
        arrivals=np.full(count, arrival),
        durations=np.full(count, duration),
    )


def _speck(allowed: AllowedRequests, requests: Requests) -> Requests:
    """Return a tiny, cheap copy of the first request.

    The copy earns next to nothing, and leaves no room for the last of a flood.
    """
    first = requests.only(slice(1))
    return first._replace(densities=np.zeros(1), shares=np.where(first.shares > 0, _SPECK * allowed.share, 0.0))


def _scaled(durations: Ints, rng: np.random.Generator) -> Ints:
    return np.rint(durations * np.exp(rng.normal())).astype(np.int64)
