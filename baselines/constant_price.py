"""One price throughout: the fairest policy, and the simplest."""

import math

import numpy as np
from numpy.typing import ArrayLike

from baselines.base.threshold import Prices, ThresholdPolicy
from okp_gym import checks
from okp_gym.problem import TIE, Bounds, Window, nearly_full_ratio


class ConstantPrice(ThresholdPolicy):
    """Asks one price throughout. It is fair everywhere, but a price above L has no guarantee.

    Args:
        bounds: The lowest and the highest density, L and U.
        price: The lowest density that is accepted.

    Raises:
        ValueError: The price is negative.
    """

    fair_window = Window(0.0, 1.0)

    def __init__(self, bounds: tuple[float, float], price: float) -> None:
        super().__init__(bounds)
        self._price = checks.non_negative("price", price)

    def price(self, utilization: ArrayLike = 0.0) -> Prices:
        return self._price + np.zeros(np.shape(utilization))

    @property
    def competitive_ratio(self) -> float:
        return self.finite_weight_ratio(0.0)

    def finite_weight_ratio(self, max_weight: float) -> float:
        """The proven worst case at some weights.

        Args:
            max_weight: The largest share of the capacity that an item that fits takes.

        Returns:
            A limit on OPT/ALG, which is infinite or None where none is proven.
        """
        return constant_price_ratio(self.bounds, self._price, max_weight)

    def __repr__(self) -> str:
        return f"ConstantPrice(bounds={self.bounds!r}, price={self._price})"


def constant_price_ratio(bounds: Bounds, price: float, max_weight: float) -> float:
    return nearly_full_ratio(bounds, max_weight) if price <= bounds.low * (1 + TIE) else math.inf
