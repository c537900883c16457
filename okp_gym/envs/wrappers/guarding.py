"""Running a guard around a single or a vector environment.

A guard is right only if it sees what the knapsack shows and the knapsack does what it says. So where other people's
wrappers or a subclass lie between the two, every step is checked.
"""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorActionWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from okp_gym import checks
from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.envs.interface import Offers, Status
from okp_gym.envs.vector_calls import Seeds, Step, masked_info, reset_mask, row_seeds
from okp_gym.envs.wrappers.wrapping import AnyEnv, VectorWrapping, Wrapping, count_of
from okp_gym.kernels.columns import Names
from okp_gym.policies.env_settings import settings_of, single_space, with_settings, wrappers_of
from okp_gym.policies.inheritance import is_ours

_NO_ROWS = np.arange(0)
_FLOAT32_ROUNDING = 2e-7


class Guarding(Wrapping):
    """What a wrapper supplies: its guard, the `info` key for the guard's flag, and the cost of a flag.

    `terms` are the arguments with which its counterpart in `baselines` does the same for a policy. `flag_counts` is how
    many steps of each row have been flagged, in all its episodes.
    """

    flag: str
    terms: dict[str, Any]
    penalty: float = 0.0
    flag_counts: Ints | int = 0
    observation_space: gym.Space[Any]
    _dtype: Any

    def _attach(self, env: AnyEnv, guard: Any) -> None:
        for name, term in self.terms.items():
            vars(self).setdefault(name, term)
        self._wrap(env)
        self.guard = guard
        self._rows = np.arange(count_of(env))
        beneath = list(wrappers_of(env))
        self._guards_beneath = [layer for layer in beneath if isinstance(layer, Guarding)]
        self._foreign_layers = [type(layer).__name__ for layer in beneath if not isinstance(layer, Wrapping)]
        if not is_ours(type(self._knapsack)):
            self._foreign_layers.append(type(self._knapsack).__name__)
        if any(isinstance(layer, gym.ActionWrapper | VectorActionWrapper) for layer in beneath):
            raise self._disturbed("actions")
        self.observation_space = self._widened(single_space(env))

    @property
    def observation_names(self) -> Names:
        """The name of each number in an observation. This wrapper's come last."""
        return super().observation_names + self.guard.names

    def _widened(self, space: gym.Space[Any]) -> gym.Space[Any]:
        columns = self._knapsack.layout.columns
        if not isinstance(space, gym.spaces.Box) or len(space.shape) != 1 or space.shape[0] < columns:
            raise self._disturbed("observations")
        self._dtype = np.float32 if space.dtype == np.float32 else np.float64
        self._gets_own_observations = not (self._foreign_layers or self._guards_beneath) and self._dtype is np.float64
        dtype: Any = self._dtype
        low = np.append(space.low, np.zeros(len(self.guard.names))).astype(dtype)
        high = np.append(space.high, np.ones(len(self.guard.names))).astype(dtype)
        settings = settings_of(space)
        widened = gym.spaces.Box(low, high, dtype=dtype)
        return with_settings(widened, settings and settings._replace(names=self.observation_names))

    def _begin(self, rows: Ints, seeded: Ints) -> None:
        """Called when these rows have just started an episode, the `seeded` ones from a seed."""
        self.guard.restart(rows)

    def _review(self, actions: ArrayLike) -> tuple[Ints, Bools]:
        """Returns the actions to take, and the flags."""
        self._received = checks.actions(actions, len(self._rows))
        return self.guard.review(self._received)

    def _check_obeyed(self, taken: Ints, before: Status, after: Status) -> None:
        if not self._foreign_layers:
            return
        if after.steps != before.steps + 1:
            raise self._disturbed("the number of steps")
        # The next guard may rightly change the actions, and checks what lies beneath itself.
        arrived = self._guards_beneath[0]._received if self._guards_beneath else after.actions
        if not np.array_equal(taken, arrived):
            raise self._disturbed("actions")

    def _show(self, rows: Ints, obs: ArrayLike, offers: Offers) -> Floats:
        """Show the guard the true offers, and append its columns to `obs`, which came from the layer beneath."""
        if self._gets_own_observations:
            return self.guard.show(rows, *offers)
        count, columns = offers.observations.shape
        given = np.asarray(obs).reshape(count, -1)
        if self._foreign_layers and not np.allclose(
            given[:, :columns], offers.observations, rtol=_FLOAT32_ROUNDING, atol=1e-30
        ):
            raise self._disturbed("observations")
        appended = self.guard.show(rows, *offers)[:, columns:]
        return np.concatenate((given, appended), axis=1, dtype=self._dtype)

    def _disturbed(self, what: str) -> ValueError:
        own = type(self).__name__.removeprefix("_Vector")
        return ValueError(
            f"a wrapper or subclass beneath {own} changes {what} (one of: {', '.join(self._foreign_layers)}), so {own} "
            f"could not keep its rules. Put {own} directly on the environment, and make the change in a wrapper "
            "around it."
        )


class GuardedEnv(Guarding, gym.Wrapper[Floats, Any, Floats, Any]):
    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        self._begin(self._rows, seeded=_NO_ROWS if seed is None else self._rows)
        offers = self._knapsack.status().offers
        return self._show(self._rows, obs, offers)[0], {**info, self.flag: self._scalar(False)}

    def step(self, action: Any) -> tuple[Floats, SupportsFloat, bool, bool, dict[str, Any]]:
        taken, flags = self._review(action)
        before = self._knapsack.status()
        obs, reward, terminated, truncated, info = self.env.step(taken.item())
        after = self._knapsack.status()
        flagged = bool(flags[0]) and after.steps != before.steps
        if after.resets == before.resets:
            self._check_obeyed(taken, before, after)
        else:  # A wrapper beneath has reset the knapsack by itself.
            self._begin(self._rows, _NO_ROWS)
        if flagged:
            reward -= self.penalty
            self.flag_counts += 1
        info[self.flag] = self._scalar(flagged)
        return self._show(self._rows, obs, after.offers)[0], reward, terminated, truncated, info

    def _scalar(self, flag: bool) -> bool | np.bool_:
        return np.bool_(flag) if self._dtype is np.float32 else flag


class GuardedVectorEnv(Guarding, VectorWrapping):
    def _attach(self, env: AnyEnv, guard: Any) -> None:
        super()._attach(env, guard)
        self.single_observation_space = self.observation_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._everywhere = np.ones(self.num_envs, bool)

    def reset(self, *, seed: Seeds = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        chosen = reset_mask(options, self.num_envs)
        obs, infos = self.env.reset(seed=seed, options=options)
        seeded = [row_seed is not None for row_seed in row_seeds(seed, self.num_envs)]
        self._begin(np.flatnonzero(chosen), np.flatnonzero(seeded))
        infos |= masked_info({self.flag: np.zeros(self.num_envs, bool)}, chosen)
        return self._show(self._rows, obs, self._knapsack.status().offers), infos

    def step(self, actions: ArrayLike) -> Step:
        taken, flags = self._review(actions)
        before = self._knapsack.status()
        # A foreign wrapper might change the actions in place, which would hide the change.
        obs, rewards, terminated, truncated, infos = self.env.step(taken.copy() if self._foreign_layers else taken)
        after = self._knapsack.status()
        self._check_obeyed(taken, before, after)
        flags[before.waiting] = False  # A truncated episode leaves an item on offer, which is never decided.
        self.flag_counts += flags
        if self.penalty:
            rewards = rewards - self.penalty * flags
        if "final_obs" in infos:
            self._close_episodes(infos, flags, after.offers_after_step())
        for ending in after.endings:
            self._begin(ending.rows, _NO_ROWS)
        if len(before.waiting):
            self._begin(before.waiting, _NO_ROWS)
        infos |= masked_info({self.flag: flags}, self._everywhere)
        return self._show(self._rows, obs, after.offers), rewards, terminated, truncated, infos

    def _close_episodes(self, infos: dict[str, Any], flags: Bools, last: Offers) -> None:
        """After a same-step reset, the last observation and flag belong with the episode that ended."""
        ended = infos["_final_obs"]
        rows = ended.nonzero()[0]
        final_obs = self._show(rows, infos["final_obs"][rows].tolist(), last.of(rows))
        for row, obs in zip(rows.tolist(), final_obs, strict=True):
            infos["final_obs"][row] = obs
        infos["final_info"] |= masked_info({self.flag: flags & ended}, ended)
        flags[rows] = False
