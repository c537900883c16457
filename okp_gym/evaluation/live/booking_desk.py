"""What `Admission` does with jobs that leave and with bookings."""

import math
from typing import Any, NamedTuple

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.evaluation.calendar_policy import CalendarPolicy
from okp_gym.evaluation.live.decision import Decision, Job
from okp_gym.evaluation.live.desk_calendar import DeskCalendar, Stay
from okp_gym.evaluation.live.desk_times import TimeGrid, Times
from okp_gym.guards.asks import TIME_ROUNDING
from okp_gym.guards.breaches import breach, breaks_limits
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
from okp_gym.kernels.columns import LEVEL
from okp_gym.kernels.rules import fits_alone
from okp_gym.kernels.schedules import departure
from okp_gym.policies.adapted import AdaptedPolicy
from okp_gym.problem.bounds import Bounds, level_of
from okp_gym.problem.instance import Instance
from okp_gym.problem.ranges import breaks_bounds
from okp_gym.problem.shapes import Shape
from okp_gym.upgrades import pickles

TINY_SHARE = 1e-9
_UNOPPOSED = Decision(accepted=True, price=0.0, fits=True)


class _Decided(NamedTuple):
    """`stay` is None unless the request now holds room."""

    decision: Decision
    stay: Stay | None


class BookingDesk:
    """`void` is whether a request has been let past the bounds or the limits of the policy's shield."""

    def __init__(
        self, adapted: AdaptedPolicy, shape: Shape, capacity: float | Floats, bounds: Bounds, clip: bool
    ) -> None:
        self.shape = shape
        self.void = False
        self._policy = CalendarPolicy(adapted, shape, count=1)
        self.calendar = DeskCalendar(self._policy.layout)
        self._capacity = capacity
        self._bounds = bounds
        self._clip = clip
        self._origin: float | None = None  # Where the grid of a shield's limits lies.
        self._shown: list[list[float]] = []  # What restoring replays.

    __setstate__ = pickles.booking_desk

    @property
    def grid(self) -> TimeGrid | None:
        shield = self._policy.shield
        return None if shield is None else TimeGrid(shield.terms.limits.grid, self._origin)

    def price(self, weights: Floats | None, times: Times, progress: float) -> float | None:
        """Return the price of a request or, without `weights`, of a very small part of every resource."""
        self._check_open(times)
        if weights is None:
            weights = np.atleast_1d(self._capacity) * TINY_SHARE
        if not (weights.any() and times.duration):
            return 0.0
        offers = self.calendar.offers(self._row(1.0, weights, times), progress, self._past(times))
        return self._quote(self._policy.show(offers)) if offers.fits[0] else math.inf

    def advised_price(self, progress: float) -> float | None:
        """What the policy inside any shield would ask now, for a very small request."""
        now = self.calendar.now
        times = Times(now, now, self.calendar.mean_duration)
        request = self._row(1.0, np.atleast_1d(self._capacity) * TINY_SHARE, times)
        shown = self._policy.show(self.calendar.offers(request, progress, now))
        return self._policy.adviser.quote(_blind(shown), self._policy.state)

    def offer(self, job: Job, value: float, weights: Floats, times: Times, progress: float) -> Decision:
        decision, stay = self._decide(value, weights, times, progress)
        if stay is not None:
            self.calendar.keep(job, stay)
        self.calendar.pass_to(times.booked)
        return decision

    def release(self, job: Job, now: float) -> None:
        self._change(self.calendar.stays.pop(job), -1)
        self.calendar.pass_to(now)

    def change(self, job: Job, value: float, weights: Floats, times: Times, progress: float) -> Decision:
        """Replace a job's stay by another, which is checked as an offer is. If it is refused, the old stay stands."""
        old = self.calendar.stays[job]
        new = self._stay(value, weights, times)
        is_in_place = new.start == old.start and new.shares == old.shares
        changes_its_end = is_in_place and not math.isclose(new.end, old.end, rel_tol=TIME_ROUNDING)
        if is_in_place and not changes_its_end and old.value in (value, None):
            return _UNOPPOSED
        goes_on = changes_its_end and old.arrives <= times.booked  # The guest has come, and leaves at another time.
        if not goes_on and old.start < max(times.opens, self.calendar.past):
            raise ValueError(
                f"job {job!r} has begun, so it can only be made longer or shorter: give the time and the weight that "
                "it has, with another duration"
            )
        if not goes_on:
            self._check_open(times)
        is_owed = new.lies_inside(old) and (goes_on or new.keeps_rate_of(old))
        void = self._breaks_promises(self._row(value, weights, times), weights, times, keeps_room=is_owed)

        if is_owed and (changes_its_end or not new.takes_room):  # It only leaves early, which is no request.
            decision, stay = self._give_back(old, new)
        elif goes_on:
            decision, stay = self._extend(old, new, value, weights, times, progress)
        else:
            decision, stay = self._rebook(old, value, weights, times, progress)
        if is_owed and not decision.accepted:
            decision, stay = self._give_back(old, new)
        self.void |= void
        if stay is not None:
            self.calendar.keep(job, stay._replace(value=None) if old.value is None else stay)
        elif decision.accepted:  # It takes no room now.
            del self.calendar.stays[job]
        self.calendar.pass_to(times.booked)
        return decision

    def _give_back(self, old: Stay, new: Stay) -> _Decided:
        """Grant a stay that lies inside the old one. That is always safe, since it only frees room."""
        self._change(old, -1)
        if not new.takes_room:
            return _Decided(_UNOPPOSED, None)
        stay = old.cut_to(new)
        self._change(stay, 1)
        return _Decided(_UNOPPOSED, stay)

    def _rebook(self, old: Stay, value: float, weights: Floats, times: Times, progress: float) -> _Decided:
        decided = None
        self._change(old, -1)
        try:
            decided = self._decide(value, weights, times, progress)
            return decided
        finally:
            if decided is None or not decided.decision.accepted:
                self._change(old, 1)

    def _extend(self, old: Stay, new: Stay, value: float, weights: Floats, times: Times, progress: float) -> _Decided:
        """Decide on making a stay longer. The request is only the added time, at the density of the new stay."""
        duration = new.duration - old.duration
        clock_change = new.clock_change - old.clock_change
        if duration <= 0:  # Only a change of the clocks makes it longer.
            duration, clock_change = duration + clock_change, 0.0
        arrival = old.start + old.duration + old.clock_change
        added = times._replace(arrival=arrival, duration=duration, clock_change=clock_change)
        decision, part = self._decide(value * added.duration / new.duration, weights, added, progress)
        if part is None:
            return _Decided(decision, None)
        for stay, sign in ((old, -1), (part, -1), (new, 1)):  # The two parts become one.
            self.calendar.change(stay, sign)
        return _Decided(decision, new._replace(outside=(*old.outside, *part.outside)))

    def _decide(self, value: float, weights: Floats, times: Times, progress: float) -> _Decided:
        self._check_open(times)
        request = self._row(value, weights, times)
        past = self._past(times)
        void = self._breaks_promises(request, weights, times)
        void |= self._overlaps_by_rounding(request, weights, times)
        offers = self.calendar.offers(request, progress, past)
        if request[SIZE]:
            fits = bool(offers.fits[0])
            shown = self._policy.show(offers)
            price = self._quote(shown) if fits else math.inf
        else:  # There is nothing to decide, but time passes all the same.
            fits = self.price(weights, times, progress) != math.inf
            price = self.price(None if weights.any() else weights, times, progress)
            shown = self._policy.show(offers)

        packed = bool(self._policy.decide(shown, offers.fits)[0])
        self.calendar.enter(request, packed, past)
        self.void |= void
        if self._policy.adviser.needs_replay(self._policy.state):
            self._shown.append(shown[0].tolist())
        if self._origin is None and fits_alone(request[SHARES:].max()):
            self._origin = times.arrival
        decision = Decision(packed or (value > 0 and not request[SIZE]), price, fits)
        if not packed:
            return _Decided(decision, None)
        shield = self._policy.shield
        outside = () if shield is None or shield.windowed[0] else ((times.arrival, times.duration),)
        return _Decided(decision, self._stay(value, weights, times)._replace(outside=outside))

    def _past(self, times: Times) -> float:
        return max(times.past, self.calendar.past)

    def _check_open(self, times: Times) -> None:
        if times.arrival < max(times.opens, self.calendar.past):
            raise ValueError(
                "a request is booked no later than its stay begins or, where its arrival is a date, on that day: "
                f"this one begins {times.booked - times.arrival:g} earlier"
            )

    def _stay(self, value: float, weights: Floats, times: Times) -> Stay:
        shares = (weights / self._capacity).tolist()
        end = self._departure(times)
        return Stay(times.arrival, end, shares, times.duration, times.clock_change, value, shifts=times.shifts)

    def _departure(self, times: Times) -> float:
        return departure(times.arrival, times.duration + times.clock_change) if self.shape.departures else math.inf

    def _change(self, stay: Stay, sign: int) -> None:
        """Put a stay on the calendar and on the shield's loads, or with a negative sign take it off them."""
        self.calendar.change(stay, sign)
        shield = self._policy.shield
        if shield is not None:
            for start, duration in stay.outside:
                shield.change_load(start, duration, np.array(stay.shares, float), sign)

    def stored(self) -> dict[str, Any]:
        shield = self._policy.shield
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
        self._origin = content["origin"]
        self.void = content["void"]
        shield = self._policy.shield
        if (shield is None) != (content["shield"] is None):
            raise ValueError("this desk was saved with another policy: only one of the two has a shield")
        if shield is not None:
            shield.restore(content["shield"])
        self._shown = content["shown"]
        for obs in self._shown:
            self._policy.ask(np.array([obs]))

    def _overlaps_by_rounding(self, request: Floats, weights: Floats, times: Times) -> bool:
        """Whether a request that does not fit only grazes other stays, which on a shield's grid it should meet."""
        shield = self._policy.shield
        if shield is None:
            return False
        limits = shield.terms.limits
        step = limits.grid
        if step is None or request[DURATION] < step / 2 or self.calendar.offers(request, 0.0, 0.0).fits[0]:
            return False
        trimmed = request.copy()
        trimmed[ARRIVAL] += step / 8
        trimmed[DEPARTURE] -= step / 8
        overlaps = bool(self.calendar.offers(trimmed, 0.0, 0.0).fits[0])
        if overlaps and not self._clip:
            raise breach(self._instance(request[VALUE], weights, times), 0, limits, "grid", request[ARRIVAL])
        return overlaps

    def _instance(self, value: float, weights: Floats, times: Times) -> Instance:
        stay: dict[str, Any] = {}
        if self.shape.departures:
            stay = {"arrivals": [times.arrival], "durations": [times.duration]}
        if self.shape.ahead:
            stay["booked"] = [min(times.booked, times.arrival)]
        return Instance([value], weights[None], self._capacity, name="the request", **stay)

    def _row(self, value: float, weights: Floats, times: Times) -> Floats:
        """What `Batch.requests` would hold, in a fraction of the time."""
        shares = weights / self._capacity
        size = float(shares.sum())
        bulk = weights.item() if len(weights) == 1 else size
        request = np.zeros(SHARES + len(weights))
        request[VALUE] = value
        request[BOOKED] = min(times.booked, times.arrival)
        request[ARRIVAL] = times.arrival
        request[DEPARTURE] = self._departure(times)
        request[DURATION] = times.duration
        if value and bulk and times.duration:
            request[DENSITY] = value / times.duration / bulk
            request[SIZE] = size
            request[SHARES:] = shares
        elif value:
            request[DENSITY] = math.inf
        request[DENSITY_LEVEL] = level_of(float(request[DENSITY]), self._bounds)
        return request

    def _breaks_promises(self, request: Floats, weights: Floats, times: Times, keeps_room: bool = False) -> bool:
        """Whether a request voids the shield's guarantee, which without `clip` is an error.

        A worthless request is exempt, since it is given no room. One that `keeps_room` is checked as if it paid L.
        """
        shield = self._policy.shield
        low, high = self._bounds
        if keeps_room and not request[VALUE]:
            request = self._row(low / self._row(1.0, weights, times)[DENSITY], weights, times)
        if shield is None and low <= request[DENSITY] <= high and math.isfinite(times.arrival + times.duration):
            return False
        instance = self._instance(request[VALUE], weights, times)
        outside = breaks_bounds(instance, self._bounds, self._clip)
        if shield is None:
            return False
        return breaks_limits(instance, shield.terms.limits, self._clip, self._origin) or outside

    def _quote(self, shown: Floats) -> float | None:
        price = self._policy.quote(_blind(shown))
        return None if price is None else max(float(price), self._bounds.low)


def _blind(shown: Floats) -> Floats:
    """Return a copy of the observations with the level hidden: a price must not go by the request's own density."""
    blind = shown.copy()
    blind[:, LEVEL] = 0.0
    return blind
