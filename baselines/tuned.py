"""A price curve that is fitted to episodes, and proves nothing."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from baselines.threshold import Prices, ThresholdPolicy
from baselines.timed import training_batch
from okp_gym.policies import Curve, Posting
from okp_gym.problem import Bounds, Instance, best_curve

_RATES = (0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 9.0)


@dataclass(frozen=True)
class _Exponential(ThresholdPolicy):
    bounds: Bounds
    top: float
    rate: float

    def price(self, utilization: ArrayLike) -> Prices:
        return self.top * np.exp(self.rate * (np.asarray(utilization, float) - 1))

    def posting(self, count: int) -> Posting | None:
        return Posting(self._prices, Curve(self.top, self.top, -1.0, self.rate))

    @property
    def about(self) -> str:
        return f"posts {self.top:.4g}·exp({self.rate:g}·(utilization - 1))"


def tuned_curve(episodes: Iterable[Instance], bounds: tuple[float, float]) -> ThresholdPolicy:
    """The price that is exponential in the utilization with the least mean OPT/ALG, as far as a search finds.

    Args:
        episodes: Those to learn from, of items that stay or jobs that leave.
        bounds: The lowest and the highest density, L and U.

    Returns:
        The policy.

    Raises:
        ValueError: There are no episodes.
    """
    batch = training_batch(episodes, bounds, for_jobs=True)
    return _Exponential(batch.bounds, *best_curve(batch, _RATES))
