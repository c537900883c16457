import itertools

import numpy as np
import pytest
from reference import in_use, random_jobs
from scipy.optimize import linprog

import okp_gym as okp


def feasible(jobs, packed):
    return all(in_use(jobs, packed, now) <= jobs.capacity for now in jobs.arrivals)


@pytest.mark.parametrize("seed", range(40))
def test_solve_agrees_with_brute_force(seed):
    jobs = random_jobs(seed, 9)
    subsets = map(np.array, itertools.product((False, True), repeat=9))
    best = max(jobs.values[packed].sum() for packed in subsets if feasible(jobs, packed))
    found, hurried = okp.solve(jobs), okp.solve(jobs, time_limit=0)
    assert (found.value, found.upper_bound, found.optimal) == (best, best, True)
    assert hurried.value <= best <= hurried.upper_bound
    assert feasible(jobs, found.packed) and feasible(jobs, hurried.packed)


@pytest.mark.parametrize("money", [1e-9, 1, 1e12])
def test_the_bound_is_the_fractional_optimum_in_any_units(money):
    jobs = okp.ClusterJobs(400, load=6).sample(np.random.default_rng(0))
    now = jobs.arrivals[:, None]
    present = (jobs.arrivals <= now) & (now < jobs.arrivals + jobs.durations)
    expected = -linprog(-jobs.values, present * jobs.weights, np.ones(400), bounds=(0, 1)).fun
    found = okp.solve(okp.Instance(jobs.values * money, jobs.weights, arrivals=jobs.arrivals, durations=jobs.durations))
    assert found.upper_bound / money == pytest.approx(expected, rel=1e-8)
    assert not found.optimal and 0.95 * found.upper_bound < found.value < found.upper_bound


def test_what_fits_only_within_a_solvers_tolerance_is_not_packed():
    found = okp.solve(okp.Instance([5, 5, 6], [0.5, 0.5 + 1e-10, 0.9], arrivals=[0] * 3, durations=[1] * 3))
    assert (found.value, found.optimal) == (6, True)


def test_jobs_are_put_in_order_of_arrival():
    jobs = okp.Instance([1, 2, 6], [1, 1, 1], arrivals=[5, 0, 0], durations=[1, 1, 2])
    assert (jobs.values.tolist(), jobs.densities.tolist()) == ([2, 6, 1], [2, 3, 1])
    assert jobs != okp.Instance([2, 6, 1], [1, 1, 1])


@pytest.mark.parametrize(
    ("arrivals", "durations", "message"),
    [([0], None, "both"), ([0], [-1], "job 0"), ([np.nan], [1], "job 0"), ([0, 1], [1], "2 arrivals")],
)
def test_bad_times_are_refused(arrivals, durations, message):
    with pytest.raises(ValueError, match=message):
        okp.Instance([1], [1], arrivals=arrivals, durations=durations)
