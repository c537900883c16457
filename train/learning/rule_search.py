"""Finding a price rule, to be used alone or as an agent's start, by playing candidates on the training episodes.

A rule has at most 31 weights, and compiled code plays a thousand episodes with it in milliseconds. So an evolution
strategy on the mean ratio itself gets further in seconds than a policy gradient does in minutes.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from cmaes import CMA

from baselines import tuned_pacing, tuned_price
from baselines.agent import SEARCHED, rule_terms
from okp_gym import Bounds, Instance, Traces
from okp_gym.arrays import Floats
from okp_gym.evaluation.measuring import JobsPlay, Play
from okp_gym.guards import ShieldGuard, ShieldTerms
from okp_gym.kernels.job_dynamics import JOB_EPISODES
from okp_gym.kernels.job_rollout import JOB_TERMS, SIZE_TERM, STAY_TERM, play_job_rule
from okp_gym.kernels.price_rule import KNOTS, SHIELD_TERMS, TERMS, play_rule
from okp_gym.kernels.rules import cutoff
from okp_gym.problem import Batch, Timekeeping, best_curve, level_of
from okp_gym.problem.bounds import is_one_density
from okp_gym.sources.protocol import Source, draws
from train.inputs.data import Data, Purpose, seed_for
from train.learning.resampling import resampled
from train.learning.teacher import FILLS, hindsight_prices

_GENERATIONS = 180
_POPULATION = 14
_AVERAGED = 45  # The last generations, whose mean is the result.
# Each generation plays one batch, of about so many items or episodes. Many quick generations beat a few exact ones.
_BATCH_ITEMS = 100_000
_BATCH_EPISODES = 200
_BATCHES = 24
_MOST_EPISODES = 5000
_MOMENTS = 1000
_JOB_DRAWS = 1000
_JOB_REACH = 0.1
_SHIELD_REACH = 0.08
# An expected count says little of the time, and much of what a search then finds in a few dozen traces is luck.
# Cross-validation on the cloud traces favours keeping this share of its move.
_KEPT_BY_COUNT = 0.6
_WORST_RATIO = 5.0  # Packing nothing counts as this, so that one episode cannot make all candidates alike.
_SURPLUS = np.linspace(-1, 1, KNOTS).clip(-0.95, 0.95)


class Trials:
    """Plays rules as the agent will: told the time in its way, and under its shield if it has one."""

    def __init__(self, bounds: Bounds, timekeeping: Timekeeping, shield: ShieldTerms | None, fairness: float) -> None:
        self.bounds = bounds
        self.timekeeping = timekeeping
        self.fairness = fairness
        self.count = TERMS + SHIELD_TERMS if shield and shield.max_weight else TERMS
        self.seeks_earnings_alone = shield is None and not fairness
        self._shielded = shield is not None
        self._guard = ShieldGuard(1, shield or ShieldTerms(bounds, None, 0.0, None))

    def play(self, weights: Floats, batch: Batch) -> Play:
        game = Play.unplayed(batch)
        shield = self._guard.for_kernels(int(np.diff(batch.starts).max()))
        progress = batch.progress(self.timekeeping)
        play_rule(game.cursors, batch.items, game.packed, weights, progress, shield, self._shielded)
        return game

    def cost(self, weights: Floats, batch: Batch) -> float:
        game = self.play(weights, batch)
        optimum = batch.optima().values
        ratios = np.divide(
            optimum, np.maximum(game.values, optimum / _WORST_RATIO), np.ones(len(batch)), where=optimum > 0
        )
        cost = ratios.mean()
        if self.fairness:
            cost += self.fairness * game.unfairness().mean()
        return float(cost)


class JobTrials(Trials):
    def __init__(self, bounds: Bounds, timekeeping: Timekeeping, fairness: float) -> None:
        super().__init__(bounds, timekeeping, None, fairness)
        self.count = JOB_TERMS

    def play(self, weights: Floats, batch: Batch) -> Play:
        progress = batch.progress(self.timekeeping)
        packed = play_job_rule(batch.jobs, batch.starts, np.zeros(1, JOB_EPISODES), weights, progress)
        return JobsPlay(batch, packed, batch.cursors())


class Rule(NamedTuple):
    """`reach` is a change in level that matters on these episodes, and `start` names what the search began with."""

    weights: list[float]
    reach: float
    start: str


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
    if data.departures:
        episodes = data.source if isinstance(data.source, Traces) else data.split(seed, _JOB_DRAWS, 1)[0]
        return searched_job_rule(episodes, JobTrials(data.bounds, timekeeping, fairness), search_seed, on_progress)
    terms = None if shield is None else ShieldTerms(data.bounds, **shield)
    return searched_rule(data.source, Trials(data.bounds, timekeeping, terms, fairness), search_seed, on_progress)


def rule_as_agent(
    data: Data,
    shield: dict[str, Any] | None,
    fairness: float,
    seed: int,
    on_progress: Callable[[float], None] = lambda _: None,
) -> dict[str, Any]:
    """The searched rule by itself, as `agent.json` holds an agent."""
    rule = rule_for(data, data.timekeeping, shield, fairness, seed, on_progress)
    columns = data.problem.columns()
    if shield is not None:
        columns += ShieldGuard(1, ShieldTerms(data.bounds, **shield)).columns
    return {
        "bounds": data.bounds,
        "about": f"a price rule whose {len(rule.weights)} weights CMA-ES searched, from {rule.start}; no network or RL",
        "method": SEARCHED,
        "network": "price",
        "reveal_horizon": True,
        "timekeeping": data.timekeeping,
        "problem": data.problem,
        "columns": columns,
        "trained_on": data.learned_from,
        "rule": rule.weights,
        "shield": shield,
        "fairness": None,
        "layers": [],
        "window_level": None,
    }


def searched_rule(source: Source, trials: Trials, seed: int, on_progress: Callable[[float], None]) -> Rule:
    rng = np.random.default_rng(seed)
    episodes = (
        resampled(source, rng, _BATCH_ITEMS * _BATCHES, _MOST_EPISODES)
        if isinstance(source, Traces)
        else draws(source, rng, _MOST_EPISODES, _BATCH_ITEMS * _BATCHES)
    )
    batches = _batches(episodes, trials.bounds)
    originals = Batch(list(source), trials.bounds, clip=True) if isinstance(source, Traces) else batches[0]
    starts = _starts(batches[0], trials) | {"hindsight prices": _cloned(originals, trials, rng)}
    name = min(starts, key=lambda name: trials.cost(starts[name], batches[0]))
    reach = max(float(starts["re-solving"][3] - starts["re-solving"][7]) / 4, 0.01)
    # Knots move together as well as apart. Building a reserve takes prices far from those that fill the room.
    moves = np.diag(np.where(np.arange(trials.count) < TERMS, reach, _SHIELD_REACH))
    moves[:KNOTS, :KNOTS] = reach * np.exp(-0.5 * (np.subtract.outer(range(KNOTS), range(KNOTS)) / 1.5) ** 2) / 2
    weights = np.array(_evolved(starts[name], moves, batches, trials, rng, on_progress))
    if isinstance(source, Traces) and trials.timekeeping.kind == "expected" and trials.seeks_earnings_alone:
        weights = starts[name] + _KEPT_BY_COUNT * (weights - starts[name])
    return Rule(weights.tolist(), reach, name)


def searched_job_rule(episodes: Traces, trials: JobTrials, seed: int, on_progress: Callable[[float], None]) -> Rule:
    """For jobs that leave. The episodes are played as they are, since a new one would cost a linear programme."""
    batches = _batches(list(episodes), trials.bounds)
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
    weights = _evolved(start, _JOB_REACH * mix, batches, trials, np.random.default_rng(seed), on_progress)
    return Rule(weights, _JOB_REACH / 2, name)


def _by_size_or_stay() -> Iterator[Floats]:
    """Where every level is 0, rules that accept a job whose size, or whose stay, is above a bar or is below it."""
    for term, sign, bar in itertools.product((SIZE_TERM, STAY_TERM), (1, -1), np.linspace(0.05, 0.95, 19)):
        weights = np.zeros(JOB_TERMS)
        weights[0] = sign * bar
        weights[term] = -sign
        yield weights


def _batches(episodes: list[Instance], bounds: Bounds) -> list[Batch]:
    wanted = max(sum(map(len, episodes)) // _BATCH_ITEMS, len(episodes) // _BATCH_EPISODES, 1)
    count = min(wanted, _BATCHES, len(episodes))
    return [Batch(episodes[first::count], bounds, clip=True) for first in range(count)]


def _evolved(
    start: Floats,
    moves: Floats,
    batches: list[Batch],
    trials: Trials,
    rng: np.random.Generator,
    on_progress: Callable[[float], None],
) -> list[float]:
    """The mean of the search's last steps, which evens out the luck of each batch; or the start, if that is better."""
    strategy = CMA(np.zeros(trials.count), 1.0, seed=int(rng.integers(2**32)), population_size=_POPULATION)
    means = []
    for generation in range(_GENERATIONS):
        steps = [strategy.ask() for _ in range(_POPULATION)]
        batch = batches[generation % len(batches)]
        strategy.tell([(step, trials.cost(start + moves @ step, batch)) for step in steps])
        means.append(start + moves @ strategy.mean)
        on_progress((generation + 1) / _GENERATIONS)
    found = (np.mean(means[-_AVERAGED:], axis=0), start)
    return min(found, key=lambda weights: sum(trials.cost(weights, one) for one in batches)).tolist()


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
    lessons = hindsight_prices(batch, trials.timekeeping, rng, _MOMENTS)
    on_pace = np.arange(len(lessons.levels)) % FILLS >= FILLS // 2
    terms = rule_terms(lessons.observations[on_pace], TERMS)
    levels = lessons.levels[on_pace]
    errors = np.ones(on_pace.sum())
    for _ in range(30):
        weighted = terms.T / errors
        weights = np.linalg.solve(weighted @ terms + 0.1 * np.eye(TERMS), weighted @ levels)
        errors = np.abs(levels - terms @ weights).clip(2e-3)
    return np.pad(weights, (0, trials.count - TERMS))
