"""The paper's algorithms that fix a number before each episode: a random price, or a prediction."""

import copy
import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from baselines import theory
from baselines.base.threshold import Prices, ThresholdPolicy, rising_price_ratio
from baselines.hindsight import Hindsight
from baselines.zcl import constant_price_ratio, phi
from okp_gym import checks
from okp_gym.arrays import Floats
from okp_gym.policies import (
    SHARE,
    UTILIZATION,
    Answer,
    Briefing,
    Forecaster,
    LastState,
    Posting,
    Predictor,
    State,
    as_answer,
    as_rows,
    check_state,
    checked_prediction,
)
from okp_gym.problem import EDGE, Bounds, Instance, Window, free_value, in_window, price_steps


class _Episodic(ThresholdPolicy):
    """A price curve with one number, `_number`, that is None until it is fixed for particular episodes."""

    _number: Prices | None = None
    reads_time = False

    @abstractmethod
    def _numbers(self, briefing: Briefing) -> Floats: ...

    def _unbriefed_numbers(self, count: int) -> Floats:
        return self._numbers(Briefing(count))

    def _check_unbriefed(self) -> None:
        """Called when a loop around `predict` starts an episode."""

    def for_episodes(self, briefing: Briefing) -> Self:
        """For `evaluate` and `Admission`: get ready for some episodes.

        Args:
            briefing: What may be known before those episodes.

        Returns:
            A copy with its predictions and draws made.
        """
        return self if self._number is not None else self._fixed_at(self._numbers(briefing))

    def predict(
        self,
        observation: ArrayLike,
        state: State = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
        action_masks: ArrayLike | None = None,
    ) -> Answer:
        if self._number is not None:
            return super().predict(observation, state, action_masks=action_masks)
        rows = as_rows(observation)
        check_state(state, np.ndarray, len(rows))
        state, starts = self._last.resume(rows, state, episode_start)
        numbers = np.empty(len(rows)) if state is None else state[0].copy()
        if starts.any():
            self._check_unbriefed()
            numbers[starts] = self._unbriefed_numbers(int(starts.sum()))
        actions, _ = ThresholdPolicy.predict(self._fixed_at(numbers), observation, action_masks=action_masks)
        return actions, self._last.keep(rows, (numbers,))

    def posting(self, count: int) -> Posting | None:
        return Posting(self._prices)  # Once briefed, `predict` is the price and nothing else.

    def _fixed_at(self, numbers: Floats) -> Self:
        fixed = copy.copy(self)
        object.__setattr__(fixed, "_number", numbers)
        return fixed

    @cached_property
    def _last(self) -> LastState:
        return LastState()

    @cached_property
    def _first_number(self) -> float:
        """What `price` uses before any episode has been played."""
        return self._unbriefed_numbers(1)[0]

    def _current(self) -> Prices:
        if self._number is not None:
            return self._number
        last = self._last.of(1)
        if last is None:
            return self._first_number
        (numbers,) = last
        return numbers[0]


@dataclass(frozen=True)
class RandomizedZCL(_Episodic):
    """A constant price Φ(u), with u uniform and new each episode: 1-CTIF, and ln(U/L) + 1 in expectation.

    That bounds OPT/E[ALG]. A single play can pack nothing, so results give their ratios by the expected value.

    Args:
        bounds: The lowest and the highest density, L and U.
        seed: Fixes the prices. Without it, `evaluate`'s seed does.
    """

    bounds: Bounds
    seed: int | None = None

    fair_window = Window(0.0, 1.0)
    in_expectation = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.seed is not None:
            checks.whole("seed", self.seed, 0)

    def price(self, utilization: ArrayLike) -> Prices:
        return self._current() + np.zeros(np.shape(utilization))

    @property
    def competitive_ratio(self) -> float:
        return theory.optimal_ratio(self.bounds)

    def finite_weight_ratio(self, max_weight: float) -> float:
        """The proven worst case at some weights.

        Args:
            max_weight: The largest share of the capacity that an item that fits takes.

        Returns:
            A limit on OPT/ALG, which is infinite or None where none is proven.
        """
        if checks.fraction("max_weight", max_weight) == 1:
            return math.inf
        return self.competitive_ratio / (1 - max_weight)

    def mean_value(self, instance: Instance) -> float:
        """Its expected value, exactly.

        Args:
            instance: An episode of items that stay.

        Returns:
            The value at each price, weighted by the chance that Φ(u) admits just those items.
        """
        prices, packed = price_steps(instance)
        chance_below = (1 + np.log(np.clip(prices, *self.bounds) / self.bounds.low)) / self.competitive_ratio
        free = free_value(instance)
        return free + float((packed - free) @ -np.diff(chance_below, append=0.0))

    def _numbers(self, briefing: Briefing) -> Floats:
        return np.asarray(phi(self.bounds, briefing.uniforms(self.seed)))

    def _unbriefed_numbers(self, count: int) -> Floats:
        return np.asarray(phi(self.bounds, self._rng.random(count)))

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)


@dataclass(frozen=True)
class LAECT(_Episodic):
    """ZCL's curve squeezed into 1 - γ of the knapsack, with a flat stretch of length γ at the prediction.

    It is γ-CTIF, 2/γ-consistent when the prediction is d*_γ, and (ln(U/L) + 1)/(1 - γ)-robust. `evaluate` and
    `Admission` give a predictor the history and context; a bare `predict` has none to give, and refuses a predictor
    that reads them.

    Args:
        bounds: The lowest and the highest density, L and U.
        gamma: The length of the fair window, and so how far the prediction is trusted.
        prediction: A density, or a `predictor(history, context, gamma)`. It is clipped into [L, U].

    Raises:
        ValueError: The predictor was built for other bounds, or gamma is not from 0 to 1.
    """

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
        return Forecaster(self.prediction).is_oracle

    @property
    def role(self) -> str:
        return Forecaster(self.prediction).role

    @property
    def about(self) -> str:
        return Forecaster(self.prediction).about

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
        Forecaster(self.prediction).check_unbriefed(not self._last.has_played, self.gamma)

    def _numbers(self, briefing: Briefing) -> Floats:
        return Forecaster(self.prediction).prices(briefing, self.gamma, self.bounds)


@dataclass(frozen=True)
class Oracle(_Episodic):
    """The semi-online ORACLE of the consistency proof: price d*_γ, in a knapsack of size γ. It must know the items.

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
            object.__setattr__(self, "_number", self._numbers(Briefing(1, [self.instance]))[0])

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

    def posting(self, count: int) -> Posting | None:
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

    def _numbers(self, briefing: Briefing) -> Floats:
        return Forecaster(Hindsight()).prices(briefing, self.gamma, self.bounds)
