"""The audit of jobs and bookings."""

import json
import shlex

import gymnasium as gym
import numpy as np
import pytest
from plain_shield import KINDS, crowded
from reference import coin

import okp_gym as okp
from baselines import ECT, ConstantPrice, PrimalDual, Shielded, tuned_curve

SOURCES = {
    "jobs": okp.ClusterJobs(200),
    "flights": okp.Airline(2, 100),
    "nights": okp.Traces([crowded(seed, *KINDS[2], count=150) for seed in range(3)]),
    "hours on three resources": okp.Traces([crowded(seed, *KINDS[14], count=150) for seed in range(3)]),
}
NAMES = gym.make("OnlineKnapsackBookings-v0", source=SOURCES["hours on three resources"]).unwrapped.observation_names


def curve_for(source):
    return tuned_curve([source.sample(np.random.default_rng(seed)) for seed in range(3)], source.bounds)


def shielded(policy, source, alpha):
    return Shielded(policy, source.bounds, alpha=alpha, limits=okp.Limits.of(source))


def decision_in_the_environment(policy, source, situation):
    """With the load that the request met, and its largest share."""
    env = gym.make("OnlineKnapsackBookings-v0", source=source, clip=True)
    obs, _ = env.reset(options={"instance": situation.instance})
    for _ in range(situation.index):
        obs, *_ = env.step(int(policy(obs[None])[0]))
    return bool(policy(obs[None])[0]), obs[2] + obs[1]


@pytest.mark.parametrize("name", SOURCES)
def test_a_window_passes_and_is_no_longer_than_it_says(name):
    source = SOURCES[name]
    for policy in (shielded(curve_for(source), source, 0.3), ECT(source.bounds, 0.3)):
        found = okp.audit(policy, source, quick=True)
        assert found.fair and found.probes > 2000
        assert found.window == policy.fair_window
        assert not okp.audit(policy, source, 1, quick=True).fair


@pytest.mark.parametrize("name", ["jobs", "flights"])
def test_the_tuned_curve_fails_with_a_witness_that_replays(name):
    policy = curve_for(SOURCES[name])
    witness = okp.audit(policy, SOURCES[name], 0.9, quick=True).witness
    assert witness.accepted.density == pytest.approx(witness.rejected.density, rel=1e-12)
    assert witness.replay(policy) == (1, 0)


@pytest.mark.parametrize("column", ["progress", "stay", "lead", "share_2"])
def test_a_price_that_minds_the_time_the_duration_the_lead_or_a_resource_is_caught(column):
    source = SOURCES["hours on three resources"]
    place = NAMES.index(column)
    bar = 0.0 if column == "share_2" else 0.6

    def policy(obs):
        return obs[:, 0] > 0.3 + 0.1 * (obs[:, place] > bar)

    witness = okp.audit(policy, source, 0.5, quick=True).witness
    for situation, expected in ((witness.accepted, True), (witness.rejected, False)):
        accepted, load = decision_in_the_environment(policy, source, situation)
        assert (accepted, load <= 0.5) == (expected, True)
    assert "ahead" in str(witness)
    assert okp.audit(ConstantPrice(source.bounds, 3), source, quick=True).fair


@pytest.mark.slow
def test_a_lottery_passes_unless_its_odds_go_by_the_resource():
    source = SOURCES["flights"]
    assert okp.audit(coin(0.5), source, 0.5, quick=True).fair

    rng = np.random.default_rng(0)

    def biased(obs):
        return rng.random(len(obs)) < 0.3 + 0.4 * (obs[:, 9] + obs[:, 11] > 0)

    biased.memoryless = True
    found = okp.audit(biased, source, 0.5, quick=True)
    assert not found.fair and found.false_alarm_rate


def test_a_shields_witness_keeps_to_its_limits():
    source = SOURCES["nights"]
    policy = PrimalDual(source.bounds, okp.Limits.of(source), alpha=0.2)
    witness = okp.audit(policy, source, 0.9, quick=True).witness
    episodes = okp.Traces([witness.accepted.instance, witness.rejected.instance], source.bounds)
    assert okp.evaluate({"it": policy}, episodes, time_limit=0)["it"].guarantee == policy.competitive_ratio


def test_the_command_audits_a_spec_and_its_witness_replays(okp):
    data = ("--source", "airline:spokes=2,periods=50")
    assert "no violation found in" in okp("audit", *data, "--policy", "zcl:shield=true,alpha=0.5").stdout
    ran = okp("audit", *data, "--policy", "primal-dual:alpha=0.2", "--alpha", 0.9, "--out", "witness.csv", "--json")
    assert json.loads(ran.stdout)["fair"] is False
    replay = shlex.split(ran.stderr.split("with: okp")[1])
    (policy,) = json.loads(okp(*replay, "--no-audit", "--json").stdout)["policies"].values()
    assert policy["alpha"] == 0.2
