"""The rule of `Forecast`: the two columns that tell an agent its episode's predicted price."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.guards.protocol import AppendingGuard, WrapperRule
from okp_gym.kernels.columns import FORECAST_NAMES, LEVEL, LOGARITHM_LIMIT
from okp_gym.policies.prediction import AdaptedPredictor, EpisodeInfo, Predictions, Predictor, checked_prediction
from okp_gym.policies.traits import Traits
from okp_gym.problem.bounds import Bounds, scale_of
from okp_gym.problem.shapes import Problem

_GAMMA = 1.0
_UNDER_THE_WRAPPER = "put okp_gym.Forecast on the environment, and play the bare model or a stored agent's .policy"


@dataclass(frozen=True, eq=False)
class ForecastRule(WrapperRule):
    """`predicted` is None until the rule has been told of particular episodes. Until then, a guard holds the prices."""

    bounds: Bounds
    predictor: float | Predictor
    predicted: Predictions | None = None

    names = FORECAST_NAMES
    passes_over_empty_items = True

    @classmethod
    def of(cls, bounds: Bounds, predictor: float | Predictor) -> Self:
        if AdaptedPredictor(predictor).is_oracle:
            raise ValueError(
                "an agent cannot be told an oracle's price, which no live desk knows: give a predictor that goes by "
                "the earlier episodes and the context, such as baselines.RecentPredictor"
            )
        return cls(bounds, checked_prediction(predictor, bounds, "predictor"))

    @property
    def has_state(self) -> bool:  # type: ignore[override]
        return self.predicted is None

    def predictions(self, briefing: EpisodeInfo) -> Predictions:
        return AdaptedPredictor(self.predictor).predictions(briefing, _GAMMA, self.bounds)

    def guard(self, count: int) -> "ForecastGuard":
        return ForecastGuard(self.bounds, prices=np.full(count, np.nan))

    def observe(self, observations: Floats) -> Floats:
        assert self.predicted is not None
        return _with_forecast(observations, self.predicted.prices, self.bounds)

    def traits(self, inner: Traits) -> Traits:
        """It changes no action and hides nothing, so the policy keeps its promises, under each prediction.

        A ratio in expectation is dropped, since results under a wrapper are those of single plays.
        """
        traits = replace(
            super().traits(inner),
            fair_window=inner.fair_window,
            window_is_proven=inner.window_is_proven,
            claimed_promises=inner.claimed_promises & {"window"},
            blind_when_judged=inner.blind_when_judged,
            problem=Problem.ITEMS,
            predicted=self.predicted or inner.predicted,
        )
        if inner.in_expectation:
            return traits
        return replace(
            traits,
            competitive_ratio=inner.competitive_ratio,
            finite_weight_ratio=inner.finite_weight_ratio,
            claimed_promises=inner.claimed_promises,
        )

    def for_episodes(self, briefing: EpisodeInfo) -> Self:
        return replace(self, predicted=self.predictions(briefing))

    def alone(self, row: int) -> Self:
        if self.predicted is None:
            return self
        return replace(self, predicted=self.predicted._replace(prices=self.predicted.prices[[row]]))

    def restart(self, guard: "ForecastGuard", rows: Ints, has_played: bool) -> None:
        AdaptedPredictor(self.predictor).check_unbriefed(not has_played, _GAMMA, _UNDER_THE_WRAPPER)
        guard.prices[rows] = self.predictions(EpisodeInfo(len(rows))).prices_with_warning()

    def show(self, guard: "ForecastGuard", observations: Floats, action_masks: ArrayLike | None) -> Floats:
        unasked = np.flatnonzero(np.isnan(guard.prices))
        if len(unasked):  # A price is quoted before any episode has begun.
            self.restart(guard, unasked, has_played=False)
        return super().show(guard, observations, action_masks)

    def quote(self, guard: Any, advised: float) -> float:
        return advised


@dataclass
class ForecastGuard(AppendingGuard):
    """Holds the price that is predicted for each row's episode. Whoever starts an episode sets it."""

    bounds: Bounds
    prices: Floats

    names = FORECAST_NAMES

    def __len__(self) -> int:
        return len(self.prices)

    def show(self, rows: Ints, obs: Floats, room: Bools, requests: Floats | None = None) -> Floats:
        return _with_forecast(obs, self.prices[rows], self.bounds)


def _with_forecast(observations: Floats, prices: Floats, bounds: Bounds) -> Floats:
    """Append the level of each row's price, or of one price for all, and the item's premium over it."""
    low, _, span = scale_of(bounds)
    predicted_level = np.broadcast_to((np.log(prices / low) / span).clip(0, 1), len(observations))
    premium = (span * (observations[:, LEVEL] - predicted_level)).clip(-LOGARITHM_LIMIT, LOGARITHM_LIMIT)
    return np.column_stack((observations, predicted_level, premium))
