"""The state of the shield for jobs and bookings, for any number of episodes at once."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.guards.breaches import check_shape
from okp_gym.guards.limits import Limits, as_limits
from okp_gym.guards.tariffs import tariff_for
from okp_gym.kernels.bookings import calendars, rollout
from okp_gym.kernels.bookings.calendars import Calendars, blank_calendars, with_spare
from okp_gym.kernels.bookings.occupancy import SHARES
from okp_gym.kernels.bookings.rollout import Outcome, Pricing
from okp_gym.kernels.columns import BOOKING_SHIELD_NAMES
from okp_gym.kernels.schedules import departure
from okp_gym.kernels.shield import bookings as booking_shield
from okp_gym.kernels.shield.bookings import Accounts, Tariff
from okp_gym.problem.batch import Batch
from okp_gym.problem.bounds import Bounds, scale_of
from okp_gym.problem.hindsight.priced_play import priced, slots_for
from okp_gym.problem.progress import Timekeeping
from okp_gym.problem.ranges import weighs_more
from okp_gym.problem.shapes import Shape
from okp_gym.problem.window import Window
from okp_gym.upgrades import pickles


class BookingTerms(NamedTuple):
    """All that fixes a shield."""

    bounds: Bounds
    limits: Limits
    tariff: Tariff

    @classmethod
    def of(
        cls,
        bounds: Bounds,
        limits: Any,
        ratio: float | None = None,
        alpha: float = 0.0,
        price: object = None,
        max_weight: float | None = None,
    ) -> "BookingTerms":
        """Build the terms from the arguments of `Shield` or `Shielded`."""
        if price is not None:
            raise ValueError(
                "the shield for jobs and bookings takes no price, since only a window that accepts every request "
                "keeps a guarantee here: one with a price above L could refuse a lone request at L, and earn nothing"
            )
        if max_weight is not None:
            raise ValueError("for jobs and bookings the largest weight is one of the limits: state it in limits=")
        limits = as_limits(limits)
        return cls(bounds, limits, tariff_for(bounds, limits, ratio, checks.fraction("alpha", alpha)))

    @property
    def window(self) -> Window | None:
        return Window.of(self.tariff.alpha) if self.tariff.alpha else None

    def check_shape(self, shape: Shape) -> None:
        check_shape(self.limits, shape)

    def finite_weight_ratio(self, max_weight: float) -> float:
        return math.inf if weighs_more(max_weight, self.limits.max_weight) else self.tariff.ratio

    def play(self, batch: Batch, pricing: Pricing, timekeeping: Timekeeping) -> Outcome:
        """Play a batch under the shield in compiled code, with a price as advice."""
        accounts = _blank_accounts(1, batch.shape.resources, slots_for(batch))
        return priced(
            batch, pricing, timekeeping, partial(rollout.play_shielded, tariff=self.tariff, accounts=accounts)
        )


class BookingShield:
    """Overrides the actions that would break the ratio or the fair window. It must be shown the requests themselves."""

    names = BOOKING_SHIELD_NAMES
    overrules = True

    def __init__(self, count: int, terms: BookingTerms) -> None:
        self.terms = terms
        resources = terms.limits.resources
        self.accounts = _blank_accounts(count, resources)
        self._requests = np.zeros((count, SHARES + resources))
        self._room = np.zeros(count, bool)
        self.windowed = np.zeros(count, bool)  # Whether the request on offer is in the window.
        self._scale = scale_of(terms.bounds)

    __setstate__ = pickles.booking_shield

    def __len__(self) -> int:
        return len(self._room)

    def restart(self, rows: Ints) -> None:
        booking_shield.restart(self.accounts, rows)

    def note(self, rows: Ints, obs: Floats, room: Bools, requests: Floats | None) -> None:
        """Note the requests on offer without working out the shield's columns, which cost a pass of the calendar."""
        assert requests is not None
        self._requests[rows] = requests
        self._room[rows] = room
        if self.terms.tariff.alpha:
            booking_shield.mark_window(self.terms.tariff, rows, obs, room, self.windowed)

    def show(self, rows: Ints, obs: Floats, room: Bools, requests: Floats | None = None) -> Floats:
        self.note(rows, obs, room, requests)
        appended = np.empty((len(rows), len(self.names)))
        booking_shield.show(self.terms.tariff, self.accounts, rows, self._requests[rows], self._scale, appended)
        return np.concatenate((obs, appended), axis=1)

    def review(self, actions: Ints) -> tuple[Ints, Bools]:
        self.accounts = self.accounts._replace(calendar=with_spare(self.accounts.calendar))
        taken = actions.copy()
        booking_shield.review(self.terms.tariff, self.accounts, self._requests, self._room, self.windowed, taken)
        return taken, taken != actions

    def quote(self, advised: float) -> float:
        """The lowest density at which the first row's request would be accepted, if the policy's price is `advised`."""
        if self.windowed[0]:
            return self.terms.bounds.low
        calendar = Calendars._make(part.copy() for part in with_spare(self.accounts.calendar))
        return booking_shield.quote(
            self.terms.tariff, self.accounts._replace(calendar=calendar), self._requests[0], advised
        )

    def change_load(self, start: float, duration: float, shares: Floats, sign: int) -> None:
        """In the first row, call off a stay accepted outside the window, or with a positive sign undo that."""
        self.accounts = self.accounts._replace(calendar=with_spare(self.accounts.calendar))
        end = departure(start, duration) + self.terms.tariff.padding
        booking_shield.change_load(self.accounts.calendar, start, end, shares, sign)

    def stored(self) -> dict[str, Any]:
        """Return the first row's state, for a file."""
        calendar, totals = self.accounts
        return {"tariff": self.terms.tariff, "calendar": calendars.stored(calendar), "totals": totals[0]}

    def restore(self, content: dict[str, Any]) -> None:
        if not np.allclose(Tariff(*content["tariff"]), self.terms.tariff, rtol=1e-6, atol=0):
            raise ValueError("this desk was saved with another policy: its shield had other limits, ratio or window")
        calendar, totals = self.accounts
        totals[0] = np.array(content["totals"], float)
        if np.isnan(totals[0]).any():
            raise TypeError("the shield's totals are not numbers")
        self.accounts = Accounts(calendars.restored(content["calendar"], calendar), totals)


def _blank_accounts(rows: int, resources: int, slots: int = 1) -> Accounts:
    blank = Accounts(blank_calendars(rows, 2 * resources + 1, float, slots), np.zeros((rows, 4)))
    booking_shield.restart(blank, np.arange(rows))
    return blank
