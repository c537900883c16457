import math

import numpy as np
import pytest
from reference import make, of_densities, step_through

import okp_gym as okp
from baselines import ConstantPrice, Pacing, Resolving, tuned_pacing, tuned_price
from okp_gym.problem import Batch, paced_ratio

BOUNDS = (1, 500)


def test_pacing_posts_its_formula():
    desk = okp.Admission(Pacing(BOUNDS, 20, step=3), horizon=4)
    assert desk.offer(40, 0.1) == (True, 20, True)
    assert desk.price() == pytest.approx(20 * math.exp(3 * (0.1 - 0.25)))
    with pytest.raises(ValueError, match="horizon"):
        okp.Admission(Pacing(BOUNDS, 20)).offer(40, 0.1)


def test_resolving_by_hand():
    """Every item weighs 1/4, and is equally likely to have density 2, 4, 8 or 16."""
    policy = Resolving([of_densities([2, 4, 8, 16] * 2, 0.25)], BOUNDS)
    desk = okp.Admission(policy, horizon=16)
    assert desk.price() == 8  # Of the usual eight items, the four best fill the knapsack.
    assert not desk.offer(0.25, 0.25).accepted
    assert desk.offer(4, 0.25).price == 8  # Of fifteen, those at 16 weigh just under 1.
    assert desk.price() == 16
    desk = okp.Admission(policy, horizon=3)
    desk.offer(0.25, 0.25)
    assert desk.price() == 1  # All that is left will fit.


def test_resolving_needs_no_state_from_the_loop():
    source = okp.Drifting(60)
    policy, env = Resolving([source.sample(np.random.default_rng(k)) for k in range(30)], BOUNDS), make(source)
    expected = okp.evaluate({"it": policy}, source, 3)["it"].values
    for episode in range(3):
        (obs, _), done = env.reset(seed=None if episode else 0), False
        while not done:
            obs, _, done, _, info = env.step(policy.predict(obs)[0])
        assert info["value"] == expected[episode]


@pytest.mark.parametrize(("price", "step"), [(14, 0), (14, 4), (3, 16), (400, 9)])
def test_tuning_measures_what_stepping_earns(price, step):
    episodes = [okp.Drifting(150, max_weight=0.2).sample(np.random.default_rng(k)) for k in range(6)]
    values = [
        step_through(make(), Pacing(BOUNDS, price, step), options={"instance": one})[-1]["value"] for one in episodes
    ]
    expected = np.mean([okp.solve(one).value / value for one, value in zip(episodes, values, strict=True)])
    assert paced_ratio(Batch(episodes, okp.Bounds(*BOUNDS)), price, step) == pytest.approx(expected)


def test_both_rules_beat_the_best_fixed_price_on_unseen_episodes():
    source, rng = okp.PowerLaw(), np.random.default_rng(99)
    training = [source.sample(rng) for _ in range(200)]
    rules = {"pacing": tuned_pacing(training, BOUNDS), "resolving": Resolving(training, BOUNDS)}
    results = okp.evaluate({**rules, "fixed": ConstantPrice(BOUNDS, tuned_price(training, BOUNDS))}, source, 400)
    assert all(results.difference(name, "fixed").high < 0 for name in rules)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "high", "most"), [("values10", 5000, (1.06, 1.08)), ("values50", 50000, (1.083, 1.173))]
)
def test_on_the_cloud_traces(published, folder, high, most):
    traces = okp.load_traces(published / "cloud" / folder, bounds=(10, high))
    rules = {"pacing": tuned_pacing(traces[:60], traces.bounds), "resolving": Resolving(traces[:60], traces.bounds)}
    assert (okp.evaluate(rules, traces[60:]).summary()["mean"] <= np.array(most)).all()
