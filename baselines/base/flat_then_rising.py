"""What ZCL, ECT and the stretched baseline share: a price that is flat at L, and then rises exponentially to U."""

import math
from abc import abstractmethod
from functools import cached_property

from baselines import theory
from baselines.base.threshold import ThresholdPolicy, rising_price_ratio
from okp_gym import checks
from okp_gym.policies import Curve, PriceFunction, in_step_with
from okp_gym.problem import Window
from okp_gym.upgrades import pickles


class FlatThenRising(ThresholdPolicy):
    """Admits everything up to utilization α, and then asks a price that grows exponentially to U.

    Beside its `price`, each algorithm states that price's `_growth`: the k in U·exp(k(z - 1)). The bound for finite
    weights needs it, and with it compiled code follows the price unaided.
    """

    alpha: float
    __setstate__ = pickles.flat_then_rising

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.fraction("alpha", self.alpha)

    @property
    @abstractmethod
    def competitive_ratio(self) -> float: ...

    @property
    @abstractmethod
    def _growth(self) -> float: ...

    @cached_property
    def fair_window(self) -> Window:
        return Window(0.0, max(float(self.alpha), 1 / theory.optimal_ratio(self.bounds)))

    def finite_weight_ratio(self, max_weight: float) -> float:
        """The proven worst case at some weights.

        Args:
            max_weight: The largest share of the capacity that an item that fits takes.

        Returns:
            A limit on OPT/ALG, which is infinite or None where none is proven.
        """
        return rising_price_ratio(
            self.bounds, self.competitive_ratio, self.fair_window.end, self._curve.rate, max_weight
        )

    def posting(self, count: int) -> PriceFunction | None:
        return PriceFunction(self._prices, self._curve if in_step_with(self, "_growth", "price") else None)

    @cached_property
    def _is_zcl(self) -> bool:
        """Whether ZCL is already as fair as α asks, and so takes the algorithm's place."""
        return self.alpha * theory.optimal_ratio(self.bounds) <= 1

    @cached_property
    def _curve(self) -> Curve:
        if self._is_zcl:
            return Curve(*self.bounds, flat=-math.inf, rate=theory.optimal_ratio(self.bounds))
        return Curve(*self.bounds, flat=float(self.alpha), rate=self._growth)
