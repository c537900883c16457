"""Many OnlineKnapsack-v0 environments, stepped in one compiled call."""

import inspect
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, DTypeLike

from okp_gym import checks
from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.envs.clocks import Clocks
from okp_gym.envs.feeds import Feed
from okp_gym.envs.job_feed import Stepped
from okp_gym.envs.rendering import Viewer
from okp_gym.envs.setup import Setup
from okp_gym.envs.single import OnlineKnapsackEnv
from okp_gym.kernels.dynamics import show_many, step_many
from okp_gym.problem.bounds import scale_of
from okp_gym.problem.instance import Instance
from okp_gym.readers.described import SourceLike, may_have_clock

Seeds = int | Sequence[int | None] | None
Step = tuple[Floats, Floats, Bools, Bools, dict[str, Any]]


class OnlineKnapsackVectorEnv(Setup, VectorEnv):
    """What `gym.make_vec` builds. It equals `SyncVectorEnv` over the single environment, step for step.

    It takes the single environment's arguments, `max_episode_steps`, and any of Gymnasium's three autoreset modes.
    """

    metadata = {**OnlineKnapsackEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    _feed_type: Any = Feed

    def __init__(
        self,
        num_envs: int = 1,
        source: SourceLike = None,
        reveal_horizon: bool = True,
        render_mode: str | None = None,
        *,
        clip: bool = False,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        dtype: DTypeLike = "float64",
        max_episode_steps: int | None = None,
        horizon: int | None = None,
    ) -> None:
        self.num_envs = checks.whole("num_envs", num_envs)
        self._set_up(source, reveal_horizon, horizon, clip, dtype)
        unlimited = max_episode_steps is None or max_episode_steps == -1
        self.max_episode_steps = None if unlimited else checks.whole("max_episode_steps", max_episode_steps)
        self.render_mode = render_mode
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_observation_space, self.single_action_space = (
            self._space(),
            gym.spaces.Discrete(2),
        )
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        fps = self.metadata["render_fps"]
        self._viewers = [Viewer(render_mode, self.bounds, fps) for _ in range(num_envs)] if render_mode else []
        self._feed: Feed = self._feed_type(self.source, self.bounds, self._clip, num_envs)
        self._clocks = Clocks(num_envs, self.horizon)
        self._scale = scale_of(self.bounds)
        self._rows = np.arange(num_envs)
        self._everywhere = np.ones(num_envs, bool)
        self._ended: Ints | None = None
        self._room = np.zeros(num_envs, np.int8)
        self._row_seeds: list[int] = []
        self._seeded_by: np.random.Generator | None = None

    def reset(self, *, seed: Seeds = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        chosen = reset_mask(options, self.num_envs)
        if self._ended is None and not chosen.all():
            raise gym.error.ResetNeeded("reset every environment once before using a reset_mask")
        instance = self._chosen(options)
        rows = np.flatnonzero(chosen)
        self._seed(rows, seed)
        self._load(rows, instance)
        self._ended = np.setdiff1d(rows if self._ended is None else self._ended, rows)
        *_, info = self._advance(rows, rows)
        self._shown = self._show_all()
        self._tell_time(self._shown, self._rows)
        self._starts += 1
        return self._handed_out(self._shown), _spread(info, rows, chosen)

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
        obs, rewards, terminated, info = self._advance(self._rows, actions)
        self._shown, self._actions, self._steps = obs, actions, self._steps + 1
        if self.max_episode_steps is None:
            truncated, ended = np.zeros(self.num_envs, bool), terminated
        else:
            truncated = self._feed.episodes["position"].ravel()[: self.num_envs] >= self.max_episode_steps
            ended = terminated | truncated
        infos = dict(info)
        for key in info:
            infos[f"_{key}"] = self._everywhere.copy()
        self._ended = rows = ended.nonzero()[0]
        if self.autoreset_mode is AutoresetMode.SAME_STEP and len(rows):
            final_obs, self._last_shown, self._last_room = np.empty(self.num_envs, object), obs[rows], self._room[rows]
            for row, last in zip(rows.tolist(), self._last_shown.astype(self.dtype), strict=True):
                final_obs[row] = last
            final_info = _spread({key: column[rows] for key, column in info.items()}, rows, ended)
            infos.update(final_obs=final_obs, _final_obs=ended.copy(), final_info=final_info, _final_info=ended.copy())
            self._load(rows)
            obs[rows], _, _, first = self._advance(rows, rows)
            for key, column in first.items():
                infos[key][rows] = column
            self._ended = rows[:0]
        return self._handed_out(obs), rewards, terminated, truncated, infos

    def action_masks(self) -> Bools:
        """Which of (reject, accept) are possible in each environment."""
        return np.column_stack((self._everywhere, self._room.astype(bool)))

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """One entry for each environment, as from `SyncVectorEnv`: of an attribute, `action_masks` or `render`."""
        return call_by_row(self, name, *args, **kwargs)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def render(self) -> tuple[Any, ...] | None:
        return tuple(viewer.render() for viewer in self._viewers) or None

    def close_extras(self, **kwargs: Any) -> None:
        for viewer in self._viewers:
            viewer.close()

    def _handed_out(self, obs: Floats) -> Floats:
        return obs.astype(self.dtype) if self._watched else obs

    def _change_source(self) -> None:
        self._feed = self._feed.continued_by(self.source, self._clip)

    def _playing(self, row: int) -> Instance:
        return self._feed.instance(row)

    def _may_outweigh(self, rows: Ints, max_weight: float) -> Ints:
        return self._feed.may_outweigh(rows, max_weight)

    def _mark_window(self, row: int, window: tuple[float, float]) -> None:
        if self._viewers:
            self._viewers[row].window = window

    def _seed(self, rows: Ints, seed: Seeds) -> None:
        """Unless told otherwise, rows are seeded from `np_random_seed` at first, and from a new `np_random` later."""
        seeds = row_seeds(seed, self.num_envs)
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
        elif self.np_random is not self._seeded_by:
            known = self.np_random_seed
            first = known if isinstance(known, int) and known >= 0 else int(self.np_random.integers(2**62))
            seeds = [first + row if given is None else given for row, given in enumerate(seeds)]
        self._seeded_by, self._row_seeds = self.np_random, self._row_seeds or [0] * self.num_envs
        for row in rows.tolist():
            if (own := seeds[row]) is not None:
                self._feed.seed(row, own)
                self._row_seeds[row] = own
        # Whatever is stated here replays the episodes when it is given to `reset`.
        first = self._row_seeds[0]
        stated: Any = first if self._row_seeds == list(range(first, first + self.num_envs)) else tuple(self._row_seeds)
        self._np_random_seed = stated

    def _items(self) -> tuple[Any, ...]:
        return (self._feed.stock, self._scale, self.reveal_horizon, self._room)

    def _show_all(self) -> Floats:
        return show_many(self._feed.episodes, self._rows, *self._items())[0]

    def _step_rows(self, rows: Ints, actions: Ints) -> Stepped:
        return step_many(self._feed.episodes, rows, actions, *self._items())

    def _load(self, rows: Ints, instance: Instance | None = None) -> None:
        self._feed.load(rows, instance)
        if instance is not None or self._clocks.has_any or may_have_clock(self.source):
            for row in rows.tolist():
                self._clocks.start(row, self._feed.instance(row).progress)
        if self._viewers:
            for row in rows:
                self._viewers[row].clear()

    def _tell_time(self, obs: Floats, rows: Ints) -> None:
        if self.reveal_horizon and (self.horizon is not None or self._clocks.has_any):
            self._clocks.write(obs, rows, self._feed.episodes["position"].ravel()[rows])

    def _advance(self, rows: Ints, actions: Ints) -> tuple[Floats, Floats, Bools, dict[str, Any]]:
        """Step some rows. Those just loaded ignore their action and show their first item."""
        obs, rewards, ended, did_not_fit, masks, values = self._step_rows(rows, actions)
        self._tell_time(obs, rows)
        if self._viewers:
            for i, row in enumerate(rows):
                self._viewers[row].update(obs[i], values[i], ended[i], self._stay(row))
        return obs, rewards, ended, {"value": values, "action_mask": masks, "did_not_fit": did_not_fit}


def row_seeds(seed: Seeds, count: int) -> list[int | None]:
    if seed is None:
        return [None] * count
    if not isinstance(seed, Sequence | np.ndarray):
        first = checks.whole("seed", seed, 0)
        return list(range(first, first + count))
    if len(seed) != count:
        raise ValueError(f"expected one seed or {count}, not {len(seed)}")
    return [None if one is None else checks.whole("seed", one, 0) for one in seed]


def holder_of(envs: VectorEnv, name: str) -> VectorEnv:
    """The outermost wrapper that has an attribute, or else the environment."""
    while not hasattr(envs, name) and isinstance(envs, VectorWrapper):
        envs = envs.env
    return envs


def call_by_row(envs: VectorEnv, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
    if name == "get_wrapper_attr":
        return (getattr(holder_of(envs, *args), *args),) * envs.num_envs
    if name in ("observation_space", "action_space"):
        name = f"single_{name}"
    found = getattr(holder_of(envs, name), name)
    if name == "np_random_seed":
        return tuple(row_seeds(found, envs.num_envs))
    if name in ("action_masks", "render"):
        entries = found(*args, **kwargs)
        return (None,) * envs.num_envs if entries is None else tuple(entries)
    if name in ("reset", "step", "close"):
        raise ValueError(f"{name} acts on all environments together: call it on the vector environment itself")
    return (found(*args, **kwargs) if inspect.ismethod(found) else found,) * envs.num_envs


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
