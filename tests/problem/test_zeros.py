"""Items of value 0 and of weight 0."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import ALWAYS, NEVER, assert_same, brute_force, make, stepped_value

import okp_gym as okp
from baselines import LAECT, ZCL, Hindsight, RandomizedZCL, Shielded, UnderCTIF, tuned_pacing, tuned_price

BOUNDS = (1 / 6, 6)
ITEMS = st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=1, max_size=9)
POLICIES = [ALWAYS, NEVER, ZCL(BOUNDS), UnderCTIF(ALWAYS, BOUNDS, 1, price=2, enforce=True)]
POLICIES += [Shielded(advice, BOUNDS, max_weight=weight) for advice in (NEVER, ZCL(BOUNDS)) for weight in (None, 0.75)]


@pytest.mark.slow
@settings(max_examples=150)
@given(ITEMS, st.sampled_from(POLICIES))
def test_a_policy_earns_the_free_items_and_what_it_would_without_any_zeros(items, policy):
    items = [*items, (1, 6)]
    values, weights = zip(*items, strict=True)
    instance = okp.Instance(values, weights, 8)
    rest = okp.Instance(*zip(*filter(all, items), strict=True), 8)
    expected = stepped_value(policy, rest, BOUNDS) + sum(value for value, weight in items if not weight)
    played = okp.evaluate({"it": policy}, okp.Traces([instance, rest], BOUNDS))["it"]
    desk = okp.Admission(policy, 8, bounds=BOUNDS)
    for item in items:
        desk.offer(*item)
    assert played.values[0] == stepped_value(policy, instance, BOUNDS) == desk.value == expected
    assert (played.unfairness[0], played.violations[0]) == (played.unfairness[1], played.violations[1])
    solution = okp.solve(instance)
    assert solution.value == instance.values[solution.packed].sum() == brute_force(values, weights, 8)


INSTANCE = okp.Instance([0, 5, 4, 0, 2, 7], [3, 0, 4, 0, 1, 0], 4)


def test_zeros_keep_their_places_in_time_and_set_no_bounds():
    source = okp.Traces([INSTANCE])
    env = make(source)
    assert source.bounds == (1, 2)
    assert env.reset()[0].tolist() == [0, 0, 0, 0]
    steps = [env.step(action) for action in (1, 0, 1)]
    assert [(info["value"], info["did_not_fit"], done) for *_, done, _, info in steps] == [
        (0, 0, 0),
        (5, 0, 0),
        (16, 0, 1),
    ]
    assert steps[1][0][3] == 2 / 6
    assert sum(step[1] for step in steps) == 16 / (2 * 4)


@pytest.mark.parametrize("shuffle", [False, True])
def test_the_vector_environment_treats_them_alike(shuffle):
    source = okp.Traces([INSTANCE], shuffle=shuffle)
    ours = gym.make_vec("OnlineKnapsack-v0", 3, source=source)
    theirs = gym.vector.SyncVectorEnv([lambda: make(source)] * 3)
    assert_same(ours.reset(seed=0), theirs.reset(seed=0))
    for actions in np.random.default_rng(0).integers(2, size=(60, 3)):
        assert_same(ours.step(actions), theirs.step(actions))


def test_tuning_and_hindsight_count_the_free_items():
    bounds = (1, 2)
    source = okp.Traces([INSTANCE, okp.Instance([0], [1])], (1, 2))
    assert (okp.best_threshold(INSTANCE), okp.critical_threshold(INSTANCE, 1), tuned_price(source, bounds)) == (1, 1, 1)
    policies = {
        "told": LAECT(bounds, 1, Hindsight("best")),
        "paced": tuned_pacing(source, bounds),
        "random": RandomizedZCL(bounds),
    }
    results = okp.evaluate(policies, source)
    assert results["told"].ratios.tolist() == results["paced"].ratios.tolist() == [1, 1]
    assert results["random"].expected_values[0] == pytest.approx(12 + (4 + 2 * np.log(2)) / (1 + np.log(2)))
