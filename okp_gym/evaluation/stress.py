"""Searching for the instance on which a policy does worst."""

import math
from dataclasses import dataclass, replace

import numpy as np

from okp_gym import checks
from okp_gym.evaluation.adversaries import Trial, rationing, staircases, variations
from okp_gym.evaluation.playing import mean_values
from okp_gym.policies.player import Player, PolicyLike
from okp_gym.problem.batch import Batch
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import Instance
from okp_gym.problem.progress import EXACT, stamped
from okp_gym.problem.ranges import weighs_more
from okp_gym.problem.rounding import rounded_down, rounded_up
from okp_gym.problem.worst_case import finite_weight_lower_bound, holds, is_trivial, items_to_fill
from okp_gym.sources.traces import Traces
from okp_gym.storage import StrPath

_PARENTS = 6
_LIGHTEST = 1e-4
# For a randomized policy.
_SEARCH_PLAYS = 32
_FINAL_PLAYS = 512


@dataclass(frozen=True)
class Stress:
    """The worst instance found, which is evidence and no proof: a worse one may exist.

    `bound` is the policy's proven ratio for these weights, if it has one. For a randomized policy `ratio` is
    OPT over its mean value in `plays` fresh plays, and so an estimate. `max_weight` is the weight allowed.
    """

    ratio: float
    instance: Instance
    bounds: Bounds
    bound: float | None
    instances: int
    plays: int
    max_weight: float = 0.0

    def save(self, path: StrPath) -> None:
        """Write the instance, with its bounds, as a CSV file for `load_traces` and `okp compare`."""
        Traces([self.instance], self.bounds).save(path)

    @property
    def lower_bound(self) -> float:
        """The ratio that no deterministic policy can beat with these weights."""
        return finite_weight_lower_bound(self.bounds, self.max_weight)

    def __str__(self) -> str:
        found = rounded_down(self.ratio, ".4g") if math.isfinite(self.ratio) else "infinite (nothing packed)"
        estimate = f", estimated from {self.plays} plays" if self.plays > 1 else ""
        if self.bound is None or math.isinf(self.bound):
            bound = "no proven bound"
        elif not holds(self.bound, self.ratio):
            bound = "that is above its stated bound, perhaps by chance,"
        elif is_trivial(self.bound, self.bounds, self.max_weight):
            bound = "a proven bound no better than accepting everything"
        else:
            bound = f"proven bound {rounded_up(self.bound, '.4g')}"
        least = f"less than {rounded_down(self.lower_bound, '.4g')}" if math.isfinite(self.lower_bound) else "any ratio"
        return (
            f"worst ratio found in {self.instances} instances: {found}{estimate}; {bound} for these weights, "
            f"where no deterministic policy can promise {least}"
        )


def stress(
    policy: PolicyLike,
    bounds: tuple[float, float],
    *,
    max_weight: float = 0.01,
    rounds: int = 6,
    seed: int = 0,
    deterministic: bool = True,
    reveal_horizon: bool = True,
) -> Stress:
    """Play the non-decreasing family and the lower bound's adversary, then `rounds` of answers to the policy.

    A predictor is asked with no history or context.

    Args:
        policy: Anything that `evaluate` takes, for items that stay.
        bounds: The lowest and the highest density that the adversary may offer.
        max_weight: The largest share of the capacity that it may offer.
        rounds: How often it varies its best instances.
        seed: Fixes the search.
        deterministic: Goes to `predict`.
        reveal_horizon: False shows 0 in place of the time.

    Returns:
        The worst `ratio` found and its `instance`, beside the policy's proven `bound` and the `lower_bound` for all.

    Raises:
        ValueError: The policy was built for other bounds, or its shield for lighter items.

    >>> from baselines import ConstantPrice
    >>> stress(ConstantPrice((1, 500), 10), (1, 500)).ratio
    inf
    """
    bounds = Bounds.of(bounds)
    player = Player.for_one_knapsack(policy, bounds)
    player = replace(player, counting=EXACT, reveal_horizon=player.reveal_horizon and reveal_horizon)
    if checks.fraction("max_weight", max_weight) < _LIGHTEST:
        raise ValueError(f"max_weight must be at least {_LIGHTEST}, not {max_weight}")
    if player.max_weight is not None and weighs_more(max_weight, player.max_weight):
        raise ValueError(
            f"the policy's shield is for weights up to {player.max_weight:g}, not {max_weight:g}: "
            "give stress that max_weight (--max-weight)"
        )
    rng = np.random.default_rng(checks.whole("seed", seed, 0))
    to_fill = items_to_fill(max_weight)

    def trials(instances: list[Instance], plays: int) -> list[Trial]:
        episodes = Batch(instances, bounds)
        values, packed = mean_values(player, episodes, plays, rng, deterministic)
        optimum = episodes.optima().values
        with np.errstate(divide="ignore"):
            ratios = optimum / values
        decisions = np.split(packed, episodes.starts[1:-1])
        return list(map(Trial, ratios.tolist(), instances, decisions))

    candidates = [*staircases(bounds, to_fill), *rationing(player, bounds, to_fill, seed)]
    pool = trials(candidates, 1)
    repeats_itself = [trial.ratio for trial in pool] == [trial.ratio for trial in trials(candidates, 1)]
    plays = 1 if repeats_itself else _SEARCH_PLAYS
    if not repeats_itself:
        pool = trials(candidates, plays)
    tried = len(candidates)
    for _ in range(checks.whole("rounds", rounds, 0)):
        pool.sort(key=_worst_first)
        if repeats_itself and math.isinf(pool[0].ratio):
            break
        pool = pool[:_PARENTS] + [pool[i] for i in rng.integers(len(pool), size=2)]
        candidates = [child for trial in pool for child in variations(trial, bounds, to_fill, rng)]
        pool += trials(candidates, plays)
        tried += len(candidates)
    worst = min(pool, key=_worst_first)
    if not repeats_itself:  # The search has picked for bad luck as well as for a bad instance.
        plays = _FINAL_PLAYS
        (worst,) = trials([worst.instance], plays)
    bound = player.finite_weight_ratio(max_weight)
    if repeats_itself and not holds(bound, worst.ratio):
        bound = None
    return Stress(worst.ratio, stamped(worst.instance), bounds, bound, tried, plays, max_weight)


def _worst_first(trial: Trial) -> tuple[float, int]:
    """Among equals, the shorter instance is the clearer."""
    return -trial.ratio, len(trial.instance)
