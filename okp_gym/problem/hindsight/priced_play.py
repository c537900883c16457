"""Playing a batch on the calendar at a price that compiled code can follow."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.kernels.bookings import rollout
from okp_gym.kernels.bookings.calendars import SPARE
from okp_gym.kernels.bookings.occupancy import Books, blank_books, books_in_trees
from okp_gym.kernels.bookings.rollout import CURVE, JOB_RULE, Outcome, Pricing
from okp_gym.kernels.curves import Curve
from okp_gym.problem.batch import Batch
from okp_gym.problem.progress import HIDDEN, Timekeeping
from okp_gym.problem.shapes import Layout, Problem

_LONGEST_WALK = 300  # Past so many stretches of time, a tree is quicker than a list.


def curve_pricing(curve: Curve) -> Pricing:
    return Pricing(CURVE, np.array(curve, float))


def slots_for(batch: Batch) -> int:
    """Return enough slots for a calendar that holds every request of any episode."""
    return 2 * max(batch.lengths) + 1 + SPARE if batch.shape.departures else 2 + SPARE


def priced(
    batch: Batch, pricing: Pricing, timekeeping: Timekeeping = HIDDEN, kernel: Callable[..., Any] = rollout.play
) -> Outcome:
    """Play a batch on the calendar at this pricing. A shield passes a `kernel` of its own."""
    resources = batch.shape.resources
    layout = Layout({CURVE: Problem.ITEMS, JOB_RULE: Problem.JOBS}.get(pricing.form, Problem.BOOKINGS), resources)
    outcome = Outcome.blank(len(batch.values))
    progress = batch.progress(timekeeping)
    if batch.edges_ahead > _LONGEST_WALK:
        trees = (books_in_trees(edges, resources, layout.names) for edges in batch.edges)
        parts: Iterable[tuple[Ints, Books]] = ((batch.starts[row : row + 2], books) for row, books in enumerate(trees))
    else:
        parts = [(batch.starts, blank_books(1, resources, layout.names, slots_for(batch)))]
    for starts, books in parts:
        kernel(batch.requests, starts, progress, pricing, batch.scale, books, np.empty(layout.columns), outcome)
    return outcome


def earnings(batch: Batch, packed: Bools) -> Floats:
    values = np.zeros(len(batch))
    rollout.add_earnings(batch.requests, batch.starts, packed, values)
    return values


def earnings_at(batch: Batch, pricing: Pricing, timekeeping: Timekeeping = HIDDEN) -> Floats:
    """Return what each episode earns at this pricing, where nothing more is to be measured."""
    return earnings(batch, priced(batch, pricing, timekeeping).packed)
