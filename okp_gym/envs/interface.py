"""What an environment tells its wrappers of where it truly stands. Each episode under way is a row."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints


class Offers(NamedTuple):
    """The items on offer: their observations in float64, as no wrapper or subclass has changed them, and which fit.

    On a calendar there are also the `requests` themselves, as `kernels.bookings.occupancy` lays them out. The next step
    overwrites those.
    """

    observations: Floats
    fits: Bools
    requests: Floats | None = None

    def of(self, rows: Ints) -> "Offers":
        """Return a copy of some rows."""
        return Offers(self.observations[rows], self.fits[rows], None if self.requests is None else self.requests[rows])


class Ending(NamedTuple):
    """Some rows as they stood just before they restarted: their last offers, and the values that they had packed."""

    rows: Ints
    offers: Offers
    values: Floats


class Status(NamedTuple):
    """Where an environment truly stands. The arrays are its own, and must not be changed.

    offers: for every row.
    actions: those of the latest step.
    steps, resets: how many calls of each it has had.
    waiting: the rows whose episodes have ended, and will restart in place of their next step.
    endings: the rows that have restarted since the latest step, by an automatic reset or by a wrapper's.
    """

    offers: Offers
    actions: Ints
    steps: int
    resets: int
    waiting: Ints
    endings: tuple[Ending, ...] = ()

    def decided_since(self, before: "Status") -> Bools:
        """Return which rows decided on an item in the step since `before`. The others were reset in its place."""
        decided = np.full(len(self.actions), self.steps != before.steps)
        decided[before.waiting] = False
        return decided

    def values_after_step(self, values: Floats) -> Floats:
        """Correct the rows' packed `values` to what the latest step left, even where a row has restarted since."""
        for ending in self.endings:
            values[ending.rows] = ending.values
        return values

    def offers_after_step(self) -> Offers:
        """Return the offers as the latest step left them, even where a row has restarted since."""
        if not self.endings:
            return self.offers
        offers = self.offers.of(np.arange(len(self.actions)))
        for ending in self.endings:
            for column, last in zip(offers, ending.offers, strict=True):
                if column is not None:
                    column[ending.rows] = last
        return offers


@dataclass(slots=True)
class SingleStatus:
    """`Status` for a single environment, in plain numbers, which are several times quicker than arrays of one.

    `accepted` is the latest action, and `position` counts the items that the episode has decided.
    """

    observation: tuple[float, ...]
    fits: bool
    accepted: bool
    position: int
    steps: int
    resets: int
