"""Nearly the best prices, where the exact flow would take too long. Whatever they are, they give a true bound.

Rounds of primal-dual steps each restart from the mean of the one before, and rebalance the two kinds of step, as in
Applegate et al.'s PDLP.
"""

import math
import time

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.kernels.solver.descent import Point, descend
from okp_gym.problem.solvers.competing_jobs import CompetingJobs

_ROUNDS = 30
_STEPS_A_ROUND = 100
_FIRST_BALANCE = 0.05  # A fraction's step is multiplied by the balance, and a price's is divided by it.
_WIDEST_RANGE = 1e12


def descended(competing: CompetingJobs, seconds: float, rounds: int = _ROUNDS) -> Point:
    """The prices with the lowest bound that the rounds met, and the fractions that they ended with."""
    deadline = time.monotonic() + seconds
    offered = np.maximum(_by_moment(competing, competing.shares), 1.0)
    usual = _usual_prices(competing, offered)
    usual_costs = np.maximum(competing.costs(usual), competing.values / _WIDEST_RANGE)
    # With these steps the method converges, whatever the balance and however prices vary along the log.
    job_steps = 1 / usual_costs
    price_steps = usual / offered
    multiple = _best_multiple(competing.values, usual_costs, usual.sum())
    point = Point((competing.values > multiple * usual_costs).astype(float), multiple * usual)
    best_prices = point.prices
    best_bound = competing.bound(best_prices)
    balance = _FIRST_BALANCE
    round_seconds = 0.0
    for _ in range(rounds):
        began = time.monotonic()
        if began + round_seconds >= deadline:
            break
        mean = _mean_of_round(competing, point, Point(job_steps * balance, price_steps / balance))
        jobs_moved = _distance(mean.fractions - point.fractions, job_steps)
        prices_moved = _distance(mean.prices - point.prices, price_steps)
        if jobs_moved and prices_moved:
            balance = math.sqrt(balance * jobs_moved / prices_moved)
        point = mean
        bound = competing.bound(point.prices)
        if bound < best_bound:
            best_prices = point.prices
            best_bound = bound
        round_seconds = time.monotonic() - began
    return Point(point.fractions, best_prices)


def _by_moment(competing: CompetingJobs, amounts: Floats) -> Floats:
    """For each moment and resource, the sum of an amount over the jobs that are present."""
    edges = len(competing.crowded) + 1
    changes = [np.bincount(competing.first, own, edges) - np.bincount(competing.stop, own, edges) for own in amounts.T]
    return np.cumsum(np.column_stack(changes), axis=0)[:-1]


def _usual_prices(competing: CompetingJobs, offered: Floats) -> Floats:
    """Where it is crowded, the geometric mean of what the jobs there would pay if they spread their values evenly."""
    bids = np.log(competing.values) - np.log(competing.costs(competing.crowded.astype(float)))
    return np.exp(_by_moment(competing, competing.shares * bids[:, None]) / offered) * competing.crowded


def _best_multiple(values: Floats, costs: Floats, total_price: float) -> float:
    """The multiple of some prices that bounds best: the jobs that can afford it would just pay for all the room."""
    ratios = values / costs
    order = np.argsort(-ratios)
    marginal = np.searchsorted(np.cumsum(costs[order]), total_price)
    return float(ratios[order[marginal]]) if marginal < len(order) else 0.0


def _mean_of_round(competing: CompetingJobs, start: Point, steps: Point) -> Point:
    moments, resources = start.prices.shape
    point = Point(start.fractions.copy(), start.prices.copy())
    total = Point(np.zeros(len(competing.jobs)), np.zeros((moments, resources)))
    scratch = np.zeros((2, moments + 1, resources))
    descend(
        competing.values,
        competing.shares,
        competing.first,
        competing.stop,
        point,
        steps,
        total,
        scratch,
        _STEPS_A_ROUND,
    )
    return Point(total.fractions / _STEPS_A_ROUND, total.prices / _STEPS_A_ROUND)


def _distance(move: Floats, steps: Floats) -> float:
    """The length of a move, in the norm that suits these step sizes."""
    free = steps > 0
    return math.sqrt(move[free] @ (move[free] / steps[free]))
