import math

import numpy as np
import pytest
from reference import ALWAYS, EveryThird, stepped_value

import okp_gym as okp
from baselines import ECT, LAECT, ZCL, Bellman, ConstantPrice, Pacing, RandomizedZCL, Resolving, Shielded

BOUNDS, SOURCE = (1, 500), okp.PowerLaw(200)
DRAWN = SOURCE.sample(np.random.default_rng(0))
INSTANCE = okp.Instance(DRAWN.values * 80, DRAWN.weights * 80, capacity=80)
REQUESTS = list(zip(INSTANCE.values, INSTANCE.weights, strict=True))
POLICIES = [
    lambda: ECT(BOUNDS, 0.5),
    lambda: RandomizedZCL(BOUNDS, seed=3),
    lambda: Bellman(SOURCE),
    lambda: Resolving([DRAWN], BOUNDS),
    lambda: Shielded(Resolving([DRAWN], BOUNDS), BOUNDS, max_weight=0.05),
    lambda: Shielded(Pacing(BOUNDS, 9, 4), BOUNDS, max_weight=0.05),
    lambda: Shielded(ConstantPrice(BOUNDS, 2), BOUNDS, alpha=0.2, price=6),
    lambda: Shielded(Bellman(SOURCE), BOUNDS),
    lambda: Shielded(EveryThird(), BOUNDS),
    lambda: Shielded(ConstantPrice(BOUNDS, 2), BOUNDS, alpha=0.2, price=6, max_weight=0.05),
    lambda: Shielded(ConstantPrice(BOUNDS, 60), BOUNDS, max_weight=0.05),
    lambda: Shielded(Bellman(SOURCE), BOUNDS, max_weight=0.05),
    lambda: Shielded(EveryThird(), BOUNDS, max_weight=0.05),
]


@pytest.mark.parametrize("build", POLICIES)
def test_decisions_are_the_environments_and_follow_the_price_quoted(build):
    desk = okp.Admission(build(), 80, horizon=200)
    for value, weight in REQUESTS:
        decision = desk.offer(value, weight)
        assert decision.price is None or decision.accepted == (value / weight >= decision.price)
    assert desk.value == stepped_value(build(), INSTANCE, BOUNDS)


@pytest.mark.parametrize("build", [*POLICIES, lambda: RandomizedZCL(BOUNDS)])
def test_a_restored_state_goes_on_as_the_original(build, tmp_path):
    desk = okp.Admission(build(), 80, horizon=200)
    for request in REQUESTS[:70]:
        desk.offer(*request)
    desk.save(tmp_path / "state.json")
    twin = okp.Admission.restore(tmp_path / "state.json", build())
    assert [twin.offer(*request) for request in REQUESTS[70:]] == [desk.offer(*request) for request in REQUESTS[70:]]
    assert (twin.value, twin.utilization, twin.offers) == (desk.value, desk.utilization, 200)


def test_the_price_is_in_the_users_units():
    desk = okp.Admission(ZCL((2, 200)), capacity=10)
    desk.offer(1000, 5)
    assert desk.price() == pytest.approx((100 * math.e) ** 0.5 * 2 / math.e)
    assert desk.offer(1200, 6) == (False, math.inf, False)


def test_the_predictor_gets_the_context():
    assert okp.Admission(LAECT(BOUNDS, 1, lambda history, context, gamma: context[0]), context=[42]).price() == 42


def test_mistakes_are_refused_and_change_nothing(tmp_path):
    desk = okp.Admission(ECT(BOUNDS, 0.5))
    for request in ((-1, 0.1), (1, -1), (math.nan, 0.1), (900, 0.1)):
        with pytest.raises(ValueError, match=r"must be|outside the bounds"):
            desk.offer(*request)
    assert desk.offers == 0
    desk.save(tmp_path / "state.json")
    with pytest.raises(ValueError, match="another policy"):
        okp.Admission.restore(tmp_path / "state.json", ECT(BOUNDS, 0.6))
    with pytest.raises(ValueError, match="bounds"):
        okp.Admission(ALWAYS)
    with pytest.raises(ValueError, match="horizon"):
        okp.Admission(Bellman(SOURCE)).offer(1, 0.1)


def test_restoring_shows_a_function_the_requests_that_it_refused(tmp_path):
    def takes_every_third():
        seen = []

        def act(obs):
            seen.append(obs)
            return np.full(len(obs), len(seen) % 3 == 0)

        return act

    desk = okp.Admission(takes_every_third(), bounds=BOUNDS)
    assert [desk.offer(1, 0.01).accepted for _ in range(5)] == [False, False, True, False, False]
    desk.save(tmp_path / "state.json")
    assert okp.Admission.restore(tmp_path / "state.json", takes_every_third()).offer(1, 0.01).accepted


def test_restoring_keeps_the_refusals_that_the_shield_remembers(tmp_path):
    """Refused items still count toward the optimum, so after a run of them the shield must take the next."""
    policy = Shielded(ConstantPrice(BOUNDS, 500), BOUNDS, max_weight=0.05)
    requests = [(500 * 0.05, 0.05)] + [(240 * 0.05, 0.05)] * 30
    whole = okp.Admission(policy)
    expected = [whole.offer(*request).accepted for request in requests]
    assert expected[:2] == [True, False] and any(expected[2:])
    desk = okp.Admission(policy)
    for request, accepted in zip(requests, expected, strict=True):
        desk.save(tmp_path / "state.json")
        desk = okp.Admission.restore(tmp_path / "state.json", policy)
        assert desk.offer(*request).accepted == accepted
