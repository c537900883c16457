"""Finding a price rule, to be used alone or as an agent's start, by playing candidates on the training episodes.

A rule has a few dozen weights, and compiled code plays a thousand episodes with it in milliseconds. So an evolution
strategy on the mean ratio itself gets further in seconds than a policy gradient does in minutes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from baselines import tuned_pacing, tuned_price
from baselines.learned.agent_file import SEARCHED, AgentFile
from baselines.learned.features import rule_terms
from okp_gym import Traces
from okp_gym.arrays import Floats
from okp_gym.guards import BookingTerms, ShieldTerms
from okp_gym.kernels.knapsack.price_rule import KNOTS, TERMS
from okp_gym.policies import Problem
from okp_gym.problem import Batch, Timekeeping, level_of
from okp_gym.sources.protocol import Source, draws
from train.inputs.data import Data, Purpose, seed_for
from train.learning.resampling import resampled
from train.learning.rules.calendar_search import searched_booking_rule, searched_job_rule
from train.learning.rules.hindsight_start import FILLS, hindsight_prices
from train.learning.rules.trials import BATCH_ITEMS, BATCHES, CalendarTrials, Rule, Trials, best_found, in_batches

_MOST_EPISODES = 5000
_MOMENTS = 1000
_JOB_DRAWS = 1000
_SHIELD_REACH = 0.08
# An expected count says little of the time, and much of what a search then finds in a few dozen traces is luck.
# Cross-validation on the cloud traces favours keeping this share of its move.
_KEPT_BY_COUNT = 0.6
_SURPLUS = np.linspace(-1, 1, KNOTS).clip(-0.95, 0.95)


def rule_for(
    data: Data,
    timekeeping: Timekeeping,
    shield: dict[str, Any] | None,
    fairness: float,
    seed: int,
    on_progress: Callable[[float], None] = lambda _: None,
) -> Rule:
    """The best rule found on all of the data's traces, or on draws from its generator. `shield` holds arguments."""
    search_seed = seed_for(Purpose.SEARCH, seed)
    if not data.shape.is_one_knapsack:
        episodes = data.source if isinstance(data.source, Traces) else data.split(seed, _JOB_DRAWS, 1)[0]
        trials = CalendarTrials(
            data, timekeeping, None if shield is None else BookingTerms.of(data.bounds, **shield), fairness
        )
        if data.problem is Problem.JOBS:
            return searched_job_rule(episodes, trials, search_seed, on_progress)
        return searched_booking_rule(episodes, data.source, trials, search_seed, on_progress)
    terms = None if shield is None else ShieldTerms(data.bounds, **shield)
    return searched_rule(data.source, Trials(data.bounds, timekeeping, terms, fairness), search_seed, on_progress)


def rule_as_agent(
    data: Data,
    shield: dict[str, Any] | None,
    fairness: float,
    seed: int,
    on_progress: Callable[[float], None] = lambda _: None,
) -> AgentFile:
    """Search a rule, and return it as an agent that has no network."""
    rule = rule_for(data, data.timekeeping, shield, fairness, seed, on_progress)
    names = data.shape.layout.names
    if shield is not None and data.shape.is_one_knapsack:
        names += ShieldTerms(data.bounds, **shield).names
    return AgentFile(
        bounds=data.bounds,
        about=f"a price rule whose {len(rule.weights)} weights CMA-ES searched, from {rule.start}; no network or RL",
        method=SEARCHED,
        timekeeping=data.timekeeping,
        problem=data.problem,
        departures=data.shape.departures,
        observation_names=names,
        trained_on=data.learned_from,
        rule=rule.weights,
        shield=shield,
    )


def searched_rule(source: Source, trials: Trials, seed: int, on_progress: Callable[[float], None]) -> Rule:
    rng = np.random.default_rng(seed)
    episodes = (
        resampled(source, rng, BATCH_ITEMS * BATCHES, _MOST_EPISODES)
        if isinstance(source, Traces)
        else draws(source, rng, _MOST_EPISODES, BATCH_ITEMS * BATCHES)
    )
    batches = in_batches(episodes, trials.bounds)
    originals = Batch(list(source), trials.bounds, clip=True) if isinstance(source, Traces) else batches[0]
    starts = _starts(batches[0], trials) | {"hindsight prices": _cloned(originals, trials, rng)}
    name = min(starts, key=lambda name: trials.cost(starts[name], batches[0]))
    reach = max(float(starts["re-solving"][3] - starts["re-solving"][7]) / 4, 0.01)
    # Knots move together as well as apart. Building a reserve takes prices far from those that fill the room.
    moves = np.diag(np.where(np.arange(trials.count) < TERMS, reach, _SHIELD_REACH))
    moves[:KNOTS, :KNOTS] = reach * np.exp(-0.5 * (np.subtract.outer(range(KNOTS), range(KNOTS)) / 1.5) ** 2) / 2
    weights = np.array(best_found(starts[name], moves, batches, trials, rng, on_progress))
    if isinstance(source, Traces) and trials.timekeeping.kind == "expected" and trials.seeks_earnings_alone:
        weights = starts[name] + _KEPT_BY_COUNT * (weights - starts[name])
    return Rule(weights.tolist(), reach, name)


def _starts(batch: Batch, trials: Trials) -> dict[str, Floats]:
    fitting = (batch.shares > 0) & (batch.shares <= 1)
    order = np.argsort(-batch.levels[fitting])
    demand = np.cumsum(batch.shares[fitting][order]) / len(batch)
    levels = np.append(batch.levels[fitting][order], 0.0)
    resolving, paced, constant = np.zeros((3, trials.count))
    resolving[:KNOTS] = levels[np.searchsorted(demand, (1 + _SURPLUS) / (1 - _SURPLUS))]
    constant[:KNOTS] = level_of(tuned_price(batch.instances, trials.bounds), trials.bounds)
    # Near the schedule, z - t is -2·surplus·(1 - t).
    pacing = tuned_pacing(batch.instances, trials.bounds, horizon=trials.timekeeping.horizon)
    _, _, span = batch.scale
    slope = 2 * pacing.step / span
    paced[KNOTS + 3] = slope
    paced[:KNOTS] = level_of(pacing.price, trials.bounds) - slope * _SURPLUS
    return {"re-solving": resolving, "pacing": paced, "one price": constant}


def _cloned(batch: Batch, trials: Trials, rng: np.random.Generator) -> Floats:
    """The rule of least absolute error from hindsight's prices where good play goes, by reweighted least squares."""
    labels = hindsight_prices(batch, trials.timekeeping, rng, _MOMENTS)
    on_pace = np.arange(len(labels.levels)) % FILLS >= FILLS // 2
    terms = rule_terms(labels.observations[on_pace], TERMS)
    levels = labels.levels[on_pace]
    errors = np.ones(on_pace.sum())
    for _ in range(30):
        weighted = terms.T / errors
        weights = np.linalg.solve(weighted @ terms + 0.1 * np.eye(TERMS), weighted @ levels)
        errors = np.abs(levels - terms @ weights).clip(2e-3)
    return np.pad(weights, (0, trials.count - TERMS))
