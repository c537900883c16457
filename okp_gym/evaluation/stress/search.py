"""The stress test's search: it plays an adversary's instances, and varies the worst of them."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from okp_gym.arrays import Floats
from okp_gym.evaluation.playing import mean_values
from okp_gym.evaluation.stress.adversaries import Trial
from okp_gym.policies.adapted import AdaptedPolicy
from okp_gym.problem.batch import Batch
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import Instance
from okp_gym.problem.solvers.optimum import known_optimum
from okp_gym.problem.variants import with_context

_PARENTS = 6
_SECONDS_TO_PROVE = 0.5
_MOST_UNPROVEN = 8
# For a randomized policy.
_SEARCH_PLAYS = 32
_FINAL_PLAYS = 512


class Adversary(NamedTuple):
    """The instances to start from, its answers to a trial, and the value that it can pack of each in a batch.

    Where those `optima` may fall short, it `needs_proof` of the last.
    """

    openings: list[Instance]
    answers: Callable[[Trial], Iterable[Instance]]
    optima: Callable[[Batch], Floats]
    needs_proof: bool


class Found(NamedTuple):
    worst: Trial
    tried: int
    plays: int

    @property
    def sure_ratio(self) -> float:
        """The worst ratio, by a packing that was found, in case the optimum is only bounded."""
        solution = known_optimum(self.worst.instance)
        return self.worst.ratio * solution.value / solution.upper_bound


def search(
    adapted: AdaptedPolicy,
    bounds: Bounds,
    adversary: Adversary,
    context: ArrayLike,
    rounds: int,
    rng: np.random.Generator,
    deterministic: bool,
) -> Found:
    def trials(
        instances: list[Instance], plays: int, optima: Callable[[Batch], Floats] = adversary.optima
    ) -> list[Trial]:
        if np.size(context):
            instances = [with_context(instance, context) for instance in instances]
        episodes = Batch(instances, bounds)
        values, packed = mean_values(adapted, episodes, plays, rng, deterministic)
        with np.errstate(divide="ignore"):
            ratios = optima(episodes) / values
        decisions = np.split(packed, episodes.starts[1:-1])
        return list(map(Trial, ratios.tolist(), instances, decisions))

    candidates = adversary.openings
    pool = trials(candidates, 1)
    repeats_itself = [trial.ratio for trial in pool] == [trial.ratio for trial in trials(candidates, 1)]
    plays = 1 if repeats_itself else _SEARCH_PLAYS
    if not repeats_itself:
        pool = trials(candidates, plays)
    openings = list(pool)
    tried = len(candidates)
    for _ in range(rounds):
        pool.sort(key=_worst_first)
        if repeats_itself and math.isinf(pool[0].ratio):
            break
        pool = pool[:_PARENTS] + [pool[i] for i in rng.integers(len(pool), size=2)]
        candidates = [child for trial in pool for child in adversary.answers(trial)]
        pool += trials(candidates, plays)
        tried += len(candidates)

    worst = _worst_proven(pool, openings) if adversary.needs_proof else min(pool, key=_worst_first)
    if not repeats_itself:  # The search has picked for bad luck as well as for a bad instance.
        plays = _FINAL_PLAYS
    if adversary.needs_proof or not repeats_itself:
        (worst,) = trials([worst.instance], plays, lambda batch: batch.optima().found)
    return Found(worst, tried, plays)


def _worst_proven(pool: list[Trial], openings: list[Trial]) -> Trial:
    """Return the worst trial whose optimum is proven, from among the pool's worst few and the openings.

    A replay goes by an upper bound, so it shows the same ratio only where the optimum is proven. That of a single
    request always is, and there is one among the openings.
    """
    best_few = sorted(pool, key=_worst_first)[:_MOST_UNPROVEN]
    candidates = sorted([*best_few, *openings], key=_worst_first)
    return next(trial for trial in candidates if known_optimum(trial.instance, _SECONDS_TO_PROVE).optimal)


def _worst_first(trial: Trial) -> tuple[float, int]:
    """Return the key that sorts trials from the worst. Among equals, the shorter instance is the clearer."""
    return -trial.ratio, len(trial.instance)
