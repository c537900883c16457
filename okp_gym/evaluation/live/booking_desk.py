"""What `Admission` does with jobs that leave and with bookings."""

import math
from typing import Any, NamedTuple

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.evaluation.calendar_policy import Clerk
from okp_gym.evaluation.live.desk_calendar import DeskCalendar, Job
from okp_gym.guards.limits import Limits, breach, breaks_limits
from okp_gym.kernels.bookings.occupancy import (
    ARRIVAL,
    BOOKED,
    DENSITY,
    DENSITY_LEVEL,
    DEPARTURE,
    DURATION,
    SHARES,
    SIZE,
    VALUE,
)
from okp_gym.kernels.rules import LEVEL, fits_alone
from okp_gym.kernels.schedules import departure
from okp_gym.policies.adapted import Player
from okp_gym.policies.memory import Memory
from okp_gym.problem.bounds import Bounds, level_of
from okp_gym.problem.instance import Instance
from okp_gym.problem.ranges import breaks_bounds
from okp_gym.problem.shapes import Shape

TINY_SHARE = 1e-9


class Decision(NamedTuple):
    """The answer to one request, and the price that it was held to: None if the policy posts none."""

    accepted: bool
    price: float | None
    fits: bool


class Times(NamedTuple):
    """Of a request. One that stays for good has the defaults."""

    booked: float = 0.0
    arrival: float = 0.0
    duration: float = 1.0


class BookingDesk:
    """`void` is whether a request has been let past the bounds or the limits of the policy's shield."""

    def __init__(self, player: Player, shape: Shape, capacity: float | Floats, bounds: Bounds, clip: bool) -> None:
        self.shape = shape
        self.void = False
        self._clerk = Clerk(player, shape, count=1)
        self.calendar = DeskCalendar(self._clerk.layout)
        self._capacity = capacity
        self._bounds = bounds
        self._clip = clip
        self._origin: float | None = None  # Where the grid of a shield's limits lies.
        self._shown: list[list[float]] = []  # What restoring replays.

    def price(self, weights: Floats | None, times: Times, progress: float) -> float | None:
        """Without `weights`, for a very small part of every resource."""
        if weights is None:
            weights = np.atleast_1d(self._capacity) * TINY_SHARE
        if not (weights.any() and times.duration):
            return 0.0
        offers = self.calendar.offers(self._row(1.0, weights, times), progress)
        return self._quote(self._clerk.show(offers)) if offers.fits[0] else math.inf

    def offer(self, job: Job, value: float, weights: Floats, times: Times, progress: float) -> Decision:
        if self.calendar.holds(job, times.booked):
            raise ValueError(f"job must be a whole number or text that no running job has, not {job!r}")
        request = self._row(value, weights, times)
        void = self._breaks_promises(request, weights, times)
        if request[SIZE]:
            offers = self.calendar.offers(request, progress)
            fits = bool(offers.fits[0])
            shown = self._clerk.show(offers)
            price = self._quote(shown) if fits else math.inf
        else:  # There is nothing to decide, but time passes all the same.
            fits = self.price(weights, times, progress) != math.inf
            price = self.price(None if weights.any() else weights, times, progress)
            offers = self.calendar.offers(request, progress)
            shown = self._clerk.show(offers)

        memory = self._memory_to_watch()
        packed = bool(self._clerk.decide(shown, offers.fits)[0])
        self.calendar.enter(job, request, packed)
        self.void |= void
        marked = self._remembers if memory is None else memory.has_changed() or self._clerk.state is not None
        if marked:
            self._shown.append(shown[0].tolist())
        if self._origin is None and fits_alone(request[SHARES:].max()):
            self._origin = times.arrival
        return Decision(packed or (value > 0 and not request[SIZE]), price, fits)

    def stored(self) -> dict[str, Any]:
        shield = self._clerk.shield
        return {
            "shape": self.shape,
            "calendar": self.calendar.stored(),
            "shown": self._shown,
            "shield": None if shield is None else shield.stored(),
            "origin": self._origin,
            "void": self.void,
        }

    def restore(self, content: dict[str, Any]) -> None:
        self.calendar.restore(content["calendar"])
        self._origin = content.get("origin")
        self.void = content.get("void", False)
        shield = self._clerk.shield
        if (shield is None) != (content.get("shield") is None):
            raise ValueError("this desk was saved with another policy: only one of the two has a shield")
        if shield is not None:
            shield.restore(content["shield"])
        self._shown = content["shown"]
        for obs in self._shown:
            self._clerk.ask(np.array([obs]))

    @property
    def _remembers(self) -> bool:
        """Whether any request may leave a mark on the policy, so that restoring must replay them all."""
        adviser = self._clerk.adviser
        return not ((self._clerk.state is None and adviser.quotes) or adviser.posting(1) is not None)

    def _memory_to_watch(self) -> Memory | None:
        """That of a shielded policy with no state so far. Until it changes, there is nothing to replay.

        A change inside a library's object would go unnoticed, so only a shielded desk, which must stay small, does so.
        """
        if self._clerk.shield is None or self._clerk.state is not None or self._shown or not self._remembers:
            return None
        return Memory(self._clerk.adviser.policy)

    def _overlaps_by_rounding(self, instance: Instance, request: Floats, limits: Limits) -> bool:
        """Whether a request that does not fit only grazes other stays, which on a shield's grid it should meet."""
        step = limits.grid
        if step is None or request[DURATION] < step / 2 or self.calendar.offers(request, 0.0).fits[0]:
            return False
        trimmed = request.copy()
        trimmed[ARRIVAL] += step / 8
        trimmed[DEPARTURE] -= step / 8
        overlaps = bool(self.calendar.offers(trimmed, 0.0).fits[0])
        if overlaps and not self._clip:
            raise breach(instance, 0, limits, "grid", request[ARRIVAL])
        return overlaps

    def _instance(self, value: float, weights: Floats, times: Times) -> Instance:
        stay: dict[str, Any] = {}
        if self.shape.departures:
            stay = {"arrivals": [times.arrival], "durations": [times.duration]}
        if self.shape.ahead:
            stay["booked"] = [times.booked]
        return Instance([value], weights[None], self._capacity, name="the request", **stay)

    def _row(self, value: float, weights: Floats, times: Times) -> Floats:
        """What `Batch.requests` would hold, in a fraction of the time."""
        shares = weights / self._capacity
        size = float(shares.sum())
        bulk = weights.item() if len(weights) == 1 else size
        request = np.zeros(SHARES + len(weights))
        request[VALUE] = value
        request[BOOKED] = times.booked
        request[ARRIVAL] = times.arrival
        request[DEPARTURE] = departure(times.arrival, times.duration) if self.shape.departures else math.inf
        request[DURATION] = times.duration
        if value and bulk and times.duration:
            request[DENSITY] = value / times.duration / bulk
            request[SIZE] = size
            request[SHARES:] = shares
        elif value:
            request[DENSITY] = math.inf
        request[DENSITY_LEVEL] = level_of(float(request[DENSITY]), self._bounds)
        return request

    def _breaks_promises(self, request: Floats, weights: Floats, times: Times) -> bool:
        """Whether a request voids the shield's guarantee, which without `clip` is an error."""
        shield = self._clerk.shield
        low, high = self._bounds
        if shield is None and low <= request[DENSITY] <= high and math.isfinite(times.arrival + times.duration):
            return False
        instance = self._instance(request[VALUE], weights, times)
        outside = breaks_bounds(instance, self._bounds, self._clip)
        if shield is None:
            return False
        outside |= breaks_limits(instance, shield.terms.limits, self._clip, self._origin)
        return self._overlaps_by_rounding(instance, request, shield.terms.limits) or outside

    def _quote(self, shown: Floats) -> float | None:
        blind = shown.copy()
        blind[:, LEVEL] = 0.0
        price = self._clerk.quote(blind)
        return None if price is None else max(float(price), self._bounds.low)
