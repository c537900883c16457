"""Playing a rule that goes by a score of each job in place of its density, fast enough to tune it."""

import copy
import math

import numpy as np

from okp_gym.arrays import Floats, read_only
from okp_gym.kernels.bookings.occupancy import DENSITY_LEVEL
from okp_gym.kernels.curves import Curve
from okp_gym.problem.batch import Batch
from okp_gym.problem.hindsight.priced_play import curve_pricing, earnings_at
from okp_gym.problem.hindsight.tuning import mean_ratio
from okp_gym.problem.instance import Instance, not_for_items, times

_AS_LOGARITHMS = (1.0, math.e, 1.0)  # The scale on which a price's level is its logarithm.


class ScoredJobs:
    """`shares` and `stays` are each job's, as its observation has them."""

    def __init__(self, batch: Batch) -> None:
        if not batch.shape.departures:
            raise not_for_items("a rule of size and duration")
        self._optimum = batch.optima().values
        self._table = batch.requests.copy()
        self._scored = copy.copy(batch)
        self._scored.requests = read_only(self._table.view())
        self._scored.scale = _AS_LOGARITHMS
        self.shares = batch.shares
        self.stays = np.concatenate([_stays(instance) for instance in batch.instances])

    def mean_ratio(self, scores: Floats, bar: float, slope: float) -> float:
        """The mean OPT/ALG when a job's score must reach the bar, less the slope times the share of room free."""
        self._table[:, DENSITY_LEVEL] = scores
        top = math.exp(bar)
        curve = Curve(low=top, high=top, flat=-1.0, rate=slope)
        return mean_ratio(self._optimum, earnings_at(self._scored, curve_pricing(curve)))


def _stays(instance: Instance) -> Floats:
    _, durations = times(instance)
    mean_so_far = np.cumsum(durations) / np.arange(1, len(durations) + 1)
    return np.divide(durations, durations + mean_so_far, out=np.zeros(len(durations)), where=durations > 0)
