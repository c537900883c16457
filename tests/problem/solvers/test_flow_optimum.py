import itertools
import subprocess
import sys
from pathlib import Path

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


def test_weights_that_nearly_fit_do_not_hide_the_optimum():
    values = [39999984, 25000010, 20000016, 22500018, 25000010, 17500000, 17500007, 7999988]
    weights = [4999998, 5000002, 2500002, 2500002, 2500001, 2500000, 2500001, 1999997]
    jobs = okp.Instance(values, weights, 10**7, arrivals=[1, 3, 5, 5, 5, 6, 7, 7], durations=[8, 5, 8, 9, 10, 7, 7, 4])
    found = okp.solve(jobs)
    assert (found.value, found.optimal) == (82_500_001, True)
    assert np.flatnonzero(found.packed).tolist() == [0, 4, 6]


@pytest.mark.parametrize("seed", range(40))
def test_a_proof_holds_where_weights_nearly_fit_and_values_nearly_tie(seed):
    rng = np.random.default_rng(seed)
    capacity = 10 ** int(rng.integers(5, 10))
    weights = capacity // rng.choice([2, 3, 4, 5], 10) + rng.integers(-3, 4, 10)
    arrivals = np.sort(rng.integers(0, 8, 10))
    durations = rng.integers(2, 11, 10)
    values = weights * durations + rng.random(10) * (seed % 2)
    subsets = np.array(list(itertools.product((0, 1), repeat=10)))
    present = (arrivals <= arrivals[:, None]) & (arrivals[:, None] < arrivals + durations)
    best = (subsets @ values)[((subsets * weights) @ present.T <= capacity).all(axis=1)].max()
    found = okp.solve(okp.Instance(values, weights, capacity, arrivals=arrivals, durations=durations))
    assert found.optimal and found.value == pytest.approx(best, rel=3e-12)


def test_ties_too_many_to_rule_out_leave_a_close_bound_and_no_claim():
    # Any 3 of 12 jobs fit, and their values differ by less than the solver can tell.
    values = 1 + np.arange(12) * np.pi * 1e-10
    found = okp.solve(okp.Instance(values, [0.3] * 12, arrivals=[0] * 12, durations=[1] * 12))
    assert not found.optimal
    assert found.value <= values[-3:].sum() <= found.upper_bound < 3.0001


@pytest.mark.parametrize(("durations", "slack"), [((10, 50), 1.002), ((10, 5000), 1.05)])
def test_a_long_log_is_bounded_without_the_flow(monkeypatch, durations, slack):
    monkeypatch.setattr("okp_gym.problem.solvers.flow_optimum._MOST_JOBS", 500)
    jobs = okp.ClusterJobs(1500, durations=durations).sample(np.random.default_rng(0))
    now = jobs.arrivals[:, None]
    present = (jobs.arrivals <= now) & (now < jobs.arrivals + jobs.durations)
    fractional = -linprog(-jobs.values, present * jobs.weights, np.ones(1500), bounds=(0, 1)).fun
    found = okp.solve(jobs, time_limit=100)
    assert fractional * (1 - 1e-9) <= found.upper_bound <= fractional * slack
    assert (present @ (jobs.weights * found.packed)).max() <= 1 + 1e-12
    assert found.value > 0.95 * fractional


@pytest.mark.slow
def test_the_solvers_debugging_lines_are_not_printed_and_nothing_else_is_lost():
    file = Path(__file__).parents[2] / "readers" / "inputs" / "solver-talks.csv"
    program = f"""
import os, okp_gym, scipy.optimize
milp = scipy.optimize.milp
scipy.optimize.milp = lambda *given, **options: os.write(1, b"mine\\n") and milp(*given, **options)
okp_gym.solve(okp_gym.load_traces({str(file)!r}, 1, arrival="a", duration="d")[0])
"""
    ran = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    assert set(ran.stdout.splitlines()) == {b"mine"}
