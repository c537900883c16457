"""Playing a rule that goes by a score of each job in place of its density, fast enough to tune it."""

import math

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.kernels import job_rollout
from okp_gym.kernels.job_dynamics import JOB_LEVEL
from okp_gym.problem.batch import Batch
from okp_gym.problem.hindsight import mean_ratio
from okp_gym.problem.instance import Instance, not_for_items, times

_AS_LOGARITHMS = (1.0, math.e, 1.0)  # The scale on which a price's level is its logarithm.


class ScoredJobs:
    """`shares` and `stays` are each job's, as its observation has them."""

    def __init__(self, batch: Batch) -> None:
        if not batch.departures:
            raise not_for_items("a rule of size and duration")
        self._batch = batch
        self._optimum = batch.optima().values
        self._table = batch.jobs.copy()
        self.shares = batch.shares
        self.stays = np.concatenate([_stays(instance) for instance in batch.instances])

    def mean_ratio(self, scores: Floats, bar: float, slope: float) -> float:
        """The mean OPT/ALG when a job's score must reach the bar, less the slope times the share of room free."""
        batch = self._batch
        self._table[:, JOB_LEVEL] = scores
        top = math.exp(bar)
        curve = (top, top, -1.0, slope)
        packed = job_rollout.along_curve(self._table, batch.starts, batch.leaves, curve, _AS_LOGARITHMS)
        return mean_ratio(self._optimum, job_rollout.earned(batch.jobs, batch.starts, packed))


def _stays(instance: Instance) -> Floats:
    _, durations = times(instance)
    mean_so_far = np.cumsum(durations) / np.arange(1, len(durations) + 1)
    return np.divide(durations, durations + mean_so_far, out=np.zeros(len(durations)), where=durations > 0)
