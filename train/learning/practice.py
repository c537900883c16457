"""What an agent trains on: its episodes, and the environments that play them under its shield or its penalty."""

import statistics
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np

from baselines import tuned_price
from okp_gym import CTIFPenalty, Shield, Traces
from okp_gym.problem import HIDDEN
from okp_gym.problem.shapes import ENVIRONMENTS
from okp_gym.sources import Source
from train.inputs.data import Data, Purpose, seed_for
from train.learning.resampling import varied, without_the_hopeless
from train.learning.settings import Settings

_VARIED_ITEMS = 4_000_000
_VARIED_EPISODES = 2000
_SAMPLE = 300


class Practice:
    """`source` is what the environments draw from, `sample` some of its episodes, and `length` their mean length.

    `wrappers` holds the arguments of the shield or of the fairness penalty, and `notes` what to say of them.
    """

    def __init__(self, data: Data, settings: Settings, training: Traces) -> None:
        self._data = data
        self._settings = settings
        self._observed = data.timekeeping if settings.time_in_view else HIDDEN
        self._training = training
        self.notes: list[str] = []
        self.wrappers: dict[str, Any] = {"shield": self._shield_terms(), "fairness": self._fairness_terms()}
        self.source: Source = data.source
        self.sample = training[:_SAMPLE]
        if isinstance(data.source, Traces):
            self.source = self._varied(data.source if settings.algo == "hindsight" else training)
            self.sample = self.source[:_SAMPLE]
        self.length = round(statistics.mean(map(len, self.sample)))

    @cached_property
    def window_price(self) -> float:
        return self._settings.price or tuned_price(self._training, self._data.bounds)

    def environments(self, count: int) -> Any:
        envs = gym.make_vec(
            ENVIRONMENTS[self._data.problem],
            count,
            source=self.source,
            horizon=self._observed.horizon,
            reveal_horizon=self._settings.time_in_view,
            autoreset_mode="SameStep",
        )
        if self.wrappers["shield"] is not None:
            return Shield(envs, **self.wrappers["shield"])
        if self.wrappers["fairness"] is not None:
            return CTIFPenalty(envs, **self.wrappers["fairness"])
        return envs

    def _shield_terms(self) -> dict[str, Any] | None:
        settings = self._settings
        if not settings.shield:
            return None
        terms: dict[str, Any] = {"ratio": settings.ratio, "alpha": settings.alpha or 0.0, "price": settings.price}
        if not self._data.shape.is_one_knapsack:
            limits, self.notes = self._data.shield_limits(max_weight=settings.shield_max_weight)
            return {**terms, "limits": limits}
        terms["price"] = self.window_price
        weight, self.notes = self._data.shield_weight(settings.shield_max_weight, **terms)
        return {**terms, "max_weight": weight}

    def _fairness_terms(self) -> dict[str, Any] | None:
        settings = self._settings
        if not settings.penalised:
            return None
        price = self.window_price if settings.enforce else settings.price
        return {"alpha": settings.alpha, "price": price, "enforce": settings.enforce}

    def _varied(self, traces: Traces) -> Traces:
        """A few dozen traces are too few to learn from."""
        settings = self._settings
        rng = np.random.default_rng(seed_for(Purpose.RESAMPLING, settings.seed))
        episodes = varied(traces, rng, _VARIED_ITEMS, _VARIED_EPISODES)
        only_prices_decide = settings.network == "price" and not settings.shield  # A shield may force any item.
        if only_prices_decide and self._data.shape.is_one_knapsack:
            episodes = without_the_hopeless(episodes, self._observed)
        return Traces(episodes, self._data.bounds, clip=True)
