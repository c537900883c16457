"""Many OnlineKnapsack-v0 environments, stepped in one compiled call."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, DTypeLike

from okp_gym import checks
from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.envs.feeds.bookings import BookingFeed
from okp_gym.envs.feeds.clocks import Clocks
from okp_gym.envs.feeds.knapsack import Feed
from okp_gym.envs.interface import Ending, Offers, Status
from okp_gym.envs.rendering.knapsack import Viewer
from okp_gym.envs.setup import Setup, refuse_unknown
from okp_gym.envs.single_base import SingleEnv
from okp_gym.envs.vector_calls import Seeds, Step, call_by_row, masked_info, reset_mask, row_seeds, spread_info
from okp_gym.kernels.columns import PROGRESS
from okp_gym.kernels.knapsack.dynamics import Stepped
from okp_gym.problem.instance import Instance
from okp_gym.problem.ranges import breaks_weight
from okp_gym.problem.window import Window
from okp_gym.readers.source_spec import SourceLike
from okp_gym.sources.registry import may_have_clock
from okp_gym.sources.traces import warn_of_lockstep
from okp_gym.upgrades import pickles


class OnlineKnapsackVectorEnv(Setup, VectorEnv):
    """What `gym.make_vec` builds. It equals `SyncVectorEnv` over the single environment, step for step.

    It takes the single environment's arguments, `max_episode_steps`, and any of Gymnasium's three autoreset modes.
    It has the single environment's methods for wrappers, with a row for each episode.
    """

    metadata = {**SingleEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    _endings: tuple[Ending, ...] = ()
    _viewers: Sequence[Viewer] = ()  # Some versions of Gymnasium close an environment that failed to build.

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
        **unknown: Any,
    ) -> None:
        refuse_unknown(unknown)
        self.num_envs = checks.whole("num_envs", num_envs)
        super().__init__(source, reveal_horizon, horizon, clip, dtype)
        unlimited = max_episode_steps is None or max_episode_steps == -1
        self.max_episode_steps = None if unlimited else checks.whole("max_episode_steps", max_episode_steps)
        self.render_mode = render_mode
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_observation_space = self._observation_space()
        self.single_action_space = gym.spaces.Discrete(2)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._viewers = [self._viewer_for(render_mode) for _ in range(num_envs)] if render_mode else []
        self._feed = self._new_feed()
        warn_of_lockstep([self.source] * min(num_envs, 2))
        self._clocks = Clocks(num_envs, self.horizon)
        self._rows = np.arange(num_envs)
        self._everywhere = np.ones(num_envs, bool)
        self._row_seeds = [0] * num_envs
        self._seeded_by: np.random.Generator | None = None
        # The fields of `Status`.
        self._offers = Offers(np.zeros((num_envs, self.layout.columns)), np.zeros(num_envs, bool), self._feed.requests)
        self._actions = np.zeros(num_envs, np.int64)
        self._steps = 0
        self._resets = 0
        self._reset_at = np.zeros(num_envs, np.int64)  # For each row, the count of resets at its latest.
        self._waiting = self._rows[:0]

    def reset(self, *, seed: Seeds = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        chosen = reset_mask(options, self.num_envs)
        if not self._resets and not chosen.all():
            raise gym.error.ResetNeeded("reset every environment once before using a reset_mask")
        instance = self._instance_in(options)
        rows = np.flatnonzero(chosen)
        self._seed(rows, seed)
        first = self._restart(rows, instance)
        self._waiting = np.setdiff1d(self._waiting, rows)
        self._resets += 1
        self._reset_at[rows] = self._resets
        return self._offers.observations.astype(self.dtype), spread_info(_info(first), rows, chosen)

    def step(self, actions: ArrayLike) -> Step:
        if not self._resets:
            raise gym.error.ResetNeeded("call reset() before step()")
        self._actions = checks.actions(actions, self.num_envs)
        if len(self._waiting):
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise gym.error.ResetNeeded(
                    f"environment {self._waiting[0]} has ended: call reset(options={{'reset_mask': terminated}})"
                )
            self._load(self._waiting)
        stepped = self._advance(self._rows, self._actions)
        self._steps += 1
        self._offers = Offers(stepped.observations, stepped.masks[:, 1].astype(bool), self._feed.requests)
        self._endings = ()
        truncated = self._truncated()
        ended = stepped.ended | truncated
        infos = masked_info(_info(stepped), self._everywhere)
        self._waiting = ended.nonzero()[0]
        if self.autoreset_mode is AutoresetMode.SAME_STEP and len(self._waiting):
            self._restart_at_once(ended, infos)
        return self._offers.observations.astype(self.dtype), stepped.rewards, stepped.ended, truncated, infos

    def action_masks(self) -> Bools:
        """Which of (reject, accept) are possible in each environment."""
        return np.column_stack((self._everywhere, self._offers.fits))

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

    def status(self) -> Status:
        return Status(self._offers, self._actions, self._steps, self._resets, self._waiting, self._endings)

    def positions(self) -> Ints:
        return self._read("position", self._rows)

    def reset_since(self, resets: int) -> Ints:
        """Return the rows that `reset` has restarted since it had been called so many times."""
        return np.flatnonzero(self._reset_at > resets)

    def packed_values(self) -> Floats:
        return self._read("value", self._rows)

    def episode(self, row: int) -> Instance:
        return self._feed.instance(row)

    def check_weights(self, rows: Ints, max_weight: float) -> None:
        if not self._clip:
            for row in self._feed.may_outweigh(rows, max_weight).tolist():
                breaks_weight(self.episode(row), max_weight, clip=False)

    def draw_window(self, row: int, window: Window) -> None:
        if self._viewers:
            self._viewers[row].window = window

    def draw_violation(self, row: int) -> None:
        if self._viewers:
            self._viewers[row].mark_violation()

    __setstate__ = pickles.vector_env

    def _new_feed(self) -> Feed | BookingFeed:
        return Feed(self.source, self.bounds, self._clip, self.num_envs)

    def _change_source(self) -> None:
        self._feed = self._feed.continued_by(self.source, self._clip)
        warn_of_lockstep([self.source] * min(self.num_envs, 2))

    def _seed(self, rows: Ints, seed: Seeds) -> None:
        """Unless told otherwise, rows are seeded from `np_random_seed` at first, and from a new `np_random` later."""
        seeds = row_seeds(seed, self.num_envs)
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
        elif self.np_random is not self._seeded_by:
            known = self.np_random_seed
            first = known if isinstance(known, int) and known >= 0 else int(self.np_random.integers(2**62))
            seeds = [first + row if given is None else given for row, given in enumerate(seeds)]
        self._seeded_by = self.np_random
        for row in rows.tolist():
            row_seed = seeds[row]
            if row_seed is not None:
                self._feed.seed(row, row_seed)
                self._row_seeds[row] = row_seed
        # Whatever is stated here replays the episodes when it is given to `reset`.
        first = self._row_seeds[0]
        consecutive = self._row_seeds == list(range(first, first + self.num_envs))
        stated: Any = first if consecutive else tuple(self._row_seeds)
        self._np_random_seed = stated

    def _truncated(self) -> Bools:
        if self.max_episode_steps is None:
            return np.zeros(self.num_envs, bool)
        return self.positions() >= self.max_episode_steps

    def _read(self, field: str, rows: Ints) -> Any:
        return self._feed.episodes[field].flat[rows]

    def _restart_at_once(self, ended: Bools, infos: dict[str, Any]) -> None:
        """Move what the rows that ended last showed to "final_obs" and "final_info", and show their new episodes."""
        rows = self._waiting
        self._waiting = rows[:0]
        final_obs = np.empty(self.num_envs, object)
        for row, last in zip(rows.tolist(), self._offers.observations[rows].astype(self.dtype), strict=True):
            final_obs[row] = last
        first = _info(self._restart(rows))
        final_info = spread_info({key: infos[key][rows] for key in first}, rows, ended)
        for key, column in first.items():
            infos[key][rows] = column
        infos |= masked_info({"final_obs": final_obs, "final_info": final_info}, ended)

    def _restart(self, rows: Ints, instance: Instance | None = None) -> Stepped:
        """Start these rows' next episodes, and put their first items on offer."""
        played = rows[self._read("position", rows) > 0]
        if len(played):
            self._endings += (Ending(played, self._offers.of(played), self._read("value", played)),)
        self._load(rows, instance)
        first = self._advance(rows, np.zeros(len(rows), np.int64))
        self._offers.observations[rows] = first.observations
        self._offers.fits[rows] = first.masks[:, 1]
        return first

    def _load(self, rows: Ints, instance: Instance | None = None) -> None:
        self._feed.load(rows, instance)
        if self._shorten is not None:
            for row in rows.tolist():
                instance = self._shorten(row, self.episode(row))
                self._feed.load(self._rows[row : row + 1], instance)
        self._start_clocks(rows, instance)
        if self._viewers:
            for row in rows:
                self._viewers[row].clear()

    def _advance(self, rows: Ints, actions: Ints) -> Stepped:
        """Step some rows. Those just loaded ignore their action and show their first item."""
        stepped = self._feed.step(rows, actions)
        if not self.reveal_horizon:
            stepped.observations[:, PROGRESS] = 0.0
        else:
            self._write_time(stepped.observations, rows)
        if self._viewers:
            for i, row in enumerate(rows):
                request = None if self._feed.requests is None else self._feed.requests[row]
                self._viewers[row].update(stepped.observations[i], stepped.values[i], stepped.ended[i], request)
        return stepped

    def _start_clocks(self, rows: Ints, instance: Instance | None) -> None:
        if instance is not None or self._clocks.has_any or may_have_clock(self.source):
            for row in rows.tolist():
                self._clocks.start(row, self.episode(row).progress)

    def _write_time(self, observations: Floats, rows: Ints) -> None:
        if self.horizon is not None or self._clocks.has_any:
            self._clocks.write(observations, rows, self._read("position", rows))


def _info(stepped: Stepped) -> dict[str, Any]:
    return {"value": stepped.values, "action_mask": stepped.masks, "did_not_fit": stepped.did_not_fit}
