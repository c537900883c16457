"""ZCL, and the paper's two ways to make it fairer before ECT: stretching its price, and drawing one price at random.

ZCL is from Zhou, Chakrabarty and Lukose, "Budget Constrained Bidding in Keyword Auctions and Online Knapsack Problems".
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from baselines import theory
from baselines.base.flat_then_rising import FlatThenRising
from baselines.base.per_episode import PerEpisodePrice
from baselines.base.threshold import Prices
from okp_gym import checks
from okp_gym.arrays import Floats
from okp_gym.policies import EpisodeInfo
from okp_gym.problem import EDGE, Bounds, Instance, Window, free_value, price_steps


def phi(bounds: Bounds, z: ArrayLike) -> Prices:
    """Φ(z) = (Ue/L)^z·(L/e), which is below L, and so admits everything, up to z = 1/(ln(U/L) + 1)."""
    L, U = bounds
    return np.power(U * math.e / L, z) * (L / math.e)


@dataclass(frozen=True)
class ZCL(FlatThenRising):
    """The classic algorithm of Zhou, Chakrabarty and Lukose, whose price rises exponentially.

    At utilization z the price is Φ(z) = (Ue/L)^z·(L/e). For small items its competitive ratio is ln(U/L) + 1, which is
    the best possible.

    Args:
        bounds: The lowest and the highest density, L and U.

    Raises:
        ValueError: The bounds are no pair with 0 < L <= U.
    """

    algorithm = "ZCL"
    bounds: Bounds
    alpha = 0.0

    def price(self, utilization: ArrayLike) -> Prices:
        return phi(self.bounds, utilization)

    @cached_property
    def competitive_ratio(self) -> float:
        return theory.optimal_ratio(self.bounds)

    @property
    def _growth(self) -> float:
        return self.competitive_ratio


@dataclass(frozen=True)
class StretchedZCL(FlatThenRising):
    """The paper's simple fair baseline. It accepts everything up to utilization α, and then rises from L to U.

    Args:
        bounds: The lowest and the highest density, L and U.
        alpha: The length of the fair window, as a share of the capacity.

    Raises:
        ValueError: The bounds are no pair with 0 < L <= U, or a share is not from 0 to 1.
    """

    bounds: Bounds
    alpha: float

    def price(self, utilization: ArrayLike) -> Prices:
        L, U = self.bounds
        alpha = self.alpha
        z = np.asarray(utilization, float)
        if self._is_zcl:
            return phi(self.bounds, z)
        ell = alpha + (alpha - 1) / math.log(U / L)
        with np.errstate(divide="ignore", invalid="ignore"):  # At α = 1, ℓ is 1 too, and the flat part is all.
            return np.where(z <= alpha + EDGE, L, phi(self.bounds, (z - ell) / (1 - ell)))[()]

    @cached_property
    def competitive_ratio(self) -> float:
        return theory.stretched_ratio(self.bounds, self.alpha)

    @property
    def _growth(self) -> float:
        return math.log(self.bounds.spread) / (1 - self.alpha) if self.alpha < 1 else math.inf


@dataclass(frozen=True)
class RandomizedZCL(PerEpisodePrice):
    """Draws one of ZCL's prices at random, and keeps it for a whole episode.

    It is fair everywhere, and its ratio is ln(U/L) + 1 in expectation. A single play can earn nothing, so results judge
    it by its expected earnings.

    Args:
        bounds: The lowest and the highest density, L and U.
        seed: Fixes the prices. Without it, `evaluate`'s seed does.
    """

    bounds: Bounds
    seed: int | None = None

    fair_window = Window(0.0, 1.0)
    in_expectation = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.seed is not None:
            checks.whole("seed", self.seed, 0)

    def price(self, utilization: ArrayLike) -> Prices:
        return self._current() + np.zeros(np.shape(utilization))

    @property
    def competitive_ratio(self) -> float:
        return theory.optimal_ratio(self.bounds)

    def finite_weight_ratio(self, max_weight: float) -> float:
        """The proven worst case at some weights.

        Args:
            max_weight: The largest share of the capacity that an item that fits takes.

        Returns:
            A limit on OPT/ALG, which is infinite or None where none is proven.
        """
        if checks.fraction("max_weight", max_weight) == 1:
            return math.inf
        return self.competitive_ratio / (1 - max_weight)

    def mean_value(self, instance: Instance) -> float:
        """Its expected value, exactly.

        Args:
            instance: An episode of items that stay.

        Returns:
            The value at each price, weighted by the chance that Φ(u) admits just those items.
        """
        prices, packed = price_steps(instance)
        chance_below = (1 + np.log(np.clip(prices, *self.bounds) / self.bounds.low)) / self.competitive_ratio
        free = free_value(instance)
        return free + float((packed - free) @ -np.diff(chance_below, append=0.0))

    def _numbers(self, briefing: EpisodeInfo) -> Floats:
        return np.asarray(phi(self.bounds, briefing.uniforms(self.seed)))

    def _unbriefed_numbers(self, count: int) -> Floats:
        return np.asarray(phi(self.bounds, self._rng.random(count)))

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)
