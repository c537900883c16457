"""Playing a batch on the calendar at a price that compiled code can follow."""

from collections.abc import Callable
from typing import Any

import numpy as np

from okp_gym.arrays import Bools, Floats
from okp_gym.kernels import seat_play
from okp_gym.kernels.bookings import rollout as booking_play
from okp_gym.kernels.bookings.calendars import SPARE
from okp_gym.kernels.bookings.occupancy import blank_books
from okp_gym.kernels.bookings.rollout import CURVE, JOB_RULE, SEAT_RULE, Outcome, Pricing
from okp_gym.kernels.curves import Curve
from okp_gym.kernels.rules import COLUMNS, JOB_COLUMNS
from okp_gym.problem.batch import Batch
from okp_gym.problem.progress import HIDDEN, Timekeeping
from okp_gym.problem.shapes import Problem


def curve_pricing(curve: Curve) -> Pricing:
    return Pricing(CURVE, np.array(curve, float))


def slots_for(batch: Batch) -> int:
    """Enough for a calendar that holds every request of any episode."""
    return 2 * max(batch.lengths) + 1 + SPARE if batch.shape.departures else 2 + SPARE


def priced(
    batch: Batch, pricing: Pricing, timekeeping: Timekeeping = HIDDEN, kernel: Callable[..., Any] = booking_play.play
) -> Outcome:
    """A shield passes a `kernel` of its own."""
    resources = batch.shape.resources
    columns = {CURVE: COLUMNS, JOB_RULE: JOB_COLUMNS}.get(pricing.form, Problem.BOOKINGS.columns(resources))
    books = blank_books(1, resources, columns, slots_for(batch))
    outcome = Outcome.blank(len(batch.values))
    progress = batch.progress(timekeeping)
    kernel(batch.requests, batch.starts, progress, pricing, batch.scale, books, np.empty(columns), outcome)
    return outcome


def earnings(batch: Batch, packed: Bools) -> Floats:
    values = np.zeros(len(batch))
    booking_play.add_earnings(batch.requests, batch.starts, packed, values)
    return values


def earnings_at(batch: Batch, pricing: Pricing, timekeeping: Timekeeping = HIDDEN) -> Floats:
    """Where nothing more is to be measured."""
    if pricing.form != SEAT_RULE:
        return earnings(batch, priced(batch, pricing, timekeeping).packed)
    values = np.zeros(len(batch))
    progress = batch.progress(timekeeping)
    used = np.zeros(batch.shape.resources, np.int64)
    low = batch.bounds.low
    seat_play.add_earnings(pricing.numbers, batch.starts, batch.values, progress, batch.uses, low, used, values)
    return values
