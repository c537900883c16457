"""Prices that only hindsight knows: the two targets of prediction, and what any price would have earned."""

import math
from collections.abc import Iterable

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Floats
from okp_gym.kernels import job_rollout
from okp_gym.kernels.price_sweep import sweep
from okp_gym.kernels.rollout import along_curve, paced_values
from okp_gym.kernels.rules import TIE, cutoff
from okp_gym.problem.batch import Batch
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import Instance, contested, departs, free_value, memo, not_for_jobs, original
from okp_gym.problem.optimum import known_optimum
from okp_gym.problem.progress import EXACT, Timekeeping

_PRICES = 2000
_NOTHING_FITS = "no item fits in the knapsack, so this instance has no threshold"


def critical_threshold(instance: Instance, gamma: float) -> float:
    """d*_γ: the largest density such that items at least as dense hold γ/2 of the optimum's value.

    At γ = 0 every density qualifies, and this is the densest item of the optimum.
    """
    return float(critical_thresholds(instance, np.array(checks.fraction("gamma", gamma))))


def critical_thresholds(instance: Instance, gammas: Floats) -> Floats:
    if departs(instance):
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
    """The constant price that packs the most value in this order of arrival; the highest, if several do."""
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
    """The constant price with the least mean OPT/ALG on these episodes, of 2,000 spaced evenly in logarithm.

    For jobs that leave each price must be played, so a search closes in on it.
    """
    prices, episodes = np.geomspace(*Bounds.of(bounds), _PRICES), list(episodes)
    if any(map(departs, episodes)):
        return best_curve(Batch(episodes, Bounds.of(bounds), clip=True), (0.0,))[0]
    total = sum(ratios_at(instance, prices) for instance in episodes)
    if not np.ndim(total):
        raise ValueError("tuning a price needs at least one episode")
    return float(prices[np.argmin(total)])


def paced_ratio(batch: Batch, price: float, step: float, timekeeping: Timekeeping = EXACT) -> float:
    """The mean OPT/ALG when the price posted is price·exp(step·(z - t))."""
    scratch, optimum = np.empty(len(batch.values), bool), batch.optima()[0]
    cut = cutoff(price, batch.scale)
    slope = step / batch.scale[2]
    values = paced_values(batch.cursors(), batch.items, batch.progress(timekeeping), scratch, cut, slope)
    return _mean_ratio(optimum, values + batch.free)


def best_curve(batch: Batch, rates: Iterable[float]) -> tuple[float, float]:
    """The top and the rate of the price top·exp(rate·(z - 1)) with the least mean OPT/ALG, as far as a search finds."""
    optimum, (low, high, width) = batch.optima()[0], batch.scale

    def ratio(top: float, rate: float) -> float:
        curve = top, top, -1.0, rate
        if batch.departures:
            packed = job_rollout.along_curve(batch.jobs, batch.starts, batch.leaves, curve, batch.scale)
            return _mean_ratio(optimum, job_rollout.earned(batch.jobs, batch.starts, packed))
        along_curve(cursors := batch.cursors(), batch.items, np.empty(len(batch.values), bool), curve, batch.scale)
        return _mean_ratio(optimum, cursors["value"] + batch.free)

    def closing_in(rate: float) -> tuple[float, float, float]:
        best = min((ratio(top, rate), top) for top in np.geomspace(low, high * math.exp(rate / 2), 13).tolist())
        for zoom in 2.0 ** -np.arange(1, 6):
            step = math.exp((width + rate / 2) / 12 * zoom)
            best = min(best, *((ratio(top, rate), top) for top in (best[1] / step, best[1] * step)))
        return *best, rate

    return min(map(closing_in, rates))[1:]


def _mean_ratio(optimum: Floats, values: Floats) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.where(optimum > 0, optimum / values, 1.0).mean())


def price_steps(instance: Instance) -> tuple[Floats, Floats]:
    """The distinct densities, falling, and the value packed with each as a constant price."""
    if departs(instance):
        raise not_for_jobs("the best price in hindsight")
    values, weights = contested(instance)
    prices, packed = sweep(values, weights, instance.capacity, np.argsort(-values / weights))
    return prices, packed + free_value(instance)
