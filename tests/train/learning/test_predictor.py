import itertools
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import okp_gym
import okp_gym as okp
import train
from baselines import LAECT, ConstantPrice, Hindsight, RecentPredictor, load_predictor
from baselines.predictor import LearnedPredictor
from train.inputs.data import Data, fingerprints
from train.learning.predictor import fit_predictor

SOURCE = okp.Drifting(items=200)
DATA = Data(SOURCE, "drifting")
UNSEEN = list(itertools.islice(SOURCE.stream(np.random.default_rng(0)), 300))


@pytest.fixture(scope="module")
def critical():
    return fit_predictor(DATA, "critical", episodes=1000)


def test_the_curve_is_monotone_and_within_the_bounds_on_any_input(critical):
    for history, context in (([], []), (UNSEEN[:3], [0.3, -1]), (UNSEEN[:40], [1e6, -1e6])):
        curve = [critical(history, context, gamma) for gamma in np.linspace(0, 1, 37)]
        assert curve == sorted(curve, reverse=True)
        assert 1 <= curve[-1] <= curve[0] <= 500
    with pytest.raises(ValueError, match="2 number"):
        critical([], [1.0], 1.0)


def test_the_critical_price_beats_the_historical_median_when_demand_drifts(critical):
    truth = np.log([okp.critical_threshold(episode, 1) for episode in UNSEEN])
    predicted = np.log([critical(UNSEEN[:i], episode.context, 1) for i, episode in enumerate(UNSEEN)])
    assert np.abs(predicted - truth).mean() < 0.9 * np.abs(np.median(truth) - truth).mean()
    assert (predicted > truth).mean() < 0.5  # Too high costs more than too low.


@pytest.mark.slow
def test_the_best_price_goes_half_way_from_the_fixed_price_to_hindsight():
    prices = {"learned": fit_predictor(DATA, "best", episodes=1000), "hindsight": Hindsight("best")}
    policies = {name: LAECT(SOURCE.bounds, 1, price) for name, price in prices.items()}
    means = okp.evaluate({**policies, "fixed": ConstantPrice(SOURCE.bounds, DATA.tuned_price)}, SOURCE).summary()[
        "mean"
    ]
    assert means["learned"] < (means["fixed"] + means["hindsight"]) / 2


@given(place=st.integers(0, 39), seed=st.integers(1, 999), gamma=st.sampled_from([0.5, 1]), recent=st.booleans())
@settings(max_examples=20)
def test_changing_an_episodes_items_changes_no_prediction_up_to_its_own(critical, place, seed, gamma, recent):
    """Seed 0 would draw the first episode again, and a repeat is rightly kept out of its own history."""
    policy = LAECT(SOURCE.bounds, gamma, RecentPredictor(SOURCE.bounds) if recent else critical)
    other = SOURCE.sample(np.random.default_rng(seed))
    changed = [*UNSEEN[:40]]
    changed[place] = okp.Instance(other.values, other.weights, context=UNSEEN[place].context)
    before, after = (
        okp.evaluate({"it": policy}, okp.Traces(log, SOURCE.bounds))["it"] for log in (UNSEEN[:40], changed)
    )
    assert before.predictions[: place + 1].tolist() == after.predictions[: place + 1].tolist()


def test_a_history_that_can_be_read_only_once_is_not_lost(critical):
    assert critical(iter(UNSEEN[:5]), [0, 0]) == critical(UNSEEN[:5], [0, 0]) != critical([], [0, 0])


def test_it_does_change_later_ones(critical):
    assert critical(UNSEEN[:5], [0, 0]) != critical([*UNSEEN[:4], okp.Instance([5] * 9, [0.01] * 9)], [0, 0])


def test_with_nothing_to_learn_it_falls_back_to_the_median_and_says_so():
    rng = np.random.default_rng(0)
    traces = okp.Traces([okp.PowerLaw(100).sample(rng) for _ in range(51)], (1, 500))
    predictor = fit_predictor(Data(traces, "independent"), "critical")
    assert predictor.fallback
    assert "historical constant" in predictor.about
    assert predictor(gamma=0.66) == pytest.approx(np.median([okp.critical_threshold(trace, 0.66) for trace in traces]))


def test_one_seed_gives_one_file_of_plain_json(critical, tmp_path):
    critical.save(tmp_path / "a.json")
    fit_predictor(DATA, "critical", episodes=1000).save(tmp_path / "b.json")
    assert json.loads((tmp_path / "a.json").read_text()) == json.loads((tmp_path / "b.json").read_text())
    assert load_predictor(tmp_path / "a.json")(UNSEEN, [1, 1], 0.5) == critical(UNSEEN, [1, 1], 0.5)
    with pytest.raises(ValueError, match="built for bounds"):
        LAECT((1, 100), 1, critical)


def test_training_validation_and_test_are_disjoint_and_in_order():
    parts = [*DATA.split(0, 50, 50), UNSEEN[:50]]
    assert len({digest for part in parts for digest in fingerprints(part)}) == 150
    training, validation = Data(okp.Traces(UNSEEN[:10], (1, 500)), "traces").split(0, 99, 99)
    assert (list(training), list(validation)) == (UNSEEN[:8], UNSEEN[8:10])


@pytest.mark.slow
def test_the_command_shows_what_la_ect_scores_and_advises_only_what_beat_zcl(okp):
    command = ("train", "predictor", "--source", "powerlaw:items=200", "--episodes", 200, "--overwrite", "--out", "p")
    cautious = okp(*command)
    assert "LA-ECT, the true target" in cautious.stdout
    assert "--policy" not in cautious.stderr
    assert "--target best" in cautious.stderr
    best = okp(*command, "--target", "best", "--json")
    scores = json.loads(best.stdout)
    ratio, gamma = min(zip(map(float, scores["with_predictor"]), scores["gammas"], strict=True))
    assert scores["with_true_target"][-1] <= ratio < scores["zcl"]
    assert f"--policy laect:gamma={gamma:g},predictor=p" in best.stderr


def scaled(scales, seed=0, items=300):
    rng = np.random.default_rng(seed)
    drawn = [okp.PowerLaw(items).sample(rng) for _ in scales]
    episodes = [okp.Instance(one.values * scale, one.weights) for one, scale in zip(drawn, scales, strict=True)]
    return okp.Traces(episodes, (1, 50_000))


@pytest.fixture(scope="module")
def steady():
    return train.fit_predictor(scaled([10] * 40), "best")


@pytest.mark.parametrize(("scale", "worker"), [(10, "a constant"), (100, "the recent past"), (1, "the recent past")])
def test_a_fitted_constant_holds_while_prices_do_and_recovers_when_they_jump(steady, scale, worker):
    later = scaled([scale] * 24, seed=1)
    ideal = ConstantPrice(later.bounds, steady.constant() * scale / 10)
    results = okp.evaluate({"fitted": LAECT(later.bounds, 1, steady), "ideal": ideal}, later, history=scaled([10] * 40))
    assert results["fitted"].ratios[3:].mean() < results["ideal"].ratios[3:].mean() + (0.01 if scale == 10 else 0.1)
    assert (steady.method, results["fitted"].claims.method.split(" and ")[0]) == ("a constant", worker)


def test_a_network_gives_way_when_prices_jump():
    source = okp.Drifting(items=200)
    stream = source.stream(np.random.default_rng(0))
    log = okp.Traces(itertools.islice(stream, 400), (1, 50_000))
    later = [okp.Instance(100 * one.values, one.weights, context=one.context) for one in itertools.islice(stream, 20)]
    fitted = train.fit_predictor(log, "best")
    policies = {"fitted": fitted, "recent": RecentPredictor(log.bounds)}
    policies = {name: LAECT(log.bounds, 1, told) for name, told in policies.items()}
    results = okp.evaluate(policies, okp.Traces(later, log.bounds), history=log)
    assert fitted.method == "a network"
    assert results["fitted"].ratios[3:].mean() < results["recent"].ratios[3:].mean() + 0.05


@pytest.mark.parametrize("wrapped", [False, True])
def test_a_loop_without_a_history_goes_on_with_the_constant_and_a_warning(steady, wrapped):
    policy = LAECT(steady.bounds, 1, (lambda *given: steady(*given)) if wrapped else steady)
    with pytest.warns(UserWarning, match="keeps to its constant"):
        for _ in range(3):
            policy.predict([0.5, 0.01, 0, 0], episode_start=[True])
            assert policy.price(0.5) == pytest.approx(steady.constant())


@pytest.mark.parametrize("target", ["critical", "best"])
def test_episodes_with_nothing_to_pack_teach_no_price(target, caplog):
    log = scaled([1] * 12)
    empty = [okp.Instance([0], [0.1]), okp.Instance([9], [2]), okp.Instance([9], [0])]
    mixed = okp.Traces([one for place in range(0, 12, 2) for one in (*log[place : place + 2], *empty)], log.bounds)
    assert train.fit_predictor(mixed, target)(mixed) == train.fit_predictor(log, target)(log)
    assert "18 of 30 episodes have nothing to pack" in caplog.text
    with pytest.raises(ValueError, match="an item has a value and fits, and there are 1"):
        train.fit_predictor(okp.Traces([log[0], *empty], log.bounds), target)


def test_a_note_says_when_fewer_episodes_are_drawn_than_asked(monkeypatch, caplog, okp):
    monkeypatch.setattr("train.inputs.data._MOST_DRAWN_ITEMS", 1000)
    train.fit_predictor("powerlaw:items=100", "best", episodes=10)
    assert "and not on" not in caplog.text
    train.fit_predictor("powerlaw:items=100", "best")
    assert "trained on 10 episodes, and not on 3,000" in caplog.text
    assert "not on 3,000" in okp("train", "predictor", "--source", "powerlaw:items=100", "--out", "p.json").stderr


def test_advice_comes_from_episodes_that_the_scored_predictor_has_not_seen(okp):
    """The price that suits the first sixteen episodes is above every density of the last four."""
    rng = np.random.default_rng(0)
    early = [okp_gym.PowerLaw(2000).sample(rng) for _ in range(16)]
    late = [okp_gym.PowerLaw(500).sample(rng) for _ in range(4)]
    capped = [okp_gym.Instance(np.minimum(one.densities, 12) * one.weights, one.weights) for one in late]
    okp_gym.Traces([*early, *capped], (1, 500)).save("log.csv")
    ran = okp("train", "predictor", "--traces", "log.csv", "--target", "best", "--out", "p.json", "--json")
    scores = json.loads(ran.stdout)
    assert (scores["with_predictor"][-1], scores["with_constant"][-1]) == ("inf", "inf")
    assert "gamma=1," not in ran.stderr
    assert load_predictor("p.json").constant() <= 12  # The file's has learned from all twenty.


def test_a_log_of_two_episodes_is_enough_for_the_command(okp):
    scaled([1, 1]).save("log.csv")
    assert "the last 1 episode(s)" in okp("train", "predictor", "--traces", "log.csv", "--out", "p.json").stdout


def test_a_missing_context_gets_a_note_everywhere(critical, caplog):
    policy = LAECT(SOURCE.bounds, 0.5, critical)
    missing = "trained with a context, and was given none"
    assert f"In 3 episode(s), the predictor of it {missing}" in " ".join(
        okp.evaluate({"it": policy}, "powerlaw", 3).notes
    )
    assert missing not in " ".join(okp.evaluate({"it": policy}, SOURCE, 3).notes)
    assert missing in okp.Admission(policy).notes[0]
    assert not okp.Admission(policy, context=[0, 0]).notes
    with pytest.warns(UserWarning, match=missing):
        okp.stress(policy, SOURCE.bounds, rounds=0)
    caplog.clear()
    LearnedPredictor(critical.content)(UNSEEN[:3])
    assert missing in caplog.text


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_context_that_is_not_finite_is_an_error(critical, bad):
    with pytest.raises(ValueError, match="context must be finite"):
        critical([], [bad, 0])
    with pytest.raises(ValueError, match="context must be finite"):
        okp.Admission(LAECT(SOURCE.bounds, 0.5, critical), context=[bad, 0])
