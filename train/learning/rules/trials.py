"""Trying out price rules on batches of episodes."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from baselines.rivals.evolution import Cost, evolved
from okp_gym import Bounds, Instance
from okp_gym.arrays import Floats
from okp_gym.evaluation.measuring import CalendarPlay, Play
from okp_gym.guards import BookingTerms, ShieldGuard, ShieldTerms
from okp_gym.kernels.bookings.rollout import JOB_RULE, Pricing
from okp_gym.kernels.knapsack.price_rule import SHIELD_TERMS, TERMS, play_rule
from okp_gym.policies import BookingRule, Problem
from okp_gym.problem import Batch, Timekeeping
from okp_gym.problem.hindsight.priced_play import priced
from train.inputs.data import Data

_GENERATIONS = 180
# Each generation plays one batch, of about so many items or episodes. Many quick generations beat a few exact ones.
BATCH_ITEMS = 100_000
_BATCH_EPISODES = 200
BATCHES = 24
_WORST_RATIO = 5.0  # Packing nothing counts as this, so that one episode cannot make all candidates alike.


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

    def cost(self, weights: Floats, batch: Batch, usual_optimum: float | None = None) -> float:
        """Score a rule by its mean ratio or, to spare solving each episode, by `usual_optimum` over its mean value."""
        game = self.play(weights, batch)
        values = game.values
        optimum = batch.optima().values if usual_optimum is None else np.array([usual_optimum])
        if usual_optimum is not None:
            values = values.mean(keepdims=True)
        counted = np.maximum(values, optimum / _WORST_RATIO)
        cost = np.divide(optimum, counted, np.ones(len(optimum)), where=optimum > 0).mean()
        if self.fairness:
            cost += self.fairness * game.unfairness().mean()
        return float(cost)


class CalendarTrials(Trials):
    """Plays rules on jobs and bookings. `form` says what the weights are, as in a `Pricing`."""

    def __init__(self, data: Data, timekeeping: Timekeeping, shield: BookingTerms | None, fairness: float) -> None:
        super().__init__(data.bounds, timekeeping, None, fairness)
        self.form = BookingRule.blank(data.shape).pricing.form if data.problem is Problem.BOOKINGS else JOB_RULE
        self._booking_terms = shield

    def play(self, weights: Floats, batch: Batch) -> Play:
        play = priced if self._booking_terms is None else self._booking_terms.play
        return CalendarPlay.of(batch, play(batch, Pricing(self.form, weights), self.timekeeping))


class Rule(NamedTuple):
    """`reach` is a change in level that matters on these episodes, and `start` names what the search began with."""

    weights: list[float]
    reach: float
    start: str


def in_batches(episodes: list[Instance], bounds: Bounds) -> list[Batch]:
    wanted = max(sum(map(len, episodes)) // BATCH_ITEMS, len(episodes) // _BATCH_EPISODES, 1)
    count = min(wanted, BATCHES, len(episodes))
    return [Batch(episodes[first::count], bounds, clip=True) for first in range(count)]


def best_found(
    start: Floats,
    moves: Floats,
    batches: list[Batch],
    trials: Trials,
    rng: np.random.Generator,
    on_progress: Callable[[float], None],
) -> list[float]:
    """The mean of the search's last steps, which evens out the luck of each batch; or the start, if that is better."""

    def cost_in(generation: int) -> Cost:
        return partial(trials.cost, batch=batches[generation % len(batches)])

    found = evolved(start, moves, cost_in, _GENERATIONS, rng, on_progress=on_progress)
    return min(found, start, key=lambda weights: sum(trials.cost(weights, one) for one in batches)).tolist()
