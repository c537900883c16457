"""OnlineKnapsackBookings-v0, single and vector."""

from typing import Any

import gymnasium as gym
import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.envs.actions import accepts
from okp_gym.envs.feeds.bookings import BookingFeed, Schedule
from okp_gym.envs.single_base import SingleEnv
from okp_gym.envs.vector import OnlineKnapsackVectorEnv
from okp_gym.guards.breaches import breaks_limits
from okp_gym.guards.limits import Limits, always_keeps
from okp_gym.kernels.columns import PROGRESS
from okp_gym.kernels.knapsack.dynamics import Stepped
from okp_gym.problem.instance import Instance
from okp_gym.problem.shapes import Problem

_ROW = np.zeros(1, np.int64)


class BookingsEnv(SingleEnv):
    """OnlineKnapsack-v0 with requests for several resources, whose stays may lie ahead.

    The observation starts with the six numbers of jobs, where `share` is the request's largest and `utilization` is the
    highest load that it would meet. `lead` is its lead time, in the same form as `stay`. `asked` is the mean load q
    that earlier requests asked for over its stay, as q/(1 + q), and `asked_level` is their mean level. For each
    resource there follow the request's share and the highest load over its stay.

    The reward is the accepted value divided by the most that the episode could hold at density U. The episode
    terminates when the requests run out. The default source is `Airline()`.

    >>> from okp_gym import Instance, Traces
    >>> rooms = Instance([100, 500], [1, 1], arrivals=[10, 9], durations=[2, 2], booked=[0, 1])
    >>> env = gym.make("OnlineKnapsackBookings-v0", source=Traces([rooms]))
    >>> obs, info = env.reset(seed=0)
    >>> [env.step(1)[-1]["did_not_fit"] for _ in range(2)]
    [False, True]
    """

    problem = Problem.BOOKINGS

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        self.instance = self._next_episode(options)
        self.position = 0
        self._schedule = Schedule(1, self.layout, self.bounds, self._clip, self.horizon)
        self._schedule.start(0, self.instance)
        self._requests = self._schedule.requests
        self._advance(accept=False)
        return self.observation(), self._info(did_not_fit=False)

    def step(self, action: Any) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        if not self._under_way:
            raise gym.error.ResetNeeded("no episode is under way: call reset() before step()")
        self._accepted = accepts(action)
        self._steps += 1
        self.position += 1
        stepped = self._advance(self._accepted)
        info = self._info(stepped.did_not_fit.item())
        return self.observation(), stepped.rewards.item(), not self._under_way, False, info

    def check_limits(self, rows: Ints, limits: Limits) -> None:
        """For wrappers: unless the environment clips, refuse the episode if it has a request outside the limits."""
        breaks_limits(self.instance, limits, self._clip)

    def _advance(self, accept: bool) -> Stepped:
        """Settle the request on offer, if there is one, and describe the next."""
        stepped = self._schedule.step(_ROW, np.array([accept], np.int64))
        if not self.reveal_horizon:
            stepped.observations[0, PROGRESS] = 0.0
        self._numbers = tuple(stepped.observations[0].tolist())
        self._fits = bool(stepped.masks[0, 1])
        self._under_way = not stepped.ended[0]
        self.value = stepped.values.item()
        if self._viewer:
            self._viewer.update(self._numbers, self.value, not self._under_way, self._schedule.requests[0])
        return stepped


class BookingsVectorEnv(OnlineKnapsackVectorEnv):
    """What `gym.make_vec` builds. It equals `SyncVectorEnv` over the single environment, step for step."""

    problem = Problem.BOOKINGS
    _feed: BookingFeed

    def check_limits(self, rows: Ints, limits: Limits) -> None:
        if self._clip:
            return
        if always_keeps(self.source, limits):
            rows = self._feed.stored(rows)
        for row in rows.tolist():
            breaks_limits(self.episode(row), limits, clip=False)

    def _new_feed(self) -> BookingFeed:
        return BookingFeed(self.source, self.layout, self.bounds, self._clip, self.horizon, self.num_envs)

    def _start_clocks(self, rows: Ints, instance: Instance | None) -> None:
        """The feed tells the time itself."""

    def _write_time(self, observations: Floats, rows: Ints) -> None:
        """The feed tells the time itself."""
