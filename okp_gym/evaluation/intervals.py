"""Bootstrap intervals for a mean, where some of the numbers may be infinite."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Floats, Ints

_RESAMPLES, _FEW = 1000, 2000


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
    count = len(numbers)
    resamples = _kept_resamples(count) if count <= _FEW else _resamples(count)
    means = [numbers[picks].mean(axis=1) for picks in resamples]
    low, high = np.quantile(np.concatenate(means), [0.025, 0.975])
    return Estimate(mean, float(low), float(high))


def _resamples(count: int) -> Iterator[Ints]:
    rng, rows = np.random.default_rng(0), min(max(_FEW * _RESAMPLES // count, 1), _RESAMPLES)
    return (rng.integers(count, size=(rows, count)) for _ in range(-(-_RESAMPLES // rows)))


@lru_cache(1)
def _kept_resamples(count: int) -> list[Ints]:
    return list(_resamples(count))
