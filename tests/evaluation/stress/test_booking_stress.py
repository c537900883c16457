import json
import math
import shlex
from dataclasses import replace

import numpy as np
import pytest
from plain_shield import crowded, fractional_optimum, requests_of

import okp_gym
from baselines import ZCL, ConstantPrice, PrimalDual, Shielded, tuned_curve
from okp_gym import Limits, Traces, evaluate, load_traces, stress
from okp_gym.evaluation.stress.adversaries import Trial
from okp_gym.evaluation.stress.allowed_requests import AllowedRequests, greedy_value
from okp_gym.evaluation.stress.booking_adversaries import families, variations
from okp_gym.guards.breaches import breaks_limits
from okp_gym.problem.ranges import breaks_bounds
from okp_gym.problem.shapes import Shape
from train.experiments.evidence import with_evidence

BOUNDS = okp_gym.Bounds(2, 40)
CASES = {
    "jobs on a grid": (Limits(0.1, 200, grid=0.1, min_duration=0.25), False),
    "jobs": (Limits(0.13, 200, min_duration=0.7), False),
    "hotel": (Limits(0.05, 280, grid=1), True),
    "network": (Limits(0.1, 80, max_price_by_size=40, resources=4), False),
    "cluster": (Limits(0.3, 900, max_price_by_size=300, min_duration=1, resources=3), True),
    "one stay": (Limits(0.6, 6, min_duration=3, resources=2), True),
}
ROOMY = list(CASES)[:-1]


def stressed(policy, case, **options):
    limits, ahead = CASES[case]
    return stress(policy, BOUNDS, limits=limits, booked_ahead=ahead, **{"rounds": 2} | options)


@pytest.mark.parametrize("case", CASES)
def test_every_instance_keeps_to_the_bounds_and_the_limits(case):
    limits, ahead = CASES[case]
    allowed = AllowedRequests(BOUNDS, limits, ahead)
    rng = np.random.default_rng(0)
    instances = list(families(allowed))
    for _ in range(20):
        parent = instances[rng.integers(len(instances))]
        instances += variations(Trial(1.0, parent, rng.random(len(parent)) < 0.5), allowed, rng)
    for instance in instances:
        assert Shape.of(instance) == allowed.shape
        assert not breaks_bounds(instance, BOUNDS, clip=False)
        assert not breaks_limits(instance, limits, clip=False)
    assert ahead == any(one.booked is not None and (one.booked < one.arrivals).any() for one in instances)
    for instance in instances[::25]:
        assert greedy_value(instance) <= fractional_optimum(requests_of(instance)) * (1 + 1e-6)


@pytest.mark.parametrize("case", CASES)
def test_a_high_price_packs_nothing(case):
    found = stressed(ConstantPrice(BOUNDS, 10), case)
    assert (found.ratio, len(found.instance), found.bound, found.lower_bound) == (math.inf, 1, None, None)
    assert str(found).endswith("infinite (nothing packed); no proven bound within these limits")


@pytest.mark.parametrize("case", ROOMY)
def test_accepting_everything_sells_for_the_least_what_was_worth_the_most(case):
    limits, _ = CASES[case]
    shortest = 0.3 if case == "jobs on a grid" else limits.min_duration or 1
    assert stressed(ConstantPrice(BOUNDS, 0), case).ratio >= limits.max_price / (BOUNDS.low * shortest)


def test_a_speck_shuts_out_a_request_for_a_whole_resource():
    assert stress(ConstantPrice(BOUNDS, 0), BOUNDS, limits=Limits(1, 40, grid=1), rounds=0).ratio > 1e6


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_shield_with_a_window_is_never_driven_past_its_ratio(case):
    limits, _ = CASES[case]
    for price in (0, 50):
        policy = Shielded(ConstantPrice(BOUNDS, price), BOUNDS, alpha=(1 - limits.max_weight) / 2, limits=limits)
        found = stressed(policy, case, rounds=2)
        assert 1 < found.ratio <= found.bound == policy.competitive_ratio


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_shield_is_driven_near_its_ratio_and_never_past_it(case, tmp_path):
    limits, _ = CASES[case]
    advisers = [ConstantPrice(BOUNDS, 0), ConstantPrice(BOUNDS, 50), lambda obs: obs[:, 0] < obs[:, 3]]
    policies = [PrimalDual(BOUNDS, limits), *(Shielded(advice, BOUNDS, limits=limits) for advice in advisers)]
    ratios = []
    for policy in policies:
        found = stressed(policy, case, rounds=4)
        assert found.ratio <= found.bound == policy.competitive_ratio
        found.save(tmp_path / "worst.csv")
        replayed = evaluate({"it": policy}, load_traces(tmp_path / "worst.csv"))["it"]
        assert replayed.ratios[0] == pytest.approx(found.ratio, rel=1e-12)
        ratios.append(found.ratio)
    if case in ROOMY:
        assert max(ratios) > policies[0].competitive_ratio / 2


def test_a_random_policy_is_estimated_from_many_plays():
    found = stressed(lambda obs: np.full(len(obs), 0.5), "cluster", deterministic=False, rounds=0)
    assert found.plays > 100
    assert 2 < found.ratio < math.inf


def test_the_kind_of_request_follows_the_policy():
    traces = Traces([crowded(0, 1, "grid", True)])
    limits = Limits.of(traces)
    for_bookings = tuned_curve(traces, traces.bounds)
    assert stress(for_bookings, traces.bounds, limits=limits, rounds=0).instance.booked is not None
    found = stress(Shielded(ZCL(traces.bounds), traces.bounds, limits=limits), traces.bounds, rounds=0)
    assert (found.limits, found.max_weight, found.instance.booked) == (limits, limits.max_weight, None)
    with pytest.raises(ValueError, match="give it limits=") as refusal:
        stress(for_bookings, traces.bounds)
    assert ". " not in str(refusal.value)


HOTEL, _ = CASES["hotel"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": replace(HOTEL, max_weight=0.06)}, "may not go beyond"),
        ({"limits": replace(HOTEL, max_price=300)}, "may not go beyond"),
        ({"limits": replace(HOTEL, grid=1.5)}, "may not go beyond"),
        ({"limits": replace(HOTEL, grid=None, min_duration=1)}, "may not go beyond"),
        ({"limits": replace(HOTEL, resources=2)}, "1 resource"),
        ({"limits": replace(HOTEL, max_price=1)}, "no request keeps to both"),
        ({"limits": replace(HOTEL, max_weight=1e-6)}, "at least 0.0001"),
        ({"limits": Limits(0.05, 40), "booked_ahead": True}, "need a min_duration or a grid"),
        ({"max_weight": 0.02}, "one of the limits"),
    ],
)
def test_what_cannot_be_searched_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        stress(PrimalDual(BOUNDS, HOTEL), BOUNDS, **options)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [(1, "free", False), (1, "grid", True), (3, None, False), (2, "grid", True)])
@pytest.mark.parametrize("spec", ["zcl", "constant:price=0,shield=true", "zcl:shield=true,ratio=1e6", "primal-dual"])
def test_the_command_prints_how_to_replay_its_ratio(okp, kind, spec):
    Traces([crowded(1, *kind)]).save("log.csv")
    ran = okp("stress", "--traces", "log.csv", "--policy", spec, "--rounds", 1, "--out", "worst.csv", "--json")
    found = json.loads(ran.stdout)
    assert (found["limits"]["resources"], found["lower_bound"]) == (kind[0], None)
    assert load_traces("worst.csv").shape == load_traces("log.csv").shape
    command = shlex.split(ran.stderr.split("with: okp")[1])
    (policy,) = json.loads(okp(*command, "--no-audit", "--json").stdout)["policies"].values()
    assert float(policy["worst"]) == pytest.approx(float(found["ratio"]), rel=1e-12)
    assert policy["competitive_ratio"] == found["bound"]


class Unstated:
    """A generator that does not know its limits."""

    bounds = (1, 61)

    def sample(self, rng):
        return crowded(rng.integers(100), 2, "grid", True)


@pytest.mark.parametrize("source", [okp_gym.Airline(2, 60), okp_gym.ClusterJobs(items=100), Unstated()])
def test_a_policy_without_a_guarantee_gets_the_episode_that_shows_it(source):
    policies = {"all": ConstantPrice(source.bounds, 0), "high": ConstantPrice(source.bounds, source.bounds[1])}
    if not isinstance(source, Unstated):
        policies["safe"] = PrimalDual(source.bounds, Limits.of(source))
    plain = evaluate(policies, source, 2, time_limit=0)
    results, witnesses = with_evidence(plain, policies, source)
    assert results.notes == plain.notes
    unfair = ["3-safe-unfair.csv"] if "safe" in policies else []  # Its price rises with the load.
    assert list(witnesses) == ["1-all-worst.csv", "2-high-worst.csv", *unfair]
    assert results["high"].evidence.worst_ratio == math.inf
    evidence = results["all"].evidence
    witness = witnesses["1-all-worst.csv"]
    assert witness.shape == results.shape
    assert max(witness.max_weight, results.max_weight) <= evidence.max_weight
    assert evaluate(policies, witness)["all"].ratios[0] == pytest.approx(evidence.worst_ratio)
    assert evidence.worst_ratio >= source.bounds[1] / source.bounds[0]
