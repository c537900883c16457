"""OnlineKnapsackDepartures-v0, single and vector."""

from typing import Any

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.envs.job_feed import Cluster, JobFeed, Stepped
from okp_gym.envs.single import OnlineKnapsackEnv
from okp_gym.envs.vector import OnlineKnapsackVectorEnv
from okp_gym.problem.instance import Instance

_ROW, _ACTIONS = np.zeros(1, np.int64), (np.zeros(1, np.int64), np.ones(1, np.int64))


class DeparturesEnv(OnlineKnapsackEnv):
    """As OnlineKnapsack-v0, but each job gives its room back after its duration. The default source is `ClusterJobs`.

    Observation: the same four numbers, where a density is value over weight and duration, and the utilization is what
        is in use now. Then d/(d + m), for the job's duration d and the mean m of those seen so far, and the mean
        utilization that is already committed over its stay.
    Reward: the accepted value over U·B·T, where T runs from the first arrival to the last departure.
    End: `terminated` when the jobs run out.

    >>> import gymnasium as gym
    >>> env = gym.make("OnlineKnapsackDepartures-v0")
    >>> obs, info = env.reset(options={"instance": Instance([4, 8], [1, 1], arrivals=[0, 2], durations=[2, 2])})
    >>> [env.step(1)[-1]["value"] for _ in range(2)]
    [4.0, 12.0]
    """

    departures = True

    def _load(self, instance: Instance) -> None:
        self._cluster, self._fitting = Cluster(1, self.bounds, self._clip), np.zeros(1, np.int8)
        self._cluster.start(0, instance)

    def _advance(self, accept: bool) -> tuple[Floats, tuple[float, bool, bool, bool, float]]:
        stepped = self._cluster.step(_ROW, _ACTIONS[accept], self.reveal_horizon, self._fitting)
        obs, rewards, ended, did_not_fit, _, values = stepped
        return obs[0], (rewards.item(), ended.item(), did_not_fit.item(), bool(self._fitting[0]), values.item())

    def _stay(self, row: int) -> tuple[float, float]:
        return self._cluster.stay(row)


class DeparturesVectorEnv(OnlineKnapsackVectorEnv):
    """What `gym.make_vec` builds. It equals `SyncVectorEnv` over the single environment, step for step."""

    departures = True
    _feed: Any
    _feed_type = JobFeed

    def _stay(self, row: int) -> tuple[float, float]:
        return self._feed.stay(row)

    def _show_all(self) -> Floats:
        return self._feed.show(self.reveal_horizon)

    def _step_rows(self, rows: Ints, actions: Ints) -> Stepped:
        return self._feed.step(rows, actions, self.reveal_horizon, self._room)
