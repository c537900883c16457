import itertools
import json

import numpy as np
import pytest

import okp_gym as okp
from baselines import LAECT, ConstantPrice, Hindsight, load_predictor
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


def test_changing_an_episodes_items_cannot_change_its_prediction(critical):
    def predictions(episodes):
        made = []
        policy = LAECT(SOURCE.bounds, 1, lambda *arguments: made.append(critical(*arguments)) or made[-1])
        okp.evaluate({"it": policy}, okp.Traces(episodes, SOURCE.bounds))
        return made

    changed = okp.Instance([5] * 9, [0.01] * 9, context=UNSEEN[5].context)
    before = predictions(UNSEEN[:7])
    after = predictions([*UNSEEN[:5], changed, UNSEEN[6]])
    assert before[:6] == after[:6]
    assert before[6] != after[6]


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
