"""The shield that is told the largest weight."""

import json
import math
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import ALWAYS, NEVER, EveryThird, Rule, coin, make, of_densities, step_through, stepped_value

import okp_gym as okp
from baselines import ECT, ZCL, Bellman, ConstantPrice, Shielded, UnderCTIF, theory
from okp_gym.guards import shield
from okp_gym.guards.shield_floor import ExactFloor

BOUNDS = (1, 500)


def fractional_optimum(items, floor=0.0):
    """Of (density, weight) pairs, with unlimited items at the floor's density besides."""
    value = 0.0
    room = 1.0
    for density, weight in sorted(items, reverse=True):
        if density <= floor or room <= 0:
            break
        value = value + density * min(weight, room)
        room = room - weight
    return value + floor * max(room, 0)


def duel(policy, seed, steps=400):
    """The worst OPT/ALG after any item, against an adversary that sees each decision. OPT is the fractional one.

    It offers what the guarantee only just covers, c times the value packed, and raises the offer when a whole
    knapsack-full is refused. Duels differ in how often items are poor or light, and in how the last room is stranded.
    """
    rng = np.random.default_rng(seed)
    low, high = policy.bounds
    c = policy.competitive_ratio
    heaviest = policy.max_weight
    poor = rng.choice([0, 0.3, 0.8])
    wild = rng.choice([0, 0, 0.1])
    light = rng.choice([0, 0, 0.5])
    desk = okp.Admission(policy, seed=seed)
    seen = []
    worst = 1.0

    def offer(density, weight):
        nonlocal worst
        density = min(max(density, low), high)
        accepted = desk.offer(density * weight, weight).accepted
        seen.append((density, weight))
        seen[:] = sorted(seen, reverse=True)[:300]
        worst = max(worst, fractional_optimum(seen) / desk.value)
        return accepted

    offer(low, rng.choice([1e-9, heaviest * rng.uniform(0.01, 1)]))
    while desk.offers < steps and desk.utilization + heaviest <= 1:
        weight = heaviest * (rng.uniform(0.01, 1) if rng.random() < light else 1)
        if rng.random() < wild:
            offer(low * (high / low) ** rng.random(), weight)
        elif rng.random() < poor:
            offer(c * desk.value * rng.uniform(0.3, 1), weight)
        else:
            density = c * desk.value * rng.choice([1 - 1e-6, 1 + 1e-6])
            while not any(offer(density, weight) for _ in range(math.ceil(1 / heaviest))) and density < high:
                density = 1.1 * max(density, low)
    for _ in range(math.ceil(1 / heaviest)):
        offer(high, heaviest)
    return worst


ADVICE = st.sampled_from([lambda: ALWAYS, lambda: NEVER, lambda: coin(0.5), EveryThird])
SPREADS = st.just(1.0) | st.floats(0, 6).map(lambda power: 10**power)
WEIGHTS = st.sampled_from([0.5, 0.25, 0.1, 0.05]) | st.floats(0.03, 0.5)
WINDOWS = st.just((0, 0)) | st.tuples(st.floats(0, 1), st.just(0)) | st.tuples(st.floats(0, 0.95), st.floats(0, 1))


@pytest.mark.slow
@settings(max_examples=300)
@given(ADVICE, SPREADS, WEIGHTS, WINDOWS, st.booleans(), st.sampled_from([1, 1, 1.3]), st.integers(0, 10**6))
def test_the_ratio_holds_after_every_item(advice, spread, max_weight, window, predicted, slack, seed):
    alpha, level = window
    bounds = (0.5, 0.5 * spread)
    price = (lambda *_: 0.5 * spread**level) if predicted and alpha < 1 else 0.5 * spread**level
    least = Shielded(advice(), bounds, None, alpha, price, max_weight=max_weight).competitive_ratio
    policy = Shielded(advice(), bounds, least * slack, alpha, price, max_weight=max_weight)
    assert duel(policy, seed, steps=150) <= policy.competitive_ratio * (1 + 1e-9)


@pytest.mark.parametrize("spread", [1, 3, 500, 1e6])
@pytest.mark.parametrize("max_weight", [0.5, 0.3, 0.05])
def test_the_adversary_comes_within_one_percent(spread, max_weight):
    policies = [Shielded(advice, (1, spread), max_weight=max_weight) for advice in (NEVER, ALWAYS)]
    most = 0.99 * policies[0].competitive_ratio
    assert any(duel(policy, seed) >= most for seed in range(30) for policy in policies)


@pytest.mark.parametrize(("member", "wrong"), [("rate", lambda floor: floor.ratio), ("saturation", lambda floor: 1.0)])
def test_the_adversary_breaks_a_shield_that_is_built_for_small_items_in_one_place(monkeypatch, member, wrong):
    monkeypatch.setattr(ExactFloor, member, property(wrong))
    policies = [Shielded(advice, BOUNDS, max_weight=0.05) for advice in (NEVER, ALWAYS)]
    assert any(duel(policy, seed) > 1.05 * policy.competitive_ratio for seed in range(30) for policy in policies)


def by_the_text(instance, wants, c, epsilon, alpha, price, high):
    """The rule, over the list of every item seen, for a price above L = 1 or no window."""
    k = math.log(1 + c * epsilon) / epsilon
    a = 1 / c + math.log(price) / k

    def floor(z):
        if alpha and z <= a + alpha:
            return min(price * (math.exp(-k * (a - z)) if z <= a else 1 + k * (z - a)), high)
        return high * math.exp(-k * max(1 - epsilon - z, 0))

    seen = []
    z = 0
    value = 0
    for d, w, wanted in zip(instance.densities, instance.weights, wants, strict=True):
        seen.append((d, w))
        safe = [fractional_optimum(seen, floor(z + w * x)) <= c * (value + d * w * x) for x in (0, 1)]
        accept = d >= price if a <= z and z + w <= a + alpha else wanted if safe[int(wanted)] else not safe[0]
        if accept and z + w <= 1:
            z = z + w
            value = value + d * w
    return value


@settings(max_examples=60)
@given(st.floats(5, 2000), st.just(0) | st.floats(0.05, 0.6), st.floats(0.01, 0.7), st.integers(0, 10**6))
def test_every_way_of_running_it_follows_the_rule(spread, alpha, level, seed):
    rng = np.random.default_rng(seed)
    bounds = (1, spread)
    price = spread**level
    levels = np.sort(rng.random(250)) if seed % 2 else rng.random(250) ** 3
    instance = of_densities(spread**levels, rng.uniform(0.001, 0.03, 250))
    source = okp.Traces([instance], bounds)
    posted = spread ** rng.random()
    for advice, wants in (
        (Rule(lambda level, weight, *_: weight > 0.015), instance.weights > 0.015),
        (ConstantPrice(bounds, posted), instance.densities >= posted),
    ):
        policy = Shielded(advice, bounds, alpha=alpha, price=price, max_weight=0.03)
        expected = by_the_text(instance, wants, policy.competitive_ratio, 0.03, alpha, price, spread)
        env = okp.Shield(make(source), alpha=alpha, price=price, max_weight=0.03)
        assert okp.evaluate({"it": policy}, source)["it"].values[0] == pytest.approx(expected)
        assert step_through(env, advice)[-1]["value"] == pytest.approx(expected)


@pytest.mark.parametrize("max_weight", [0.01, 0.05, 0.1, 0.25])
def test_the_ratio_and_the_lower_bound_solve_their_equations(max_weight):
    c = Shielded(NEVER, BOUNDS, max_weight=max_weight).competitive_ratio
    m = round(1 / max_weight)
    assert math.log(1 + c / m) * m * (1 - 1 / m - 1 / c) == pytest.approx(math.log(500))
    least = theory.finite_weight_lower_bound(BOUNDS, max_weight)
    value = 0
    for _ in range(m - 1):
        value += max(1, least * value) / m
    assert least * value == pytest.approx(500)
    assert least < c < 1.06 * least


def test_the_limits_of_the_ratio():
    def ratio(max_weight, bounds=BOUNDS, **terms):
        return Shielded(NEVER, bounds, max_weight=max_weight, **terms).competitive_ratio

    assert ratio(1e-9, alpha=0.66) == pytest.approx(ECT(BOUNDS, 0.66).competitive_ratio)
    assert ratio(1e-9, alpha=0.5, price=2) == pytest.approx(ratio(None, alpha=0.5, price=2))
    assert ratio(0) == ratio(None) == theory.finite_weight_lower_bound(BOUNDS, 0)
    # Never worse than accepting everything, which from a weight of 1/2 is the best possible.
    assert [ratio(0.5), ratio(0.9), ratio(0.2, alpha=1), ratio(0.2, (3, 3))] == pytest.approx([1000, 5000, 625, 1.25])
    assert theory.finite_weight_lower_bound(BOUNDS, 0.5) == pytest.approx(1000)
    assert theory.finite_weight_lower_bound(BOUNDS, 1) == math.inf
    policy = Shielded(NEVER, BOUNDS, max_weight=0.05)
    assert [policy.finite_weight_ratio(w) for w in (0.01, 0.05, 0.06)] == [ratio(0.05), ratio(0.05), math.inf]
    for terms, message in (({"max_weight": 1}, "below 1"), ({"max_weight": 0.05, "ratio": 8}, r"least is 8\.97")):
        with pytest.raises(ValueError, match=message):
            ratio(**terms)


@pytest.mark.parametrize(
    "policy",
    [
        ZCL(BOUNDS),
        Bellman(okp.PowerLaw()),
        *(Shielded(advice, BOUNDS, max_weight=0.1) for advice in (NEVER, ALWAYS, ConstantPrice(BOUNDS, 14))),
    ],
)
def test_stress_reaches_the_lower_bound_at_once(policy):
    found = okp.stress(policy, BOUNDS, max_weight=0.1, rounds=0)
    assert found.lower_bound * (1 - 1e-6) <= found.ratio <= (found.bound or math.inf) * (1 + 1e-9)
    assert "can promise less than 11.39" in str(found)


def test_stress_does_not_print_a_bound_that_accepting_everything_meets():
    assert "no better than accepting" in str(okp.stress(ECT(BOUNDS, 0.9), BOUNDS, max_weight=0.25, rounds=0))


@pytest.mark.slow
@pytest.mark.parametrize("price", [None, 14, lambda *_: 40])
@pytest.mark.parametrize("advice", [Rule(lambda level, weight, z, time: level >= 0.5 - 0.4 * time), coin(0.5)])
def test_the_audit_passes_in_the_window(advice, price):
    found = okp.audit(Shielded(advice, BOUNDS, alpha=0.33, price=price, max_weight=0.05), okp.PowerLaw())
    assert found.fair
    assert found.probes > 2000


@pytest.mark.parametrize("advice", [lambda obs: obs[:, 0] > 0.6, EveryThird(), UnderCTIF(NEVER, BOUNDS, 0.5)])
def test_under_a_predicted_price_episodes_earn_side_by_side_what_they_do_alone(advice):
    def shielded():
        return Shielded(advice, BOUNDS, alpha=0.33, price=lambda *_: 40, max_weight=0.05)

    rng = np.random.default_rng(0)
    episodes = [okp.PowerLaw(80).sample(rng) for _ in range(3)]
    found = okp.evaluate({"it": shielded()}, okp.Traces(episodes, BOUNDS))["it"].values
    assert found.tolist() == pytest.approx([stepped_value(shielded(), episode, BOUNDS) for episode in episodes])


def test_the_wrapper_shows_the_reserve():
    env = okp.Shield(make(okp.Traces([of_densities([100, 500, 1], 0.05)], BOUNDS)), max_weight=0.05)
    c = env.competitive_ratio
    k = math.log(1 + env.competitive_ratio * 0.05) / 0.05
    assert env.reset()[0][4:].tolist() == [0, 0, 0, 0]
    floor = 500 * math.exp(-k * 0.9)
    assert env.step(1)[0][-1] == pytest.approx(1 - (5 + 0.95 * floor) / (c * 5))
    obs, *_, info = env.step(0)
    assert (obs[-1], info["shield_override"]) == (pytest.approx(1 - (30 + 0.9 * floor) / (c * 5)), False)


HEAVY = okp.Traces([okp.Instance([2, 9000, 3, 4], [0.05, 30, 0.2, 0.05], name="monday")], BOUNDS)


def test_a_heavier_item_that_could_fit_is_named_wherever_it_turns_up():
    policy = Shielded(ALWAYS, BOUNDS, max_weight=0.05)
    envs = okp.Shield(gym.make_vec("OnlineKnapsack-v0", 2), max_weight=0.05)
    for attempt in (
        lambda: okp.evaluate({"it": policy}, HEAVY),
        lambda: okp.evaluate({"it": UnderCTIF(policy, BOUNDS, 0.5)}, HEAVY),
        okp.Shield(make(HEAVY), max_weight=0.05).reset,
        okp.Shield(gym.make_vec("OnlineKnapsack-v0", 2, source=HEAVY), max_weight=0.05).reset,
        lambda: envs.reset(options={"instance": HEAVY[0]}),
    ):
        with pytest.raises(ValueError, match=r"item 2 of monday .* 0\.2 of the capacity"):
            attempt()
    desk = okp.Admission(policy)
    for attempt in (
        lambda: stepped_value(policy, HEAVY[0], BOUNDS),
        lambda: desk.offer(1, 0.2),
        lambda: desk.offer(1, 1),
    ):
        with pytest.raises(ValueError, match="more than the max_weight"):
            attempt()
    assert (desk.offers, desk.offer(9000, 30).fits) == (0, False)
    with pytest.raises(ValueError, match=r"weights up to 0\.05"):
        okp.stress(policy, BOUNDS, max_weight=0.1)


def test_with_clip_a_heavier_item_voids_that_guarantee_alone():
    policies = {"light": Shielded(ALWAYS, BOUNDS, max_weight=0.05), "wide": Shielded(ALWAYS, BOUNDS, max_weight=0.2)}
    results = okp.evaluate(policies, HEAVY, clip=True)
    assert (results["light"].claims.competitive_ratio, results["light"].claims.finite_weight_ratio) == (None, None)
    assert results["wide"].claims.finite_weight_ratio == policies["wide"].competitive_ratio
    assert any("guarantee of light is void" in note for note in results.notes)
    assert okp.Admission(policies["light"], clip=True).offer(1, 0.2).accepted


def test_an_item_larger_than_the_knapsack_changes_no_decision():
    instance = okp.PowerLaw().sample(np.random.default_rng(0))
    padded = okp.Instance(np.insert(instance.values, [0, 9], 900), np.insert(instance.weights, [0, 9], 2))
    policy = Shielded(ConstantPrice(BOUNDS, 30), BOUNDS, max_weight=0.05)
    values = okp.evaluate({"it": policy}, okp.Traces([instance, padded], BOUNDS))["it"].values
    assert values[0] == values[1] == stepped_value(policy, padded, BOUNDS)


def test_merging_the_ledger_keeps_the_ratio_and_nearly_the_decisions(monkeypatch):
    rng = np.random.default_rng(0)
    source = okp.Traces([of_densities(500 ** np.sort(rng.random(9000) ** 2), 1 / 4000)], BOUNDS)
    policy = Shielded(ConstantPrice(BOUNDS, 501), BOUNDS, max_weight=1 / 4000)
    whole = okp.evaluate({"it": policy}, source)["it"]
    monkeypatch.setattr(shield, "_MOST_ENTRIES", 64)
    monkeypatch.setattr(shield, "_BANDS", 16)
    merged = okp.evaluate({"it": policy}, source)["it"]
    assert merged.ratios[0] <= policy.competitive_ratio
    assert merged.values[0] == stepped_value(policy, source[0], BOUNDS) == pytest.approx(whole.values[0], rel=0.01)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_items_rejected():
    def peak(count):
        specks = of_densities([500, *np.linspace(100, 400, count)], np.append(0.05, np.full(count, 1e-7)))
        env = okp.Shield(make(okp.Traces([specks], BOUNDS)), max_weight=0.05)
        env.reset()
        tracemalloc.start()
        assert sum(env.step(0)[-1]["shield_override"] for _ in range(count)) == 1
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(3000)
    assert peak(20_000) < 1.2 * peak(4000)


def test_a_desk_saves_only_the_refusals_that_count(tmp_path):
    desk = okp.Admission(Shielded(ConstantPrice(BOUNDS, 450), BOUNDS, max_weight=0.05))
    assert [desk.offer(value, 0.05).accepted for value in (25, 25, 25, 15, *[0.05] * 50)] == [True] * 3 + [False] * 51
    desk.save(tmp_path / "desk.json")
    assert [entry[1] for entry in json.loads((tmp_path / "desk.json").read_text())["log"]] == [25, 25, 25, 15]
