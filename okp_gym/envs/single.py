"""OnlineKnapsack-v0."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import DTypeLike

from okp_gym import checks
from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.envs.rendering import Viewer
from okp_gym.envs.setup import Setup
from okp_gym.kernels.dynamics import step_one
from okp_gym.kernels.lanes import STORED, blank_episodes, load
from okp_gym.kernels.rules import COLUMNS, PROGRESS
from okp_gym.problem.bounds import scale_of
from okp_gym.problem.instance import Instance, free_value, sizes
from okp_gym.problem.progress import progress_of
from okp_gym.readers.described import SourceLike
from okp_gym.sources.protocol import episodes_of

_ACCEPTS = {0: False, 1: True}
_MASKS = np.array([1, 0], np.int8), np.array([1, 1], np.int8)


class OnlineKnapsackEnv(Setup, gym.Env[Floats, Any]):
    """Items arrive one at a time, and each is accepted or rejected for good.

    Observation: four numbers in [0, 1]: the density's level ln(d/L)/ln(U/L), the weight over the capacity B,
        the utilization z, and the progress. That is the instance's own if it has a clock; else min(i, N - 1)/N after i
        items, if `horizon` states the N that are expected; else i/n, which gives away the episode's length n.
        It is 0 unless `reveal_horizon`.
    Action: 0 rejects, 1 accepts. Accepting what does not fit is a rejection.
    Reward: the accepted value over U·B, so a return lies in [0, 1].
    End: `terminated` when the items run out or the knapsack is full. Stepping after that raises.
    Info: `value` packed so far in the user's units, `action_mask` for the item now on offer, and
        `did_not_fit` when the step accepted an item that had no room.

    `source` may also be text as on the command line, a path to traces, or a dictionary. With `dtype="float32"`
    observations are rounded to that, and `info` holds numpy scalars.
    An item outside the source's bounds is an error unless `clip`, which clips its level instead.
    `reset(options={"instance": ...})` plays a given instance.

    >>> env = gym.make("OnlineKnapsack-v0")
    >>> obs, info = env.reset(options={"instance": Instance([2, 50], [0.5, 0.5])})
    >>> obs, reward, terminated, truncated, info = env.step(1)
    >>> info["value"], obs[2:].tolist()
    (2.0, [0.5, 0.5])
    """

    metadata = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 10}  # noqa: RUF012

    def __init__(
        self,
        source: SourceLike = None,
        reveal_horizon: bool = True,
        render_mode: str | None = None,
        *,
        clip: bool = False,
        dtype: DTypeLike = "float64",
        horizon: int | None = None,
    ) -> None:
        self._set_up(source, reveal_horizon, horizon, clip, dtype)
        self.render_mode = render_mode
        self.observation_space = self._space()
        self.action_space = gym.spaces.Discrete(2)
        self._viewer = None if render_mode is None else Viewer(render_mode, self.bounds, self.metadata["render_fps"])
        self._scale = np.array(scale_of(self.bounds))
        self._episode = blank_episodes(1)
        self._stream: Iterator[Instance] | None = None
        self._stream_rng: np.random.Generator | None = None
        self._instance: Instance
        self._running = self._room = self._accept = False

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        if self._stream is None or self._stream_rng is not self.np_random:
            self._stream, self._stream_rng = episodes_of(self.source, self.np_random), self.np_random
        instance = self._chosen(options)
        if instance is None:
            instance = next(self._stream)
            self._check(instance)
        self._instance = instance
        self._load(instance)
        self._seen = -1
        self._progress = progress_of(instance, self.horizon) if self.reveal_horizon else None
        if self._viewer:
            self._viewer.clear()
        self._running = True
        obs, _, _, _, info = OnlineKnapsackEnv.step(self, 0)  # A fresh episode's step only shows its first item.
        self._steps, self._starts = self._steps - 1, self._starts + 1
        return obs, info

    def step(self, action: Any) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise gym.error.ResetNeeded("no episode is under way: call reset() before step()")
        try:
            accept = _ACCEPTS[action.item() if type(action) is np.ndarray else action]
        except (KeyError, TypeError, ValueError):
            accept = bool(checks.actions(action, 1)[0])
        obs, (reward, ended, did_not_fit, self._room, value) = self._advance(accept)
        self._seen += 1
        if self._progress is not None and self._seen < len(self._progress):
            obs[PROGRESS] = self._progress[self._seen]
        self._running, self._shown, self._accept = not ended, obs, accept
        self._steps += 1
        if self._viewer:
            self._viewer.update(obs, value, ended, self._stay(0))
        info = {"value": value, "action_mask": _MASKS[self._room].copy(), "did_not_fit": did_not_fit}
        if self._watched:
            obs = obs.astype(self.dtype)
            if self.dtype != np.float64:
                info.update(value=np.float64(value), did_not_fit=np.bool_(did_not_fit))
        return obs, reward, ended, False, info

    def action_masks(self) -> Bools:
        """Which of (reject, accept) are possible for the item now on offer."""
        return np.array([True, self._room])

    def _load(self, instance: Instance) -> None:
        self._sizes = sizes(instance)
        load(self._episode, 0, STORED, len(instance), instance.capacity, 0, 0, free_value(instance) > 0)

    def _advance(self, accept: bool) -> tuple[Floats, tuple[float, bool, bool, bool, float]]:
        obs, values = np.empty(COLUMNS), self._instance.values
        return obs, step_one(self._episode, values, self._sizes, self._scale, self.reveal_horizon, accept, obs)

    def _change_source(self) -> None:
        self._stream = None

    def _playing(self, row: int) -> Instance:
        return self._instance

    def _may_outweigh(self, rows: Ints, max_weight: float) -> Ints:
        return rows

    def _mark_window(self, row: int, window: tuple[float, float]) -> None:
        if self._viewer:
            self._viewer.window = window

    def render(self) -> Any:
        return self._viewer.render() if self._viewer else None

    def close(self) -> None:
        if self._viewer:
            self._viewer.close()
