"""Running a guard around a single or a vector environment."""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from okp_gym import checks
from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.envs.single import OnlineKnapsackEnv
from okp_gym.envs.vector import OnlineKnapsackVectorEnv, Seeds, Step, reset_mask
from okp_gym.guards.protocol import Guard
from okp_gym.policies.stepping import observation_space

AnyEnv = gym.Env[Floats, Any] | VectorEnv
_ONLY_ROW = np.arange(1)


def base_of(env: AnyEnv) -> OnlineKnapsackEnv | OnlineKnapsackVectorEnv:
    base = getattr(env, "unwrapped", env)
    if isinstance(base, OnlineKnapsackEnv | OnlineKnapsackVectorEnv):
        return base
    hint = "; in a SyncVectorEnv or AsyncVectorEnv, wrap each sub-environment" if isinstance(base, VectorEnv) else ""
    raise TypeError(f"this wrapper needs OnlineKnapsack-v0, not {type(base).__name__}{hint}")


def count_of(env: AnyEnv) -> int:
    return env.num_envs if isinstance(env, VectorEnv) else 1


class Guarding:
    """What a wrapper supplies: its guard, the `info` key for the guard's flag, and the cost of a flag."""

    env: Any
    flag: str
    penalty: float = 0.0
    _guard: Guard

    def _attach(self, env: Any, guard: Guard) -> None:
        """Become a wrapper of the environment: a single or a vector one, as the subclass has it."""
        raise NotImplementedError

    def _begin(self, rows: Ints, seeded: bool) -> None:
        """Called when these rows have just started an episode."""
        self._guard.restart(rows)


class GuardedEnv(Guarding, gym.Wrapper[Floats, Any, Floats, Any]):
    def _attach(self, env: gym.Env[Floats, Any], guard: Guard) -> None:
        gym.Wrapper.__init__(self, env)
        self._guard = guard
        self.observation_space = observation_space(gym.spaces.flatdim(env.observation_space) + guard.columns)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        self._begin(_ONLY_ROW, seed is not None)
        return self._show(obs, info), {**info, self.flag: False}

    def step(self, action: Any) -> tuple[Floats, SupportsFloat, bool, bool, dict[str, Any]]:
        taken, flagged = self._guard.review(checks.actions(action, 1))
        obs, reward, terminated, truncated, info = self.env.step(taken.item())
        flag = info[self.flag] = flagged.item()
        return self._show(obs, info), reward - self.penalty if flag else reward, terminated, truncated, info

    def action_masks(self) -> Bools:
        """Which of (reject, accept) are possible for the item now on offer."""
        return base_of(self.env).action_masks()

    def _show(self, obs: Floats, info: dict[str, Any]) -> Floats:
        return self._guard.show(_ONLY_ROW, obs[None], info["action_mask"].view(bool)[1:])[0]


class GuardedVectorEnv(Guarding, VectorWrapper):
    def _attach(self, env: VectorEnv, guard: Guard) -> None:
        VectorWrapper.__init__(self, env)
        self._guard, self._rows = guard, np.arange(env.num_envs)
        self._restarting = self._rows[:0]
        self._next_step = env.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP
        columns = gym.spaces.flatdim(env.single_observation_space) + guard.columns
        self.single_observation_space = observation_space(columns)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)

    def reset(self, *, seed: Seeds = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        chosen = reset_mask(options, self.num_envs)
        obs, infos = self.env.reset(seed=seed, options=options)
        rows = np.flatnonzero(chosen)
        self._begin(rows, seed is not None)
        self._restarting = np.setdiff1d(self._restarting, rows)
        infos[self.flag], infos[f"_{self.flag}"] = np.zeros(self.num_envs, bool), chosen.copy()
        return self._guard.show(self._rows, obs, self.action_masks()[:, 1]), infos

    def step(self, actions: ArrayLike) -> Step:
        taken, flagged = self._guard.review(checks.actions(actions, self.num_envs))
        obs, rewards, terminated, truncated, infos = self.env.step(taken)
        if self.penalty:
            rewards = rewards - self.penalty * flagged
        if "final_obs" in infos:
            self._close_episodes(infos, flagged)
        elif self._next_step:
            self._begin(self._restarting, False)
            self._restarting = (terminated | truncated).nonzero()[0]
        infos[self.flag], infos[f"_{self.flag}"] = flagged, infos["_value"].copy()
        room = infos["action_mask"].view(bool)[:, 1]
        return self._guard.show(self._rows, obs, room), rewards, terminated, truncated, infos

    def action_masks(self) -> Bools:
        """Which of (reject, accept) are possible in each environment."""
        return base_of(self.env).action_masks()

    def _close_episodes(self, infos: dict[str, Any], flagged: Bools) -> None:
        """After a same-step reset, the last observation and flag belong with the episode that ended."""
        ended = infos["_final_obs"]
        rows = ended.nonzero()[0]
        last = self._guard.show(rows, np.array(infos["final_obs"][rows].tolist()), np.zeros(len(rows), bool))
        for row, obs in zip(rows.tolist(), last, strict=True):
            infos["final_obs"][row] = obs
        infos["final_info"].update({self.flag: flagged & ended, f"_{self.flag}": ended.copy()})
        flagged[rows] = False
        self._begin(rows, False)
