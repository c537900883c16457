"""An interval narrows only with independent evidence, and covers the true mean."""

import itertools
import math
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from scipy import stats
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import okp_gym as okp
from baselines import ECT, LAECT, ZCL, ConstantPrice, under_wrappers
from okp_gym import plots
from okp_gym.evaluation.results.groups import groups_of
from okp_gym.evaluation.results.intervals import difference_over_seeds, over_seeds
from okp_gym.evaluation.results.policy_results import Evidence
from okp_gym.evaluation.results.seeds import as_one
from okp_gym.problem import Window
from train import write_report

BOUNDS = (1, 500)
SOURCE = okp.PowerLaw(100)
TRACES = okp.Traces(itertools.islice(map(SOURCE.sample, itertools.repeat(np.random.default_rng(0))), 20), BOUNDS)
TWO = {"ZCL": ZCL(BOUNDS), "ECT": ECT(BOUNDS, 0.66)}
ENDS = ["mean_low", "mean_high", "difference_low", "difference_high"]
RUNS = 1000


def prices(*numbers):
    return [ConstantPrice(BOUNDS, number) for number in numbers]


def test_a_trace_counts_once_however_it_is_repeated():
    once = okp.evaluate(TWO, TRACES).summary()[ENDS]
    copies = okp.Traces([okp.Instance(one.values, one.weights) for one in [*TRACES] * 10], BOUNDS)
    for repeated in (okp.evaluate(TWO, TRACES, 720), okp.evaluate(TWO, TRACES, 30), okp.evaluate(TWO, copies)):
        np.testing.assert_allclose(repeated.summary()[ENDS], once)


def test_shuffles_of_a_trace_count_once_by_their_mean():
    results = okp.evaluate(TWO, okp.Traces(TRACES, BOUNDS, shuffle=True), 200)
    means = results["ZCL"].ratios.reshape(10, 20).mean(axis=0)
    assert tuple(results.summary().loc["ZCL", ENDS[:2]]) == pytest.approx(
        stats.ttest_1samp(means, 0).confidence_interval()
    )


def test_a_streams_episodes_count_by_blocks_and_too_few_give_no_interval():
    results = okp.evaluate(TWO, okp.Drifting(50), 200)
    gaps = (results["ECT"].ratios - results["ZCL"].ratios).reshape(4, 50).mean(axis=1)
    assert results.difference("ECT", "ZCL")[1:] == pytest.approx(stats.ttest_1samp(gaps, 0).confidence_interval())
    for source in (okp.Drifting(50, persistence=1), okp.Drifting(50, persistence=0.99)):
        few = okp.evaluate(TWO, source, 200)
        assert few.summary()[ENDS].isna().all(axis=None)
        assert "too few for an interval" in few.notes[-1]
    assert groups_of(okp.Drifting(persistence=0), 200).numbers is None


def test_traces_keep_their_blocks_in_a_slice_and_when_replayed():
    dependent = okp.Traces(TRACES, BOUNDS, block_length=5)[:10]
    assert groups_of(dependent, 15).numbers.tolist() == [0] * 5 + [1] * 5 + [0] * 5
    text = gym.make("OnlineKnapsack-v0", source=dependent).spec.to_json()
    assert gym.make(EnvSpec.from_json(text)).source.block_length == 5


def welch(mean, *samples):
    variances = [np.var(sample, ddof=1) / len(sample) for sample in samples]
    freedom = sum(variances) ** 2 / sum(v**2 / (len(x) - 1) for v, x in zip(variances, samples, strict=True))
    return pytest.approx((mean, *stats.t.interval(0.95, freedom, mean, math.sqrt(sum(variances)))))


def test_a_list_is_one_learner_whose_interval_allows_for_seeds_and_episodes():
    seeds = {"A": prices(2.8, 3, 3.2), "B": prices(1.5, 2.5, 3.5, 5)}
    results = okp.evaluate(seeds | TWO, SOURCE, 60)
    a, b = ([okp.evaluate({"": one}, SOURCE, 60)[""].ratios for one in own] for own in seeds.values())
    zcl = results["ZCL"].ratios
    assert list(results) == ["A", "B", "ZCL", "ECT"]
    np.testing.assert_array_equal([one.ratios for one in results["A"].seeds], a)
    np.testing.assert_allclose(results["A"].ratios, np.mean(a, axis=0))
    row = results.summary().loc["A"]
    assert (row["mean"], row.mean_low, row.mean_high) == welch(np.mean(a), np.mean(a, 0), np.mean(a, 1))
    assert (row.episodes, row.seeds, row.worst) == (60, 3, np.max(a))
    assert results.difference("A", "ZCL") == welch(np.mean(a) - zcl.mean(), np.mean(a, 0) - zcl, np.mean(a, 1))
    gaps = np.mean(a, 0) - np.mean(b, 0)
    assert results.difference("A", "B") == welch(gaps.mean(), gaps, np.mean(a, 1), np.mean(b, 1))
    assert results.difference("A", "A") == (0, 0, 0)
    assert len(results.to_frame()) == 4 * 60


def test_a_repeated_seed_adds_no_evidence_and_few_seeds_get_a_note():
    policies = {"one": prices(2)[0], "same": prices(2, 2, 2), "two": prices(2, 4), "again": prices(2, 4) * 5}
    results = okp.evaluate(policies, SOURCE, 30)
    ends = results.summary()[ENDS[:2]].to_numpy()
    np.testing.assert_allclose(ends[[1, 3]], ends[[0, 2]])
    assert [note[:18] for note in results.notes] == ["two has 2 seed(s),"]


def test_a_learner_promises_only_what_each_seed_does():
    moving = [LAECT(BOUNDS, 0.5, price) for price in (5, 50)]
    mixed = [ZCL(BOUNDS), lambda obs: obs[..., 0] > 0.2]
    results = okp.evaluate({"moving": moving, "mixed": mixed, "unequal": list(TWO.values())}, SOURCE, 5)
    assert results["moving"].claims.window.alpha == pytest.approx(0.5)
    assert (results["mixed"].standing, results["mixed"].guarantee) == ({}, None)
    assert results["unequal"].standing == {"ratio": "proven"}
    assert results["unequal"].guarantee == results["unequal"].seeds[1].guarantee > results["unequal"].seeds[0].guarantee


def test_a_seed_that_earns_nothing_makes_the_learners_mean_infinite():
    results = okp.evaluate({"A": prices(2, 3, 500), **TWO}, SOURCE, 10)
    assert results.summary().loc["A", "mean"] == results.difference("A", "ZCL").mean == math.inf
    assert math.isnan(results.difference("A", "ZCL").low)


@pytest.mark.parametrize(
    ("policies", "error", "message"),
    [
        ({"A": []}, ValueError, "empty list"),
        ({"A": [ZCL(BOUNDS), 3]}, TypeError, r"A \(run 2\)"),
        ({"A": prices(2), "A (run 1)": ZCL(BOUNDS)}, ValueError, "rename"),
    ],
)
def test_a_wrong_list_is_refused(policies, error, message):
    with pytest.raises(error, match=message):
        okp.evaluate(policies, SOURCE, 2)


def test_seeds_and_groups_are_stored_whole(tmp_path):
    policies = {"A": [LAECT(BOUNDS, 0.5, price) for price in (2, 3, 9)], **TWO}
    results = okp.evaluate(policies, TRACES, 50, alpha=1, acceptance_maps=True)
    results.save(tmp_path)
    loaded = okp.Results.load(tmp_path)
    assert loaded.summary().equals(results.summary())
    assert loaded["ZCL"].violations.dtype == np.int64
    for before, after in zip(results["A"].seeds, loaded["A"].seeds, strict=True):
        assert before.claims == after.claims
        for measure in ("values", "violations", "predictions", "acceptance"):
            np.testing.assert_array_equal(getattr(after, measure), getattr(before, measure))
    stale = (tmp_path / "seed-episodes.csv").read_bytes()
    okp.evaluate(TWO, TRACES).save(tmp_path)
    assert not (tmp_path / "seed-episodes.csv").exists()
    okp.evaluate({"A": prices(2, 3, 4)}, TRACES, 50).save(tmp_path)
    (tmp_path / "seed-episodes.csv").write_bytes(stale)
    with pytest.raises(ValueError, match="not from one comparison"):
        okp.Results.load(tmp_path)


@pytest.mark.slow
def test_a_report_searches_each_seed_and_keeps_the_worst(tmp_path):
    policies = {"A": prices(2, 3, 9), "B": [LAECT(BOUNDS, 1, price) for price in (2, 3, 4)], **TWO}
    results = okp.evaluate(policies, SOURCE, 30, acceptance_maps=True)
    assert "the mean of 3 seed(s)" in write_report(results, tmp_path, policies=policies, source=SOURCE).read_text()
    learner = okp.Results.load(tmp_path)["A"]
    assert learner.evidence.worst_ratio == max(one.evidence.worst_ratio for one in learner.seeds)
    assert len(list(tmp_path.glob("witnesses/1-A-run-*-worst.csv"))) == 3
    lines = plots.plot_prediction_error([results] * 2, names=["B"]).lines
    assert any(line.get_ydata()[0] == pytest.approx(results["B"].ratios.mean()) for line in lines)


@pytest.mark.slow
def test_a_model_that_is_tested_with_its_training_seed_gets_a_note(tmp_path):
    def noted(policy, seed, source=SOURCE):
        return any("trained with the seed" in note for note in okp.evaluate({"it": policy}, source, 2, seed).notes)

    envs = make_vec_env("OnlineKnapsack-v0", 2, env_kwargs={"source": SOURCE})
    model = PPO("MlpPolicy", envs, n_steps=32, seed=7)
    assert not noted(model, 7)
    model.learn(64).save(tmp_path / "model.zip")
    for policy in (model, PPO.load(tmp_path / "model.zip"), under_wrappers(model, envs), [model]):
        assert [noted(policy, seed) for seed in (6, 7, 8, 9)] == [False, True, True, False]
    assert not noted(model, 7, TRACES)
    envs = make_vec_env("OnlineKnapsack-v0", 2, seed=40, env_kwargs={"source": SOURCE})
    assert noted(PPO("MlpPolicy", envs, n_steps=32).learn(64), 41)


def skewed(rng, *shape):
    """Noise with the mean 0, and a long upper tail like that of ratios."""
    return rng.gamma(2, size=shape) - 2


def drifting(rng, episodes):
    hidden = [rng.normal(size=RUNS)]
    for _ in range(episodes - 1):
        hidden.append(0.9 * hidden[-1] + math.sqrt(1 - 0.9**2) * rng.normal(size=RUNS))
    return np.exp(0.4 * np.transpose(hidden) - 0.4**2 / 2) - 1


def simulated(rng, source, episodes, seeds, luck):
    """Runs by seeds by episodes, with a true mean of 0."""
    if isinstance(source, okp.Traces):
        shared = np.tile(skewed(rng, RUNS, len(source)), episodes // len(source))
    else:
        shared = drifting(rng, episodes) if isinstance(source, okp.Drifting) else skewed(rng, RUNS, episodes)
    own = luck * rng.normal(size=(RUNS, seeds, 1)) if seeds > 1 else 0
    return shared[:, None] + own + 0.2 * skewed(rng, RUNS, seeds, episodes)


@pytest.mark.slow
@pytest.mark.parametrize(("seeds", "luck"), [(1, 0), (3, 0.05), (3, 0.3), (3, 3), (5, 0.3)])
@pytest.mark.parametrize(
    ("source", "episodes"),
    [(SOURCE, 12), (SOURCE, 26), (SOURCE, 150), (TRACES, 200), (okp.Drifting(), 200), (okp.Drifting(), 1000)],
    ids=["12", "26", "150", "replayed", "short stream", "long stream"],
)
def test_each_kind_of_interval_covers_the_true_mean_in_nine_runs_of_ten(source, episodes, seeds, luck):
    rng = np.random.default_rng(0)
    groups = groups_of(source, episodes)
    learner, other = (simulated(rng, source, episodes, seeds, luck) for _ in range(2))
    fixed = simulated(rng, source, episodes, 1, 0)
    kinds = {
        "mean": [over_seeds(run, groups=groups) for run in learner],
        "from a fixed policy": [difference_over_seeds(*pair, groups) for pair in zip(learner, fixed, strict=True)],
        "from another learner": [difference_over_seeds(*pair, groups) for pair in zip(learner, other, strict=True)],
    }
    coverage = {kind: np.mean([low <= 0 <= high for _, low, high in found]) for kind, found in kinds.items()}
    assert min(coverage.values()) >= 0.9, coverage
    assert max(coverage.values()) < 0.999, coverage


@pytest.mark.slow
def test_the_interval_covers_a_real_policys_mean_on_drifting_demand():
    source = okp.Drifting(50)
    runs = [okp.evaluate({"it": ZCL(BOUNDS)}, source, 500, seed, unfairness=False).summary() for seed in range(200)]
    truth = np.mean([run["mean"].item() for run in runs])
    assert np.mean([run.mean_low.item() <= truth <= run.mean_high.item() for run in runs]) >= 0.9


def test_a_list_states_no_window_that_one_of_its_seeds_lacks():
    learner = okp.evaluate({"it": [LAECT((1, 500), 0.3, price) for price in (2, 200)]}, okp.PowerLaw(20), 2)["it"]
    assert "lies elsewhere" in learner.claims.about
    for windows, shared in (([(0, 0.5), (0.25, 1)], (0.25, 0.5)), ([(0, 0.2), (0.5, 1)], (0.5, 0.5))):
        audited = [
            replace(one, evidence=Evidence(Window(*own))) for one, own in zip(learner.seeds, windows, strict=True)
        ]
        assert as_one(audited).evidence.fair_window == shared
