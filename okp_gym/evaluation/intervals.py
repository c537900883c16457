"""Bootstrap intervals for a mean, where some of the numbers may be infinite."""

import math
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Floats

_RESAMPLES = 1000


class Estimate(NamedTuple):
    """A mean and its 95% percentile-bootstrap interval. What cannot be known is NaN."""

    mean: float
    low: float
    high: float


def estimate(numbers: Floats) -> Estimate:
    """The resamples are the same on every call, so one set of results gives one set of intervals."""
    with np.errstate(invalid="ignore"):
        mean = float(numbers.mean())
    if not math.isfinite(mean) or len(numbers) < 2:
        return Estimate(mean, math.nan, math.nan)
    rng, count = np.random.default_rng(0), len(numbers)
    rows = min(max(2_000_000 // count, 1), _RESAMPLES)
    means = [numbers[rng.integers(count, size=(rows, count))].mean(axis=1) for _ in range(-(-_RESAMPLES // rows))]
    low, high = np.quantile(np.concatenate(means), [0.025, 0.975])
    return Estimate(mean, float(low), float(high))
