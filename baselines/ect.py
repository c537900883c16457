"""ECT, the Extended Constant Threshold algorithm: the best competitive ratio for a fair window of length α.

In Lechowicz et al., "Pareto-optimal deterministic algorithms", its price at utilization z is

    Ψ(z) = L                  for z in [0, α]
    Ψ(z) = U·exp(β(z - 1))    for z in (α, 1]

where β = W(U(1 - α)/(Lα))/(1 - α), with W the Lambert function, is `theory.pareto_ratio`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from baselines import theory
from baselines.base.flat_then_rising import FlatThenRising
from baselines.base.threshold import Prices
from baselines.zcl import phi
from okp_gym.problem import EDGE, Bounds


@dataclass(frozen=True)
class ECT(FlatThenRising):
    """The paper's fair algorithm. It accepts everything up to utilization α, and then raises its price.

    The price after α is U·exp(β(z - 1)). For small items its competitive ratio is β, which is the best possible with a
    fair window of length α.

    Args:
        bounds: The lowest and the highest density, L and U.
        alpha: The length of the fair window, as a share of the capacity.

    Raises:
        ValueError: The bounds are no pair with 0 < L <= U, or a share is not from 0 to 1.
    """

    algorithm = "ECT"
    bounds: Bounds
    alpha: float

    def price(self, utilization: ArrayLike) -> Prices:
        L, U = self.bounds
        beta = self.competitive_ratio
        z = np.asarray(utilization, float)
        if self._is_zcl:
            return phi(self.bounds, z)
        return np.where(z <= self.alpha + EDGE, L, U * np.exp(beta * (z - 1)))[()]

    @cached_property
    def competitive_ratio(self) -> float:
        return theory.pareto_ratio(self.bounds, self.alpha)

    @property
    def _growth(self) -> float:
        return self.competitive_ratio
