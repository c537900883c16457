import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import make, of_densities, staircase, step_through, stepped_value
from scipy.optimize import brentq

import okp_gym as okp
from baselines import (
    ECT,
    LAECT,
    ZCL,
    Bellman,
    ConstantPrice,
    Hindsight,
    Oracle,
    RandomizedZCL,
    StretchedZCL,
    theory,
    tuned_price,
)

L, U = BOUNDS = (2, 200)
C = math.log(U / L) + 1
Z = np.linspace(0, 1, 101)


def worst(policy, instances, bounds=BOUNDS):
    return okp.evaluate({"it": policy}, okp.Traces(instances, bounds))["it"].ratios.max()


def beta(alpha):
    return brentq(lambda b: math.log(U / (alpha * b * L)) / b - (1 - alpha), 1, U / L)


def test_price_curves_are_the_papers_formulas():
    def phi(z):
        return (U * math.e / L) ** z * L / math.e

    assert ZCL(BOUNDS).price(Z) == pytest.approx(phi(Z))
    ell = 0.6 + (0.6 - 1) / math.log(U / L)
    assert StretchedZCL(BOUNDS, 0.6).price(Z) == pytest.approx(np.maximum(phi((Z - ell) / (1 - ell)), L))
    assert ECT(BOUNDS, 0.605).price(Z) == pytest.approx(np.where(Z <= 0.605, L, U * np.exp(beta(0.605) * (Z - 1))))
    kappa = brentq(lambda z: phi(z / 0.6) - 30, 0, 1)
    expected = np.where(kappa >= Z, phi(Z / 0.6), np.where(kappa + 0.4 > Z, 30, phi((Z - 0.4) / 0.6)))
    assert LAECT(BOUNDS, 0.4, 30).price(Z) == pytest.approx(expected)
    assert LAECT(BOUNDS, 0.4, 30).fair_window == pytest.approx((kappa, kappa + 0.4))


def test_bounds_are_the_papers_formulas():
    ell = 0.6 + (0.6 - 1) / math.log(U / L)
    assert theory.stretched_ratio(BOUNDS, 0.6) == pytest.approx(U * C / (L * 0.6 * C + (U - L) * (1 - ell)))
    assert theory.pareto_ratio(BOUNDS, 0.6) == pytest.approx(beta(0.6))
    for alpha in (0.001, 0.6):
        root = brentq(lambda b, a=alpha: b * (1 - a) - 1 - math.log(U / (L * (1 + a * b))), 1, 100)
        assert theory.fair_price_lower_bound(BOUNDS, alpha) == pytest.approx(root)
    assert (theory.consistency(0.5), theory.robustness(BOUNDS, 0.5)) == (4, pytest.approx(2 * C))
    assert theory.oracle_ratio(0.5, 0.1) == pytest.approx(5)
    assert theory.constant_price_lower_bound(BOUNDS) == 100
    assert theory.semi_online_lower_bound(BOUNDS) == pytest.approx(1.99)
    assert theory.fair_consistency_lower_bound(BOUNDS) == pytest.approx(1.99 / 1.1)
    assert theory.robust_fair_consistency_lower_bound(BOUNDS) == pytest.approx(19)


@pytest.mark.parametrize("kind", [ECT, StretchedZCL])
def test_the_edges_of_alpha(kind):
    for alpha in (0, 0.9 / C):
        assert kind(BOUNDS, alpha).price(Z) == pytest.approx(ZCL(BOUNDS).price(Z))
        assert (kind(BOUNDS, alpha).competitive_ratio, kind(BOUNDS, alpha).fair_window) == (C, (0, 1 / C))
    assert kind(BOUNDS, 1).price(Z) == pytest.approx(np.full(101, L))
    assert kind(BOUNDS, 1).competitive_ratio == pytest.approx(U / L)
    for alpha in (-0.1, 1.1, math.nan, "0.5"):
        with pytest.raises(ValueError, match="alpha"):
            kind(BOUNDS, alpha)


def test_the_edges_of_gamma_and_of_the_prediction():
    assert LAECT(BOUNDS, 0, 30).price(Z) == pytest.approx(ZCL(BOUNDS).price(Z))
    assert LAECT(BOUNDS, 1, 30).price(Z) == pytest.approx(np.full(101, 30))
    assert (LAECT(BOUNDS, 1, 30).competitive_ratio, LAECT(BOUNDS, 0, 30).consistency) == (math.inf, math.inf)
    assert [LAECT(BOUNDS, 1, p).price(0.5) for p in (-5, 1e9, lambda *_: math.inf)] == [L, U, U]
    with pytest.raises(ValueError, match="prediction"):
        LAECT(BOUNDS, 0.5, math.nan)


def test_with_equal_bounds_everything_is_accepted():
    b = (3, 3)
    for policy in (ZCL(b), ECT(b, 0.5), StretchedZCL(b, 1), RandomizedZCL(b), LAECT(b, 0.5, 9), ConstantPrice(b, 3)):
        assert worst(policy, [of_densities([3] * 12, 0.1)], b) == pytest.approx(1)


def test_a_density_equal_to_the_price_is_accepted():
    assert stepped_value(ConstantPrice(BOUNDS, 3), okp.Instance([0.3], [0.1]), BOUNDS) == 0.3
    assert stepped_value(ConstantPrice(BOUNDS, 3.000001), okp.Instance([0.3], [0.1]), BOUNDS) == 0


@pytest.mark.parametrize("kind", [ECT, StretchedZCL])
def test_utilization_alpha_belongs_to_the_flat_part(kind):
    instance = of_densities([L] * 4, [0.1, 0.2, 0.05, 0.05])
    assert stepped_value(kind(BOUNDS, 0.3), instance, BOUNDS) == pytest.approx(0.35 * L)


@pytest.fixture(scope="module")
def family():
    source = okp.NonDecreasing((1, 10), steps=400, batch=2000)
    return [source.instance(peak) for peak in (1, 2, 3.5, 6, 10)]


@pytest.mark.parametrize("policy", [ZCL((1, 10)), ECT((1, 10), 0.4), ECT((1, 10), 0.8), ECT((1, 10), 1)])
def test_zcl_and_ect_meet_their_ratios_on_the_non_decreasing_family(family, policy):
    assert worst(policy, family, (1, 10)) == pytest.approx(policy.competitive_ratio, rel=0.02)


def test_the_stretched_baseline_lies_between_the_pareto_bound_and_its_own(family):
    policy = StretchedZCL((1, 10), 0.66)
    assert theory.pareto_ratio((1, 10), 0.66) < worst(policy, family, (1, 10)) <= policy.competitive_ratio


@pytest.mark.slow
@pytest.mark.parametrize("peak", [L, 20, U])
def test_randomized_zcl_meets_its_ratio_in_expectation(peak):
    source = okp.Traces([staircase(BOUNDS, peak, batch=2)], BOUNDS)
    values = okp.evaluate({"it": RandomizedZCL(BOUNDS)}, source, 20_000)["it"].values
    assert peak / values.mean() == pytest.approx(C, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("pass_state", [True, False])
def test_randomized_zcl_holds_one_price_an_episode(pass_state):
    policy, env, prices = RandomizedZCL((1, 500), seed=1), okp.CTIFPenalty(make(), 1), set()
    for seed in range(8):
        if pass_state:
            infos = step_through(env, policy, seed=seed)
        else:
            (obs, _), done, infos = env.reset(seed=seed), False, []
            while not done:
                obs, _, done, _, info = env.step(policy.predict(obs)[0])
                infos.append(info)
        assert not any(info["ctif_violation"] for info in infos)
        prices.add(float(policy.price(0)))
    assert len(prices) == 8


@pytest.mark.slow
@pytest.mark.parametrize("gamma", [0.33, 0.66, 1])
def test_la_ect_and_the_oracle_keep_consistency(gamma):
    source, rng = okp.PowerLaw(3000, BOUNDS, max_weight=0.002), np.random.default_rng(0)
    instances = [source.sample(rng) for _ in range(20)] + [staircase(BOUNDS, p, 500, 40) for p in (L, 9, 50, U)]
    assert worst(LAECT(BOUNDS, gamma, Hindsight()), instances) <= 2 / (gamma - 0.004)
    assert worst(Oracle(BOUNDS, gamma), instances) <= 2 / (gamma - 0.002)


def test_the_oracle_uses_a_knapsack_of_size_gamma():
    instance = of_densities([L, 50, 50, 50, 50], 0.2)
    assert stepped_value(Oracle(BOUNDS, 0.5, instance), instance, BOUNDS) == pytest.approx(20)
    with pytest.raises(ValueError, match="in advance"):
        stepped_value(Oracle(BOUNDS, 0.5), instance, BOUNDS)


@pytest.mark.parametrize("gamma", [0.33, 0.66])
@pytest.mark.parametrize("prediction", [L, 20, U])
def test_la_ect_keeps_robustness(gamma, prediction):
    instances = [staircase(BOUNDS, peak, 2000, 100) for peak in (L, 19.9, 80, 199, U)]
    assert worst(LAECT(BOUNDS, gamma, prediction), instances) <= 1.02 * C / (1 - gamma)


@pytest.mark.slow
@settings(max_examples=150)
@given(st.floats(1, 1000), st.floats(0, 1), st.floats(0, 1), st.sampled_from([0.5, 0.3, 0.1, 0.02]), st.integers(0, 4))
def test_no_search_passes_the_bound_for_finite_weights(spread, alpha, level, max_weight, which):
    b = (1, spread)
    policy = (ZCL(b), ECT(b, alpha), StretchedZCL(b, alpha), LAECT(b, alpha, spread**level), ConstantPrice(b, 1))[which]
    assert okp.stress(policy, b, max_weight=max_weight, rounds=3).ratio <= policy.finite_weight_ratio(max_weight) * (
        1 + 1e-9
    )
    assert policy.finite_weight_ratio(0) == pytest.approx(policy.competitive_ratio)


def test_the_bound_for_finite_weights_by_hand():
    assert ZCL(BOUNDS).finite_weight_ratio(0.05) == pytest.approx(C * math.exp(0.1 * C))
    assert ECT(BOUNDS, 1).finite_weight_ratio(0.2) == pytest.approx(125)
    assert ZCL(BOUNDS).finite_weight_ratio(1) == math.inf


@pytest.mark.parametrize(
    ("policy", "price"),
    [(ZCL(BOUNDS), L), (ECT(BOUNDS, 0.66), L), (StretchedZCL(BOUNDS, 0.66), L), (ConstantPrice(BOUNDS, 9), 9)]
    + [(LAECT(BOUNDS, gamma, 9), 9) for gamma in (0.33, 0.66, 1)]
    + [(RandomizedZCL(BOUNDS, 0), None)],
)
def test_no_baseline_has_a_violation_in_its_own_window(policy, price):
    start, end = policy.fair_window
    env = okp.CTIFPenalty(make(okp.PowerLaw(300, BOUNDS)), end - start, start, price=price)
    assert not any(info["ctif_violation"] for seed in range(10) for info in step_through(env, policy, seed=seed))


def test_zcl_has_violations_over_the_whole_knapsack():
    env = okp.CTIFPenalty(make(okp.PowerLaw(300, BOUNDS)), 1)
    assert any(info["ctif_violation"] for info in step_through(env, ZCL(BOUNDS), seed=0))


def test_bellman_solves_a_problem_small_enough_to_do_by_hand():
    class TwoItems:
        """Each item fills the knapsack, at density 1, 2 or 6. The first is worth taking only above 3."""

        bounds = (1, 6)

        def sample(self, rng):
            return of_densities(rng.choice([1, 2, 6], 2), 1.0)

        def item_law(self):
            return okp.sources.protocol.ItemLaw(2, 1, 1.0, (1,), np.array([1.0, 2, 6]))

    policy = Bellman(TwoItems())
    assert policy.expected_value == pytest.approx(6 / 3 + 3 * 2 / 3)
    assert [stepped_value(policy, of_densities([first, 1], 1.0), (1, 6)) for first in (2, 6)] == [1, 6]


@pytest.mark.parametrize("source", [okp.PowerLaw(items=100), okp.CloudJobs(items=200)])
def test_bellman_earns_what_it_expects_and_more_than_the_best_fixed_price(source):
    rng = np.random.default_rng(1)
    fixed = ConstantPrice(source.bounds, tuned_price([source.sample(rng) for _ in range(300)], source.bounds))
    results = okp.evaluate({"Bellman": (policy := Bellman(source)), "fixed": fixed}, source, 3000)
    values = results["Bellman"].values
    assert abs(values.mean() - policy.expected_value) < 4 * values.std() / 3000**0.5
    assert results.difference("Bellman", "fixed").high < 0


def test_the_tuned_price_is_the_best_on_its_episodes():
    episodes = [of_densities([3, 10, 10], 0.5), of_densities([4, 8, 9], 0.5)]
    assert 4 < tuned_price(episodes, BOUNDS) <= 8
