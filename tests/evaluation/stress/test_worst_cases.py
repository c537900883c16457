"""The stress test on one knapsack, against staircases that are made by hand."""

import math

import numpy as np
import pytest

import okp_gym as okp
from baselines import ECT, LAECT, ZCL, Hindsight, StretchedZCL, ThresholdPolicy

BOUNDS = (1, 500)
POLICIES = [ZCL(BOUNDS), StretchedZCL(BOUNDS, 0.66), ECT(BOUNDS, 0.33), ECT(BOUNDS, 0.66)]
POLICIES += [LAECT(BOUNDS, 0.66, 14), LAECT(BOUNDS, 0.33, 400), LAECT(BOUNDS, 0.5, 1)]


def staircase(policy, weight, first):
    """A first item, then the largest at the posted price, and at the best moment a flood that is not taken."""
    flood_weight = 1 / math.ceil(1 / weight - 1e-9)
    z, value, worst, step = 0, 0, 1, first
    while z + step <= 1 + 1e-12:
        value += max(policy.price(z), 1) * step
        z, step = z + step, weight
        refused = 500 if z + flood_weight > 1 + 1e-11 else min(policy.price(z), 500)
        worst = max(worst, refused / value if refused > 1 else 1)
    return worst


@pytest.mark.parametrize("weight", [0.25, 0.1, 0.05, 0.03, 0.01])
@pytest.mark.parametrize("policy", POLICIES, ids=repr)
def test_it_finds_the_best_staircase_and_never_passes_the_guarantee(policy, weight):
    by_hand = max(staircase(policy, weight, first) for first in (1e-9, *np.linspace(weight / 20, weight, 20)))
    found = okp.stress(policy, BOUNDS, max_weight=weight, rounds=0)
    assert by_hand * (1 - 1e-7) <= found.ratio <= policy.finite_weight_ratio(weight) * (1 + 1e-9)
    assert found.instance.weights.max() <= weight * (1 + 1e-12)
    assert okp.evaluate({"it": policy}, okp.Traces([found.instance], BOUNDS))["it"].ratios == pytest.approx(found.ratio)


@pytest.mark.parametrize(("policy", "least"), [(ZCL(BOUNDS), 12.4), (ECT(BOUNDS, 0.66), 30.8)])
def test_the_textbooks_worst_case_is_found_and_nearly_so_without_a_posted_price(policy, least):
    def hidden(obs):
        return policy.predict(obs)[0]

    hidden.memoryless = True
    assert okp.stress(policy, BOUNDS, max_weight=0.05).ratio >= least
    assert okp.stress(hidden, BOUNDS, max_weight=0.05, rounds=0).ratio >= 0.99 * least


def test_a_price_may_fail_where_no_episode_leads():
    class Half(ThresholdPolicy):
        def price(self, utilization):
            return np.where(utilization < 0.5, 1, np.where(utilization < 0.7, np.inf, np.nan))

    assert okp.stress(Half(BOUNDS), BOUNDS, max_weight=0.1, rounds=0).ratio == pytest.approx(1000, rel=1e-6)


def test_a_predictor_is_given_the_context(tmp_path):
    policy = LAECT(BOUNDS, 0.5, lambda history, context, gamma: 100 * context[0] + 10 * context[1])
    found = okp.stress(policy, BOUNDS, max_weight=0.05, context=[0.3, 0.1])
    assert found.ratio == pytest.approx(okp.stress(LAECT(BOUNDS, 0.5, 31), BOUNDS, max_weight=0.05).ratio)
    found.save(tmp_path / "worst.csv")
    assert okp.evaluate({"it": policy}, okp.load_traces(tmp_path / "worst.csv"))["it"].ratios == pytest.approx(
        found.ratio
    )


def test_under_the_true_price_the_finding_stands_beside_the_consistency():
    """At γ = 1 the bound of 2 is tight: half of the optimum may lie just below d*."""
    found = okp.stress(LAECT(BOUNDS, 1, Hindsight()), BOUNDS)
    assert 1.99 < found.ratio <= found.consistency == 2
    assert "the paper's consistency is 2 for small items" in str(found)


@pytest.mark.parametrize("told", [Hindsight(factor=0.5), Hindsight(noise=0.1), Hindsight("best"), 14], ids=repr)
def test_under_any_other_prediction_it_does_not(told):
    found = okp.stress(LAECT(BOUNDS, 0.5, told), BOUNDS, max_weight=0.2, rounds=0)
    assert found.consistency is None and "consistency" not in str(found)
