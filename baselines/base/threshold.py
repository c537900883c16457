"""Policies that post a price for each utilization."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from baselines.base.policy import PricePolicy
from okp_gym.arrays import Floats
from okp_gym.policies import UTILIZATION, PriceFunction
from okp_gym.problem import Bounds, grown, nearly_full_ratio

Prices = Floats | float
"""One price for one utilization, and an array for an array."""


class ThresholdPolicy(PricePolicy):
    """Accepts an item exactly when its density is at least `price(utilization)`.

    A subclass needs only `price`, which must depend on nothing else. `evaluate` runs it in a compiled loop,
    fastest if it takes arrays.

    Args:
        bounds: The lowest and the highest density, L and U.

    >>> class Linear(ThresholdPolicy):
    ...     def price(self, utilization):
    ...         return 1 + 99 * utilization
    >>> action, state = Linear((1, 100)).predict([0.5, 0.01, 0.05, 0.0])  # Density 10 against price 5.95.
    >>> int(action)
    1
    """

    reads_time = False
    _formula = "price"  # The method that a subclass writes.

    def __init__(self, bounds: tuple[float, float]) -> None:
        self.bounds = Bounds.of(bounds)

    def __post_init__(self) -> None:
        object.__setattr__(self, "bounds", Bounds.of(self.bounds))

    @abstractmethod
    def price(self, utilization: ArrayLike) -> Prices:
        """The lowest density that is accepted.

        Args:
            utilization: The share of the capacity in use: a number or an array.

        Returns:
            The price for each, in the user's units.
        """

    def posting(self, count: int) -> PriceFunction | None:
        """For `evaluate`: the short cut past `predict`.

        Args:
            count: The number of episodes.

        Returns:
            Its prices by utilization, or None if it must be asked item by item.
        """
        return PriceFunction(self._prices)

    def _prices_for(self, rows: Floats) -> Floats:
        return self._prices(rows[:, UTILIZATION])

    def _prices(self, z: Floats) -> Floats:
        try:
            prices = self.price(z)
        except (TypeError, ValueError):  # Written for one number at a time, with `if` or `math`.
            prices = np.array([self.price(one) for one in z.tolist()], float)
        result = np.empty(len(z))
        result[:] = prices
        if np.isnan(result).any():
            where = f"at utilization {z[np.isnan(result)][0]}"
            raise ValueError(f"{type(self).__name__}.{self._formula} gave NaN {where}, or no number at all")
        return result


def rising_price_ratio(bounds: Bounds, ratio: float, flat: float, rate: float, max_weight: float) -> float:
    """The bound for finite weights of a price that is L up to `flat` and then grows at most at `rate`.

    `ratio` is its competitive ratio for small weights. The proof is in docs/proofs/finite-weights.md.
    """
    out_of_room = nearly_full_ratio(bounds, max_weight)
    if max_weight == 0:
        return ratio
    if flat >= 1:
        return out_of_room
    if max_weight <= 1 - flat:
        out_of_room = min(out_of_room, grown(ratio, 2 * rate * max_weight))
    with_room = min(grown(ratio, rate * max_weight), bounds.spread / flat)
    return max(with_room, out_of_room)
