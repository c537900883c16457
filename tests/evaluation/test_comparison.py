import math
import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import ALWAYS, NEVER, EveryThird, Rule, make, of_densities, step_through
from stable_baselines3 import PPO

import okp_gym as okp
from baselines import ECT, LAECT, ZCL, ConstantPrice, Hindsight, RandomizedZCL, Shielded, ThresholdPolicy, UnderCTIF

BOUNDS = (1, 500)


class Wavy(ThresholdPolicy):
    def price(self, utilization):
        return 6 + 5 * np.sin(20 * utilization)


class OneAtATime(ThresholdPolicy):
    def price(self, utilization):
        return 2 if utilization < 0.5 else math.exp(4 * utilization)


class Contrary(ZCL):
    def predict(self, *arguments, **options):
        actions, state = super().predict(*arguments, **options)
        return 1 - actions, state


class Dearer(ZCL):
    def price(self, utilization):
        return 2 * super().price(utilization)


POLICIES = [
    lambda: ZCL(BOUNDS),
    lambda: ECT(BOUNDS, 0.5),
    lambda: LAECT(BOUNDS, 0.5, 6),
    lambda: RandomizedZCL(BOUNDS, seed=2),
    lambda: Wavy(BOUNDS),
    lambda: OneAtATime(BOUNDS),
    lambda: Contrary(BOUNDS),
    lambda: Dearer(BOUNDS),
    EveryThird,
    lambda: Rule(lambda level, weight, z, time: level > 0.4 * (1 - time)),
    lambda: Shielded(Wavy(BOUNDS), BOUNDS, alpha=0.2, price=5),
    lambda: Shielded(RandomizedZCL(BOUNDS, seed=2), BOUNDS),
    lambda: Shielded(EveryThird(), BOUNDS),
]
SOURCES = [okp.PowerLaw(60, max_weight=0.2), okp.Drifting(40, max_weight=1), okp.NonDecreasing(steps=6, batch=30)]


@pytest.mark.slow
@settings(max_examples=150)
@given(st.sampled_from(POLICIES), st.sampled_from(SOURCES), st.booleans(), st.integers(0, 10**6))
def test_evaluate_gives_what_stepping_gives(build, source, horizon, seed):
    env, policy = make(source, reveal_horizon=horizon), build()
    stepped = [step_through(env, policy, seed=None if k else seed)[-1]["value"] for k in range(4)]
    assert okp.evaluate({"it": build()}, source, 4, seed, reveal_horizon=horizon)["it"].values.tolist() == stepped


def test_a_threshold_policy_is_asked_once_an_acceptance_and_not_once_an_item():
    class Counted(ThresholdPolicy):
        calls = 0

        def price(self, utilization):
            self.calls += 1
            return 20

    okp.evaluate({"it": (policy := Counted(BOUNDS))}, okp.PowerLaw(2000), 50)
    assert policy.calls < 100


def test_a_model_plays_bare_or_with_the_columns_of_its_wrapper():
    wrappers = [
        (lambda env: env, lambda model: model),
        (
            lambda env: okp.CTIFPenalty(env, 0.5, enforce=True),
            lambda model: UnderCTIF(model, BOUNDS, 0.5, enforce=True),
        ),
        (lambda env: okp.Shield(env, alpha=0.2, price=9), lambda model: Shielded(model, BOUNDS, alpha=0.2, price=9)),
    ]
    source = okp.PowerLaw(100)
    for wrap, adapt in wrappers:
        env = wrap(make(source))
        model = PPO("MlpPolicy", env, seed=3)
        stepped = [step_through(env, model, seed=None if k else 0)[-1]["value"] for k in range(3)]
        assert okp.evaluate({"it": adapt(model)}, source, 3)["it"].values.tolist() == stepped
    with pytest.raises(ValueError, match="Shielded"):
        okp.evaluate({"it": model}, source)


def test_each_instance_is_solved_once_whatever_the_policies_and_shuffles(monkeypatch):
    solved, solve = [], okp.problem.solvers.optimum.solve
    monkeypatch.setattr(okp.problem.solvers.optimum, "solve", lambda *arguments: solved.append(1) or solve(*arguments))
    rng = np.random.default_rng(0)
    traces = okp.Traces([okp.PowerLaw().sample(rng) for _ in range(3)], BOUNDS, shuffle=True)
    results = okp.evaluate({"a": ZCL(BOUNDS), "b": LAECT(BOUNDS, 0.5, Hindsight())}, traces, 30)
    assert len(solved) == 3
    assert len(set(results["a"].values)) == 30
    assert results["b"].claims.oracle


def test_generated_episodes_are_not_all_held():
    alive, counts = weakref.WeakSet(), []

    class Watched(okp.PowerLaw):
        def sample(self, rng):
            alive.add(instance := super().sample(rng))
            counts.append(len(alive))
            return instance

    okp.evaluate({"it": ZCL(BOUNDS)}, Watched(items=3), 15_000)
    assert len(counts) == 15_000
    assert max(counts) < 7000


def test_a_predictor_gets_earlier_episodes_and_context_and_never_the_items():
    def run(third):
        asked = []

        def predictor(history, context, gamma):
            asked.append(([float(episode.densities[0]) for episode in history], context.tolist(), gamma))
            return 5

        instances = [of_densities([d], 0.5, context=[i]) for i, d in enumerate((2, 3, third))]
        okp.evaluate({"it": LAECT(BOUNDS, 0.5, predictor)}, okp.Traces(instances, BOUNDS), 4)
        return asked

    assert run(4)[:3] == run(400)[:3] == [([], [0], 0.5), ([2], [1], 0.5), ([2, 3], [2], 0.5)]
    assert run(4)[3] == ([3, 4], [0], 0.5)  # The first trace again, without itself in its history.


@pytest.fixture
def by_hand():
    """Taking the first item gives ratios 1, 2, 4 and 1. Price 3 gives infinity, infinity, 1 and 1."""
    pairs = [(2, 2), (1, 2), (2, 8), (4, 4)]
    source = okp.Traces([of_densities(pair, 1.0, name=f"=t{i}") for i, pair in enumerate(pairs)], BOUNDS)
    return okp.evaluate({"first": ALWAYS, "=price": ConstantPrice(BOUNDS, 3)}, source, acceptance_maps=True)


def test_the_summary_by_hand(by_hand):
    first, price = by_hand.summary().to_dict("records")
    assert [first[key] for key in ("mean", "median", "p95", "worst", "infinite")] == [2, 1.5, 4, 4, 0]
    assert (first["share_of_optimum"], price["share_of_optimum"]) == (9 / 16, 12 / 16)
    assert (price["mean"], price["worst"], price["infinite"], price["difference"]) == (math.inf, math.inf, 2, math.inf)
    assert by_hand.to_frame().ratio.tolist() == [1, 2, 4, 1, math.inf, math.inf, 1, 1]
    assert any("too much for the small-item theorems" in note for note in by_hand.notes)
    assert by_hand["=price"].acceptance.sum(axis=(1, 2)).tolist() == [2, 7]


def test_intervals_match_the_normal_approximation_and_pairing_narrows_them():
    results = okp.evaluate({"a": ZCL(BOUNDS), "b": ECT(BOUNDS, 0.33)}, okp.PowerLaw(), 1500)
    row, paired = results.summary().loc["b"], results.difference("b", "a")
    assert row.mean_high - row.mean_low == pytest.approx(3.92 * results["b"].ratios.std() / 1500**0.5, rel=0.12)
    assert paired.mean == pytest.approx(results["b"].ratios.mean() - results["a"].ratios.mean())
    assert paired.high - paired.low < (row.mean_high - row.mean_low) / 2


def test_results_are_saved_whole_and_safe_for_a_spreadsheet(by_hand, tmp_path):
    by_hand.save(tmp_path)
    loaded = okp.Results.load(tmp_path)
    assert loaded.to_frame().equals(by_hand.to_frame())
    assert loaded.summary().equals(by_hand.summary())
    assert (loaded.notes, loaded["=price"].claims) == (by_hand.notes, by_hand["=price"].claims)
    assert "\n'=price," in (text := (tmp_path / "episodes.csv").read_text())
    assert ",=" not in text


def test_where_nothing_can_be_packed_the_ratio_is_one():
    source = okp.Traces([okp.Instance([1], [2]), okp.Instance([1], [1])])
    results = okp.evaluate({"never": NEVER, "oracle": LAECT(source.bounds, 1, Hindsight())}, source)
    assert (results["never"].ratios.tolist(), results["oracle"].ratios.tolist()) == ([1, math.inf], [1, 1])


def test_clipping_voids_the_guarantees():
    results = okp.evaluate({"it": ZCL(BOUNDS)}, okp.Traces([of_densities([900], 0.01)], BOUNDS, clip=True))
    assert "Guarantees are void" in results.notes[0]
    assert results["it"].claims.competitive_ratio is None


@pytest.mark.parametrize(
    ("policies", "message"),
    [
        ({"it": ZCL((1, 100))}, "built for bounds"),
        ({"it": ZCL}, "predict"),
        ({}, "map names"),
        ({"it": Rule(lambda level, *_: level * 0 + 2)}, "not 2"),
        ({"it": Rule(lambda *_: 1)}, "one for each"),
        ({"it": type("Broken", (Wavy,), {"price": lambda *_: math.nan})(BOUNDS)}, "NaN"),
    ],
)
def test_mistakes_are_named(policies, message):
    with pytest.raises((ValueError, TypeError), match=message):
        okp.evaluate(policies, okp.PowerLaw(), 3)
