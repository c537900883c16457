"""LA-ECT, the Learning-Augmented Extended Constant Threshold algorithm, and the ORACLE of its consistency proof.

In Lechowicz et al., "Prediction helps", its price at utilization z, for a prediction d and a trust γ, is

    Ψ(z) = Φ(z/(1 - γ))          for z in [0, κ]
    Ψ(z) = d                     for z in (κ, κ + γ)
    Ψ(z) = Φ((z - γ)/(1 - γ))    for z in [κ + γ, 1]

where Φ is ZCL's price, and κ is the point at which the first part reaches d.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from baselines import theory
from baselines.base.per_episode import PerEpisodePrice
from baselines.base.threshold import Prices, rising_price_ratio
from baselines.constant_price import constant_price_ratio
from baselines.hindsight import Hindsight
from baselines.predictor import LearnedPredictor
from baselines.zcl import phi
from okp_gym import checks
from okp_gym.arrays import Floats
from okp_gym.policies import (
    SHARE,
    UTILIZATION,
    AdaptedPredictor,
    Answer,
    EpisodeInfo,
    Predictor,
    PriceFunction,
    State,
    as_answer,
    as_rows,
    checked_prediction,
)
from okp_gym.problem import EDGE, Bounds, Instance, Window, in_window


@dataclass(frozen=True)
class LAECT(PerEpisodePrice):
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
    bounds: Bounds
    gamma: float
    prediction: float | Predictor

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.fraction("gamma", self.gamma)
        prediction = checked_prediction(self.prediction, self.bounds, "prediction")
        object.__setattr__(self, "prediction", prediction)
        object.__setattr__(self, "_number", None if callable(prediction) else prediction)

    def price(self, utilization: ArrayLike) -> Prices:
        gamma = self.gamma
        prediction = self._current()
        z = np.asarray(utilization, float)
        if gamma == 1:
            return prediction + np.zeros(z.shape)
        before = phi(self.bounds, np.minimum(z / (1 - gamma), 1))  # On [0, κ], where it rises to the prediction.
        after = phi(self.bounds, (z - gamma - EDGE / 2) / (1 - gamma))  # On [κ + γ, 1], where it rises from there.
        return np.minimum(before, np.maximum(prediction, after))

    @property
    def competitive_ratio(self) -> float:
        """The robustness: the ratio whatever the prediction's error."""
        return self.finite_weight_ratio(0.0)

    @property
    def consistency(self) -> float:
        return theory.consistency(self.gamma)

    @property
    def fair_window(self) -> Window | None:
        """[κ, κ + γ]. It moves with the prediction, so it is None until a predictor has been asked."""
        if self._number is None:
            return None
        kappa = (1 - self.gamma) * (1 + np.log(self._number / self.bounds.low)) / theory.optimal_ratio(self.bounds)
        return Window(kappa, kappa + self.gamma) if np.ndim(kappa) else Window.of(self.gamma, min(float(kappa), 1.0))

    @cached_property
    def is_oracle(self) -> bool:
        return AdaptedPredictor(self.prediction).is_oracle

    @property
    def role(self) -> str:
        return AdaptedPredictor(self.prediction).role

    @property
    def about(self) -> str:
        return AdaptedPredictor(self.prediction).about

    @property
    def method(self) -> str:
        """For its label: what a learned predictor has come to, if that is no network."""
        return "a constant" if isinstance(self.prediction, LearnedPredictor) and self.prediction.fallback else ""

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

    def _check_unbriefed(self) -> None:
        AdaptedPredictor(self.prediction).check_unbriefed(not self._last.has_played, self.gamma)

    def _numbers(self, briefing: EpisodeInfo) -> Floats:
        return AdaptedPredictor(self.prediction).predictions(briefing, self.gamma, self.bounds).prices


@dataclass(frozen=True)
class Oracle(PerEpisodePrice):
    """The paper's ORACLE, from the proof of LA-ECT. It knows d*_γ, and asks it in a knapsack of size γ.

    Args:
        bounds: The lowest and the highest density, L and U.
        gamma: The size of its knapsack, as a share of the capacity.
        instance: The episode that it will play. Without it, `evaluate` shows it each.
    """

    bounds: Bounds
    gamma: float
    instance: Instance | None = None

    is_oracle = True
    reads_time = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.fraction("gamma", self.gamma)
        if self.instance is not None:
            object.__setattr__(self, "_number", self._numbers(EpisodeInfo(1, [self.instance]))[0])

    def price(self, utilization: ArrayLike) -> Prices:
        return np.where(np.less(utilization, self.gamma), self._current(), math.inf)[()]

    def predict(
        self,
        observation: ArrayLike,
        state: State = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
        action_masks: ArrayLike | None = None,
    ) -> Answer:
        rows: Any = as_rows(observation)
        actions, state = super().predict(rows, state, episode_start)
        inside = in_window(rows[:, UTILIZATION], rows[:, SHARE], 0.0, self.gamma, False)
        return as_answer(observation, np.asarray(actions) * inside, action_masks), state

    def posting(self, count: int) -> PriceFunction | None:
        return None  # Its smaller knapsack looks at weight, which a price cannot.

    @property
    def competitive_ratio(self) -> float:
        return theory.consistency(self.gamma)

    @property
    def fair_window(self) -> Window:
        return Window.of(self.gamma)

    def finite_weight_ratio(self, max_weight: float) -> float:
        """The proven worst case at some weights.

        Args:
            max_weight: The largest share of the capacity that an item that fits takes.

        Returns:
            A limit on OPT/ALG, which is infinite or None where none is proven.
        """
        return theory.oracle_ratio(self.gamma, max_weight)

    def _numbers(self, briefing: EpisodeInfo) -> Floats:
        return AdaptedPredictor(Hindsight()).predictions(briefing, self.gamma, self.bounds).prices
