"""One episode's prices in hindsight: the two targets of prediction, and what any price would have earned."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Floats
from okp_gym.kernels.knapsack.price_sweep import sweep
from okp_gym.kernels.rules import TIE
from okp_gym.problem.instance import Instance, is_one_knapsack, memo, not_for_jobs
from okp_gym.problem.quantities import contested, free_value
from okp_gym.problem.ranges import packable_range
from okp_gym.problem.solvers.optimum import known_optimum
from okp_gym.problem.variants import original

TARGETS = ("critical", "best")
_NOTHING_FITS = "no item fits in the knapsack, so this instance has no threshold"


def check_target(target: str) -> str:
    if target not in TARGETS:
        raise ValueError(f"target must be 'critical' or 'best', not {target!r}")
    return target


def has_price(instance: Instance) -> bool:
    """Whether any item needs room and fits. If none does, every price earns the same."""
    return math.isfinite(packable_range(instance)[0])


def hindsight_price(instance: Instance, target: str, gamma: Any) -> Any:
    """The target's true value for a γ or an array of them; infinite where nothing fits, as any price will do."""
    if not has_price(instance):
        return np.full(np.shape(gamma), math.inf)[()]
    if target == "critical":
        return critical_thresholds(instance, np.asarray(gamma))
    return np.full(np.shape(gamma), best_threshold(instance))[()]


def true_prices(instances: Sequence[Instance], target: str, gamma: float) -> Floats:
    """Each instance's `hindsight_price`, which is worked out only once."""
    key = ("true price", target, gamma)
    for instance in instances:
        if key not in memo(instance):
            memo(instance)[key] = float(hindsight_price(instance, target, gamma))
    return np.array([memo(instance)[key] for instance in instances])


def critical_threshold(instance: Instance, gamma: float) -> float:
    """d*_γ: the largest density such that items at least as dense hold γ/2 of the optimum's value.

    Args:
        instance: The episode. Its order does not matter.
        gamma: γ, from 0 to 1. At 0 every density qualifies, and the result is the densest item of the optimum.

    Returns:
        The density of one of the optimum's items.

    Raises:
        ValueError: If `gamma` is outside [0, 1], no item fits, or the items are jobs or bookings.
    """
    return float(critical_thresholds(instance, np.array(checks.fraction("gamma", gamma))))


def critical_thresholds(instance: Instance, gammas: Floats) -> Floats:
    if not is_one_knapsack(instance):
        raise not_for_jobs("the critical threshold")
    instance = original(instance)
    packed = known_optimum(instance).packed & (instance.weights > 0)
    values = instance.values[packed]
    if not len(values):
        raise ValueError(_NOTHING_FITS)
    densities = values / instance.weights[packed]
    order = np.argsort(-densities)
    held = np.cumsum(values[order])
    return densities[order[np.searchsorted(held, gammas / 2 * held[-1] * (1 - TIE))]]


def best_threshold(instance: Instance) -> float:
    """The constant price that packs the most value in this order of arrival.

    Args:
        instance: The episode.

    Returns:
        The density of one of its items; the highest, if several do equally well.

    Raises:
        ValueError: If no item fits, or the items are jobs or bookings.
    """
    if "best" not in memo(instance):
        prices, packed = price_steps(instance)
        if not len(prices):
            raise ValueError(_NOTHING_FITS)
        memo(instance)["best"] = prices[np.argmax(packed >= packed.max() * (1 - TIE))]
    return float(memo(instance)["best"])


def ratios_at(instance: Instance, prices: Floats) -> Floats:
    """OPT/ALG for each of the constant prices."""
    steps, packed = price_steps(instance)
    if not len(steps):
        return np.ones(len(prices))
    admitted = np.searchsorted(-steps, -prices * (1 - TIE), side="right")
    with np.errstate(divide="ignore"):
        return known_optimum(instance).upper_bound / np.concatenate(([free_value(instance)], packed))[admitted]


def price_steps(instance: Instance) -> tuple[Floats, Floats]:
    """The distinct densities, falling, and the value packed with each as a constant price."""
    if not is_one_knapsack(instance):
        raise not_for_jobs("the best price in hindsight")
    values, weights = contested(instance)
    prices, packed = sweep(values, weights, instance.capacity, np.argsort(-values / weights))
    return prices, packed + free_value(instance)
