"""Searching for the instance on which a policy does worst."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Bools, Floats
from okp_gym.evaluation.playing import mean_values
from okp_gym.kernels import rules
from okp_gym.policies.player import Player, PolicyLike
from okp_gym.policies.prediction import Briefing
from okp_gym.problem.batch import Batch
from okp_gym.problem.bounds import Bounds, level_of
from okp_gym.problem.instance import Instance, weighs_more
from okp_gym.problem.progress import EXACT, stamped
from okp_gym.problem.rounding import rounded_down, rounded_up
from okp_gym.problem.worst_case import finite_weight_lower_bound, holds, is_trivial, items_to_fill
from okp_gym.sources.non_decreasing import NonDecreasing
from okp_gym.sources.traces import Traces
from okp_gym.storage import StrPath

_STEPS, _PARENTS, _LIGHTEST = 48, 6, 1e-4
_SPECK, _LONGEST_DUEL = 1e-9, 10_000
_SEARCH_PLAYS, _FINAL_PLAYS = 32, 512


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


@dataclass(frozen=True)
class _Trial:
    ratio: float
    instance: Instance
    packed: Bools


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

    No item weighs more than `max_weight`. A predictor is asked with no history or context.

    >>> from baselines import ConstantPrice
    >>> stress(ConstantPrice((1, 500), 10), (1, 500)).ratio
    inf
    """
    bounds = Bounds.of(bounds)
    player = Player.unwrapped(policy, bounds)
    player = replace(player, counting=EXACT, reveal_horizon=player.reveal_horizon and reveal_horizon)
    if checks.fraction("max_weight", max_weight) < _LIGHTEST:
        raise ValueError(f"max_weight must be at least {_LIGHTEST}, not {max_weight}")
    if player.max_weight is not None and weighs_more(max_weight, player.max_weight):
        raise ValueError(
            f"the policy's shield is for weights up to {player.max_weight:g}, not {max_weight:g}: "
            "give stress that max_weight (--max-weight)"
        )
    rng = np.random.default_rng(checks.whole("seed", seed, 0))
    batch = items_to_fill(max_weight)

    def trials(instances: list[Instance], plays: int) -> list[_Trial]:
        episodes = Batch(instances, bounds)
        values, packed = mean_values(player, episodes, plays, rng, deterministic=deterministic)
        with np.errstate(divide="ignore"):
            ratios = episodes.optima()[0] / values
        decisions = np.split(packed, episodes.starts[1:-1])
        return list(map(_Trial, ratios.tolist(), instances, decisions))

    candidates = [*_staircases(bounds, batch), *_rationing(player, bounds, batch, seed)]
    pool = trials(candidates, 1)
    plays = 1 if [t.ratio for t in pool] == [t.ratio for t in trials(candidates, 1)] else _SEARCH_PLAYS
    pool, tried = pool if plays == 1 else trials(candidates, plays), len(candidates)
    for _ in range(checks.whole("rounds", rounds, 0)):
        pool.sort(key=lambda trial: (-trial.ratio, len(trial.instance)))
        if plays == 1 and math.isinf(pool[0].ratio):
            break
        pool = pool[:_PARENTS] + [pool[i] for i in rng.integers(len(pool), size=2)]
        candidates = [child for trial in pool for child in _answers(trial, bounds, batch, rng)]
        pool, tried = pool + trials(candidates, plays), tried + len(candidates)
    worst = max(pool, key=lambda trial: (trial.ratio, -len(trial.instance)))
    if plays > 1:  # The search has picked for bad luck as well as for a bad instance.
        plays = _FINAL_PLAYS
        worst = trials([worst.instance], plays)[0]
    bound = player.finite_weight_ratio(max_weight)
    if plays == 1 and not holds(bound, worst.ratio):
        bound = None
    return Stress(worst.ratio, stamped(worst.instance), bounds, bound, tried, plays, max_weight)


def _staircases(bounds: Bounds, batch: int) -> Iterator[Instance]:
    """The paper's family, with even steps, and its like with steps of one ratio, which suit a wide range."""
    family, heights = NonDecreasing(bounds, _STEPS, batch), np.geomspace(*bounds, _STEPS + 1)
    for peak in np.linspace(*bounds, 9):
        yield family.instance(float(peak))
    for steps in range(2, _STEPS + 2, 2):
        yield _joined((np.repeat(heights[: steps + 1], batch), 1 / batch))


def _rationing(player: Player, bounds: Bounds, batch: int, seed: int) -> Iterator[Instance]:
    """The adversary of `finite_weight_lower_bound`: a speck, and then up to a knapsack-full at each step.

    A step is just above c times the value packed, and ends when the policy takes an item. The policy is told a horizon
    long enough for every step, so the instance also comes padded to that length, with specks.
    """
    if player.is_oracle:  # It must be shown the episode in advance.
        return
    player = player.for_episodes(Briefing(1, seed=seed, clip=True))
    ratio, horizon = finite_weight_lower_bound(bounds, 1 / batch), min(batch * batch, _LONGEST_DUEL) + 2 * batch
    offered: list[tuple[float, float]] = []
    obs, state, used, value = np.empty((1, rules.COLUMNS)), None, 0, 0.0
    density, weight, refusals = bounds.low, _SPECK, 0
    while len(offered) < horizon and refusals < (batch if used else 1):
        rules.observe(obs, 0, level_of(density, bounds), weight, used, len(offered) / horizon)
        action, state = player.predict(obs.copy(), state, np.array([not offered]))
        offered.append((density, weight))
        refusals += 1
        if action[0] and rules.fits(used, ticks := rules.to_ticks(weight)):
            used, value, refusals = used + ticks, value + density * weight, 0
            density, weight = min(max(ratio * value, bounds.low), bounds.high), 1 / batch
    densities, weights = np.array(offered).T
    yield _joined((densities, weights))
    yield _joined((densities, weights), (np.full(horizon - len(offered), bounds.low), _SPECK))


def _answers(trial: _Trial, bounds: Bounds, batch: int, rng: np.random.Generator) -> Iterator[Instance]:
    """Variations that keep what the policy bought and then offer a knapsack-full of what it will not."""
    densities, weights = np.clip(trial.instance.densities, *bounds), trial.instance.weights
    bought = densities[trial.packed], weights[trial.packed]
    refused = densities[~trial.packed].max(initial=bounds.low)

    def flood(density: float, share: float = 1.0) -> tuple[Floats, float]:
        return np.full(math.ceil(batch * share), min(density, bounds.high)), 1 / batch

    for rise in (0.0, *rng.exponential((0.002, 0.02, 0.1))):
        yield _joined(bought, flood(refused * bounds.spread**rise))
    cut = int(rng.integers(len(densities))) + 1
    yield _joined((densities[:cut], weights[:cut]))
    yield _joined(flood(bounds.high, rng.uniform(0.01, 0.3)), (densities, weights))
    # A lighter first item shifts every later utilization, and can strand room that no item fits.
    yield _joined((np.array([bounds.low]), 1 / batch / rng.integers(2, 20)), (densities, weights), flood(bounds.high))
    yield _joined((np.array([bounds.low]), 1 / batch / rng.integers(2, 20)), bought, flood(refused))
    # The same items, cheaper: a policy that still buys them has paid less for its room.
    cheaper = np.maximum(bought[0] * bounds.spread ** -rng.exponential(0.02), bounds.low)
    yield _joined((cheaper, bought[1]), flood(refused))


def _joined(*parts: tuple[Floats, Floats | float]) -> Instance:
    weights = np.concatenate([np.broadcast_to(weight, len(densities)) for densities, weight in parts])
    return Instance(np.concatenate([densities for densities, _ in parts]) * weights, weights)
