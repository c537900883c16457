"""95% intervals for a mean, where the numbers may be few or infinite."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.evaluation.results.groups import SINGLE_EPISODES, Groups

_RESAMPLES = 1000
_CACHED_UP_TO = 2000
# With fewer numbers than this, a bootstrap's interval is too narrow.
_MANY = 100
_TAIL = 0.025
_SUBSETS = 2**13


class Estimate(NamedTuple):
    """A mean and its 95% interval. What cannot be known is NaN, and an end that nothing limits is infinite."""

    mean: float
    low: float
    high: float


def estimate(numbers: Floats, least: float = -math.inf) -> Estimate:
    """Estimate a mean by the percentile bootstrap, or for few numbers by Student's t.

    No number can be below `least`.
    """
    mean = _mean(numbers)
    count = len(numbers)
    if not math.isfinite(mean) or count < 2:
        return Estimate(mean, math.nan, math.nan)
    if count >= _MANY:
        return _bootstrap(numbers)
    return _student(mean, numbers.std(ddof=1) / math.sqrt(count), count - 1, least)


def over_seeds(runs: Floats, least: float = -math.inf, groups: Groups = SINGLE_EPISODES) -> Estimate:
    """Estimate a mean from a row for each seed and a column for each episode, allowing for the luck of both."""
    by_episode = runs.mean(axis=0)
    by_group = groups.means(by_episode)
    seeds = _seed_means(runs)
    found = _welch(by_group, [seeds], least) if len(seeds) > 1 else estimate(by_group, least)
    return _around(_mean(by_episode), found)


def difference_over_seeds(firsts: Floats, seconds: Floats, groups: Groups = SINGLE_EPISODES) -> Estimate:
    """Estimate one mean less another, paired by episode. Each has a row for each of its own seeds."""
    first = firsts.mean(axis=0)
    second = seconds.mean(axis=0)
    with np.errstate(invalid="ignore"):  # Two infinite ratios are equal.
        by_episode = np.where(first == second, 0.0, first - second)
        by_group = groups.means(by_episode)
    learners = [seeds for seeds in map(_seed_means, (firsts, seconds)) if len(seeds) > 1]
    if learners and not np.array_equal(firsts, seconds):
        found = _welch(by_group, learners)
    elif groups.are_blocks:  # They are too few for `paired`, and each is already a mean of many.
        found = estimate(by_group)
    else:
        found = paired(by_group)
    return _around(_mean(by_episode), found)


def _seed_means(runs: Floats) -> Floats:
    """Return each seed's mean. A run that repeats another in every episode adds no evidence, and is left out."""
    distinct = {run.tobytes(): run for run in runs}
    return np.array([_mean(run) for run in distinct.values()])


def _welch(by_group: Floats, learners: Sequence[Floats], least: float = -math.inf) -> Estimate:
    """Add the variances of the groups' mean and of each learner's mean over seeds, with Welch's degrees of freedom."""
    mean = _mean(by_group)
    samples = [by_group, *learners]
    if len(by_group) < 2 or not all(np.isfinite(sample).all() for sample in samples):
        return Estimate(mean, math.nan, math.nan)
    counts = np.array([len(sample) for sample in samples])
    variances = np.array([sample.var(ddof=1) for sample in samples]) / counts
    if not variances.any():
        return Estimate(mean, mean, mean)
    freedom = variances.sum() ** 2 / (variances**2 / (counts - 1)).sum()
    return _student(mean, math.sqrt(variances.sum()), freedom, least)


def _around(mean: float, by_group: Estimate) -> Estimate:
    """Return the groups' interval with the mean of all episodes, which is another if the groups differ in size."""
    return Estimate(mean, float(np.minimum(by_group.low, mean)), float(np.maximum(by_group.high, mean)))


def _student(mean: float, standard_error: float, freedom: float, least: float) -> Estimate:
    from scipy.special import stdtrit

    margin = float(stdtrit(freedom, 1 - _TAIL) * standard_error)
    return Estimate(mean, max(mean - margin, min(least, mean)), mean + margin)


def paired(differences: Floats) -> Estimate:
    """Estimate the mean of the differences between two policies, episode by episode.

    Between equals, each difference is as likely to have either sign. Where few are not zero, the interval holds every
    mean that a test of that would pass, which are the middle means of the subsets. Five episodes or fewer
    can rule out nothing.
    """
    mean = _mean(differences)
    count = len(differences)
    if not math.isfinite(mean) or count < 2:
        return Estimate(mean, math.nan, math.nan)
    if not differences.any():
        return Estimate(0.0, 0.0, 0.0)
    if np.count_nonzero(differences) >= _MANY:
        return _bootstrap(differences)
    means = np.sort(_subset_means(differences))
    outside = int(_TAIL * (len(means) + 1))
    if not outside:
        return Estimate(mean, -math.inf, math.inf)
    return Estimate(mean, float(means[outside - 1]), float(means[-outside]))


def _mean(numbers: Floats) -> float:
    with np.errstate(invalid="ignore"):
        return float(numbers.mean())


def _subset_means(numbers: Floats) -> Floats:
    """Return the means of all subsets where there are few, and else of a fixed sample.

    Zeros only add to a subset's size.
    """
    if 2 ** len(numbers) <= _SUBSETS:
        members = np.arange(1, 2 ** len(numbers))[:, None] >> np.arange(len(numbers)) & 1
        return members @ numbers / members.sum(axis=1)
    rng = np.random.default_rng(0)
    others = numbers[numbers != 0]
    members = rng.integers(2, size=(_SUBSETS, len(others)))
    sizes = members.sum(axis=1) + rng.binomial(len(numbers) - len(others), 0.5, _SUBSETS)
    return (members @ others)[sizes > 0] / sizes[sizes > 0]


def _bootstrap(numbers: Floats) -> Estimate:
    """Estimate a mean by the percentile bootstrap.

    The resamples are the same on every call, so one set of results gives one set of intervals.
    """
    count = len(numbers)
    resamples = _cached_resamples(count) if count <= _CACHED_UP_TO else _resamples(count)
    means = np.concatenate([numbers[picks].mean(axis=1) for picks in resamples])
    low, high = np.quantile(means, [_TAIL, 1 - _TAIL])
    return Estimate(_mean(numbers), float(low), float(high))


def _resamples(count: int) -> Iterator[Ints]:
    """Yield the bootstrap's resamples, as rows of indices in blocks of limited size."""
    rng = np.random.default_rng(0)
    rows = min(max(_CACHED_UP_TO * _RESAMPLES // count, 1), _RESAMPLES)
    for _ in range(math.ceil(_RESAMPLES / rows)):
        yield rng.integers(count, size=(rows, count))


@lru_cache(1)
def _cached_resamples(count: int) -> list[Ints]:
    return list(_resamples(count))
