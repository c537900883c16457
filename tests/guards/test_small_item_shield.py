import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import ALWAYS, NEVER, Rule, coin, make, of_densities, staircase, step_through
from scipy.optimize import brentq

import okp_gym as okp
from baselines import ECT, ConstantPrice, Shielded

BOUNDS = (1, 500)


class Spiteful:
    """Wants exactly the items that are poorer than the mean of those seen so far."""

    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        level = np.asarray(obs)[..., 0]
        total, count = state or (0, 0)
        return (level * count <= total).astype(int), (total + level, count + 1)


ADVICE = st.sampled_from([lambda: ALWAYS, lambda: NEVER, lambda: coin(0.5), Spiteful])
TERMS = st.tuples(st.floats(1, 2000), st.just(0) | st.floats(0, 0.95), st.just(0) | st.floats(0, 1))


def shield(advice, spread, alpha, level, slack=1.0):
    bounds = (0.5, 0.5 * spread)
    price = 0.5 * spread**level
    least = Shielded(advice, bounds, alpha=alpha, price=price).competitive_ratio
    return Shielded(advice, bounds, least * slack, alpha, price), price


def by_the_text(instance, wants, c, alpha, start, price, high):
    """The two rules, with the earned price found by root-finding over the list of packed items."""

    def earned(items):
        budget = c * sum(d * w for d, w in items)
        return brentq(lambda x: x + sum(w * max(d - x, 0) for d, w in items) - budget, 0, budget + 1) if items else 0

    def floor(z):
        if alpha and z <= start + alpha:
            return price * (math.exp(-c * (start - z)) if z <= start else 1 + c * (z - start))
        return high * math.exp(-c * (1 - z))

    packed = []
    z = 0
    for d, w, wanted in zip(instance.densities, instance.weights, wants, strict=True):
        if z + w > 1:
            continue
        if start <= z and z + w <= start + alpha:
            accept = d >= price
        else:
            accept = d > earned(packed) or (wanted and earned([*packed, (d, w)]) >= floor(z + w))
        if accept:
            packed.append((d, w))
            z += w
    return sum(d * w for d, w in packed)


@settings(max_examples=60)
@given(st.tuples(st.floats(2, 2000), st.just(0) | st.floats(0.05, 0.9), st.floats(0, 1)), st.integers(0, 10**6))
def test_the_policy_and_the_wrapper_follow_the_two_rules(terms, seed):
    rng = np.random.default_rng(seed)
    policy, price = shield(Rule(lambda level, weight, *_: weight > 0.015), *terms)
    levels = np.sort(rng.random(150)) if seed % 2 else rng.random(150) ** 3
    instance = of_densities(0.5 * terms[0] ** levels, rng.uniform(0.001, 0.03, 150))
    c = policy.competitive_ratio
    alpha = terms[1]
    source = okp.Traces([instance], policy.bounds)
    expected = by_the_text(
        instance, instance.weights > 0.015, c, alpha, policy.fair_window.start, price, policy.bounds[1]
    )
    assert okp.evaluate({"it": policy}, source)["it"].values[0] == pytest.approx(expected)
    assert step_through(okp.Shield(make(source), c, alpha, price), policy.policy)[-1]["value"] == pytest.approx(
        expected
    )


@pytest.mark.slow
@settings(max_examples=120)
@given(ADVICE, TERMS, st.sampled_from([1, 1, 1.5]), st.sampled_from([0.5, 0.2, 0.05, 0.02]), st.integers(0, 10**6))
def test_hostile_advice_never_breaks_the_bound_or_the_window(advice, terms, slack, max_weight, seed):
    policy, price = shield(advice(), *terms, slack)
    rng = np.random.default_rng(seed)
    instances = []
    for kind in range(24):
        levels = np.sort(rng.random(400)) * rng.uniform(0, 1.3) if kind % 3 else rng.random(400) ** 2
        levels[: rng.integers(4)] = 1
        weights = max_weight * (np.ones(400) if kind % 2 else rng.uniform(0.05, 1, 400))
        instances.append(of_densities(0.5 * terms[0] ** levels.clip(0, 1), weights))
    source = okp.Traces(instances, policy.bounds, replay=True)
    results = okp.evaluate({"it": policy}, source, time_limit=0)["it"]
    assert results.ratios.max() <= policy.finite_weight_ratio(max_weight) * (1 + 1e-9)
    assert results.violations.sum() == 0
    env = okp.CTIFPenalty(make(source), terms[1], policy.fair_window.start, price=price)
    assert not any(info["ctif_violation"] for info in step_through(env, policy))


@pytest.mark.slow
@settings(max_examples=100)
@given(st.floats(0, 1.1), TERMS, st.sampled_from([0.5, 0.1, 0.02, 0.004]))
def test_an_adaptive_adversary_never_breaks_the_bound(advised, terms, max_weight):
    policy, _ = shield(ConstantPrice((0.5, 0.5 * terms[0]), 0.5 * terms[0] ** advised), *terms)
    found = okp.stress(policy, policy.bounds, max_weight=max_weight, rounds=4)
    assert found.ratio <= policy.finite_weight_ratio(max_weight) * (1 + 1e-9)


@pytest.fixture(scope="module")
def staircases():
    plain = [staircase(BOUNDS, peak, 2000, 100) for peak in (1, 13.9, 14, 60, 499, 500)]
    burst = [of_densities(np.concatenate(([500] * 40, one.densities)), 1 / 2000) for one in plain]
    return okp.Traces(plain + burst, BOUNDS)


# Refusing everything needs the first rule to stay bounded, and wanting everything needs the second.
@pytest.mark.parametrize("advice", [ConstantPrice(BOUNDS, 501), ConstantPrice(BOUNDS, 1)], ids=["never", "always"])
@pytest.mark.parametrize(("alpha", "price"), [(0, None), (0.33, 14), (0.66, 14), (0.66, None), (0.33, 500)])
def test_with_small_weights_the_staircases_stay_within_two_percent_of_c(staircases, advice, alpha, price):
    policy = Shielded(advice, BOUNDS, alpha=alpha, price=price)
    results = okp.evaluate({"shielded": policy, "bare": advice}, staircases)
    assert 0.95 <= results["shielded"].ratios.max() / policy.competitive_ratio <= 1.02
    assert results["bare"].ratios.max() > 100


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [0, 0.33, 0.66])
def test_random_advice_on_the_staircases(alpha):
    policy = Shielded(coin(0.5), BOUNDS, alpha=alpha, price=14)
    source = okp.Traces([staircase(BOUNDS, peak, 2000, 20) for peak in (1, 13.9, 60, 500)], BOUNDS)
    assert okp.evaluate({"it": policy}, source)["it"].ratios.max() <= 1.02 * policy.competitive_ratio


def test_the_least_ratio():
    free = math.log(500) + 1
    assert Shielded(NEVER, BOUNDS, price=90).competitive_ratio == pytest.approx(free)
    c = Shielded(NEVER, BOUNDS, alpha=0.5, price=2).competitive_ratio
    assert c * 0.5 + math.log(1 + c * 0.5) == pytest.approx(free)
    assert Shielded(NEVER, BOUNDS, alpha=0.5, price=400).fair_window == pytest.approx((0.5, 1))
    at_low = Shielded(NEVER, BOUNDS, alpha=0.66)
    assert (at_low.competitive_ratio, at_low.fair_window) == (ECT(BOUNDS, 0.66).competitive_ratio, (0, 0.66))
    assert Shielded(NEVER, BOUNDS, alpha=1).competitive_ratio == 500
    with pytest.raises(ValueError, match=r"the least is 7\.2146"):
        okp.Shield(make(), ratio=7)
    with pytest.raises(ValueError, match="no ratio is bounded"):
        Shielded(NEVER, BOUNDS, alpha=1, price=2)


def test_the_wrapper_reports_overrides_and_appends_its_state():
    env = okp.Shield(make(okp.Traces([of_densities([500, 1, 1], 0.1)], BOUNDS)))
    assert env.reset()[0][4:].tolist() == [0, 0, 0]
    obs, _, _, _, info = env.step(0)
    earned = (env.competitive_ratio - 1) * 50 / 0.9
    assert (info["shield_override"], info["value"]) == (True, 50)
    assert obs[4:].tolist() == pytest.approx([math.log(earned) / math.log(500), 0.1, 0])
    assert not env.step(0)[-1]["shield_override"]


def test_the_price_may_be_a_predictor():
    def predictor(history, context, gamma):
        return 3.0 + 5 * len(history)

    advice = ConstantPrice(BOUNDS, 14)
    source = okp.PowerLaw()
    policy = Shielded(advice, BOUNDS, alpha=0.5, price=predictor)
    c = policy.competitive_ratio
    assert c == pytest.approx((math.log(500) + 1) / 0.5)
    fixed = [
        okp.evaluate({"it": Shielded(advice, BOUNDS, c, 0.5, 3 + 5 * k)}, source, 4)["it"].values[k] for k in range(4)
    ]
    env = okp.Shield(make(source), alpha=0.5, price=predictor)
    assert [step_through(env, advice, seed=None if k else 0)[-1]["value"] for k in range(4)] == fixed
    assert okp.evaluate({"it": policy}, source, 4)["it"].values.tolist() == fixed


def test_a_smaller_ratio_caps_a_predicted_price():
    policy = Shielded(ConstantPrice(BOUNDS, 501), BOUNDS, 12, 0.5, lambda *_: 500)
    assert okp.stress(policy, BOUNDS, max_weight=0.001).ratio <= 12 * 1.03


def test_a_loop_that_drops_the_state_is_still_shielded():
    policy = Shielded(ConstantPrice(BOUNDS, 14), BOUNDS)
    env = make()
    expected = okp.evaluate({"it": policy}, okp.PowerLaw(), 2)["it"].values
    for episode in range(2):
        obs, _ = env.reset(seed=None if episode else 0)
        done = False
        while not done:
            obs, _, done, _, info = env.step(policy.predict(obs)[0])
        assert info["value"] == expected[episode]
