"""The stays that a live desk has accepted, on the calendar that the environments use."""

import heapq
import math
from typing import Any, NamedTuple

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.envs.interface import Offers
from okp_gym.kernels.bookings import calendars
from okp_gym.kernels.bookings import occupancy as bookings
from okp_gym.kernels.bookings.occupancy import BOOKED, DURATIONS, SEEN, SHARES, blank_books, stay_of, with_spare
from okp_gym.kernels.rules import utilization
from okp_gym.problem.shapes import Layout

Job = int | str


class _Stay(NamedTuple):
    start: float
    end: float
    shares: list[float]


class DeskCalendar:
    """`now` is the latest time at which a request was made or a stay released."""

    def __init__(self, layout: Layout) -> None:
        self.now = -math.inf
        self._columns = layout.columns
        self._books = blank_books(1, layout.resources, layout.columns)
        self._stays: dict[Job, _Stay] = {}
        # A heap of the stays by their ends. The middle number keeps names of different types from being compared.
        self._ends: list[tuple[float, int, Job]] = []
        self._entered = 0

    @property
    def utilization(self) -> float:
        """Of the fullest resource, now."""
        taken = self._books.taken
        return utilization(int(taken.amounts[0, taken.counts[0] - 1].max()))

    @property
    def mean_duration(self) -> float:
        totals = self._books.totals[0]
        return float(totals[DURATIONS] / totals[SEEN]) if totals[SEEN] else 1.0

    def check_time(self, now: float) -> None:
        if now < self.now:
            raise ValueError(f"time {now!r} is before the latest that this desk has seen, {self.now!r}")

    def holds(self, job: Job, now: float) -> bool:
        return job in self._stays and self._stays[job].end > now

    def offers(self, request: Floats, progress: float) -> Offers:
        """What a request would meet. Asking changes nothing."""
        obs = np.empty((1, self._columns))
        fits = bookings.observe_one(self._books, request, progress, obs[0])
        return Offers(obs, np.array([fits]), request[None])

    def enter(self, job: Job, request: Floats, accepted: bool) -> None:
        self._pass_to(float(request[BOOKED]))
        self._books = with_spare(self._books)
        bookings.settle_one(self._books, request, accepted)
        if accepted:
            start, end = stay_of(request)
            self._keep(job, _Stay(float(start), float(end), request[SHARES:].tolist()))

    def release(self, job: Job, now: float) -> None:
        self._pass_to(now)
        self._change(self._stays.pop(job), -1)
        if len(self._ends) > 2 * len(self._stays):  # Most of the heap is of stays that were released.
            self._ends = [entry for entry in self._ends if self._is_current(entry)]
            heapq.heapify(self._ends)

    def stored(self) -> dict[str, Any]:
        asked = self._books.asked
        return {
            "now": self.now,
            "stays": [(job, *stay) for job, stay in self._stays.items()],
            "totals": self._books.totals[0],
            "asked": calendars.stored(asked) if len(asked.counts) else None,
        }

    def restore(self, content: dict[str, Any]) -> None:
        self.now = float(content["now"])
        self._books.totals[0] = content["totals"]
        if len(self._books.asked.counts):
            if content["asked"] is None:
                raise ValueError("this desk was saved with a policy that saw less of each request than this one")
            self._books = self._books._replace(asked=calendars.restored(content["asked"], self._books.asked))
        for job, start, end, shares in content["stays"]:
            stay = _Stay(float(start), float(end), shares)
            if len(shares) != self._books.taken.amounts.shape[2] or not stay.end > max(stay.start, self.now):
                raise IndexError(f"the stay of job {job!r} is not valid")
            self._change(stay, 1)
            self._keep(job, stay)

    def _keep(self, job: Job, stay: _Stay) -> None:
        self._stays[job] = stay
        self._entered += 1
        heapq.heappush(self._ends, (stay.end, self._entered, job))

    def _change(self, stay: _Stay, sign: int) -> None:
        self._books = with_spare(self._books)
        bookings.change_stay(self._books.taken, self.now, stay.start, stay.end, np.array(stay.shares, float), sign)

    def _is_current(self, entry: tuple[float, int, Job]) -> bool:
        end, _, job = entry
        return job in self._stays and self._stays[job].end == end

    def _pass_to(self, now: float) -> None:
        self.now = now
        while self._ends and self._ends[0][0] <= now:
            entry = heapq.heappop(self._ends)
            if self._is_current(entry):
                _, _, job = entry
                del self._stays[job]


def from_version_2(jobs: dict[str, Any], offers: int) -> dict[str, Any]:
    """It listed the departure and the share of each running job."""
    now = jobs["now"]
    stays = [(job, now, end, [share]) for job, (end, share) in zip(jobs["ids"], jobs["running"], strict=True)]
    return {"now": now, "stays": stays, "totals": [offers, jobs["total"], 0.0], "asked": None}
