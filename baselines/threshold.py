"""Policies that post a price for each utilization."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from baselines.stepping import as_rows, like
from okp_gym.arrays import Floats
from okp_gym.bounds import Bounds, scale_of
from okp_gym.kernels.play import meet_prices
from okp_gym.kernels.rules import UTILIZATION, Scale
from okp_gym.policy import Posting
from okp_gym.ratios import grown, nearly_full_ratio


class ThresholdPolicy(ABC):
    """Accepts an item exactly when its density is at least `price(utilization)`.

    A subclass needs only `price`, which must depend on nothing else. `evaluate` runs it in a compiled loop,
    fastest if it takes arrays.

    >>> class Linear(ThresholdPolicy):
    ...     def price(self, utilization):
    ...         return 1 + 99 * utilization
    >>> action, state = Linear((1, 100)).predict([0.5, 0.01, 0.05, 0.0])  # Density 10 against price 5.95.
    >>> int(action)
    1
    """

    bounds: Bounds

    def __init__(self, bounds: tuple[float, float]) -> None:
        self.bounds = Bounds.of(bounds)

    def __post_init__(self) -> None:
        vars(self)["bounds"] = Bounds.of(self.bounds)

    @abstractmethod
    def price(self, utilization: Any) -> Any:
        """The lowest density accepted at each utilization."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        rows = as_rows(observation)
        return like(observation, meet_prices(rows, self._prices(rows[:, UTILIZATION]), self._scale)), state

    def posting(self, count: int) -> Posting | None:
        # A subclass that decides in its own way is no longer just its price.
        return Posting(self._prices) if type(self).predict.__module__.startswith("baselines.") else None

    def quote(self, observation: Floats, state: Any) -> float:
        return float(self._prices(observation[:, UTILIZATION])[0])

    @cached_property
    def _scale(self) -> Scale:
        return scale_of(Bounds.of(self.bounds))

    def _prices(self, z: Floats) -> Floats:
        try:
            prices = self.price(z)
        except (TypeError, ValueError):  # Written for one number at a time, with `if` or `math`.
            prices = [self.price(one) for one in z.tolist()]
        result = np.empty(len(z))
        result[:] = prices
        if np.isnan(result).any():
            raise ValueError(f"{type(self).__name__}.price gave NaN at utilization {z[np.isnan(result)][0]}")
        return result


def rising_price_ratio(bounds: Bounds, ratio: float, flat: float, rate: float, max_weight: float) -> float:
    """The bound for finite weights of a price that is L up to `flat` and then grows at most at `rate`.

    `ratio` is its competitive ratio for small weights. The proof is in docs/algorithms.md.
    """
    out_of_room = nearly_full_ratio(bounds, max_weight)
    if flat >= 1 or max_weight == 0:
        return out_of_room if max_weight else ratio
    if max_weight <= 1 - flat:
        out_of_room = min(out_of_room, grown(ratio, 2 * rate * max_weight))
    return max(min(grown(ratio, rate * max_weight), bounds.spread / flat), out_of_room)
