import math
import signal
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ortools.algorithms.python import knapsack_solver
from reference import brute_force, of_densities, table_optimum

import okp_gym as okp
from okp_gym.problem.solvers.dense_optimum import Dense


def checked(instance, **limits):
    """Solve, and hold the packing to the value and the capacity."""
    solution = okp.solve(instance, **limits)
    assert solution.value == pytest.approx(instance.values[solution.packed].sum(), rel=1e-12)
    assert math.fsum(instance.weights[solution.packed]) <= instance.capacity * (1 + 1e-12)
    assert solution.upper_bound >= solution.value
    return solution


def hard(count=200):
    """Real weights with values a constant above them: no grid, and hardly a dominated state."""
    weights = np.random.default_rng(0).uniform(1, 2, count)
    return okp.Instance(weights + 0.1, weights, weights.sum() / 2)


@settings(max_examples=300)
@given(
    st.lists(st.tuples(st.one_of(st.integers(1, 9), st.floats(0.01, 100)), st.integers(1, 40)), min_size=1, max_size=9),
    st.integers(1, 120),
    st.sampled_from([1, 3, 7, 100, 1000]),
)
def test_agrees_with_brute_force_on_exact_fractions(items, capacity, denominator):
    values, weights = np.array(items).T
    solution = checked(okp.Instance(values, weights / denominator, capacity / denominator))
    assert solution.optimal
    assert solution.value == pytest.approx(brute_force(values, weights.astype(int).tolist(), capacity), rel=1e-12)


@given(st.integers(0, 10**6), st.sampled_from([None, 0.0, 0.1]))
def test_agrees_with_brute_force_on_real_weights(seed, premium):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0.02, 0.6, 9)
    values = rng.random(9) + 0.01 if premium is None else weights + premium
    expected = brute_force(values, list(map(Fraction, weights)), 1)
    assert checked(okp.Instance(values, weights)).value == pytest.approx(expected, rel=1e-11)


@settings(max_examples=200)
@given(st.integers(0, 10**6), st.sampled_from(["free", "strong", "inverse", "sum", "even", "copies", "ties"]))
def test_agrees_with_the_textbook_table_on_the_classic_families(seed, family):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(20, 400))
    weights = rng.integers(1, 200, count) * (2 if family == "even" else 1)
    values = {"strong": weights + 20, "inverse": np.maximum(weights - 20, 1), "sum": weights, "even": weights}
    values = values.get(family, weights * rng.integers(1, 4, count) if family == "ties" else rng.random(count) + 0.01)
    if family == "copies":
        chosen = rng.integers(4, size=count)
        values = (weights + rng.random(count))[chosen]
        weights = weights[chosen]
    capacity = int(weights.sum() * rng.uniform(0.02, 0.9)) | 1
    solution = checked(okp.Instance(values, weights, capacity))
    assert solution.optimal
    assert solution.value == pytest.approx(table_optimum(values, weights, capacity), rel=1e-12)


def test_agrees_with_or_tools_on_large_whole_weights():
    rng = np.random.default_rng(1)
    weights = rng.integers(10**6, 10**8, 200)
    values = weights + rng.integers(10**7, size=200)
    capacity = int(weights.sum() // 3)
    peer = knapsack_solver.KnapsackSolver(knapsack_solver.KNAPSACK_MULTIDIMENSION_BRANCH_AND_BOUND_SOLVER, "")
    peer.init(values.tolist(), [weights.tolist()], [capacity])
    assert checked(okp.Instance(values, weights, capacity)).value == peer.solve()


def test_the_bound_does_not_assume_whole_values():
    assert checked(okp.Instance([10, 5, 2, 2, 1.4, 1.1], [2, 2, 2, 2, 1.5, 1.4], 7)).value == pytest.approx(17.5)


def test_a_weight_is_not_truncated():
    assert checked(okp.Instance([1, 1], [0.29, 0.72])).value == 1  # 0.29 * 100 is 28.999...


def test_many_identical_items_are_easy():
    solution = checked(okp.Instance(np.ones(200_000), np.full(200_000, math.pi / 1000)))
    assert (solution.value, solution.optimal) == (318, True)
    weights = [3] * 100_000 + [1]
    solution = checked(okp.Instance(weights, weights, 150_002))
    assert (solution.value, solution.optimal) == (150_001, True)


def test_nothing_or_everything_fits():
    assert checked(okp.Instance([5], [2])).value == 0
    assert checked(okp.Instance([5, 1, 9], [0.2, 0.3, 7])).packed.tolist() == [True, True, False]


@pytest.mark.parametrize("limits", [{"time_limit": 0}, {"memory_limit": 1}, {"memory_limit": 400_000}])
def test_past_a_limit_the_optimum_lies_between_the_packing_and_the_bound(limits):
    rng = np.random.default_rng(2)
    weights = rng.integers(10_000, 20_000, 60)
    values = weights + 1000 + rng.random(60)
    capacity = int(weights.sum() // 2)
    solution = checked(okp.Instance(values, weights, capacity), **limits)
    assert not solution.optimal
    assert solution.value * (1 - 1e-12) <= table_optimum(values, weights, capacity) <= solution.upper_bound
    assert solution.upper_bound < 1.02 * solution.value


@pytest.mark.parametrize(
    ("weights", "capacity"),
    [
        ([a * 2**k for a in (9001, 9007, 9011, 9013, 9029, 9041) for k in range(12)], 44_309_539),
        ([70001, 41003, 9511, 88007, 16519, 23021] * 100, 8_268_734),
    ],
)
def test_values_equal_to_weights_fill_the_capacity(weights, capacity):
    solution = checked(okp.Instance(weights, weights, capacity))
    assert (solution.value, solution.optimal) == (capacity, True)


def test_a_capacity_of_a_hundred_million_that_cannot_be_filled_is_proven():
    """Every weight but one is a multiple of 7, so no sum leaves a remainder above 1."""
    weights = np.append(7 * np.random.default_rng(0).integers(10**5, 5 * 10**5, 99), 7 * 10**5 + 1)
    solution = checked(okp.Instance(weights, weights, 7 * 14_285_714 + 5), time_limit=60)
    assert (solution.value, solution.optimal) == (7 * 14_285_714 + 1, True)


@given(st.integers(0, 10**6), st.booleans())
def test_the_table_over_the_capacity_agrees_with_the_textbooks(seed, proportional):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, rng.choice([5, 70, 400]), rng.integers(1, 14))
    values = sizes * 0.5 if proportional else sizes + rng.random(len(sizes))
    limit = int(rng.integers(1, sizes.sum() + 2))
    chosen = Dense(values, sizes, limit).solve(math.inf)
    assert (len(set(chosen)), sizes[chosen].sum() <= limit) == (len(chosen), True)
    assert values[chosen].sum() == pytest.approx(table_optimum(values, sizes, limit))


def test_out_of_memory_the_search_goes_on_and_packs_well():
    weights = np.array([a * 2**k for a in (9001, 9007, 9011, 9013, 9029, 9041) for k in range(12)]) * (
        1 + 1e-7 * np.arange(72)
    )
    solution = checked(okp.Instance(weights, weights, 44_309_539), memory_limit=2**22)
    assert solution.value > 0.9999 * 44_309_539


def test_results_say_when_the_optimum_is_unproven():
    from baselines import ZCL

    source = okp.Traces([hard()])
    results = okp.evaluate({"ZCL": ZCL(source.bounds)}, source, time_limit=0)
    assert not results.optimal[0]
    assert any("not proven" in note for note in results.notes)


@pytest.mark.slow
def test_ctrl_c_stops_the_search():
    program = """
import numpy as np, okp_gym as okp
weights = np.random.default_rng(0).integers(10**6, 2 * 10**6, 20_000) * 3
weights[0] = 1
instance = okp.Instance(weights, weights, int(weights.sum() // 6) * 3 + 2)
okp.solve(instance, time_limit=0)
print("ready", flush=True)
okp.solve(instance, time_limit=None, memory_limit=2**32)
"""
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.5)
        process.send_signal(signal.SIGINT)
        try:
            assert b"KeyboardInterrupt" in process.communicate(timeout=30)[1]
        finally:
            process.kill()


def test_every_published_optimum(published):
    optima = pd.read_csv(published / "pisinger-optima.csv")
    assert len(optima) == 31
    for name, optimum in optima.itertuples(index=False):
        solution = checked(okp.load_traces(published / "pisinger" / name)[0])
        assert solution.optimal
        assert solution.value == pytest.approx(optimum, abs=5e-5), name


def test_the_critical_threshold_by_hand():
    instance = of_densities([1, 10, 4, 6, 0.5], 0.25)  # The optimum holds 2.5 + 1.5 + 1 + 0.25 = 5.25.
    assert [okp.critical_threshold(instance, gamma) for gamma in (0, 0.5, 5 / 5.25, 1)] == [10, 10, 10, 6]
    with pytest.raises(ValueError, match="gamma"):
        okp.critical_threshold(instance, 1.5)


@settings(max_examples=200)
@given(st.lists(st.tuples(st.integers(1, 12), st.integers(1, 12)), min_size=1, max_size=40), st.integers(12, 60))
def test_the_best_threshold_agrees_with_trying_every_price(items, capacity):
    def packed_at(price):
        room = capacity
        value = 0
        for density, weight in items:
            if density >= price and weight <= room:
                room = room - weight
                value = value + density * weight
        return value

    densities, weights = np.array(items).T
    best = okp.best_threshold(of_densities(densities, weights / 10, capacity=capacity / 10))
    assert best == pytest.approx(max(densities, key=lambda price: (packed_at(price), price)))
