"""The wrapper that reports OPT/ALG at the end of each episode."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium.utils import RecordConstructorArgs

from okp_gym.arrays import Floats
from okp_gym.envs.ctif_penalty import Penalising
from okp_gym.envs.interface import Status
from okp_gym.envs.wrappers.watching import Transition, WatchedEnv, WatchedVectorEnv, Watching
from okp_gym.envs.wrappers.wrapping import AnyEnv, count_of, or_vector
from okp_gym.policies.env_settings import wrappers_of
from okp_gym.problem.instance import Instance
from okp_gym.problem.solvers.optimum import known_optimum, ratios_of
from okp_gym.problem.variants import picked

_ENDED = -1


class _Ratios(Watching, RecordConstructorArgs):
    def __init__(self, env: AnyEnv) -> None:
        RecordConstructorArgs.__init__(self)
        self._wrap(env)
        self._fairness = next((layer for layer in wrappers_of(env) if isinstance(layer, Penalising)), None)
        self._episodes: dict[int, Instance] = {}
        self._positions = np.full(count_of(env), _ENDED)
        self._earlier_violations = np.zeros(count_of(env), np.int64)

    def _before_step(self, status: Status) -> None:
        positions = self._knapsack.positions()
        is_new = (positions == 0) | (positions != self._positions)
        for row in np.flatnonzero(is_new).tolist() if status.resets else ():
            self._episodes[row] = self._knapsack.episode(row)
        if self._fairness is not None:
            self._earlier_violations = np.where(is_new, self._fairness.flag_counts, self._earlier_violations)
        self._positions = positions

    def _rewards(self, step: Transition) -> Floats:
        self._positions += step.after.steps - step.before.steps
        return step.rewards

    def _summary(self, step: Transition) -> dict[str, Any]:
        ended = step.terminated | step.truncated
        optima = np.zeros(len(ended))
        for row in np.flatnonzero(ended).tolist():
            episode = self._episodes[row]
            if not step.terminated[row]:
                episode = picked(episode, slice(self._positions[row]))
            optima[row] = known_optimum(episode).upper_bound
        self._positions[ended] = _ENDED
        ratios = ratios_of(optima, self._values_after(step))
        summary: dict[str, Any] = {"optimum": optima, "ratio": ratios * ended}
        if self._fairness is not None:
            summary["ctif_violations"] = (self._fairness.flag_counts - self._earlier_violations) * ended
        return summary


class _VectorRecordRatio(_Ratios, WatchedVectorEnv):
    """`RecordRatio` on a vector environment."""


@or_vector(_VectorRecordRatio)
class RecordRatio(_Ratios, WatchedEnv):
    """Adds `optimum` and `ratio` to the `info` of an episode's last step, for a learning curve that can be read.

    The ratio is OPT/ALG as `evaluate` gives it, and is infinite if nothing was packed. If a time limit cut the episode
    short, the optimum is that of the items offered so far. Around a `CTIFPenalty` the wrapper also adds
    `ctif_violations`, the number of steps that were flagged, which with `enforce` are those that were reversed.

    Stable-Baselines3 logs these with `Monitor(env, info_keywords=("ratio", "ctif_violations"))`.

    Args:
        env: A single or a vector environment. For the second, this returns a vector wrapper.

    Raises:
        TypeError: `env` is no online knapsack.

    >>> import gymnasium as gym
    >>> from okp_gym import Instance
    >>> env = RecordRatio(gym.make("OnlineKnapsack-v0"))
    >>> obs, info = env.reset(options={"instance": Instance([1, 3], [1, 1])})
    >>> float(env.step(1)[-1]["ratio"])
    3.0
    """
