"""Prices that only hindsight knows: the two targets of prediction, and what any price would have earned."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Floats
from okp_gym.kernels.curves import Curve
from okp_gym.kernels.knapsack.price_sweep import sweep
from okp_gym.kernels.knapsack.rollout import along_curve, paced_values
from okp_gym.kernels.rules import TIE, cutoff
from okp_gym.problem.batch import Batch
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.hindsight.priced_play import curve_pricing, earnings_at
from okp_gym.problem.instance import Instance, contested, free_value, is_one_knapsack, memo, not_for_jobs, original
from okp_gym.problem.progress import EXACT, Timekeeping
from okp_gym.problem.solvers.optimum import known_optimum

_PRICES = 2000
_NOTHING_FITS = "no item fits in the knapsack, so this instance has no threshold"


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


def tuned_price(episodes: Iterable[Instance], bounds: tuple[float, float]) -> float:
    """The constant price with the least mean OPT/ALG on these episodes.

    Args:
        episodes: The instances to tune on.
        bounds: The lowest and the highest price to try, (L, U).

    Returns:
        The best of 2,000 prices spaced evenly in logarithm. For jobs that leave and for bookings each price must be
        played, so a search closes in on it.

    Raises:
        ValueError: If there is no episode, the bounds are not valid, or only some episodes are of jobs that leave.
    """
    bounds = Bounds.of(bounds)
    episodes = list(episodes)
    if not episodes:
        raise ValueError("tuning a price needs at least one episode")
    if not all(map(is_one_knapsack, episodes)):
        return best_curve(Batch(episodes, bounds, clip=True), rates=(0.0,)).top
    prices = np.geomspace(bounds.low, bounds.high, _PRICES)
    total = sum(ratios_at(instance, prices) for instance in episodes)
    return float(prices[np.argmin(total)])


def paced_ratio(batch: Batch, price: float, step: float, timekeeping: Timekeeping = EXACT) -> float:
    """The mean OPT/ALG when the price posted is price·exp(step·(z - t))."""
    optimum = batch.optima().values
    _, _, span = batch.scale
    packed = np.empty(len(batch.values), bool)
    cut = cutoff(price, batch.scale)
    values = paced_values(batch.cursors(), batch.items, batch.progress(timekeeping), packed, cut, step / span)
    return mean_ratio(optimum, values + batch.free)


class RisingPrice(NamedTuple):
    """The price top·exp(rate·(z - 1))."""

    top: float
    rate: float


class _Trial(NamedTuple):
    """A rising price and its mean OPT/ALG. The least trial is the best."""

    ratio: float
    top: float
    rate: float


def best_curve(batch: Batch, rates: Iterable[float]) -> RisingPrice:
    """The rising price, at one of these rates, with the least mean OPT/ALG, as far as a search finds."""
    optimum = batch.optima().values
    low, high, span = batch.scale

    def trial(top: float, rate: float) -> _Trial:
        return _Trial(mean_ratio(optimum, _values_along(batch, top, rate)), top, rate)

    def best_at(rate: float) -> _Trial:
        """The best of a coarse grid, and then of its neighbours at ever shorter distances."""
        tops = np.geomspace(low, high * math.exp(rate / 2), 13).tolist()
        best = min(trial(top, rate) for top in tops)
        for zoom in 2.0 ** -np.arange(1, 6):
            step = math.exp((span + rate / 2) / 12 * zoom)
            best = min(best, trial(best.top / step, rate), trial(best.top * step, rate))
        return best

    winner = min(map(best_at, rates))
    return RisingPrice(winner.top, winner.rate)


def _values_along(batch: Batch, top: float, rate: float) -> Floats:
    """What each episode packs at a rising price."""
    curve = Curve(low=top, high=top, flat=-1.0, rate=rate)
    if not batch.shape.is_one_knapsack:
        return earnings_at(batch, curve_pricing(curve))
    cursors = batch.cursors()
    along_curve(cursors, batch.items, np.empty(len(batch.values), bool), (*curve,), batch.scale)
    return cursors["value"] + batch.free


def mean_ratio(optimum: Floats, values: Floats) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.where(optimum > 0, optimum / values, 1.0).mean())


def price_steps(instance: Instance) -> tuple[Floats, Floats]:
    """The distinct densities, falling, and the value packed with each as a constant price."""
    if not is_one_knapsack(instance):
        raise not_for_jobs("the best price in hindsight")
    values, weights = contested(instance)
    prices, packed = sweep(values, weights, instance.capacity, np.argsort(-values / weights))
    return prices, packed + free_value(instance)
