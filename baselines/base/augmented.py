"""Policies that post a price for each utilization and prediction."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from baselines.base.per_episode import PerEpisodePrice
from baselines.base.threshold import Prices
from okp_gym import checks
from okp_gym.arrays import Floats
from okp_gym.policies import AdaptedPredictor, EpisodeInfo, Predictions, Predictor, checked_prediction, is_ours
from okp_gym.problem import TIE, Bounds, Window


@dataclass(frozen=True)
class AugmentedPolicy(PerEpisodePrice):
    """A learning-augmented algorithm: it accepts an item whose density is at least `curve(utilization, prediction)`.

    A subclass needs only `curve`, and may claim a fair `window`. The prediction is made once, before each episode.
    `evaluate` and `Admission` give a predictor the earlier episodes and the context. In your own loop, ask the
    predictor yourself and pass its answer as a number.

    Args:
        bounds: The lowest and the highest density, L and U.
        gamma: How far the prediction is trusted, from 0 to 1. The predictor is told it too.
        prediction: A density, or a `predictor(history, context, gamma)`. It is clipped into [L, U].

    Raises:
        ValueError: The predictor was built for other bounds, or gamma is not from 0 to 1.

    >>> class Ramp(AugmentedPolicy):
    ...     def curve(self, utilization, prediction):
    ...         return prediction * (0.5 + utilization)
    >>> float(Ramp((1, 100), gamma=0.5, prediction=20).price(0.25))
    15.0
    """

    bounds: Bounds
    gamma: float
    prediction: float | Predictor

    _formula = "curve"
    predicted = None  # For `evaluate`: what it was told, once that is known.

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.fraction("gamma", self.gamma)
        given = self.prediction
        object.__setattr__(self, "prediction", checked_prediction(given, self.bounds, "prediction"))
        if not callable(given):
            object.__setattr__(self, "_number", self.prediction)
            object.__setattr__(self, "predicted", self._ask(given, EpisodeInfo(1)))

    @abstractmethod
    def curve(self, utilization: Any, prediction: Any) -> Prices:
        """The lowest density that is accepted. It must depend on nothing but these two and the policy's settings.

        It is given two arrays, with an entry for each episode. If it is written for single numbers, it is called for
        each in turn, which is slower.

        Args:
            utilization: The share of the capacity in use.
            prediction: The episode's predicted price, within the bounds.

        Returns:
            The price for each.
        """

    def window(self, prediction: float) -> tuple[float, float] | None:
        """The range of utilization in which the policy is fair under one prediction.

        Args:
            prediction: The episode's predicted price, within the bounds.

        Returns:
            Its start and its end, or None if there is no fair window.
        """
        return None

    def price(self, utilization: ArrayLike) -> Prices:
        if is_ours(type(self)):
            return self.curve(np.asarray(utilization, float), self._current())
        utilizations, predictions = np.broadcast_arrays(np.asarray(utilization, float), self._current())
        return self._curve_at(utilizations.ravel(), predictions.ravel()).reshape(utilizations.shape)[()]

    @property
    def fair_window(self) -> Window | None:
        """The `window` of each episode. It moves with the prediction, so it is None until a predictor is asked."""
        if self._number is None:
            return None
        if not isinstance(self._number, np.ndarray):
            return self._window_at(self._number)
        distinct, places = np.unique(self._number, return_inverse=True)
        windows = [self._window_at(prediction) for prediction in distinct.tolist()]
        if not any(windows):
            return None
        starts, ends = np.transpose([window or (0.0, 0.0) for window in windows])
        return Window(starts[places], ends[places])

    def for_episodes(self, briefing: EpisodeInfo) -> Self:
        if self._number is not None:
            return self
        predicted = self._ask(self.prediction, briefing)
        briefed = self._fixed_at(predicted.prices)
        object.__setattr__(briefed, "predicted", predicted)
        return briefed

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
        """For its label: what does the work of one of this project's predictors."""
        return AdaptedPredictor(self.prediction).method

    def _curve_at(self, utilizations: Floats, predictions: Floats) -> Floats:
        """Return a user's prices: from one call where that works, and otherwise from a call for each."""
        try:
            prices = self._curve_in_one_call(utilizations, predictions)
            if len(prices) == 1 or self._keeps_episodes_apart(utilizations, predictions, prices):
                return prices
        except (TypeError, ValueError):  # Written for one number at a time, with `if` or `math`.
            pass
        return np.array(list(map(self.curve, utilizations.tolist(), predictions.tolist())), float)

    def _curve_in_one_call(self, utilizations: Floats, predictions: Floats) -> Floats:
        prices = np.empty(len(utilizations))
        prices[:] = self.curve(utilizations.copy(), predictions.copy())  # It may change its arguments.
        return prices

    def _keeps_episodes_apart(self, utilizations: Floats, predictions: Floats, prices: Floats) -> bool:
        """Whether two unlike episodes get the same prices alone. A curve that uses `np.max`, say, mixes them up."""
        both = predictions * (1 + utilizations)
        rows = {both.argmin(), both.argmax()}
        alone = {row: self._curve_in_one_call(utilizations[[row]], predictions[[row]])[0] for row in rows}
        return all(math.isclose(price, prices[row], rel_tol=TIE) for row, price in alone.items())

    def _window_at(self, prediction: float) -> Window | None:
        if not callable(self.window):
            raise TypeError(f"{type(self).__name__}.window must be a method that takes the prediction")
        stated = self.window(prediction)
        return None if stated is None else Window.stated(stated, f"{type(self).__name__}.window")

    def _ask(self, prediction: float | Predictor, briefing: EpisodeInfo) -> Predictions:
        return AdaptedPredictor(prediction).predictions(briefing, self.gamma, self.bounds)

    def _check_unbriefed(self) -> None:
        AdaptedPredictor(self.prediction).check_unbriefed(not self._last.has_played, self.gamma)

    def _numbers(self, briefing: EpisodeInfo) -> Floats:
        return self._ask(self.prediction, briefing).prices_with_warning()
