"""The wrapper that tells an agent a predicted price. Its columns come from `guards/forecast.py`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from okp_gym.arrays import Ints
from okp_gym.envs.vector_calls import SingleStep, Step
from okp_gym.envs.wrappers.guarding import GuardedEnv, GuardedVectorEnv, Guarding
from okp_gym.envs.wrappers.histories import Histories, briefing_for
from okp_gym.envs.wrappers.shortlist import shortlist_in
from okp_gym.envs.wrappers.wrapping import AnyEnv
from okp_gym.guards.forecast import ForecastGuard, ForecastRule
from okp_gym.policies.prediction import HISTORY, AdaptedPredictor, EpisodeInfo, Predictor
from okp_gym.problem.instance import not_for_jobs
from okp_gym.problem.shapes import Problem
from okp_gym.sources.traces import Traces, episodes_before


class _Forecasting(Guarding):
    """The argument of `Forecast`, single or vector, and what it does when an episode begins."""

    guard: ForecastGuard

    def __init__(self, env: AnyEnv, predictor: float | Predictor) -> None:
        self._wrap(env, predictor=predictor)
        if self._knapsack.problem is not Problem.ITEMS:
            raise not_for_jobs("a forecast")
        self._rule = ForecastRule.of(self.bounds, predictor)
        self._histories: Histories = {}
        self._set_rule({"predictor": predictor})

    def replay_rule(self) -> ForecastRule:
        return self._rule

    def _description(self) -> str:
        about = AdaptedPredictor(self._rule.predictor).about
        return f"a forecast that {about}" if about else "a forecast"

    def _begin(self, rows: Ints, seeded: Ints) -> None:
        for row in rows.tolist():
            briefing = self._briefing(row, is_seeded=row in seeded)
            (self.guard.prices[row],) = self._rule.predictions(briefing).prices_with_warning()

    def _briefing(self, row: int, is_seeded: bool) -> EpisodeInfo:
        """Return what `evaluate` would tell a predictor before a row's new episode."""
        shortlist = shortlist_in(self.env)
        episode = shortlist._whole_episode(row) if shortlist else self._knapsack.episode(row)
        briefing = briefing_for(episode, row, self._histories, is_seeded)
        source = self.source
        in_log = episodes_before(episode, source, HISTORY) if isinstance(source, Traces) else None
        return briefing if in_log is None else replace(briefing, earlier=in_log)


class Forecast(_Forecasting, GuardedEnv):
    """Tells an agent the price that a predictor gives for the episode, at γ = 1.

    The wrapper appends two numbers to the observation. `predicted_level` is that price as a level, from 0 to 1.
    `premium` is ln(density / price), clipped to [-4, 4]. A blind window shows both, so its price may depend on the
    prediction, as LA-ECT's does.

    The predictor is asked once before each episode, with its context and a history. On a generator, that is this
    environment's episodes since its last seeded reset. On a log, it is the episodes before this one in the log, in
    whatever order they are drawn. Under a `Shortlist`, it still gets whole episodes.

    Put it around any `Shortlist`, and inside any `CTIFPenalty`.

    Args:
        env: A single or a vector environment of one knapsack. For the second, this returns a vector wrapper.
        predictor: A `predictor(history, context, gamma)`, or a density. Its price is clipped into [L, U].

    Raises:
        ValueError: The predictor is an oracle or was built for other bounds, the items are jobs or bookings, or a
            blind window lies beneath.
        TypeError: `env` is no online knapsack.

    >>> import gymnasium as gym
    >>> from okp_gym import Instance
    >>> env = gym.make("OnlineKnapsack-v0", source=Traces([Instance([5], [0.5], context=[10])], (1, 100)))
    >>> obs, info = Forecast(env, lambda history, context, gamma: context[0]).reset()
    >>> obs[4:].round(9).tolist()
    [0.5, 0.0]
    """

    def step(self, action: Any) -> SingleStep:
        """Step, and append the prediction and the next item's premium."""
        wanted, before = self._before_step(action)
        obs, reward, terminated, truncated, info = self.env.step(action)
        after = self._after_step(before, wanted)
        return self._show_next(obs, after), reward, terminated, truncated, info


class _VectorForecast(_Forecasting, GuardedVectorEnv):
    """`Forecast` on a vector environment."""

    def step(self, actions: ArrayLike) -> Step:
        wanted, before = self._before_step(actions)
        obs, rewards, terminated, truncated, infos = self.env.step(self._safe_to_pass(wanted))
        after = self._after_step(before, wanted)
        return self._show_next(obs, infos, before, after), rewards, terminated, truncated, infos


Forecast._vector_form = _VectorForecast
