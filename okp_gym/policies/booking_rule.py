"""A price rule for bookings, as tuning, searching and agents hold it."""

from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.kernels.bookings.price_rules import SEAT_TERMS, STAY_TERMS, bid_levels
from okp_gym.kernels.bookings.rollout import SEAT_RULE, STAY_RULE, Pricing
from okp_gym.problem.shapes import Layout, Problem, Shape


class BookingRule(NamedTuple):
    """`kernels.bookings.price_rules` says what the weights are. They differ by whether there are `departures`."""

    weights: Floats
    departures: bool

    @classmethod
    def blank(cls, shape: Shape) -> "BookingRule":
        """It asks L of every request."""
        shared = STAY_TERMS if shape.departures else SEAT_TERMS
        return cls(np.zeros(shared + 2 * shape.resources), shape.departures)

    @property
    def shared(self) -> int:
        """How many weights all resources share."""
        return STAY_TERMS if self.departures else SEAT_TERMS

    @property
    def constants(self) -> slice:
        """Where each resource's own constant is among the weights."""
        return slice(self.shared, None, 2)

    @property
    def slopes(self) -> slice:
        return slice(self.shared + 1, None, 2)

    @property
    def columns(self) -> int:
        """How much of an observation it reads."""
        return Layout(Problem.BOOKINGS, len(self.weights[self.constants])).columns

    @property
    def pricing(self) -> Pricing:
        return Pricing(STAY_RULE if self.departures else SEAT_RULE, self.weights)

    def levels(self, rows: Floats, span: float) -> Floats:
        """Of the price for each observation. `span` is ln(U/L)."""
        if len(self.weights) <= self.shared or rows.shape[1] < self.columns:  # Compiled code trusts these.
            raise ValueError(f"this rule needs observations of {self.columns} numbers, not {rows.shape[1]}")
        return bid_levels(self.weights, self.departures, np.ascontiguousarray(rows, float), span)
