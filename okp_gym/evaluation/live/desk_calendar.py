"""The stays that a live desk has accepted, on the calendar that the environments use."""

import heapq
import math
import operator
from typing import Any, NamedTuple

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.envs.interface import Offers
from okp_gym.evaluation.live.decision import Job
from okp_gym.guards.asks import TIME_ROUNDING
from okp_gym.kernels.bookings import calendars, occupancy
from okp_gym.kernels.bookings.calendars import SPARE
from okp_gym.kernels.bookings.occupancy import BOOKED, DURATIONS, SEEN, blank_books, with_spare
from okp_gym.kernels.rules import TIE, to_ticks, utilization
from okp_gym.problem.shapes import Layout
from okp_gym.upgrades import pickles


class Stay(NamedTuple):
    """`end` is as the calendar has it. `value` is None where it is not known.

    `outside` has the start and the duration of each part of it that was accepted outside a shield's fair window.
    """

    start: float
    end: float
    shares: list[float]
    duration: float = 1.0
    clock_change: float = 0.0
    value: float | None = None
    outside: tuple[tuple[float, float], ...] = ()
    shifts: tuple[float, float] = (0.0, 0.0)

    @property
    def arrives(self) -> float:
        """The start by the desk's clock, which a grid of local days does not shift."""
        return self.start - self.shifts[0]

    @property
    def leaves(self) -> float:
        return self.end - self.shifts[1]

    @property
    def takes_room(self) -> bool:
        return self.duration > 0 and any(self.shares)

    def lies_inside(self, other: "Stay") -> bool:
        """Whether it takes no room that the other does not, but for the rounding of times."""
        if not self.takes_room:
            return True
        is_within_its_time = _is_no_later(other.start, self.start) and _is_no_later(self.end, other.end)
        return is_within_its_time and all(map(operator.le, self.shares, other.shares))

    def keeps_rate_of(self, other: "Stay") -> bool:
        """Whether its density is no lower than the other's. An unknown value counts as 0."""
        usage = sum(self.shares) * self.duration
        other_usage = sum(other.shares) * other.duration
        return (self.value or 0.0) * other_usage >= (other.value or 0.0) * usage * (1 - TIE)

    def cut_to(self, inner: "Stay") -> "Stay":
        """Return a stay that lies inside this one. Each moment of it stays in or outside the window, as it was."""
        outside = []
        for start, duration in self.outside:
            begins = max(start, inner.start)
            ends = min(start + duration, inner.start + inner.duration)
            if not _is_no_later(ends, begins):
                outside.append((begins, ends - begins))
        return inner._replace(start=max(inner.start, self.start), end=min(inner.end, self.end), outside=tuple(outside))


def _is_no_later(time: float, other: float) -> bool:
    return time <= other or math.isclose(time, other, rel_tol=TIME_ROUNDING)


class DeskCalendar:
    """`now` is the latest time at which a request was made or a stay released. What lies before `past` is forgotten."""

    def __init__(self, layout: Layout) -> None:
        self.now = -math.inf
        self.past = -math.inf
        self.stays: dict[Job, Stay] = {}
        self._columns = layout.columns
        self._books = blank_books(1, layout.resources, layout.names)
        # A heap of the stays by their ends. The middle number keeps names of different types from being compared.
        self._ends: list[tuple[float, int, Job]] = []
        self._entered = 0

    __setstate__ = pickles.desk_calendar

    @property
    def utilization(self) -> float:
        """The share of the fullest resource that is in use now.

        It goes by the stays, since a grid of local days can lie an hour off the desk's clock.
        """
        present = [stay.shares for stay in self.stays.values() if stay.arrives <= self.now < stay.leaves]
        loads = [sum(map(to_ticks, shares)) for shares in zip(*present, strict=True)]
        return utilization(max(loads, default=0))

    @property
    def mean_duration(self) -> float:
        totals = self._books.totals[0]
        return float(totals[DURATIONS] / totals[SEEN]) if totals[SEEN] else 1.0

    def check_time(self, now: float) -> None:
        if now < self.now:
            raise ValueError(
                f"this time is before the latest that the desk has seen, by {self.now - now:g} (seconds, if times are "
                "dates). Offers, changes and releases must come in order of time."
            )

    def holds(self, job: Job, now: float) -> bool:
        return job in self.stays and self.stays[job].leaves > now

    def offers(self, request: Floats, progress: float, past: float) -> Offers:
        """What a request would meet. Asking changes nothing."""
        obs = np.empty((1, self._columns))
        fits = occupancy.observe_one(self._books, request, progress, obs[0])
        for_shield = request.copy()
        for_shield[BOOKED] = past  # That is how far a shield forgets.
        return Offers(obs, np.array([fits]), for_shield[None])

    def enter(self, request: Floats, accepted: bool, past: float) -> None:
        self.past = past
        self._books = with_spare(self._books)
        occupancy.settle_one(self._books, request, accepted, past)

    def change(self, stay: Stay, sign: int) -> None:
        """Take a stay's room, or with a negative sign give it back."""
        self._books = with_spare(self._books)
        occupancy.change_stay(self._books.taken, stay.start, stay.end, np.array(stay.shares, float), sign)

    def keep(self, job: Job, stay: Stay) -> None:
        """Note the name of a stay that has its room."""
        self.stays[job] = stay
        self._entered += 1
        heapq.heappush(self._ends, (stay.leaves, self._entered, job))

    def pass_to(self, now: float) -> None:
        """Move the clock on to `now`. The stays that have ended lose their names."""
        self.now = now
        while self._ends and self._ends[0][0] <= now:
            _, _, job = heapq.heappop(self._ends)
            if not self.holds(job, now):
                self.stays.pop(job, None)
        if len(self._ends) > 2 * len(self.stays):  # Most of the heap is of stays that were released or changed.
            self._ends = sorted((stay.leaves, place, job) for place, (job, stay) in enumerate(self.stays.items()))
        if self._books.taken.counts[0] > 3 * len(self.stays) + SPARE:  # Likewise of the calendar's stretches.
            occupancy.join_stretches(self._books.taken)

    def stored(self) -> dict[str, Any]:
        asked = self._books.asked
        return {
            "now": self.now,
            "past": self.past,
            "stays": [(job, *stay) for job, stay in self.stays.items()],
            "totals": self._books.totals[0],
            "taken": calendars.stored(self._books.taken),
            "asked": calendars.stored(asked) if len(asked.counts) else None,
        }

    def restore(self, content: dict[str, Any]) -> None:
        self.now = float(content["now"])
        self.past = float(content["past"])
        self._books.totals[0] = content["totals"]
        if len(self._books.asked.counts):
            if content["asked"] is None:
                raise ValueError("this desk was saved with a policy that saw less of each request than this one")
            self._books = self._books._replace(asked=calendars.restored(content["asked"], self._books.asked))
        self._books = self._books._replace(taken=calendars.restored(content["taken"], self._books.taken))
        for job, start, end, shares, *rest in content["stays"]:
            stay = Stay(float(start), float(end), shares, *rest)
            is_live = stay.end > stay.start and stay.leaves > self.now
            if len(shares) != self._books.taken.amounts.shape[2] or not is_live:
                raise IndexError(f"the stay of job {job!r} is not valid")
            self.keep(job, stay)
