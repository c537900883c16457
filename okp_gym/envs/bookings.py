"""OnlineKnapsackBookings-v0, single and vector."""

from typing import Any

import gymnasium as gym
import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.envs.actions import accepts
from okp_gym.envs.feeds.bookings import BookingFeed, Schedule
from okp_gym.envs.interface import OnCalendar
from okp_gym.envs.single_base import SingleEnv
from okp_gym.envs.vector import OnlineKnapsackVectorEnv
from okp_gym.guards.limits import Limits, always_keeps, breaks_limits
from okp_gym.kernels.knapsack.dynamics import Stepped
from okp_gym.kernels.rules import PROGRESS
from okp_gym.problem.instance import Instance
from okp_gym.problem.shapes import Problem

_ROW = np.zeros(1, np.int64)


class BookingsEnv(SingleEnv, OnCalendar):
    """Each request takes a share of one or more resources, for good or for a stay that may lie ahead.

    It has the arguments, actions and `info` of OnlineKnapsack-v0. The default source is `Airline()`.

    Observation: nine numbers in [0, 1], and two for each resource.
        0, 1: the density's level, and the largest of the request's shares.
        2: the highest load that it would meet, over its stay and its resources.
        3: the progress: the instance's own, or else by the count expected, which by default is the source's mean.
        4, 5: its duration d as d/(d + the mean so far), and the mean load that it would meet.
        6: its lead time, in the same form.
        7, 8: the mean load q that earlier requests asked for over its stay, granted or not, as q/(1 + q); and their
            mean level.
        Then, for each resource, the request's share and the highest load over the stay.
    Reward: the accepted value over the most that the episode could hold at density U.
    End: `terminated` when the requests run out.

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

    def positions(self) -> Ints:
        return np.array([self.position])

    def check_limits(self, rows: Ints, limits: Limits) -> None:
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


class BookingsVectorEnv(OnlineKnapsackVectorEnv, OnCalendar):
    """What `gym.make_vec` builds. It equals `SyncVectorEnv` over the single environment, step for step."""

    problem = Problem.BOOKINGS
    _feed: BookingFeed

    def positions(self) -> Ints:
        return self._feed.episodes["position"]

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
