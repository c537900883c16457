"""The jobs that are running at a live desk."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.kernels import stays
from okp_gym.kernels.rules import to_ticks, utilization


@dataclass(frozen=True)
class Bookings:
    """`running` has rows of (departure, share), the last to leave first, like `ids`. Each change gives new bookings."""

    running: Floats = field(default_factory=lambda: np.empty((0, 2)))
    ids: tuple[int | str, ...] = ()
    used: int = 0
    now: float = -math.inf
    total: float = 0.0

    def at(self, now: float) -> "Bookings":
        if now < self.now:
            raise ValueError(f"time {now!r} is before the latest that this desk has seen, {self.now!r}")
        count, freed = stays.release(*self._for_kernels(), now)
        count -= stays.STRIDE
        return Bookings(self.running[:count], self.ids[:count], self.used - freed, now, self.total)

    def stay(self, duration: float, seen: int) -> tuple[float, float]:
        """The last two numbers of the observation, for a job that follows `seen` others."""
        end = stays.departure(self.now, duration)
        level = stays.stay_level(duration, self.total + duration, seen + 1)
        return level, stays.committed_at_desk(*self._for_kernels(), utilization(self.used), self.now, end)

    def after(self, job: int | str, duration: float, share: float) -> "Bookings":
        """A `share` of 0 is a job that takes no room, or was refused."""
        if not share:
            return replace(self, total=self.total + duration)
        end = stays.departure(self.now, duration)
        place = int(np.searchsorted(-self.running[:, 0], -end, side="right"))
        running = np.insert(self.running, place, (end, share), 0)
        ids = (*self.ids[:place], job, *self.ids[place:])
        return Bookings(running, ids, self.used + to_ticks(share), self.now, self.total + duration)

    def without(self, job: int | str) -> "Bookings":
        place = self.ids.index(job)
        _, share = self.running[place]
        ids = self.ids[:place] + self.ids[place + 1 :]
        used = self.used - to_ticks(share)
        return replace(self, running=np.delete(self.running, place, 0), ids=ids, used=used)

    def _for_kernels(self) -> tuple[Floats, int]:
        count = len(self.ids)
        (running,) = stays.none_running(1, count)
        running[:, stays.STRIDE :] = self.running.T
        return running, stays.STRIDE + count

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "Bookings":
        running = np.array(stored["running"], float).reshape(-1, 2)
        return cls(running, tuple(stored["ids"]), stored["used"], stored["now"], stored["total"])
