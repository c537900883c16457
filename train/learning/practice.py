"""What an agent trains on: its episodes, and the environments that play them under its shield or its penalty."""

import statistics
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np

from baselines import tuned_price
from baselines.predictor import enclosed_predictor
from okp_gym import CTIFPenalty, Forecast, Shield, Traces
from okp_gym.kernels.columns import Names
from okp_gym.policies import Predictor
from okp_gym.problem import EXACT, HIDDEN
from okp_gym.problem.hindsight.thresholds import has_price
from okp_gym.problem.quantities import room_and_time
from okp_gym.problem.shapes import ENVIRONMENTS
from okp_gym.sources import Source
from okp_gym.sources.traces import batch_of
from train.inputs.data import Data, Purpose, seed_for
from train.learning.resampling import CarriedPrice, varied, with_predictions, without_the_hopeless
from train.learning.settings import Settings

_VARIED_ITEMS = 4_000_000
_VARIED_EPISODES = 2000
_SAMPLE = 300


class Practice:
    """`source` is what the environments draw from, `sample` some of its episodes, and `length` their mean length.

    `wrappers` holds the arguments of the shield or of the fairness penalty, and `timekeeping` is how the agent is told
    the time. `notes` are what to say of those. `predictor` gives the price that it is told in these episodes, if any,
    and `trained_on` has a digest of each trace that it or its predictor learns from.
    """

    def __init__(self, data: Data, settings: Settings, training: Traces) -> None:
        if settings.algo == "dqn" and settings.network == "price":
            data.refuse_jobs("DQN's price network")
        if not any(map(has_price, training)):
            raise ValueError(
                f"there is nothing to learn from: in all {len(training):,} training episode(s), every item is worth 0, "
                "weighs nothing, or is larger than the capacity"
            )
        self.predictor: Predictor | None = None
        self.trained_on = data.learned_from
        if settings.predictor is not None:
            data.refuse_jobs("a predictor")
            self.predictor = stored = enclosed_predictor(settings.predictor)
            self.trained_on = list(dict.fromkeys([*data.learned_from, *stored.trained_on]))
        self.data = data
        self.settings = settings
        self.timekeeping = data.timekeeping if settings.reveal_horizon else HIDDEN
        self._observed = data.timekeeping if settings.time_in_view else HIDDEN
        self._training = training
        self.notes: list[str] = []
        self.wrappers: dict[str, Any] = {"shield": self._shield_terms(), "fairness": self._fairness_terms()}
        if self.timekeeping == EXACT and data.lengths_vary:
            self.notes.append(
                "The agent trained on each episode's exact length, which no live desk knows. Give it the expected "
                "length (--length expected) or a clock (--clock)."
            )
        self.source: Source = data.source
        self.sample = training[:_SAMPLE]
        if isinstance(data.source, Traces):
            traces = data.source if settings.algo == "hindsight" else training
            if self.predictor is not None:
                traces = with_predictions(traces, self.predictor)
                self.predictor = CarriedPrice(data.bounds)
            self.source = self._varied(traces)
            self.sample = self.source[:_SAMPLE]
        self.length = round(statistics.mean(map(len, self.sample)))

    @cached_property
    def window_price(self) -> float:
        return self.settings.price or tuned_price(self._training, self.data.bounds)

    @cached_property
    def typical_reward(self) -> float:
        """The mean return of an optimum, in the environment's own units."""
        first = next(place for place, episode in enumerate(self._training) if has_price(episode))
        sample = batch_of(self._training[first : first + 100])
        for_sale = np.array([room_and_time(episode) for episode in sample.instances])
        return float(np.mean(sample.optima().values / for_sale)) / self.data.bounds.high

    @cached_property
    def observation_names(self) -> Names:
        return tuple(self.environments(1).observation_names)

    def seed(self, steps: int) -> int:
        """Return the seed for the environments after so many steps."""
        return seed_for(Purpose.STEPPING, self.settings.seed, steps)

    def environments(self, count: int) -> Any:
        envs: Any = gym.make_vec(
            ENVIRONMENTS[self.data.problem],
            count,
            source=self.source,
            horizon=self._observed.horizon,
            reveal_horizon=self.settings.time_in_view,
            autoreset_mode="SameStep",
        )
        if self.predictor is not None:
            envs = Forecast(envs, self.predictor)
        if self.wrappers["shield"] is not None:
            return Shield(envs, **self.wrappers["shield"])
        if self.wrappers["fairness"] is not None:
            return CTIFPenalty(envs, **self.wrappers["fairness"])
        return envs

    def _shield_terms(self) -> dict[str, Any] | None:
        settings = self.settings
        if not settings.shield:
            return None
        terms: dict[str, Any] = {"ratio": settings.ratio, "alpha": settings.alpha or 0.0, "price": settings.price}
        if not self.data.shape.is_one_knapsack:
            limits, self.notes = self.data.shield_limits(max_weight=settings.shield_max_weight)
            return {**terms, "limits": limits}
        terms["price"] = self.window_price
        weight, self.notes = self.data.shield_weight(settings.shield_max_weight, **terms)
        return {**terms, "max_weight": weight}

    def _fairness_terms(self) -> dict[str, Any] | None:
        settings = self.settings
        if not settings.penalised:
            return None
        price = self.window_price if settings.enforce else settings.price
        return {"alpha": settings.alpha, "price": price, "enforce": settings.enforce}

    def _varied(self, traces: Traces) -> Traces:
        """Make many episodes out of the traces, since a few dozen are too few to learn from."""
        settings = self.settings
        rng = np.random.default_rng(seed_for(Purpose.RESAMPLING, settings.seed))
        episodes = varied(traces, rng, _VARIED_ITEMS, _VARIED_EPISODES, carry_prices=self.predictor is not None)
        only_prices_decide = settings.network == "price" and not settings.shield  # A shield may force any item.
        if only_prices_decide and self.data.shape.is_one_knapsack:
            episodes = without_the_hopeless(episodes, self._observed)
        return Traces(episodes, self.data.bounds, clip=True)
