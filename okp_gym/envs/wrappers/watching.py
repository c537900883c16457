"""Wrappers that watch what the knapsack really does, and change only the reward or the last info of an episode.

Such a wrapper is written once, for rows of episodes. The two classes at the end adapt it to each kind of environment.
"""

from typing import Any, NamedTuple, SupportsFloat

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from okp_gym.arrays import Bools, Floats
from okp_gym.envs.interface import Status
from okp_gym.envs.vector_calls import Step, masked_info
from okp_gym.envs.wrappers.wrapping import VectorWrapping, Wrapping


class Transition(NamedTuple):
    """One step of the environment beneath a wrapper, with an entry for each row."""

    before: Status
    after: Status
    rewards: Floats
    terminated: Bools
    truncated: Bools

    @property
    def decided(self) -> Bools:
        """Which rows decided on an item. An automatic reset takes the place of that in the others."""
        decided = np.full(len(self.rewards), self.after.steps != self.before.steps)
        decided[self.before.waiting] = False
        return decided


class Watching(Wrapping):
    """What such a wrapper may supply."""

    def _before_step(self, status: Status) -> None:
        """Called before each step."""

    def _rewards(self, step: Transition) -> Floats:
        return step.rewards

    def _summary(self, step: Transition) -> dict[str, Any]:
        """Columns for the info of the rows that have ended. It is called after `_rewards`, if any has."""
        return {}

    def _values_after(self, step: Transition) -> Floats:
        """What each row had packed when the step left it, even if it has restarted since."""
        values = self._knapsack.packed_values()
        for ending in step.after.endings:
            values[ending.rows] = ending.values
        return values


class WatchedEnv(Watching, gym.Wrapper[Floats, Any, Floats, Any]):
    def step(self, action: Any) -> tuple[Floats, SupportsFloat, bool, bool, dict[str, Any]]:
        before = self._knapsack.status()
        self._before_step(before)
        obs, reward, terminated, truncated, info = self.env.step(action)
        after = self._knapsack.status()
        step = Transition(before, after, np.array([float(reward)]), np.array([terminated]), np.array([truncated]))
        reward = self._rewards(step).item()
        if terminated or truncated:
            info |= {key: column[0] for key, column in self._summary(step).items()}
        return obs, reward, terminated, truncated, info


class WatchedVectorEnv(Watching, VectorWrapping):
    def step(self, actions: ArrayLike) -> Step:
        before = self._knapsack.status()
        self._before_step(before)
        obs, rewards, terminated, truncated, infos = self.env.step(actions)
        step = Transition(before, self._knapsack.status(), rewards, terminated, truncated)
        rewards = self._rewards(step)
        ended = terminated | truncated
        if ended.any():
            # After a same-step reset, the rest of the info belongs to the new episodes.
            infos.get("final_info", infos).update(masked_info(self._summary(step), ended))
        return obs, rewards, terminated, truncated, infos
