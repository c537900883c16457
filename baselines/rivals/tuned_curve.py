"""A price curve that is fitted to episodes, and proves nothing."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from baselines.base.threshold import Prices, ThresholdPolicy
from baselines.rivals.bid_curve import tuned_bid_curve
from baselines.rivals.training_episodes import training_batch
from okp_gym.policies import Curve, PriceFunction, Problem
from okp_gym.problem import Bounds, Instance, best_curve

_RATES = (0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 9.0)


@dataclass(frozen=True)
class _Exponential(ThresholdPolicy):
    bounds: Bounds
    top: float
    rate: float

    def price(self, utilization: ArrayLike) -> Prices:
        return self.top * np.exp(self.rate * (np.asarray(utilization, float) - 1))

    def posting(self, count: int) -> PriceFunction | None:
        return PriceFunction(self._prices, Curve(self.top, self.top, -1.0, self.rate))

    @property
    def about(self) -> str:
        return f"posts {self.top:.4g}·exp({self.rate:g}·(utilization - 1))"


def tuned_curve(episodes: Iterable[Instance], bounds: tuple[float, float]) -> Any:
    """Tune a price that rises exponentially with the utilization, for the least mean OPT/ALG.

    For bookings, each resource has a price of its own. It is p·exp(k·load + j·lead) where stays end, and p·exp(k·(load
    - progress)) where nothing leaves.

    Args:
        episodes: Those to learn from, of any kind.
        bounds: The lowest and the highest density, L and U.

    Returns:
        The policy, which but for bookings is a `ThresholdPolicy`.

    Raises:
        ValueError: There are no episodes.
    """
    batch = training_batch(episodes, bounds, for_jobs=True)
    if batch.shape.problem is Problem.BOOKINGS:
        return tuned_bid_curve(batch, batch.usual_timekeeping)
    return _Exponential(batch.bounds, *best_curve(batch, _RATES))
