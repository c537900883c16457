"""The jobs of `ClusterJobs`, as pure functions of an episode's key and a position."""

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.kernels.jit import kernel, rule
from okp_gym.kernels.sampling.draws import random_bits

QUANTILES = 1024
GAPS, DURATIONS, SIZES = range(3)

JobLaw = tuple[Floats, float]
"""Equally likely gaps between arrivals, durations and weights, a row of each; and θ."""


@rule
def drawn_job(key: int, position: int, law: JobLaw) -> tuple[float, float, float, float]:
    """The value, the weight, the time since the job before, and the duration. Each takes its own bits of one draw."""
    tables, theta = law
    bits = random_bits(key, position)
    ten_bits = np.uint64(QUANTILES - 1)
    gap = tables[GAPS, bits & ten_bits]
    duration = tables[DURATIONS, bits >> np.uint64(10) & ten_bits]
    weight = tables[SIZES, bits >> np.uint64(20) & ten_bits]
    density = 1.0 + (theta - 1.0) * (np.int64(bits >> np.uint64(30)) * 2.0**-34)
    return density * weight * duration, weight, gap, duration


@kernel
def drawn_jobs(key: int, count: int, law: JobLaw) -> Floats:
    """Rows of values, weights, arrivals and durations."""
    jobs = np.empty((4, count))
    now = 0.0
    for j in range(count):
        value, weight, gap, duration = drawn_job(key, j, law)
        now += gap
        jobs[0, j] = value
        jobs[1, j] = weight
        jobs[2, j] = now
        jobs[3, j] = duration
    return jobs


@rule
def drawn_span(key: int, count: int, law: JobLaw) -> float:
    """From the first arrival to the last departure."""
    now = 0.0
    last = 0.0
    for j in range(count):
        _, _, gap, duration = drawn_job(key, j, law)
        now += gap
        last = max(last, now + duration)
    _, _, first_gap, _ = drawn_job(key, 0, law)
    return last - first_gap
