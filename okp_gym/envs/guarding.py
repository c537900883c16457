"""Running a guard around a single or a vector environment.

A guard is right only if it sees what the knapsack shows and the knapsack does what it says. So where other wrappers
lie between the two, every step is checked.
"""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorActionWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from okp_gym import checks
from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.envs.vector import Seeds, Step, reset_mask, row_seeds
from okp_gym.envs.wrapping import AnyEnv, VectorWrapping, Wrapping, count_of
from okp_gym.guards.protocol import Guard
from okp_gym.policies.surroundings import marked, settings_of, wrappers_of

_NO_ROWS = np.arange(0)


class Guarding(Wrapping):
    """What a wrapper supplies: its guard, the `info` key for the guard's flag, and the cost of a flag.

    `terms` are the arguments with which its counterpart in `baselines` does the same for a policy.
    """

    flag: str
    terms: dict[str, Any]
    penalty: float = 0.0
    observation_space: gym.Space[Any]
    _dtype: Any

    def _attach(self, env: AnyEnv, guard: Guard) -> None:
        self._wrap(env)
        self.guard, self._rows, self._restarting = guard, np.arange(count_of(env)), _NO_ROWS
        beneath = list(wrappers_of(env))
        self._overruled = any(isinstance(one, Guarding) and one.guard.overrules for one in beneath)
        # The next guard checks what lies beneath itself.
        self._next = next((one for one in beneath if isinstance(one, Guarding)), None)
        if any(isinstance(one, gym.ActionWrapper | VectorActionWrapper) for one in beneath):
            raise self._disturbed("actions")
        space = env.observation_space if isinstance(env, gym.Env) else env.single_observation_space
        if not (
            isinstance(space, gym.spaces.Box)
            and len(space.shape) == 1
            and space.shape[0] >= self._base._space().shape[0]
        ):
            raise self._disturbed("observations")
        self._dtype = np.float32 if space.dtype == np.float32 else np.float64
        low, high = np.append(space.low, [0] * guard.columns), np.append(space.high, [1] * guard.columns)
        dtype: Any = self._dtype
        self.observation_space = gym.spaces.Box(low.astype(self._dtype), high.astype(self._dtype), dtype=dtype)
        marked(self.observation_space, settings_of(space))

    def _begin(self, rows: Ints, seeded: Ints) -> None:
        """Called when these rows have just started an episode, the `seeded` ones from a seed."""
        self.guard.restart(rows)

    def _review(self, actions: ArrayLike) -> tuple[Ints, Bools]:
        self._received = checks.actions(actions, len(self._rows))
        return self.guard.review(self._received)

    def _check_done(self, taken: Ints, done: ArrayLike, steps: int) -> None:
        if steps != 1:
            raise self._disturbed("the number of steps")
        if not np.array_equal(taken, done if self._next is None else self._next._received):
            raise self._disturbed("actions")

    def _show(self, rows: Ints, obs: Floats, true: Floats, room: Bools) -> Floats:
        """`obs` came from the wrapper beneath, and `true` from the knapsack."""
        if obs is true:
            return self.guard.show(rows, true, room)
        obs, width = np.asarray(obs).reshape(len(true), -1), true.shape[1]
        if self._strangers and not np.allclose(obs[:, :width], true, rtol=2e-7, atol=1e-30):
            raise self._disturbed("observations")
        return np.concatenate((obs, self.guard.show(rows, true, room)[:, width:]), axis=1, dtype=self._dtype)

    def _disturbed(self, what: str) -> ValueError:
        own, others = type(self).__name__.removeprefix("_Vector"), ", ".join(self._strangers)
        return ValueError(
            f"a wrapper or subclass beneath {own} changes {what} (one of: {others}), so {own} could not keep its "
            f"rules. Put {own} directly on the environment, and make the change in a wrapper around it."
        )


class GuardedEnv(Guarding, gym.Wrapper[Floats, Any, Floats, Any]):
    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        self._begin(self._rows, _NO_ROWS if seed is None else self._rows)
        return self._shown(obs), {**info, self.flag: self._scalar(np.False_)}

    def step(self, action: Any) -> tuple[Floats, SupportsFloat, bool, bool, dict[str, Any]]:
        base = self._base
        steps, starts = base._steps, base._starts
        taken, flagged = self._review(action)
        obs, reward, terminated, truncated, info = self.env.step(taken.item())
        if base._starts != starts:  # A wrapper beneath has reset the knapsack by itself.
            flagged &= base._steps != steps
            self._begin(self._rows, _NO_ROWS)
        elif self._strangers:
            self._check_done(taken, [base._accept], base._steps - steps)
        flag = info[self.flag] = self._scalar(flagged[0])
        return self._shown(obs), reward - self.penalty if flag else reward, terminated, truncated, info

    def _shown(self, obs: Floats) -> Floats:
        true = self._base._shown[None]
        return self._show(self._rows, true if obs is self._base._shown else obs, true, np.array([self._base._room]))[0]

    def _scalar(self, flag: np.bool_) -> bool | np.bool_:
        return flag if self._dtype is np.float32 else bool(flag)


class GuardedVectorEnv(Guarding, VectorWrapping):
    def _attach(self, env: AnyEnv, guard: Guard) -> None:
        super()._attach(env, guard)
        self.single_observation_space = self.observation_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(self, *, seed: Seeds = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        chosen = reset_mask(options, self.num_envs)
        obs, infos = self.env.reset(seed=seed, options=options)
        rows = np.flatnonzero(chosen)
        self._begin(rows, np.flatnonzero([one is not None for one in row_seeds(seed, self.num_envs)]))
        self._restarting = np.setdiff1d(self._restarting, rows)
        infos[self.flag], infos[f"_{self.flag}"] = np.zeros(self.num_envs, bool), chosen.copy()
        return self._show(self._rows, obs, self._base._shown, self._base._room.view(bool)), infos

    def step(self, actions: ArrayLike) -> Step:
        base, steps = self._base, self._base._steps
        taken, flagged = self._review(actions)
        obs, rewards, terminated, truncated, infos = self.env.step(taken.copy() if self._strangers else taken)
        if self._strangers:
            self._check_done(taken, base._actions, base._steps - steps)
        if base.max_episode_steps:  # A truncated episode leaves an item on offer, which is never decided.
            flagged[self._restarting] = False
        if self.penalty:
            rewards = rewards - self.penalty * flagged
        if "final_obs" in infos:
            self._close_episodes(infos, flagged)
        elif base.autoreset_mode is AutoresetMode.NEXT_STEP:
            self._begin(self._restarting, _NO_ROWS)
            self._restarting = base._ended
        infos[self.flag], infos[f"_{self.flag}"] = flagged, infos["_value"].copy()
        return self._show(self._rows, obs, base._shown, base._room.view(bool)), rewards, terminated, truncated, infos

    def _close_episodes(self, infos: dict[str, Any], flagged: Bools) -> None:
        """After a same-step reset, the last observation and flag belong with the episode that ended."""
        ended, base = infos["_final_obs"], self._base
        rows = ended.nonzero()[0]
        last = self._show(
            rows, np.array(infos["final_obs"][rows].tolist()), base._last_shown, base._last_room.view(bool)
        )
        for row, obs in zip(rows.tolist(), last, strict=True):
            infos["final_obs"][row] = obs
        infos["final_info"].update({self.flag: flagged & ended, f"_{self.flag}": ended.copy()})
        flagged[rows] = False
        self._begin(rows, _NO_ROWS)
