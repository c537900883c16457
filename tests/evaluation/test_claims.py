"""What a user's class states is claimed or refuted, and never proven. A true claim is never refuted."""

import math
import pickle

import numpy as np
import pytest
from reference import make

import okp_gym as okp
from baselines import (
    ECT,
    LAECT,
    ZCL,
    AugmentedPolicy,
    Bellman,
    ConstantPrice,
    Hindsight,
    Pacing,
    Shielded,
    ThresholdPolicy,
    UnderCTIF,
    under_wrappers,
)

BOUNDS = (1, 500)
SOURCE = okp.PowerLaw(200)
OPTIMAL = math.log(500) + 1
BOTH = ("window", "ratio")


def played(policy, source=SOURCE, episodes=20, **options):
    return okp.evaluate({"it": policy}, source, episodes, **options)["it"]


class Boast(ThresholdPolicy):
    fair_window = (0.0, 0.9)
    competitive_ratio = 1.01

    def finite_weight_ratio(self, max_weight):
        return 1.01

    def price(self, utilization):
        return 1 + 30 * utilization


class MyZCL(ThresholdPolicy):
    """Both claims are the paper's theorems, and the ratio is for small items."""

    fair_window = (0.0, 1 / OPTIMAL)
    competitive_ratio = OPTIMAL

    def price(self, utilization):
        return np.exp(OPTIMAL * utilization - 1)


class MyECT(ThresholdPolicy):
    fair_window = (0.0, 0.66)

    def finite_weight_ratio(self, max_weight):
        return ECT(BOUNDS, 0.66).finite_weight_ratio(max_weight)

    def price(self, utilization):
        return ECT(BOUNDS, 0.66).price(utilization)


class MyLAECT(AugmentedPolicy):
    def curve(self, utilization, prediction):
        return LAECT(self.bounds, self.gamma, 1).curve(utilization, prediction)

    def window(self, prediction):
        return LAECT(self.bounds, self.gamma, 1).window(prediction)

    @property
    def consistency(self):
        return 2 / self.gamma


def stating(policy, **claims):
    for name, claim in claims.items():
        setattr(policy, name, claim)
    return policy


def test_false_claims_are_refuted_and_lose_their_numbers(tmp_path):
    results = okp.evaluate({"it": Boast(BOUNDS), "ZCL": ZCL(BOUNDS)}, SOURCE, 20)
    results.save(tmp_path)
    for one in (results, okp.Results.load(tmp_path), pickle.loads(pickle.dumps(results))):
        assert one["it"].standing == dict.fromkeys(BOTH, "refuted")
        assert one["it"].claims == results["it"].claims and not one["it"].claims.window_is_proven
        assert one["ZCL"].standing == dict.fromkeys(BOTH, "proven")
        assert one["it"].guarantee is None and not one.summary()["claimed"].any()
        assert one.summary().loc["it", ["alpha", "competitive_ratio", "finite_weight_ratio"]].isna().all()
        assert "it: window refuted, ratio refuted." in repr(one) and "window refuted" in one._repr_html_()
    assert f"in episode {results['it'].ratios.argmax() + 1}." in results.notes[-1]


def test_a_claim_that_stands_keeps_its_number_and_is_no_guarantee():
    results = okp.evaluate({"it": MyECT(BOUNDS)}, SOURCE, 20)
    assert results["it"].standing == dict.fromkeys(BOTH, "claimed") == results.summary().attrs["standing"]["it"]
    assert results["it"].guarantee == results.summary()["finite_weight_ratio"].item() == pytest.approx(40.98, abs=0.01)
    assert results.summary()[["alpha", "claimed"]].to_numpy().tolist() == [[0.66, True]]
    assert "guarantee=none, claims=window claimed, ratio claimed" in repr(results["it"])


def test_a_window_is_held_to_its_own_range_whatever_is_counted():
    assert played(Boast(BOUNDS), alpha=0.0).standing["window"] == "refuted"
    honest = played(MyECT(BOUNDS), alpha=1.0)
    assert honest.violations.any() and honest.standing["window"] == "claimed"


class Reassigning(ECT):
    def __init__(self):
        super().__init__(BOUNDS, 0.5)
        self.competitive_ratio = 400


class Relabelled(Shielded):
    def __init__(self):
        super().__init__(ZCL(BOUNDS), BOUNDS, max_weight=0.05)
        self.competitive_ratio = 8


class OwnWindow(LAECT):
    def window(self, prediction):
        return 0, 0.01


@pytest.mark.parametrize(
    ("policy", "standing"),
    [
        (
            stating(lambda obs: obs[:, 0] >= 0, fair_window=(0, 1), competitive_ratio=500),
            dict.fromkeys(BOTH, "claimed"),
        ),
        (stating(Bellman(SOURCE), competitive_ratio=400), {"ratio": "claimed"}),
        (stating(ConstantPrice(BOUNDS, 1), fair_window=(0, 0.5)), {"window": "claimed"}),
        (stating(MyECT(BOUNDS), window_is_proven=True, claimed_promises=frozenset()), dict.fromkeys(BOTH, "claimed")),
        (stating(MyECT(BOUNDS), window_is_proven=False), {"ratio": "claimed"}),
        (Reassigning(), {"ratio": "claimed"}),
        (Relabelled(), {"ratio": "claimed"}),
        (OwnWindow(BOUNDS, 0.5, lambda *_: 14), {"window": "claimed"}),
        (MyLAECT(BOUNDS, 0.5, lambda *_: 14), {"window": "claimed"}),
        (UnderCTIF(MyECT(BOUNDS), BOUNDS, 0.3), {"ratio": "claimed"}),
        (UnderCTIF(Boast(BOUNDS), BOUNDS, 0.3), {"ratio": "refuted"}),
        (UnderCTIF(stating(lambda obs: obs[:, 2] < 0.1, blind_when_judged=True), BOUNDS, 0.3), {}),
        (under_wrappers(Boast(BOUNDS), okp.Shortlist(make(SOURCE))), {"window": "refuted"}),
        (under_wrappers(MyECT(BOUNDS), okp.Shortlist(make(SOURCE))), {"window": "claimed"}),
        (Shielded(Boast(BOUNDS), BOUNDS, alpha=0.3, max_weight=0.05), dict.fromkeys(BOTH, "proven")),
        (UnderCTIF(ZCL(BOUNDS), BOUNDS, 0.3), {"ratio": "proven"}),
        (type("Renamed", (ECT,), {"about": "mine"})(BOUNDS, 0.5), dict.fromkeys(BOTH, "proven")),
        (LAECT(BOUNDS, 0.5, Hindsight()), dict.fromkeys(BOTH, "proven")),
        (ConstantPrice(BOUNDS, 14), {"window": "proven"}),
        (Bellman(SOURCE, 0.5), {"window": "proven"}),
        (Pacing(BOUNDS, 14, 1), {}),
    ],
)
def test_only_this_projects_theorems_are_proven_however_a_promise_is_stated_or_wrapped(policy, standing):
    assert played(policy).standing == standing


@pytest.mark.parametrize(
    "act",
    [lambda obs: obs[:, 0] > obs[:, 2], lambda obs: obs[:, 0] > obs[:, 3], lambda obs: obs[:, 1] < 0.02],
    ids=["utilization", "time", "weight"],
)
@pytest.mark.parametrize("source", [SOURCE, okp.ClusterJobs(100)], ids=["items", "jobs"])
def test_an_unfair_function_is_refuted(act, source):
    assert played(stating(act, fair_window=(0, 1)), source, 5).standing == {"window": "refuted"}


class RandomCoin:
    """It draws a bias for each episode, and is fair, since the density is all that sways the odds."""

    fair_window = (0, 1)

    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        state = np.random.random(len(obs)) if state is None else state  # noqa: NPY002
        return np.random.random(len(obs)) < state, state  # noqa: NPY002


@pytest.mark.parametrize(
    "policy", [RandomCoin(), stating(lambda obs: abs(obs[:, 0] - 0.3) < 0.1, fair_window=(0, 1))], ids=["coin", "band"]
)
@pytest.mark.parametrize("seed", range(3))
def test_violations_alone_do_not_refute_a_window(policy, seed):
    one = played(policy, episodes=8, seed=seed)
    assert one.violations.any() and one.standing == {"window": "claimed"}


def test_rounding_at_a_windows_start_refutes_nothing():
    class Jump(ThresholdPolicy):
        fair_window = (0.8, 1)

        def price(self, utilization):
            return np.where(utilization < 0.8, 1, 20)

    episode = okp.Instance([0.7, 0.1, 0.01, 0.01], [0.7, 0.1, 0.01, 0.01])  # In floats, 0.7 + 0.1 < 0.8.
    one = played(Jump(BOUNDS), okp.Traces([episode], BOUNDS), 1)
    assert one.violations.tolist() == [1] and one.standing == {"window": "claimed"}


@pytest.mark.parametrize("max_weight", [0.002, 0.05, 0.3, 0.99])
def test_a_true_ratio_for_small_items_is_not_refuted_by_large_ones(max_weight):
    found = okp.stress(MyZCL(BOUNDS), BOUNDS, max_weight=max_weight, rounds=1)
    assert found.ratio > OPTIMAL and found.standing == {"ratio": "claimed"}
    replayed = okp.evaluate({"it": MyZCL(BOUNDS)}, okp.Traces([found.instance], BOUNDS))
    assert replayed["it"].standing["ratio"] == "claimed"
    assert replayed.summary()["competitive_ratio"].item() == OPTIMAL


def test_a_false_one_is_even_beside_a_true_one_for_large_items():
    policy = stating(MyZCL(BOUNDS), competitive_ratio=7.0)
    assert okp.stress(policy, BOUNDS, max_weight=0.001, rounds=0).standing == {"ratio": "refuted"}
    policy.finite_weight_ratio = lambda max_weight: 1e9
    assert okp.stress(policy, BOUNDS, max_weight=0.001, rounds=0).standing == {"ratio": "refuted"}


@pytest.mark.parametrize(("claim", "standing"), [(2.0, "claimed"), (1.1, "refuted")])
def test_a_ratio_in_expectation_is_not_refuted_by_chance(claim, standing):
    """It takes the only item half of the time, so OPT over its expected value is 2."""
    coin = stating(lambda obs: np.random.random(len(obs)) < 0.5, in_expectation=True)  # noqa: NPY002
    coin.finite_weight_ratio = lambda max_weight: claim
    one = played(coin, okp.Traces([okp.Instance([1], [0.01])] * 40, BOUNDS), 40)
    assert one.ratios.max() > 2 and one.standing == {"ratio": standing}
    assert one.guarantee == (claim if standing == "claimed" else None)


def test_an_upper_bound_on_the_optimum_refutes_nothing():
    """Of these like items, one price packs as many as fit, or nearly."""
    weights = np.random.default_rng(0).uniform(0.01, 0.05, 500)
    results = okp.evaluate(
        {"it": ConstantPrice(BOUNDS, 1)}, okp.Traces([okp.Instance(weights, weights)], BOUNDS), time_limit=0
    )
    assert not results.optimal.any()
    found = okp.solve(okp.Instance(weights, weights), 0).value / results["it"].values.item()
    policy = stating(lambda obs: obs[:, 0] >= 0, finite_weight_ratio=lambda max_weight: found)
    one = played(policy, okp.Traces([okp.Instance(weights, weights)], BOUNDS), 1, time_limit=0)
    assert one.ratios.item() > found * (1 + 1e-8) and one.standing == {"ratio": "claimed"}


def test_a_consistency_is_tested_only_under_the_true_price():
    boast = type("Boast", (MyLAECT,), {"consistency": 1.05})
    assert played(MyLAECT(BOUNDS, 1, Hindsight())).standing["consistency"] == "claimed"
    assert played(boast(BOUNDS, 1, Hindsight())).standing["consistency"] == "refuted"
    assert "claimed consistency is refuted" in str(okp.stress(boast(BOUNDS, 1, Hindsight()), BOUNDS, rounds=0))
    assert "consistency" not in played(boast(BOUNDS, 1, Hindsight(factor=3))).standing


def test_the_stress_test_says_what_became_of_a_claim():
    refuted, standing = (okp.stress(kind(BOUNDS), BOUNDS, max_weight=0.05, rounds=0) for kind in (Boast, MyECT))
    assert (refuted.standing, refuted.bound) == ({"ratio": "refuted"}, None)
    assert (standing.standing, standing.bound) == ({"ratio": "claimed"}, pytest.approx(40.98, abs=0.01))
    assert "claimed ratio is refuted" in str(refuted) and "claimed ratio of 40.99 still stands" in str(standing)
    assert "proven" not in f"{refuted} {standing}"


def test_the_audit_refutes_a_window_only_with_a_witness_inside_it():
    assert "claimed fair window [0, 0.9] is refuted" in str(okp.audit(Boast(BOUNDS), SOURCE, quick=True))
    assert okp.audit(Boast(BOUNDS), SOURCE, 0.5, quick=True).standing == {"window": "refuted"}
    wider = okp.audit(MyECT(BOUNDS), SOURCE, 1.0, quick=True)
    assert not wider.fair and wider.standing == {"window": "claimed"}
    assert okp.audit(ZCL(BOUNDS), SOURCE, 0.5, quick=True).standing == {}


def test_a_noisy_predictor_is_audited_under_one_prediction():
    rng = np.random.default_rng(0)
    for predictor in (Hindsight(noise=1), lambda *_: rng.uniform(2, 400)):
        found = okp.audit(MyLAECT(BOUNDS, 0.5, predictor), SOURCE, quick=True)
        assert (found.fair, found.spread, found.standing) == (True, 1, {"window": "claimed"})


@pytest.mark.parametrize("act", [lambda obs: obs[:, 0] > 0, lambda obs: obs[:, 0] >= 1])
@pytest.mark.parametrize("source", [okp.PowerLaw(bounds=(3, 70)), okp.ClusterJobs(100)], ids=["items", "jobs"])
def test_a_threshold_at_a_bound_is_not_refuted_by_rounding(act, source):
    assert okp.audit(stating(act, fair_window=(0, 1)), source, quick=True).fair


@pytest.mark.parametrize(
    ("claims", "message"),
    [
        ({"fair_window": 0.5}, "a start and an end"),
        ({"fair_window": (0.5, 0.1)}, "before its start"),
        ({"competitive_ratio": lambda: 3}, "not a method"),
        ({"finite_weight_ratio": 3}, "must be a method"),
    ],
)
def test_a_claim_of_another_form_is_refused(claims, message):
    with pytest.raises((TypeError, ValueError), match=message):
        played(stating(MyZCL(BOUNDS), **claims))


def test_a_policy_that_cannot_play_again_keeps_its_results():
    class Scripted:
        fair_window = (0, 1)
        actions = iter([1, 0])

        def predict(self, obs, state=None, episode_start=None, deterministic=True):
            return [next(self.actions) if obs[0, 1] else 0], None

    one = played(Scripted(), okp.Traces([okp.Instance([1, 2], [0.1, 0.1])], BOUNDS), 1)
    assert (one.values.tolist(), one.violations.tolist(), one.standing) == ([1], [1], {"window": "claimed"})


def test_a_slip_in_a_claim_does_not_pass_in_silence():
    class Slip(MyLAECT):
        @property
        def competitive_ratio(self):
            return self.bounds.U

        def window(self, prediction):
            return 0, self.gama

    with pytest.warns(UserWarning) as warned:
        assert played(Slip(BOUNDS, 0.5, 14)).standing == {}
    assert {str(one.message).split()[0] for one in warned} == {"Slip.competitive_ratio", "Slip.fair_window"}
    with pytest.raises(TypeError, match="consistency must be a number or a property"):
        played(type("Method", (MyLAECT,), {"consistency": lambda self: 2})(BOUNDS, 0.5, Hindsight()))


@pytest.mark.filterwarnings("error")
def test_a_property_that_passes_on_what_another_policy_lacks_is_no_slip():
    class Passing(ThresholdPolicy):
        fair_window = property(lambda self: Pacing(BOUNDS, 14, 1).fair_window)

        def price(self, utilization):
            return 14

    assert played(Passing(BOUNDS)).standing == {}
