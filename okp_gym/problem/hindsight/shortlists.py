"""Which items are worth a decision, judged by many episodes of one knapsack.

D(d) is the weight of the items of density d or more in a mean episode, in capacities. An item outside the bounds counts
as if it were at the nearer one, as its level does.
"""

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.kernels.columns import LOGARITHM_LIMIT
from okp_gym.kernels.rules import TIE
from okp_gym.problem.bounds import Bounds, scale_of
from okp_gym.problem.instance import Instance
from okp_gym.problem.progress import progress_of
from okp_gym.problem.ranges import packable
from okp_gym.problem.solvers.optimum import ratios_of, solve

_TOLERATED_RATIO = 1.005  # Of a whole episode's optimum to its shortlist's, on average.
_RARITY_STEP = 0.01
_ROUNDING = 1e-6  # Of a long sum, or of a level that has been through float32.


class Rarities(NamedTuple):
    """The rarity -ln D, as a step function. Each step's rarity holds up to its level, and the last step has no end."""

    levels: Floats
    rarities: Floats

    def at(self, levels: Floats) -> Floats:
        return self.rarities[np.searchsorted(self.levels, levels - _ROUNDING)]


def rarities_of(episodes: Sequence[Instance], bounds: Bounds) -> Rarities:
    densities, fills = _demand(episodes, bounds)
    rarities = np.clip(-np.log(fills), -LOGARITHM_LIMIT, LOGARITHM_LIMIT)
    _, firsts = np.unique(np.floor(rarities / _RARITY_STEP), return_index=True)  # The densest of each step.
    _, _, span = scale_of(bounds)
    levels = np.log(densities[firsts] / bounds.low) / span
    return Rarities(levels, np.append(rarities[firsts], LOGARITHM_LIMIT))


def floor_of(episodes: Sequence[Instance], bounds: Bounds, depth: float) -> float:
    """Return the density at which D reaches the `depth`, or a lower one if the optima would lose too much by that."""
    densities, fills = _demand(episodes, bounds)
    deep_enough = densities[fills >= depth * (1 - _ROUNDING)]
    if not len(deep_enough):
        return bounds.low
    return min(float(deep_enough[0]), _highest_harmless_floor(episodes, bounds))


def listed(episode: Instance, bounds: Bounds, floor: float) -> Ints:
    """Return the places of the items that reach the floor."""
    return np.flatnonzero(_clipped_densities(episode, bounds) >= floor * math.exp(-TIE))


def shortened(episode: Instance, places: Ints, horizon: int | None) -> Instance:
    """Return an episode of only these items, each with the progress that it has in the whole one.

    An episode needs an item, so without any it gets one that is worth nothing and weighs nothing.
    """
    progress = progress_of(episode, horizon)
    values = episode.values[places] if len(places) else [0.0]
    weights = episode.weights[places] if len(places) else [0.0]
    times = progress[places] if len(places) else progress[-1:]
    return Instance(values, weights, episode.capacity, context=episode.context, name=episode.name, progress=times)


def _clipped_densities(episode: Instance, bounds: Bounds) -> Floats:
    return np.clip(episode.densities, bounds.low, bounds.high)


def _demand(episodes: Sequence[Instance], bounds: Bounds) -> tuple[Floats, Floats]:
    """Return the distinct densities of the items that could be packed, from the highest down, and D at each."""
    densities = np.concatenate([_clipped_densities(one, bounds)[packable(one)] for one in episodes])
    shares = np.concatenate([one.weights[packable(one)] / one.capacity for one in episodes])
    distinct, groups = np.unique(densities, return_inverse=True)
    weights = np.bincount(groups, shares)
    return distinct[::-1], np.cumsum(weights[::-1]) / len(episodes)


def _highest_harmless_floor(episodes: Sequence[Instance], bounds: Bounds) -> float:
    """Return the highest floor that leaves the optimal packings nearly all of their value.

    Other items could take the place of those that it removes, so the true loss is smaller still.
    """
    packings = [solve(one, time_limit=0).packed for one in episodes]  # No clock is read, so every machine agrees.
    pairs = list(zip(episodes, packings, strict=True))
    densities = np.concatenate([_clipped_densities(one, bounds)[packed] for one, packed in pairs])
    values = np.concatenate([one.values[packed] for one, packed in pairs])
    owners = np.arange(len(episodes)).repeat([packed.sum() for packed in packings])

    def kept_at(floor: float) -> Floats:
        return np.bincount(owners, values * (densities >= floor), len(episodes)).astype(float)

    optima = kept_at(0.0)
    floors = np.unique(densities)
    harmless = bisect.bisect_right(floors, _TOLERATED_RATIO, key=lambda floor: ratios_of(optima, kept_at(floor)).mean())
    return float(floors[harmless - 1])
