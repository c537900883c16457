"""The prices and price curves that would have done best on many episodes."""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Floats, read_only
from okp_gym.kernels.curves import Curve
from okp_gym.kernels.knapsack.rollout import along_curve, paced_values
from okp_gym.kernels.rules import cutoff
from okp_gym.problem.batch import Batch
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.hindsight.priced_play import curve_pricing, earnings_at
from okp_gym.problem.hindsight.thresholds import ratios_at
from okp_gym.problem.instance import Instance, is_one_knapsack
from okp_gym.problem.progress import EXACT, Timekeeping
from okp_gym.problem.solvers.flow_optimum import descended_bound
from okp_gym.problem.solvers.optimum import ratios_of

_PRICES = 2000
_MOST_SOLVED = 2500  # Requests. The time of the exact bound grows with their square.


@lru_cache(maxsize=8)
def price_grid(bounds: Bounds) -> Floats:
    """The prices that tuning tries, spaced evenly in logarithm from L to U."""
    return read_only(np.geomspace(bounds.low, bounds.high, _PRICES))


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
    prices = price_grid(bounds)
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


class _RatedPrice(NamedTuple):
    """A rising price and its mean OPT/ALG. The least trial is the best."""

    ratio: float
    top: float
    rate: float


def best_curve(batch: Batch, rates: Iterable[float]) -> RisingPrice:
    """The rising price, at one of these rates, with the least mean OPT/ALG, as far as a search finds."""
    optimum = _rough_optima(batch)
    low, high, span = batch.scale

    def trial(top: float, rate: float) -> _RatedPrice:
        return _RatedPrice(mean_ratio(optimum, _values_along(batch, top, rate)), top, rate)

    def best_at(rate: float) -> _RatedPrice:
        """The best of a coarse grid, and then of its neighbours at ever shorter distances."""
        tops = np.geomspace(low, high * math.exp(rate / 2), 13).tolist()
        best = min(trial(top, rate) for top in tops)
        for zoom in 2.0 ** -np.arange(1, 6):
            step = math.exp((span + rate / 2) / 12 * zoom)
            best = min(best, trial(best.top / step, rate), trial(best.top * step, rate))
        return best

    winner = min(map(best_at, rates))
    return RisingPrice(winner.top, winner.rate)


def _rough_optima(batch: Batch) -> Floats:
    """Return the optima, which here only weigh the episodes. Long ones with stays get a bound that is quicker."""
    if not batch.shape.departures or max(batch.lengths) <= _MOST_SOLVED:
        return batch.optima().values
    return np.array([descended_bound(instance) for instance in batch.instances])


def _values_along(batch: Batch, top: float, rate: float) -> Floats:
    """What each episode packs at a rising price."""
    curve = Curve(low=top, high=top, flat=-1.0, rate=rate)
    if not batch.shape.is_one_knapsack:
        return earnings_at(batch, curve_pricing(curve))
    cursors = batch.cursors()
    along_curve(cursors, batch.items, np.empty(len(batch.values), bool), (*curve,), batch.scale)
    return cursors["value"] + batch.free


def mean_ratio(optimum: Floats, values: Floats) -> float:
    return float(ratios_of(optimum, values).mean())
