"""How long the solver goes on, and what it has when it stops."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

import okp_gym as okp
from baselines import ConstantPrice, tuned_price
from okp_gym.problem.solvers import job_search, optimum
from okp_gym.problem.solvers.flow_optimum import descended_bound


def budget_and_heads(seed, whole):
    rng = np.random.default_rng(seed)
    costs, bonuses = rng.uniform(1, 1000, 200), rng.uniform(1, 500, 200)
    if whole:
        costs, bonuses = costs.round(), bonuses.round()
    return okp.Instance(costs + bonuses, np.column_stack((costs, np.ones(200))), [costs.sum() / 4, 46])


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_without_a_time_limit_it_waits_for_the_proof(seed, whole):
    instance = budget_and_heads(seed, whole)
    rule = LinearConstraint(instance.weights.T, ub=instance.capacity)
    best = milp(-instance.values, integrality=1, bounds=(0, 1), constraints=rule, options={"mip_rel_gap": 0})
    solution = okp.solve(instance, None)
    assert (solution.optimal, solution.value) == (True, pytest.approx(-best.fun, rel=1e-9))


def test_a_time_limit_or_too_little_memory_rules_that_search_out(monkeypatch):
    monkeypatch.setattr("scipy.optimize.milp", None)
    instance = budget_and_heads(0, whole=True)
    assert not okp.evaluate({"it": ConstantPrice((1, 1e6), 1)}, okp.Traces([instance], (1, 1e6))).optimal[0]
    assert not okp.solve(instance, None, memory_limit=1000).optimal


def five_resources():
    rng = np.random.default_rng(0)
    weights = rng.integers(1, 1000, (100, 5))
    return okp.Instance(weights.mean(1) + 500 * rng.random(100), weights, weights.sum(0) / 4)


@pytest.mark.slow
def test_when_time_runs_out_the_packing_is_near_the_best_known(monkeypatch):
    """A limit on nodes stands in for the clock. A bare `milp` finds 24,671 in about as many."""
    monkeypatch.setattr(
        "scipy.optimize.milp",
        lambda *given, options, **more: milp(*given, options=options | {"node_limit": 3000}, **more),
    )
    instance = five_resources()
    solution = okp.solve(instance, 600)
    assert (instance.weights[solution.packed].sum(axis=0) <= instance.capacity).all()
    assert not solution.optimal
    assert solution.value >= 0.998 * 24_671


def test_the_looser_problem_admits_what_fits_and_hardly_anything_else():
    rng = np.random.default_rng(0)
    for count in (3, 37, 100):
        shares = rng.dirichlet(np.ones(count), 50)
        for excess, fits in ((0, True), (1e-6, False)):
            table, limits = job_search._in_two_digits(shares * (1 + excess))
            carries = np.ceil(table[50:, :count].sum(axis=1) / job_search._GRID)
            assert ((table @ np.append(np.ones(count), carries) <= limits)[:50] == fits).all()


def limits_tried(monkeypatch, solve):
    """The optimum that `evaluate` finds for 500 items whose values equal their weights, and the time that it gave."""
    limits = []
    monkeypatch.setattr(optimum, "solve", lambda instance, seconds: limits.append(seconds) or solve(instance, seconds))
    weights = np.random.default_rng(0).uniform(0.001, 0.05, 500)
    traces = okp.Traces([okp.Instance(weights, weights)], (1, 2))
    return okp.evaluate({"it": ConstantPrice((1, 2), 1)}, traces, time_limit=600).optimum[0], sum(limits)


def test_a_gap_that_no_table_could_show_ends_the_search_for_a_ratio(monkeypatch):
    found, seconds = limits_tried(monkeypatch, okp.solve)
    assert found == pytest.approx(1, abs=1e-9)  # The items can all but fill the knapsack.
    assert seconds < 1


def test_a_gap_that_shows_gets_all_the_time(monkeypatch):
    _, seconds = limits_tried(monkeypatch, lambda *_: optimum.Solution(0.9999, np.zeros(500, bool), 1.0, False))
    assert seconds > 600


def test_long_episodes_are_tuned_without_a_linear_programme_and_to_the_same_price(monkeypatch):
    source = okp.ClusterJobs(3000)
    episodes = [source.sample(np.random.default_rng(seed)) for seed in range(4)]
    with monkeypatch.context() as patch:
        patch.setattr("scipy.optimize.linprog", None)
        price = tuned_price(episodes, source.bounds)
    monkeypatch.setattr("okp_gym.problem.hindsight.tuning._MOST_SOLVED", 3000)
    assert price == tuned_price(episodes, source.bounds)
    assert 1 <= descended_bound(episodes[0]) / okp.solve(episodes[0]).upper_bound < 1.005
