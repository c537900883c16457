"""What users' predictors may return, what they are given, and the oracle that stands in for one."""

from collections import deque

import numpy as np
import pytest
import torch
from reference import ALWAYS, make

import okp_gym as okp
from baselines import LAECT, Hindsight, Shielded

BOUNDS = (1, 500)
SOURCE = okp.PowerLaw(60, max_weight=0.1)
BUILDS = [lambda ask: LAECT(BOUNDS, 0.5, ask), lambda ask: Shielded(ALWAYS, BOUNDS, alpha=0.3, price=ask)]


def values(policy, source=SOURCE):
    return okp.evaluate({"it": policy}, source, 4)["it"].values.tolist()


@pytest.mark.parametrize("build", BUILDS)
@pytest.mark.parametrize(
    "eight",
    [np.array([8.0]), np.array([[8]]), np.array(8.0), torch.tensor([8.0], requires_grad=True), torch.tensor(8), [8]],
    ids=repr,
)
def test_one_element_stands_for_its_number(build, eight):
    assert values(build(eight)) == values(build(8))
    assert values(build(lambda *_: eight)) == values(build(lambda *_: 8))


@pytest.mark.parametrize("answer", [np.array([8.0, 9.0]), np.array([]), np.array([True]), None, "8", np.nan])
def test_anything_else_is_refused(answer):
    with pytest.raises(ValueError, match="must return a number"):
        values(LAECT(BOUNDS, 0.5, lambda *_: answer))


@pytest.mark.parametrize("kind", [deque, iter, okp.Traces])
def test_a_history_may_be_any_run_of_episodes(kind):
    earlier = [okp.Instance([density], [1]) for density in range(1, 41)]
    policy = LAECT(BOUNDS, 1, lambda history, *_: history[-1].values[0] + len(history[1:]))
    assert okp.Admission(policy, history=kind(earlier)).price() == 40 + 31
    coming = okp.Traces([okp.Instance([35, 35.5], [0.5, 0.5])], BOUNDS)
    assert okp.evaluate({"it": policy}, coming, history=kind(earlier))["it"].values == [35.5]


def test_a_stored_predictor_takes_a_deque(request):
    from baselines import load_predictor

    predictor = load_predictor(request.config.rootpath / "tests/compatibility/formats/v1/predictor.json")
    history = [okp.Instance([1], [0.5], context=[0])]
    assert predictor(deque(history), [1]) == predictor(history, [1])


def unpacking(history, context, gamma):
    (price,) = context
    return price


@pytest.mark.parametrize("build", BUILDS)
@pytest.mark.parametrize(
    ("predictor", "error"),
    [
        (lambda history, context, gamma: context[0], ValueError),
        (unpacking, ValueError),
        (lambda history, context, gamma: torch.nn.Linear(1, 1)(torch.tensor(context).float()), RuntimeError),
    ],
)
@pytest.mark.parametrize("use", [values, okp.Admission, lambda policy: okp.stress(policy, BOUNDS)])
def test_a_predictor_that_lacks_its_context_asks_for_it(build, predictor, error, use):
    with pytest.raises(error, match="pass context="):
        use(build(predictor))


def test_a_predictors_own_kind_of_error_passes_unchanged():
    def offline(*_):
        raise ConnectionError("down")

    with pytest.raises(ConnectionError, match=r"^down$"):
        values(LAECT(BOUNDS, 0.5, offline))


@pytest.mark.parametrize(("factor", "value"), [(1, 20), (0.5, 30), (0.25, 35), (1.01, 0)])
def test_a_factor_moves_the_true_price_one_way(factor, value):
    """The densities are 20, 40 and 80, and the last holds over half of the optimum."""
    episode = okp.Traces([okp.Instance([5, 10, 20], [0.25] * 3)], BOUNDS)
    assert values(LAECT(BOUNDS, 1, Hindsight("critical", factor=factor)), episode) == [value] * 4


@pytest.mark.parametrize("factor", [0, -1, np.inf, "2"])
def test_a_factor_must_be_positive(factor):
    with pytest.raises(ValueError, match="factor must be"):
        Hindsight(factor=factor)


def test_an_oracles_call_is_not_overridden_or_wrapped_in_silence():
    class Tenth(Hindsight):
        def __call__(self, history, context, gamma):
            return super().__call__(history, context, gamma) / 10

    for predictor in (Tenth(), lambda *given: Hindsight()(*given) / 10):
        for build in BUILDS:
            with pytest.raises(ValueError, match=r"Hindsight\(factor=0.1\)"):
                values(build(predictor))


def test_a_spec_takes_the_factor(okp):
    ran = okp("compare", "--policy", "laect:gamma=1,oracle=critical,factor=0.5", "--episodes", 3, "--no-audit")
    assert "LA-ECT[1] oracle critical ×0.5" in ran.stdout
    assert "only with oracle=" in okp("compare", "--policy", "laect:gamma=1,factor=0.5").stderr


TWO = okp.Traces([okp.Instance([5, 10, 20], [0.25] * 3), okp.Instance([100, 100], [0.5, 0.25])], BOUNDS)


def test_results_hold_each_prediction_beside_the_true_price(tmp_path):
    """The densities are 20, 40 and 80, and then 200 and 400. The best price takes all of each."""
    policies = {
        "double": LAECT(BOUNDS, 1, Hindsight(factor=2)),
        "best": LAECT(BOUNDS, 1, Hindsight("best")),
        "number": LAECT(BOUNDS, 1, 14),
        "inside": Shielded(LAECT(BOUNDS, 1, lambda history, *_: 7 + len(history)), BOUNDS),
        "shield": Shielded(ALWAYS, BOUNDS, alpha=0.3, price=lambda *_: 9),
        "none": ALWAYS,
    }
    okp.evaluate(policies, TWO).save(tmp_path)
    results = okp.Results.load(tmp_path)
    told = {name: one.predictions.tolist() for name, one in results.items() if one.predictions is not None}
    assert told == {"double": [160, 500], "best": [20, 200], "number": [14, 14], "inside": [7, 8], "shield": [9, 9]}
    assert (results["double"].true_prices.tolist(), results["double"].claims.target) == ([80, 400], "critical")
    assert (results["best"].true_prices.tolist(), results["best"].claims.target) == ([20, 200], "best")
    assert results.to_frame()["prediction"][:2].tolist() == [160, 500]


def test_predictions_run_on_across_batches(monkeypatch):
    monkeypatch.setattr("okp_gym.evaluation.comparison._BATCH_EPISODES", 3)
    results = okp.evaluate({"it": LAECT(BOUNDS, 0.5, lambda history, *_: 1 + len(history))}, SOURCE, 7)
    assert results["it"].predictions.tolist() == [1, 2, 3, 4, 5, 6, 7]


@pytest.mark.parametrize("build", BUILDS)
def test_a_note_counts_the_predictions_that_were_clipped(build):
    answers = iter([0.5, 1, 500, np.inf, -3])
    assert "3 of 5 for it." in " ".join(okp.evaluate({"it": build(lambda *_: next(answers))}, SOURCE, 5).notes)
    assert "clipped" not in " ".join(okp.evaluate({"it": build(lambda *_: 500)}, SOURCE, 5).notes)
    assert "clipped" in okp.Admission(build(lambda *_: 501)).notes[0]


def test_so_does_it_for_a_number_but_not_where_any_price_would_do():
    assert "5 of 5 for it." in " ".join(okp.evaluate({"it": LAECT(BOUNDS, 0.5, 501)}, SOURCE, 5).notes)
    empty = okp.Traces([okp.Instance([4], [2])], BOUNDS)
    assert "clipped" not in " ".join(okp.evaluate({"it": LAECT(BOUNDS, 0.5, Hindsight())}, empty).notes)


def test_a_users_own_loop_gets_a_warning_in_place_of_the_note():
    for build in BUILDS:
        with pytest.warns(UserWarning, match="was clipped"):
            build(lambda *_: 501).predict([0.5, 0.01, 0, 0])
    with pytest.warns(UserWarning, match="was clipped"):
        okp.Shield(make(SOURCE), alpha=0.3, price=lambda *_: 0.5).reset(seed=0)


@pytest.mark.parametrize(
    ("predictor", "message"),
    [(lambda history: 3, "3 were given$"), (lambda *_: None, "not None$"), (Hindsight, r"write Hindsight\(\.\.\.\)$")],
)
def test_a_mistake_that_no_context_would_mend_gets_no_such_advice(predictor, message):
    with pytest.raises((TypeError, ValueError), match=message):
        values(LAECT(BOUNDS, 0.5, predictor))


def test_no_episode_is_in_its_own_history_however_it_was_copied(tmp_path):
    rng = np.random.default_rng(0)
    okp.Traces([SOURCE.sample(rng) for _ in range(5)], BOUNDS).save(tmp_path / "log.csv")
    log = okp.load_traces(tmp_path / "log.csv")
    reversed_copies = [okp.Instance(one.values[::-1], one.weights[::-1], name="other", context=[1]) for one in log]
    for history in (log, reversed_copies):
        policy = LAECT(BOUNDS, 1, lambda earlier, *_: len(earlier))
        results = okp.evaluate({"it": policy}, str(tmp_path / "log.csv"), history=history)
        assert results["it"].predictions.tolist() == [4, 5, 6, 7, 8]  # The other four, and those played before it.
        assert "5 of these episodes are in the history too" in " ".join(results.notes)
    assert "history" not in " ".join(okp.evaluate({"it": policy}, log[3:], history=log[:3]).notes)


def test_the_same_numbers_in_other_pairs_are_other_items():
    episodes = [okp.Instance([2, 3], [0.5, 0.25]), okp.Instance([3, 2], [0.5, 0.25])]
    policy = LAECT(BOUNDS, 1, lambda earlier, *_: 1 + len(earlier))
    assert okp.evaluate({"it": policy}, okp.Traces(episodes, BOUNDS))["it"].predictions.tolist() == [1, 2]
