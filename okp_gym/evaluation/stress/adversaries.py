"""The instances that the stress test tries. `to_fill` of their heaviest items fill the knapsack."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats
from okp_gym.kernels import columns, rules
from okp_gym.policies.adapted import AdaptedPolicy
from okp_gym.policies.prediction import EpisodeInfo
from okp_gym.problem.bounds import Bounds, level_of
from okp_gym.problem.instance import Instance
from okp_gym.problem.worst_case import finite_weight_lower_bound
from okp_gym.sources.non_decreasing import NonDecreasing

_STEPS = 48
_SPECK = 1e-9
_MOST_OFFERS = 10_000


class Trial(NamedTuple):
    """An instance that has been played."""

    ratio: float
    instance: Instance
    packed: Bools


class _Items(NamedTuple):
    densities: Floats
    weights: Floats | float


def staircases(bounds: Bounds, to_fill: int) -> Iterator[Instance]:
    """The paper's family, with even steps, and its like with steps of one ratio, which suit a wide range."""
    family = NonDecreasing(bounds, _STEPS, to_fill)
    for peak in np.linspace(*bounds, 9):
        yield family.instance(float(peak))
    heights = np.geomspace(*bounds, _STEPS + 1)
    for steps in range(2, _STEPS + 2, 2):
        yield _joined(_Items(np.repeat(heights[: steps + 1], to_fill), 1 / to_fill))


def rationing(adapted: AdaptedPolicy, bounds: Bounds, to_fill: int, seed: int) -> Iterator[Instance]:
    """The adversary of `finite_weight_lower_bound`: a speck, and then up to a knapsack-full at each step.

    A step is just above c times the value packed, and ends when the policy takes an item. The policy is told a horizon
    long enough for every step, so the instance also comes padded to that length, with specks.
    """
    if adapted.is_oracle:  # It must be shown the episode in advance.
        return
    adapted = adapted.for_episodes(EpisodeInfo(1, seed=seed, clip=True))
    ratio = finite_weight_lower_bound(bounds, 1 / to_fill)
    horizon = min(to_fill * to_fill, _MOST_OFFERS) + 2 * to_fill
    offered: list[tuple[float, float]] = []
    state = None
    used = 0
    value = 0.0
    density = bounds.low
    weight = _SPECK
    offers_left = 1
    while len(offered) < horizon and offers_left:
        obs = np.empty((1, columns.COLUMNS))
        rules.observe(obs, 0, level_of(density, bounds), weight, used, len(offered) / horizon)
        actions, state = adapted.predict(obs, state, np.array([not offered]))
        offered.append((density, weight))
        offers_left -= 1
        ticks = rules.to_ticks(weight)
        if actions[0] and rules.fits(used, ticks):
            used += ticks
            value += density * weight
            density = min(max(ratio * value, bounds.low), bounds.high)
            weight = 1 / to_fill
            offers_left = to_fill
    items = _Items(*np.array(offered).T)
    padding = _Items(np.full(horizon - len(offered), bounds.low), _SPECK)
    yield _joined(items)
    yield _joined(items, padding)


def variations(trial: Trial, bounds: Bounds, to_fill: int, rng: np.random.Generator) -> Iterator[Instance]:
    """Instances that keep what the policy bought and then offer a knapsack-full of what it will not."""
    densities = np.clip(trial.instance.densities, *bounds)
    weights = trial.instance.weights
    items = _Items(densities, weights)
    bought = _Items(densities[trial.packed], weights[trial.packed])
    best_refused = densities[~trial.packed].max(initial=bounds.low)

    def flood(density: float, share: float = 1.0) -> _Items:
        return _Items(np.full(math.ceil(to_fill * share), min(density, bounds.high)), 1 / to_fill)

    def light_item() -> _Items:
        """Draw a light item at L.

        In first place it shifts every later utilization, and can strand room that no item fits.
        """
        return _Items(np.array([bounds.low]), 1 / to_fill / rng.integers(2, 20))

    for rise in (0.0, *rng.exponential((0.002, 0.02, 0.1))):
        yield _joined(bought, flood(best_refused * bounds.spread**rise))
    cut = int(rng.integers(len(densities))) + 1
    yield _joined(_Items(densities[:cut], weights[:cut]))
    yield _joined(flood(bounds.high, rng.uniform(0.01, 0.3)), items)
    yield _joined(light_item(), items, flood(bounds.high))
    yield _joined(light_item(), bought, flood(best_refused))
    # The same items, cheaper: a policy that still buys them has paid less for its room.
    cheaper = np.maximum(bought.densities * bounds.spread ** -rng.exponential(0.02), bounds.low)
    yield _joined(_Items(cheaper, bought.weights), flood(best_refused))


def _joined(*parts: _Items) -> Instance:
    densities = np.concatenate([part.densities for part in parts])
    weights = np.concatenate([np.broadcast_to(part.weights, len(part.densities)) for part in parts])
    return Instance(densities * weights, weights)
