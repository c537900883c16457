"""Re-solving for several resources: bid prices from the linear programme over the demand that is still expected."""

from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.policies import PROGRESS, RESOURCE_LOAD, RESOURCE_SHARE, Layout, Problem, of_each_resource
from okp_gym.problem import EDGE, Batch, bid_prices

SOLVES = 10
_MOST_KINDS = 500
_IN_FAVOUR = 1 - 1e-7  # A request that the programme takes in part pays exactly its price, up to the solver's rounding.


class Plan(NamedTuple):
    """For each episode: the part of the time for which it was last solved, and the price of each whole resource."""

    parts: Ints
    prices: Floats


class ComingRequests:
    """The kinds of request in some episodes, and how many of each are still to come at the start of each part."""

    def __init__(self, batch: Batch) -> None:
        self.resources = batch.shape.resources
        fitting = np.flatnonzero((batch.shares > 0) & (batch.shares <= 1 + EDGE))
        requests = np.column_stack((batch.values, batch.shares_by_resource))
        chosen = fitting
        if len(np.unique(requests[fitting], axis=0)) > _MOST_KINDS:  # A sample stands for them all.
            chosen = np.random.default_rng(0).choice(fitting, _MOST_KINDS, replace=False)
        kinds, kind = np.unique(requests[chosen], axis=0, return_inverse=True)
        self._values = kinds[:, 0]
        self._shares = kinds[:, 1:]
        counts = np.zeros((SOLVES, len(kinds)))
        parts = _parts(batch.progress(batch.usual_timekeeping)[chosen])
        np.add.at(counts, (parts, kind.ravel()), len(fitting) / max(len(chosen), 1) / len(batch))
        self._to_come = np.cumsum(counts[::-1], axis=0)[::-1]

    def plan(self, rows: Floats, before: Plan | None, starts: Bools) -> Plan:
        """Return the plan, solved anew for the episodes that have just started or entered another part."""
        if rows.shape[1] < Layout(Problem.BOOKINGS, self.resources).columns:
            raise ValueError(f"this policy is for bookings of {self.resources} resources, and these are not")
        parts = _parts(rows[:, PROGRESS])
        if before is None:
            before = Plan(np.full(len(rows), -1), np.zeros((len(rows), self.resources)))
        due = starts | (parts != before.parts)
        if not due.any():
            return before
        prices = before.prices.copy()
        situations = np.column_stack((parts, 1 - rows[:, of_each_resource(RESOURCE_LOAD, self.resources)]))[due]
        distinct, which = np.unique(situations, axis=0, return_inverse=True)
        demand = self._to_come[distinct[:, 0].astype(int)]
        prices[due] = bid_prices(self._values, self._shares, demand, distinct[:, 1:])[which.ravel()]
        return Plan(parts, prices)

    def densities(self, rows: Floats, plan: Plan) -> Floats:
        """The price of each request, for its size."""
        shares = rows[:, of_each_resource(RESOURCE_SHARE, self.resources)]
        sizes = shares.sum(axis=1)
        costs = (shares * plan.prices).sum(axis=1)
        return _IN_FAVOUR * np.divide(costs, sizes, out=np.zeros(len(rows)), where=sizes > 0)


def _parts(progress: Floats) -> Ints:
    return np.minimum(progress * SOLVES + 1e-6, SOLVES - 1).astype(np.int64)
