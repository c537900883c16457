"""OnlineKnapsackDepartures-v0, single and vector."""

from typing import Any

import gymnasium as gym
import numpy as np

from okp_gym.arrays import Floats
from okp_gym.envs.actions import accepts
from okp_gym.envs.job_feed import Cluster, JobFeed
from okp_gym.envs.one_at_a_time import SingleEnv
from okp_gym.envs.vector import OnlineKnapsackVectorEnv
from okp_gym.kernels.dynamics import Stepped
from okp_gym.kernels.rules import PROGRESS
from okp_gym.problem.shapes import Problem

_ROW = np.zeros(1, np.int64)


class DeparturesEnv(SingleEnv):
    """As OnlineKnapsack-v0, but each job gives its room back after its duration. The default source is `ClusterJobs`.

    Observation: the same four numbers, where a density is value over weight and duration, and the utilization is what
        is in use now. Then d/(d + m), for the job's duration d and the mean m of those seen so far, and the mean
        utilization that is already committed over its stay.
    Reward: the accepted value over U·B·T, where T runs from the first arrival to the last departure.
    End: `terminated` when the jobs run out.

    >>> from okp_gym import Instance
    >>> env = gym.make("OnlineKnapsackDepartures-v0")
    >>> obs, info = env.reset(options={"instance": Instance([4, 8], [1, 1], arrivals=[0, 2], durations=[2, 2])})
    >>> [env.step(1)[-1]["value"] for _ in range(2)]
    [4.0, 12.0]
    """

    problem = Problem.JOBS

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        self.instance = self._next_episode(options)
        self.position = 0
        self._cluster = Cluster(1, self.bounds, self._clip)
        self._cluster.start(0, self.instance)
        self._offer_job(accept=False)
        return self.observation(), self._info(did_not_fit=False)

    def step(self, action: Any) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        if not self._under_way:
            raise gym.error.ResetNeeded("no episode is under way: call reset() before step()")
        self._accepted = accepts(action)
        self._steps += 1
        self.position += 1
        stepped = self._offer_job(self._accepted)
        info = self._info(stepped.did_not_fit.item())
        return self.observation(), stepped.rewards.item(), not self._under_way, False, info

    def _offer_job(self, accept: bool) -> Stepped:
        """Settle the job on offer, if there is one, and describe the next."""
        stepped = self._cluster.step(_ROW, np.array([accept], np.int64))
        stepped.observations[0, PROGRESS] = self._progress(len(self.instance))
        self._numbers = tuple(stepped.observations[0].tolist())
        self._fits = bool(stepped.masks[0, 1])
        self._under_way = not stepped.ended[0]
        self.value = stepped.values.item()
        if self._viewer:
            self._viewer.update(self._numbers, self.value, not self._under_way, self._cluster.stay(0))
        return stepped


class DeparturesVectorEnv(OnlineKnapsackVectorEnv):
    """What `gym.make_vec` builds. It equals `SyncVectorEnv` over the single environment, step for step."""

    problem = Problem.JOBS
    _feed_type = JobFeed
