"""The ORACLE from the proof of LA-ECT's consistency, in Lechowicz et al., "Prediction helps"."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from baselines import theory
from baselines.base.per_episode import PerEpisodePrice
from baselines.base.threshold import Prices
from baselines.hindsight import Hindsight
from okp_gym import checks
from okp_gym.arrays import Floats
from okp_gym.policies import (
    SHARE,
    UTILIZATION,
    AdaptedPredictor,
    Answer,
    EpisodeInfo,
    PriceFunction,
    State,
    as_answer,
    as_rows,
)
from okp_gym.problem import Bounds, Instance, Window, in_window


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
