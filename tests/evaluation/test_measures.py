"""Unfairness, early against late, and the ratios of randomized policies."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import Rule, coin, of_densities

import okp_gym as okp
from baselines import ZCL, RandomizedZCL

BOUNDS = (1, 100)


def scripted(wishes):
    return Rule(lambda level, weight, z, time: np.append(wishes, 0)[np.rint(time * len(wishes)).astype(int)])


@settings(max_examples=300)
@given(
    st.lists(st.tuples(st.integers(1, 6), st.integers(1, 12), st.booleans()), min_size=1, max_size=90),
    st.integers(5, 400),
)
def test_unfairness_is_the_fewest_reversals_by_brute_force(items, capacity):
    """Densities are sixths and weights tenths, so that equal densities differ in their last bits."""
    decisions, room = [], capacity
    for density, weight, wish in items:
        if weight <= room:
            decisions.append((density, wish))
            room -= weight * wish
    fewest = min(sum((density >= price) != wish for density, wish in decisions) for price in range(1, 8))
    densities, weights, wishes = map(np.array, zip(*items, strict=True))
    instance = of_densities(1 + densities / 6, weights / 10, capacity=capacity / 10)
    results = okp.evaluate({"it": scripted(wishes)}, okp.Traces([instance] * 2, BOUNDS))
    assert results["it"].unfairness.tolist() == [fewest / max(sum(wish for _, wish in decisions), 1)] * 2


def test_timing_counts_the_items_that_fit_in_each_third():
    instance = of_densities([1, 100, 1, 100, 1, 100], [0.1, 0.1, 0.1, 0.1, 0.9, 0.1])
    results = okp.evaluate({"it": scripted([1, 1, 0, 1, 1, 0])}, okp.Traces([instance], BOUNDS), acceptance_maps=True)
    accepted, offered = results["it"].timing[:, [0, -1]].tolist()
    assert (accepted, offered) == ([[1, 0, 0], [1, 1, 0]], [[1, 1, 0], [1, 1, 1]])


def test_randomized_zcl_is_judged_by_its_exact_expected_value():
    """A price up to 10 packs the first item, one up to 50 the second, and a higher one nothing."""
    source = okp.Traces([of_densities([10, 50], 1.0)], BOUNDS)
    expected = (10 * (1 + math.log(10)) + 50 * math.log(5)) / (1 + math.log(100))
    for seed in range(4):
        results = okp.evaluate({"it": RandomizedZCL(BOUNDS), "ZCL": ZCL(BOUNDS)}, source, seed=seed)
        assert results.summary()["mean"]["it"] == pytest.approx(50 / expected)
        assert results["it"].values[0] in (0, 10, 50)
    assert results["ZCL"].expected_values is None


def test_a_users_randomized_policy_is_played_many_times():
    policy = coin(0.5)
    policy.in_expectation = True
    results = okp.evaluate({"it": policy}, okp.Traces([of_densities([10, 50], 1.0)], BOUNDS))
    assert results["it"].ratios[0] == pytest.approx(50 / (10 / 2 + 50 / 4), rel=0.1)


def test_the_new_measures_are_saved_whole(tmp_path):
    policies = {"random": RandomizedZCL(BOUNDS), "ZCL": ZCL(BOUNDS)}
    results = okp.evaluate(policies, okp.PowerLaw(40, BOUNDS), 5, acceptance_maps=True)
    results.save(tmp_path)
    loaded = okp.Results.load(tmp_path)
    assert loaded.to_frame().equals(results.to_frame())
    assert np.array_equal(loaded["ZCL"].timing, results["ZCL"].timing)
    assert loaded["random"].ratios.tolist() == (results.optimum / results["random"].expected_values).tolist()


def test_unfairness_can_be_skipped_and_nothing_else_changes(tmp_path):
    policies = {"ZCL": ZCL((1, 500))}
    full, quick = (okp.evaluate(policies, okp.PowerLaw(50), 9, unfairness=asked) for asked in (True, False))
    assert quick["ZCL"].unfairness is None
    quick.save(tmp_path)
    for results in (quick, okp.Results.load(tmp_path)):
        assert results.summary().drop(columns="unfairness").equals(full.summary().drop(columns="unfairness"))
        assert results.summary()["unfairness"].isna().all()


def test_results_are_short_in_a_terminal_and_a_table_in_a_notebook():
    source = okp.Traces([okp.Instance([1, 4], [1, 1])] * 5000, (1, 500))
    results = okp.evaluate({"<first>": ZCL(source.bounds)}, source, acceptance_maps=True)
    figures = "earned=25.0%, mean=4.000, worst=4.00, unfairness=0.00, guarantee=none"
    assert repr(results["<first>"]) == f"PolicyResults(5,000 episodes, {figures})"
    assert "<tr><th>&lt;first&gt;</th><td>25.0%</td><td>4.000</td>" in results._repr_html_()
    assert results.notes[0] in results._repr_html_()
