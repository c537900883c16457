"""Many OnlineKnapsack-v0 environments, stepped in one compiled call."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from okp_gym import checks
from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.envs.feeds import Feed
from okp_gym.envs.rendering import Viewer
from okp_gym.envs.single import OnlineKnapsackEnv, chosen_instance
from okp_gym.kernels.dynamics import show_many, step_many
from okp_gym.policies.stepping import observation_space
from okp_gym.problem.bounds import scale_of
from okp_gym.problem.instance import Instance
from okp_gym.sources.power_law import PowerLaw
from okp_gym.sources.protocol import Source, bounds_of, clips

Seeds = int | Sequence[int | None] | None
Step = tuple[Floats, Floats, Bools, Bools, dict[str, Any]]


class OnlineKnapsackVectorEnv(VectorEnv):
    """What `gym.make_vec` builds. It equals `SyncVectorEnv` over the single environment, step for step.

    It takes the single environment's arguments, and any of Gymnasium's three autoreset modes.
    """

    metadata = {**OnlineKnapsackEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        source: Source | None = None,
        reveal_horizon: bool = True,
        render_mode: str | None = None,
        *,
        clip: bool = False,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        self.num_envs = checks.whole("num_envs", num_envs)
        self.source = PowerLaw() if source is None else source
        self.bounds = bounds_of(self.source)
        self.reveal_horizon = bool(reveal_horizon)
        self.render_mode = render_mode
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_observation_space, self.single_action_space = observation_space(), gym.spaces.Discrete(2)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        fps = self.metadata["render_fps"]
        self._viewers = [Viewer(render_mode, self.bounds, fps) for _ in range(num_envs)] if render_mode else []
        self._clip = clip or clips(self.source)
        self._feed = Feed(self.source, self.bounds, self._clip, num_envs)
        self._scale = scale_of(self.bounds)
        self._rows = np.arange(num_envs)
        self._everywhere = np.ones(num_envs, bool)
        self._ended: Ints | None = None
        self._room = np.zeros(num_envs, np.int8)

    def reset(self, *, seed: Seeds = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        seeds = self._seeds(seed)
        chosen = reset_mask(options, self.num_envs)
        if self._ended is None and not chosen.all():
            raise gym.error.ResetNeeded("reset every environment once before using a reset_mask")
        instance = chosen_instance(options, self.bounds, self._clip)
        rows = np.flatnonzero(chosen)
        for row in rows.tolist():
            self._feed.seed(row, seeds[row])
        self._load(rows, instance)
        self._ended = np.setdiff1d(rows if self._ended is None else self._ended, rows)
        *_, info = self._advance(rows, rows)
        obs, _ = show_many(self._feed.episodes, self._rows, *self._items())
        return obs, _spread(info, rows, chosen)

    def step(self, actions: ArrayLike) -> Step:
        if self._ended is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        actions = checks.actions(actions, self.num_envs)
        if len(self._ended):
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise gym.error.ResetNeeded(
                    f"environment {self._ended[0]} has ended: call reset(options={{'reset_mask': terminated}})"
                )
            self._load(self._ended)
        obs, rewards, ended, info = self._advance(self._rows, actions)
        infos = dict(info)
        for key in info:
            infos[f"_{key}"] = self._everywhere.copy()
        self._ended = rows = ended.nonzero()[0]
        if self.autoreset_mode is AutoresetMode.SAME_STEP and len(rows):
            final_obs = np.empty(self.num_envs, object)
            for row, last in zip(rows.tolist(), obs[rows], strict=True):
                final_obs[row] = last
            final_info = _spread({key: column[rows] for key, column in info.items()}, rows, ended)
            infos.update(final_obs=final_obs, _final_obs=ended.copy(), final_info=final_info, _final_info=ended.copy())
            self._load(rows)
            obs[rows], _, _, first = self._advance(rows, rows)
            for key, column in first.items():
                infos[key][rows] = column
            self._ended = rows[:0]
        return obs, rewards, ended, np.zeros(self.num_envs, bool), infos

    def action_masks(self) -> Bools:
        """Which of (reject, accept) are possible in each environment."""
        return np.column_stack((self._everywhere, self._room.astype(bool)))

    def render(self) -> tuple[Any, ...] | None:
        return tuple(viewer.render() for viewer in self._viewers) or None

    def close_extras(self, **kwargs: Any) -> None:
        for viewer in self._viewers:
            viewer.close()

    def _playing(self, row: int) -> Instance:
        return self._feed.instance(row)

    def _may_outweigh(self, rows: Ints, max_weight: float) -> Ints:
        return self._feed.may_outweigh(rows, max_weight)

    def _mark_window(self, row: int, window: tuple[float, float]) -> None:
        if self._viewers:
            self._viewers[row].window = window

    def _seeds(self, seed: Seeds) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if not isinstance(seed, Sequence | np.ndarray):
            first = checks.whole("seed", seed, 0)
            super().reset(seed=first)
            return range(first, first + self.num_envs)
        if len(seed) != self.num_envs:
            raise ValueError(f"expected one seed or {self.num_envs}, not {len(seed)}")
        return seed

    def _items(self) -> tuple[Any, ...]:
        return (self._feed.values, self._feed.weights, self._feed.law, self._scale, self.reveal_horizon, self._room)

    def _load(self, rows: Ints, instance: Instance | None = None) -> None:
        self._feed.load(rows, instance)
        if self._viewers:
            for row in rows:
                self._viewers[row].clear()

    def _advance(self, rows: Ints, actions: Ints) -> tuple[Floats, Floats, Bools, dict[str, Any]]:
        """Step some rows. Those just loaded ignore their action and show their first item."""
        obs, rewards, ended, did_not_fit, masks, values = step_many(self._feed.episodes, rows, actions, *self._items())
        if self._viewers:
            for i, row in enumerate(rows):
                self._viewers[row].update(obs[i], values[i], ended[i])
        return obs, rewards, ended, {"value": values, "action_mask": masks, "did_not_fit": did_not_fit}


def reset_mask(options: dict[str, Any] | None, count: int) -> Bools:
    """Which environments `reset`'s options ask to reset."""
    mask = np.asarray((options or {}).get("reset_mask", np.ones(count, bool)))
    if mask.shape != (count,) or mask.dtype != bool:
        raise ValueError(f"reset_mask must be {count} booleans, not {mask.dtype} of shape {mask.shape}")
    return mask


def _spread(info: dict[str, Any], rows: Ints, present: Bools) -> dict[str, Any]:
    """Gymnasium's form for the info of some rows: zeros elsewhere, and a mask for each key."""
    infos = {}
    for key, column in info.items():
        infos[key] = np.zeros((len(present), *column.shape[1:]), column.dtype)
        infos[key][rows] = column
        infos[f"_{key}"] = present.copy()
    return infos
