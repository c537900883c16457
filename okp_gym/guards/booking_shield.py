"""The state of the shield for jobs and bookings, for any number of episodes at once."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.guards.limits import Limits, as_limits, check_shape
from okp_gym.guards.tariffs import tariff_for
from okp_gym.kernels.bookings import calendars
from okp_gym.kernels.bookings import rollout as booking_play
from okp_gym.kernels.bookings.calendars import Calendars, blank_calendars, with_spare
from okp_gym.kernels.bookings.occupancy import SHARES
from okp_gym.kernels.bookings.rollout import Outcome, Pricing
from okp_gym.kernels.shield import bookings as accounts
from okp_gym.kernels.shield.bookings import SHIELD_COLUMNS, Accounts, Tariff
from okp_gym.problem.batch import Batch
from okp_gym.problem.bounds import Bounds, scale_of
from okp_gym.problem.hindsight.priced_play import priced, slots_for
from okp_gym.problem.progress import Timekeeping
from okp_gym.problem.ranges import weighs_more
from okp_gym.problem.shapes import Shape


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
        """From the arguments of `Shield` or `Shielded`."""
        if alpha or price is not None:
            raise ValueError("the shield for jobs and bookings has no fair window, so it takes no alpha or price")
        if max_weight is not None:
            raise ValueError("for jobs and bookings the largest weight is one of the limits: state it in limits=")
        limits = as_limits(limits)
        return cls(bounds, limits, tariff_for(bounds, limits, ratio))

    def check_shape(self, shape: Shape) -> None:
        check_shape(self.limits, shape)

    def ratio_at(self, max_weight: float) -> float:
        return math.inf if weighs_more(max_weight, self.limits.max_weight) else self.tariff.ratio

    def play(self, batch: Batch, pricing: Pricing, timekeeping: Timekeeping) -> Outcome:
        """In compiled code, with a price as advice."""
        ledger = _blank_accounts(1, batch.shape.resources, slots_for(batch))
        return priced(
            batch, pricing, timekeeping, partial(booking_play.play_shielded, tariff=self.tariff, ledger=ledger)
        )


class BookingShield:
    """Overrides the actions that would break the ratio. It must be shown the requests themselves."""

    columns = SHIELD_COLUMNS
    overrules = True

    def __init__(self, count: int, terms: BookingTerms) -> None:
        self.terms = terms
        resources = terms.limits.resources
        self.accounts = _blank_accounts(count, resources)
        self._requests = np.zeros((count, SHARES + resources))
        self._room = np.zeros(count, bool)
        self._scale = scale_of(terms.bounds)

    def __len__(self) -> int:
        return len(self._room)

    def restart(self, rows: Ints) -> None:
        accounts.restart(self.accounts, rows)

    def note(self, rows: Ints, room: Bools, requests: Floats | None) -> None:
        """In place of `show`, for a policy that does not see the shield's columns. They cost a pass of the calendar."""
        assert requests is not None
        self._requests[rows] = requests
        self._room[rows] = room

    def show(self, rows: Ints, obs: Floats, room: Bools, requests: Floats | None = None) -> Floats:
        self.note(rows, room, requests)
        appended = np.empty((len(rows), SHIELD_COLUMNS))
        accounts.show(self.terms.tariff, self.accounts, rows, self._requests[rows], self._scale, appended)
        return np.concatenate((obs, appended), axis=1)

    def review(self, actions: Ints) -> tuple[Ints, Bools]:
        self.accounts = self.accounts._replace(calendar=with_spare(self.accounts.calendar))
        taken = actions.copy()
        accounts.review(self.terms.tariff, self.accounts, self._requests, self._room, taken)
        return taken, taken != actions

    def quote(self, advised: float) -> float:
        """The lowest density at which the first row's request would be accepted, if the policy's price is `advised`."""
        calendar = Calendars._make(part.copy() for part in with_spare(self.accounts.calendar))
        return accounts.quote(self.terms.tariff, self.accounts._replace(calendar=calendar), self._requests[0], advised)

    def stored(self) -> dict[str, Any]:
        """The first row, for a file."""
        calendar, totals = self.accounts
        return {"tariff": self.terms.tariff, "calendar": calendars.stored(calendar), "totals": totals[0]}

    def restore(self, content: dict[str, Any]) -> None:
        if not np.allclose(content["tariff"], self.terms.tariff, rtol=1e-6, atol=0):
            raise ValueError("this desk was saved with another policy: its shield had other limits or another ratio")
        calendar, totals = self.accounts
        totals[0] = np.array(content["totals"], float)
        self.accounts = Accounts(calendars.restored(content["calendar"], calendar), totals)


def _blank_accounts(rows: int, resources: int, slots: int = 1) -> Accounts:
    blank = Accounts(blank_calendars(rows, resources + 1, float, slots), np.zeros((rows, 4)))
    accounts.restart(blank, np.arange(rows))
    return blank
