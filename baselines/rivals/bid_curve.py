"""The tuned curve for bookings, which posts a price for each resource."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from baselines.base.policy import PricePolicy
from baselines.rivals.evolution import evolved
from okp_gym.arrays import Floats
from okp_gym.policies import LEAD_TERM, LOAD_TERM, MEAN_LOAD_TERM, PACE_TERM, BookingRule, Problem, observation_space
from okp_gym.problem import Batch, Bounds, Shape, Timekeeping, best_curve, earnings_at, mean_ratio, scale_of

_GENERATIONS = 60
_FIRST_RATES = (0.0, 1.0, 2.0)
_FIRST_PACE = 2.0


class _Move(NamedTuple):
    """A first step in one weight, and what the resources' constants do meanwhile to keep a usual price as it is."""

    term: int
    step: float
    constants: float


def _shared_moves(shape: Shape) -> list[_Move]:
    """Return the moves in the weights that all resources share. The first is for the load.

    The load's mean over the stay serves better than its peak, but is shown for one resource.
    """
    if not shape.departures:
        return [_Move(PACE_TERM, 1.0, 0.0)]
    load = _Move(MEAN_LOAD_TERM if shape.resources == 1 else LOAD_TERM, 0.5, -0.3)
    return [load, _Move(LEAD_TERM, 0.5, -0.25)] if shape.ahead else [load]


@dataclass(frozen=True, eq=False)
class BidCurve(PricePolicy):
    """Each resource's price is p·exp(k·load + j·lead) where stays end, and else p·exp(k·(load - progress))."""

    bounds: Bounds
    rule: BookingRule
    timekeeping: Timekeeping | None

    problem = Problem.BOOKINGS
    role = ""  # Reports would take its observation space for that of a learned model.

    @property
    def needs_horizon(self) -> bool:
        return not self.rule.departures

    @property
    def departures(self) -> bool:
        return self.rule.departures

    @property
    def reads_time(self) -> bool:
        return not self.rule.departures

    @property
    def observation_space(self) -> object:
        return observation_space(self.rule.columns)

    @property
    def about(self) -> str:
        weights = self.rule.weights
        each = "a tuned price" if len(weights[self.rule.constants]) == 1 else "a tuned price for each resource"
        if not self.rule.departures:
            return f"posts {each}, times exp({weights[PACE_TERM]:.3g}·(load - time))"
        rise = math.exp(weights[LOAD_TERM] + weights[MEAN_LOAD_TERM])
        about = f"posts {each}, {rise:.3g} times as high when full as when empty"
        if weights[LEAD_TERM]:  # The usual lead time is shown as a half.
            about += f", and {math.exp(weights[LEAD_TERM] / 2):.3g} times as high at the usual lead time as with none"
        return about

    def _prices_for(self, rows: Floats) -> Floats:
        _, _, span = scale_of(self.bounds)
        return self.bounds.low * np.exp(span * self.rule.levels(rows, span))


def tuned_bid_curve(batch: Batch, timekeeping: Timekeeping) -> BidCurve:
    """Tune a `BidCurve`, starting from the best curve in load alone, which has one price for all resources."""
    shape = batch.shape
    start = BookingRule.blank(shape)
    top, rate = best_curve(batch, _FIRST_RATES if shape.departures else (0.0,))
    start.weights[start.constants] = math.log(top / batch.bounds.low) - rate
    shared = _shared_moves(shape)
    start.weights[shared[0].term] = rate if shape.departures else _FIRST_PACE

    moves = np.zeros((len(start.weights), len(shared) + shape.resources))
    for column, move in enumerate(shared):
        moves[move.term, column] = move.step
        moves[start.constants, column] = move.constants
    moves[start.constants, len(shared) :] = 0.3 * np.eye(shape.resources)
    optimum = batch.optima().values

    def cost(weights: Floats) -> float:
        return mean_ratio(optimum, earnings_at(batch, start._replace(weights=weights).pricing, timekeeping))

    generations = _GENERATIONS + 5 * shape.resources
    found = evolved(start.weights, moves, lambda _: cost, generations, np.random.default_rng(0))
    rule = start._replace(weights=min(found, start.weights, key=cost))
    return BidCurve(batch.bounds, rule, None if shape.departures else timekeeping)
