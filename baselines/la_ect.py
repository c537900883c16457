"""LA-ECT, the Learning-Augmented Extended Constant Threshold algorithm.

In Lechowicz et al., "Prediction helps", its price at utilization z, for a prediction d and a trust γ, is

    Ψ(z) = Φ(z/(1 - γ))          for z in [0, κ]
    Ψ(z) = d                     for z in (κ, κ + γ)
    Ψ(z) = Φ((z - γ)/(1 - γ))    for z in [κ + γ, 1]

where Φ is ZCL's price, and κ is the point at which the first part reaches d.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines import theory
from baselines.base.augmented import AugmentedPolicy
from baselines.base.threshold import Prices, rising_price_ratio
from baselines.constant_price import constant_price_ratio
from baselines.zcl import phi
from okp_gym.problem import EDGE, Window


@dataclass(frozen=True)
class LAECT(AugmentedPolicy):
    """The paper's learning-augmented algorithm. It asks a predicted price in a fair window of length γ.

    Outside the window, its price rises as ZCL's does. For small items its ratio is 2/γ if the prediction is d*_γ, and
    (ln(U/L) + 1)/(1 - γ) whatever the prediction. `evaluate` and `Admission` give a predictor the earlier episodes and
    the context. In your own loop, ask the predictor yourself and pass its answer as a number.

    Args:
        bounds: The lowest and the highest density, L and U.
        gamma: The length of the fair window, and so how far the prediction is trusted.
        prediction: A density, or a `predictor(history, context, gamma)`. It is clipped into [L, U].

    Raises:
        ValueError: The predictor was built for other bounds, or gamma is not from 0 to 1.
    """

    algorithm = "LA-ECT"

    def curve(self, utilization: Any, prediction: Any) -> Prices:
        gamma = self.gamma
        z = np.asarray(utilization, float)
        if gamma == 1:
            return prediction + np.zeros(z.shape)
        before = phi(self.bounds, np.minimum(z / (1 - gamma), 1))  # On [0, κ], where it rises to the prediction.
        after = phi(self.bounds, (z - gamma - EDGE / 2) / (1 - gamma))  # On [κ + γ, 1], where it rises from there.
        return np.minimum(before, np.maximum(prediction, after))

    def window(self, prediction: float) -> Window:
        kappa = (1 - self.gamma) * (1 + math.log(prediction / self.bounds.low)) / theory.optimal_ratio(self.bounds)
        return Window(kappa, kappa + self.gamma)

    @property
    def competitive_ratio(self) -> float:
        """The robustness: the ratio whatever the prediction's error."""
        return self.finite_weight_ratio(0.0)

    @property
    def consistency(self) -> float:
        """The ratio when the prediction is d*_γ."""
        return theory.consistency(self.gamma)

    def finite_weight_ratio(self, max_weight: float) -> float:
        """The proven worst case at some weights.

        Args:
            max_weight: The largest share of the capacity that an item that fits takes.

        Returns:
            A limit on OPT/ALG, which is infinite or None where none is proven.
        """
        if self.gamma == 1:
            highest = self.bounds.high if callable(self.prediction) else self.prediction
            return constant_price_ratio(self.bounds, highest, max_weight)
        ratio = theory.robustness(self.bounds, self.gamma)
        return rising_price_ratio(self.bounds, ratio, 1 / ratio, ratio, max_weight)
