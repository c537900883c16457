"""Searching a price rule for jobs that leave, or for bookings."""

import itertools
from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np

from baselines.rivals.bid_curve import tuned_bid_curve
from baselines.rivals.evolution import Cost, evolved
from okp_gym import Traces
from okp_gym.arrays import Floats
from okp_gym.kernels.bookings.price_rules import (
    GRID,
    JOB_TERMS,
    SEAT_TERMS,
    SIZE_TERM,
    STAY_TERM,
    SURPLUS_KNOTS,
    TIME_KNOTS,
)
from okp_gym.kernels.rules import cutoff
from okp_gym.policies import PACE_TERM, BookingRule
from okp_gym.problem import Batch, best_curve
from okp_gym.problem.bounds import is_one_density
from okp_gym.sources.protocol import Source, draws
from train.learning.rules.trials import BATCH_ITEMS, CalendarTrials, Rule, best_found, in_batches

_JOB_REACH = 0.1
_BOOKING_REACH = 0.05
# What each of `stay_terms` usually is. The constants make up for that much of its moves.
_USUAL_STAY_TERMS = (0.6, 0.5, 0.55, 0.3, 0.5, 0.3, 0.4, 0.2, 0.6, 0.25, 0.5, 0.05)
# Where episodes can be drawn, so many generations play each new batch.
_GENERATIONS = 400
_POPULATION = 20
_REUSED = 4
_DRAWN_EPISODES = 250


def searched_job_rule(
    episodes: Traces, trials: CalendarTrials, seed: int, on_progress: Callable[[float], None]
) -> Rule:
    """Search a rule for jobs that leave, on the episodes as they are: a new one would cost a linear programme."""
    batches = in_batches(list(episodes), trials.bounds)
    start = np.zeros(JOB_TERMS)
    top, rate = best_curve(batches[0], (0.0, 1.0, 2.0, 4.0))
    scale = batches[0].scale
    _, _, span = scale
    start[0] = cutoff(top, scale) - rate / span
    start[1] = rate / span
    name = "the tuned curve"
    if is_one_density(trials.bounds):
        start = min(start, *_by_size_or_stay(), key=lambda weights: trials.cost(weights, batches[0]))
        name = "a bar on size or stay"
    # The other terms are mostly about a half, so the constant makes up for that much of their moves.
    mix = np.eye(JOB_TERMS)
    mix[0] = 0.2, -0.8, -0.5, -0.5, -0.3, -0.4, -0.2, -0.3, -0.2, -0.1, -0.5, -0.2
    weights = best_found(start, _JOB_REACH * mix, batches, trials, np.random.default_rng(seed), on_progress)
    return Rule(weights, _JOB_REACH / 2, name)


def _by_size_or_stay() -> Iterator[Floats]:
    """Where every level is 0, rules that accept a job whose size, or whose stay, is above a bar or is below it."""
    for term, sign, bar in itertools.product((SIZE_TERM, STAY_TERM), (1, -1), np.linspace(0.05, 0.95, 19)):
        weights = np.zeros(JOB_TERMS)
        weights[0] = sign * bar
        weights[term] = -sign
        yield weights


def searched_booking_rule(
    episodes: Traces, source: Source, trials: CalendarTrials, seed: int, on_progress: Callable[[float], None]
) -> Rule:
    """Search a rule for bookings, from the curve tuned on these episodes. A generator gives new ones throughout."""
    rng = np.random.default_rng(seed)
    batches = in_batches(list(episodes), trials.bounds)
    start = tuned_bid_curve(batches[0], trials.timekeeping).rule
    moves = _moves_with_stays(start) if start.departures else _moves_without(start)
    if isinstance(source, Traces):
        weights = best_found(start.weights, moves, batches, trials, rng, on_progress)
        return Rule(weights, _BOOKING_REACH, "the tuned curve")

    @lru_cache(maxsize=1)
    def cost_of_batch(number: int) -> Cost:
        batch = Batch(draws(source, rng, _DRAWN_EPISODES, BATCH_ITEMS), trials.bounds, clip=True)
        return partial(trials.cost, batch=batch, usual_optimum=float(batches[0].optima().values.mean()))

    def cost_in(generation: int) -> Cost:
        return cost_of_batch(generation // _REUSED)

    found = evolved(start.weights, moves, cost_in, _GENERATIONS, rng, _POPULATION, on_progress)
    return Rule(min(found, start.weights, key=cost_in(_GENERATIONS)).tolist(), _BOOKING_REACH, "the tuned curve")


def _moves_with_stays(rule: BookingRule) -> Floats:
    moves = 0.4 * np.eye(len(rule.weights))
    moves[rule.constants, : rule.shared] = -0.4 * np.array(_USUAL_STAY_TERMS)
    moves[rule.constants, rule.constants] *= 0.25
    moves[rule.constants, rule.slopes] = -0.6 * moves[rule.slopes, rule.slopes]
    return moves


def _moves_without(rule: BookingRule) -> Floats:
    """Return the search's moves where nothing leaves. Neighbouring knots move together as well as apart."""
    moves = 0.2 * np.eye(len(rule.weights))
    moves[PACE_TERM, PACE_TERM] = 0.5
    moves[GRID:SEAT_TERMS, GRID:SEAT_TERMS] = 0.25 * np.kron(_smoothing(TIME_KNOTS), _smoothing(SURPLUS_KNOTS))
    return moves


def _smoothing(knots: int) -> Floats:
    return np.exp(-0.5 * np.subtract.outer(range(knots), range(knots)) ** 2)
