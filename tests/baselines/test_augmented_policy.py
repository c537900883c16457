"""A user's learning-augmented algorithm earns everywhere what its formula says."""

import itertools
import math
import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from reference import make, step_through

import okp_gym as okp
from baselines import LAECT, AugmentedPolicy, Hindsight, Oracle, Shielded
from okp_gym.kernels.knapsack import rollout

SOURCE = okp.Drifting(80)
BOUNDS = okp.Bounds.of(SOURCE.bounds)
EPISODES = okp.Traces(itertools.islice(SOURCE.stream(np.random.default_rng(0)), 12), BOUNDS)


def formula(z, prediction, gamma=0.5):
    return prediction if z <= gamma else prediction * math.exp(3 * (z - gamma))


class OnArrays(AugmentedPolicy):
    def curve(self, utilization, prediction):
        return prediction * np.exp(3 * np.maximum(utilization - self.gamma, 0))

    def window(self, prediction):
        return 0, self.gamma


class OnNumbers(AugmentedPolicy):
    def curve(self, utilization, prediction):
        return formula(utilization, prediction, self.gamma)


class Mixing(AugmentedPolicy):
    """On arrays, this is the maximum over all episodes."""

    def curve(self, utilization, prediction):
        return np.max([prediction, prediction * np.exp(3 * (utilization - self.gamma))])


class InPlace(AugmentedPolicy):
    def curve(self, utilization, prediction):
        utilization -= self.gamma
        prediction *= np.exp(3 * np.maximum(utilization, 0))
        return prediction


@dataclass(frozen=True)
class WithAField(AugmentedPolicy):
    rate: float = 3

    def curve(self, utilization, prediction):
        return prediction * np.exp(self.rate * np.maximum(utilization - self.gamma, 0))


KINDS = [OnArrays, OnNumbers, Mixing, InPlace, WithAField]


def predictor(history, context, gamma):
    return 2 * math.exp(context[0]) + len(history) * gamma


def told(number):
    return min(
        max(predictor(EPISODES[:number] if number else (), EPISODES[number].context, 0.5), BOUNDS.low), BOUNDS.high
    )


def by_hand(episode, prediction):
    z = value = 0
    for worth, weight in zip(episode.values, episode.weights / episode.capacity, strict=True):
        if z + weight <= 1 + 1e-12 and worth / weight >= formula(z, prediction):
            z, value = z + weight, value + worth
    return value


EXPECTED = [by_hand(episode, told(number)) for number, episode in enumerate(EPISODES)]


@pytest.mark.parametrize("kind", KINDS)
def test_evaluate_scores_as_the_formula_in_its_compiled_loop(kind, monkeypatch):
    monkeypatch.setattr(rollout, "offer", None)
    results = okp.evaluate({"it": kind(BOUNDS, 0.5, predictor)}, EPISODES)
    assert results["it"].values == pytest.approx(EXPECTED)
    assert len(set(EXPECTED)) == len(EXPECTED)
    assert not any("do not count" in note for note in results.notes)


@pytest.mark.parametrize("kind", KINDS)
def test_so_do_a_plain_loop_and_a_desk(kind):
    for number, episode in enumerate(EPISODES):
        env = make(okp.Traces([episode], BOUNDS))
        assert step_through(env, kind(BOUNDS, 0.5, told(number)))[-1]["value"] == pytest.approx(EXPECTED[number])
        history = list(EPISODES)[:number]
        desk = okp.Admission(kind(BOUNDS, 0.5, predictor), history=history, context=episode.context)
        for value, weight in zip(episode.values, episode.weights, strict=True):
            desk.offer(value, weight)
        assert desk.value == pytest.approx(EXPECTED[number])


@pytest.mark.parametrize("kind", KINDS)
def test_a_plain_loop_asks_a_predictor_before_each_episode_unless_it_needs_what_a_loop_lacks(kind):
    asked = []
    policy = kind(BOUNDS, 0.5, lambda *_: asked[-1])
    for number, episode in enumerate(EPISODES):
        asked.append(told(number))
        assert step_through(make(okp.Traces([episode], BOUNDS)), policy)[-1]["value"] == pytest.approx(EXPECTED[number])
    with pytest.raises(ValueError, match="context"):
        step_through(make(EPISODES), kind(BOUNDS, 0.5, predictor))


@pytest.mark.parametrize("kind", KINDS)
def test_a_batch_has_a_prediction_for_each_row(kind):
    answers = iter([2, 200])
    policy = kind(BOUNDS, 0.5, lambda *_: next(answers))
    level = math.log(20 / BOUNDS.low) / math.log(BOUNDS.spread)
    assert policy.predict([[level, 0.01, 0, 0]] * 2)[0].tolist() == [1, 0]


@pytest.mark.parametrize("kind", KINDS)
def test_price_takes_a_number_or_an_array(kind):
    policy = kind(BOUNDS, 0.5, 10)
    assert policy.price(0.75) == pytest.approx(formula(0.75, 10))
    assert policy.price([[0, 0.75]]) == pytest.approx(np.array([[10, formula(0.75, 10)]]))


def test_a_shield_gives_it_a_guarantee():
    policy = OnNumbers(BOUNDS, 0.5, Hindsight(factor=50))
    results = okp.evaluate({"bare": policy, "safe": Shielded(policy, BOUNDS, max_weight=0.05)}, EPISODES)
    assert results["safe"].ratios.max() <= results["safe"].guarantee < results["bare"].ratios.max()


def test_the_window_is_each_episodes_own():
    class Moving(OnArrays):
        def window(self, prediction):
            return None if prediction > 50 else (0, prediction / 100)

    answers = iter([10, 50, 60])
    results = okp.evaluate({"it": Moving(BOUNDS, 0.5, lambda *_: next(answers))}, SOURCE, 3)
    assert results["it"].claims.window == pytest.approx((0, 0.2))
    assert OnNumbers(BOUNDS, 0.5, 10).fair_window is None


@pytest.mark.parametrize(
    ("window", "message"),
    [((0, 0.5), "must be a method"), (lambda *_: 0.5, "a start and an end"), (lambda *_: (0.5, 0.2), "before its")],
)
def test_a_window_of_another_form_is_refused(window, message):
    with pytest.raises((TypeError, ValueError), match=message):
        okp.evaluate({"it": type("Mine", (OnArrays,), {"window": window})(BOUNDS, 0.5, 10)}, SOURCE, 1)


def test_la_ects_window_does_not_pass_to_another_curve():
    class Dearer(LAECT):
        def curve(self, utilization, prediction):
            return super().curve(utilization, prediction) * (1 + utilization)

    played = okp.evaluate({"it": Dearer(BOUNDS, 0.5, predictor)}, EPISODES)["it"]
    assert (played.claims.window, played.guarantee) == (None, None)


def test_a_desk_is_not_restored_under_another_prediction(tmp_path):
    class Late(AugmentedPolicy):
        def curve(self, utilization, prediction):
            return prediction * utilization

    okp.Admission(Late(BOUNDS, 0.5, 10)).save(tmp_path / "desk.json")
    assert okp.Admission.restore(tmp_path / "desk.json", Late(BOUNDS, 0.5, 10)).price() == BOUNDS.low
    with pytest.raises(ValueError, match="another policy or prediction"):
        okp.Admission.restore(tmp_path / "desk.json", Late(BOUNDS, 0.5, 20))


def test_an_oracle_that_was_pickled_beside_la_ect_opens():
    assert pickle.loads(b"cbaselines.la_ect\nOracle\n.") is Oracle
