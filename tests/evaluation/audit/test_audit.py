import math

import numpy as np
import pytest
from reference import ALWAYS, Rule, coin, make, step_through

import okp_gym as okp
from baselines import ECT, LAECT, ZCL, ConstantPrice, Hindsight, RandomizedZCL, Shielded, ThresholdPolicy

BOUNDS, SOURCE = (1, 500), okp.PowerLaw()


class Grudge:
    """Refuses whatever follows an item at U."""

    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        level = np.asarray(obs)[..., 0]
        return (level > (0.3 if state is None else 0.3 + state)).astype(int), level > 0.999


class Wobble(ThresholdPolicy):
    def price(self, utilization):
        return 14 * (1 + 0.001 * utilization)


FALLING = Rule(lambda level, weight, z, time: level >= 0.5 - 0.2 * time)
BY_WEIGHT = Rule(lambda level, weight, *_: (level >= 0.4) & (weight < 0.03))


@pytest.mark.slow
@pytest.mark.parametrize(
    "policy",
    [
        ECT(BOUNDS, 0.66),
        LAECT(BOUNDS, 0.5, 20),
        LAECT(BOUNDS, 0.5, Hindsight()),
        RandomizedZCL(BOUNDS),
        RandomizedZCL(BOUNDS, seed=1),
        ConstantPrice(BOUNDS, 14),
        coin(0.3),
        coin(lambda level, *_: level),
        *(Shielded(inner, BOUNDS, alpha=0.33, price=14) for inner in (FALLING, Grudge(), coin(0.5))),
    ],
)
def test_fair_policies_pass_in_their_windows(policy):
    found = okp.audit(policy, SOURCE)
    assert found.fair
    assert found.probes > 2000
    assert f"no violation found in {found.probes:,} probes" in str(found)


@pytest.mark.slow
@pytest.mark.parametrize("policy", [RandomizedZCL(BOUNDS), coin(0.3)])
def test_fair_random_policies_pass_in_a_window_that_starts_late(policy):
    found = okp.audit(policy, SOURCE, 0.3, start=0.5)
    assert (found.fair, found.false_alarm_rate, found.longest_window) == (True, 0.001, (0, 1))
    assert found.probes > 2000


@pytest.mark.slow
@pytest.mark.parametrize("policy", [ZCL(BOUNDS), FALLING, BY_WEIGHT, Grudge(), Wobble(BOUNDS)])
def test_unfair_policies_fail_with_a_witness_that_replays_in_the_environment(policy):
    witness = okp.audit(policy, SOURCE, 0.5).witness
    assert witness.replay(policy) == (1, 0)
    assert witness.accepted.density == pytest.approx(witness.rejected.density, rel=1e-12)
    for situation, accepted in ((witness.accepted, True), (witness.rejected, False)):
        values = [0] + [
            info["value"] for info in step_through(make(), policy, options={"instance": situation.instance})
        ]
        assert (values[situation.index + 1] > values[situation.index]) == accepted
        assert situation.utilization + situation.instance.weights[situation.index] <= 0.5 + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(
    "policy",
    [
        coin(lambda level, weight, z, time: 0.6 - 0.3 * time),
        coin(lambda level, weight, z, time: 0.7 - 0.3 * z),
        coin(lambda level, weight, *_: 0.4 + 0.2 * (weight > 0.01)),
        Shielded(coin(0.5), BOUNDS),
    ],
)
def test_unequal_odds_are_found(policy):
    found = okp.audit(policy, SOURCE, 1)
    first, second = found.witness.replay(policy, 2000)
    assert first > second + 0.05
    assert found.longest_window.alpha < 1


@pytest.mark.slow
def test_false_alarms_are_no_more_frequent_than_stated():
    alarms = sum(not okp.audit(coin(0.5, seed), SOURCE, 1, seed=seed, false_alarm_rate=0.1).fair for seed in range(12))
    assert alarms <= 4  # Five or more of twelve has a probability below 0.005.


@pytest.mark.slow
@pytest.mark.parametrize("source", [SOURCE, okp.CloudJobs(), okp.PowerLaw(20, (1, 5))])
def test_the_longest_window_recovers_alpha(source):
    low, high = bounds = source.bounds
    for policy, alpha in (
        (ZCL(bounds), 1 / (math.log(high / low) + 1)),
        (ECT(bounds, 0.5), 0.5),
        (ECT(bounds, 0.9), 0.9),
    ):
        assert okp.audit(policy, source, 1).longest_window == pytest.approx((0, alpha), abs=0.02)


def test_stress_breaks_a_constant_price_but_not_its_shielded_self(tmp_path):
    policy = ConstantPrice(BOUNDS, 14)
    assert okp.stress(policy, BOUNDS).ratio == math.inf
    shielded = Shielded(policy, BOUNDS)
    found = okp.stress(shielded, BOUNDS)
    assert shielded.competitive_ratio < found.ratio <= found.bound
    assert found.instance.weights.max() <= 0.01
    found.save(tmp_path / "worst.csv")
    assert okp.evaluate({"it": shielded}, okp.load_traces(tmp_path / "worst.csv"))["it"].ratios[0] == found.ratio


def test_stress_finds_the_known_worst_cases():
    assert okp.stress(ALWAYS, BOUNDS, rounds=1).ratio == pytest.approx(500, rel=0.02)
    found = okp.stress(RandomizedZCL((1, 20)), (1, 20), rounds=1)
    assert found.plays > 1
    assert found.ratio == pytest.approx(math.log(20) + 1, rel=0.25)


@pytest.mark.parametrize(("start", "alpha"), [(0, 0.5), (0.4, 0.3), (0.5, 0.05)])
def test_the_spread_is_nearly_the_rise_of_the_price_across_the_window(start, alpha):
    def phi(z):
        return max((500 * math.e) ** z / math.e, 1)

    rise = phi(start + alpha) / phi(start)
    found = okp.audit(ZCL((1, 500)), okp.PowerLaw(), alpha, start)
    assert 0.95 * rise <= found.spread <= rise
    assert "the highest density rejected there" in str(found)


def test_one_price_has_a_spread_of_1_and_a_random_one_has_none():
    assert okp.audit(ConstantPrice((1, 500), 14), okp.PowerLaw(), quick=True).spread == 1
    assert okp.audit(ECT((1, 500), 0.66), okp.PowerLaw(), quick=True).spread == 1
    assert okp.audit(RandomizedZCL((1, 500)), okp.PowerLaw(), quick=True).spread is None
