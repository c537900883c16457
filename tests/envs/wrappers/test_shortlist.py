"""A shortlist drops the items below a floor, and whatever is reported stays true of the whole episode."""

import math
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import (
    ALWAYS,
    EveryThird,
    assert_same,
    make,
    network,
    of_densities,
    step_through,
    step_together,
    table_optimum,
    with_a_clock,
)

import okp_gym as okp
from baselines import ECT, LAECT, ZCL, Hindsight, Shielded, under_wrappers

BOUNDS = (1, 100)
# D is 0.5 at 80, 1 at 40, 1.5 at 20 and 2 at 10.
LADDER = of_densities([1, 80, 2, 10, 40, 3, 20, 4], 0.5, context=[7], name="ladder")
GENERATED = okp.PowerLaw(120, max_weight=0.2)


def ladder(depth=1.5, **options):
    return okp.Shortlist(make(okp.Traces([LADDER], BOUNDS), **options), depth)


def seen(env, action=0, **reset):
    """The observations of one episode in which the action is always the same, without the last."""
    observations, done = [env.reset(**reset)[0]], False
    while not done:
        obs, _, done, _, _ = env.step(action)
        observations.append(obs)
    return np.array(observations[:-1])


def random_log(seed, clock=False):
    """Whole numbers, with ties, zeros and items that never fit. The last episode has nothing dense."""
    rng, episodes = np.random.default_rng(seed), []
    for top in (101, 101, 101, 101, 3):
        count = rng.integers(30, 60)
        weights = rng.integers(0, 13, count)
        values = np.maximum(weights, top > 3) * rng.integers(0, top, count)
        episodes.append(okp.Instance(values, weights, 10))
    return okp.Traces([with_a_clock(one) if clock else one for one in episodes], BOUNDS)


def test_only_the_items_that_fill_the_knapsack_so_many_times_are_shown_each_at_its_own_time():
    env = ladder()
    level, _, _, progress, rarity, slack = seen(env).T
    assert env.floor == 20
    assert 100**level == pytest.approx([80, 40, 20])
    assert progress.tolist() == [1 / 8, 4 / 8, 6 / 8]
    assert rarity == pytest.approx(-np.log([0.5, 1, 1.5]))
    assert slack == pytest.approx(np.log([8 / 7, 2, 4]))
    assert (env.unwrapped.instance.context.tolist(), env.unwrapped.instance.name) == ([7], "ladder")
    assert env.observation_names[4:] == ("rarity", "slack")


def test_the_slack_follows_the_room_and_both_columns_are_clipped():
    env = ladder()
    env.reset(options={"instance": of_densities([100, 50, 50], [0.75, 0.249, 0.001], progress=[0.999, 0.999, 0.999])})
    assert seen(ladder(), 1)[1, 5] == pytest.approx(math.log(0.5 / 0.5))
    assert env.step(1)[0][4:].tolist() == pytest.approx([math.log(2), 4])  # Only the 80 is as dense as 50.
    assert env.step(1)[0][5] == pytest.approx(0)
    last = env.step(1)[0]
    assert last in env.observation_space
    assert env.reset(options={"instance": of_densities([90], 0.5)})[0][4] == 4  # No draw was as dense.
    assert (env.observation_space.low[4:].tolist(), env.observation_space.high[4:].tolist()) == ([-4, -4], [4, 4])


@pytest.mark.parametrize(
    ("options", "progress"),
    [({"horizon": 5}, [0.2, 0.8, 0.8]), ({"reveal_horizon": False}, [0, 0, 0]), ({}, [0.125, 0.5, 0.75])],
)
def test_the_way_of_keeping_time_does_not_change(options, progress):
    env = ladder(**options)
    assert env.unwrapped.timekeeping == make(env.source, **options).timekeeping
    assert seen(env)[:, 3].tolist() == progress
    assert seen(env)[:, 5].any() == options.get("reveal_horizon", True)


def test_the_rarity_of_a_generator_is_what_its_law_gives():
    source = okp.PowerLaw()
    law, env = source.item_law(), okp.Shortlist(make(source))
    level, _, _, _, rarity, _ = np.vstack([seen(env, seed=seed) for seed in range(3)]).T
    offered = law.items * law.step * np.mean(law.sizes)
    fills = np.array([offered * np.mean(law.densities >= density) for density in (*500**level, env.floor)])
    assert rarity[fills[:-1] > 0.3] == pytest.approx(-np.log(fills[:-1][fills[:-1] > 0.3]), abs=0.1)
    assert fills[-1] == pytest.approx(3, rel=0.03)


@pytest.mark.parametrize(("cheapest", "floor"), [(0.05, 10), (0.2, 2)])
def test_the_floor_is_lowered_until_it_costs_the_optima_at_most_half_a_percent(cheapest, floor):
    """Half of the episodes are poor. Without their cheapest item they lose about 1% of their optimum, or 5%."""
    rich, poor = of_densities([80] * 8, 0.5), of_densities([10, 2], [1 - cheapest, cheapest * 0.9])
    assert okp.Shortlist(make(okp.Traces([rich, poor], BOUNDS, replay=True)), depth=2).floor == pytest.approx(floor)


def test_nothing_is_dropped_where_demand_is_below_the_depth():
    env = ladder(depth=9)
    assert env.floor == 1 and len(seen(env)) == len(LADDER)


@pytest.mark.parametrize("vector", [False, True])
def test_an_episode_with_no_item_above_the_floor_is_played_and_earns_nothing(vector):
    source = okp.Traces([LADDER], BOUNDS)
    bare = gym.make_vec("OnlineKnapsack-v0", 1, source=source) if vector else make(source)
    env = okp.RecordRatio(okp.CTIFPenalty(okp.RegretReward(okp.Shortlist(bare, 1.5)), 0.5, blind=True))
    env.reset(options={"instance": of_densities([2, 3], 0.5)})
    _, reward, terminated, _, info = env.step([1] if vector else 1)
    assert (reward, terminated, info["value"], info["optimum"], info["ratio"]) == (0, True, 0, 2.5, math.inf)


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), depth=st.floats(0.5, 8), limit=st.sampled_from([None, 2]), vector=st.booleans())
def test_the_optimum_that_is_reported_is_the_whole_episodes(seed, depth, limit, vector):
    log, rng = random_log(seed), np.random.default_rng(seed)
    options = {"source": log[:4], "max_episode_steps": limit}
    bare = gym.make_vec("OnlineKnapsack-v0", 1, autoreset_mode="SameStep", **options) if vector else make(**options)
    env = okp.RecordRatio(okp.RegretReward(shortlist := okp.Shortlist(bare, depth)))
    for whole in log:
        env.reset(options={"instance": whole})
        terminated = truncated = False
        while not (terminated or truncated):
            action = int(rng.random() < 0.3)
            _, _, terminated, truncated, info = env.step([action] if vector else action)
        info = info.get("final_info", info)
        shown = np.flatnonzero(whole.densities.clip(1) >= shortlist.floor)
        offered = slice(None if terminated else shown[limit - 1] + 1)
        weights = whole.weights[offered].astype(int)
        free = whole.values[offered][weights == 0].sum()
        optimum = free + table_optimum(whole.values[offered][weights > 0], weights[weights > 0], 10)
        assert info["optimum"] == pytest.approx(optimum)
        assert not info["value"] or info["ratio"] == pytest.approx(optimum / info["value"])


def test_the_regret_is_in_units_of_the_items_that_are_played():
    assert okp.RegretReward(ladder()).unit == pytest.approx((40 + 20 + 10) / 3)


STACKS = {
    "alone": lambda env: env,
    "blind": lambda env: okp.CTIFPenalty(okp.RegretReward(env), 0.6, blind=True),
    "seeing": lambda env: okp.CTIFPenalty(env, 0.6),
    "enforced": lambda env: okp.RecordRatio(okp.CTIFPenalty(env, 0.6, enforce=True)),
    "squared": lambda env: gym.wrappers.TransformObservation(env, np.square, env.observation_space),
}
TIMES = [{}, {"horizon": 40}, {"reveal_horizon": False}]


def earned_in(env, policy, log):
    return [step_through(env, policy, options={"instance": one})[-1]["value"] for one in log]


class Asking:
    def __init__(self, module):
        self.module = module

    def predict(self, obs, state=None, **_):
        return self.module(torch.tensor(obs)).argmax().item(), state


@pytest.mark.parametrize("stack", STACKS)
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), clock=st.booleans(), time=st.sampled_from(TIMES))
def test_under_wrappers_decides_as_the_training_environment_did(stack, seed, clock, time):
    log = random_log(seed, clock)
    env = STACKS[stack](okp.Shortlist(make(log[:4], **time), depth=4))
    module = network(env, seed, scale=2)
    expected, policy = earned_in(env, Asking(module), log), under_wrappers(module, env)
    assert okp.evaluate({"it": policy}, log)["it"].values.tolist() == expected
    assert earned_in(make(log, **time), policy, log) == expected


class Counting:
    """It accepts every third item that it is shown, by a count of its own."""

    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        self.count = 0 if episode_start[0] else self.count + 1
        return np.full(np.shape(obs)[:-1], self.count % 3 == 0, int), None


class EveryThirdOfOne(EveryThird):
    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        actions, state = super().predict(obs, state, episode_start)
        return actions.reshape(np.shape(obs)[:-1]), state


@pytest.mark.parametrize("stack", ["alone", "blind", "seeing"])
@pytest.mark.parametrize("kind", [Counting, EveryThirdOfOne])
def test_a_policy_that_remembers_is_not_shown_the_items_below_the_floor(stack, kind):
    log = random_log(1)
    env = STACKS[stack](okp.Shortlist(make(log[:4]), depth=6))
    expected, policy = earned_in(env, kind(), log), under_wrappers(kind(), env)
    played = okp.evaluate({"it": policy}, log)["it"]
    assert played.values.tolist() == expected != earned_in(make(log), kind(), log)
    assert stack == "alone" or not played.claims.window_is_proven
    if kind is EveryThirdOfOne:
        assert step_together(log, policy).tolist() == expected
    else:
        with pytest.warns(UserWarning, match="one row of a batch at a time"):
            policy.predict(np.full((2, 4), 0.5))


def test_a_recurrent_model_plays_as_it_trained():
    from sb3_contrib import RecurrentPPO

    log = random_log(2)
    env = okp.Shortlist(make(log[:4]), depth=6)
    model = RecurrentPPO("MlpLstmPolicy", env, seed=1, policy_kwargs={"lstm_hidden_size": 8})
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights.normal_()
    assert okp.evaluate({"it": under_wrappers(model, env)}, log)["it"].values.tolist() == earned_in(env, model, log)


@pytest.mark.parametrize("inner", [LAECT(BOUNDS, 1, Hindsight("best")), ZCL(BOUNDS)])
def test_a_baseline_keeps_its_predictions_and_its_window_and_loses_its_guarantee(inner):
    log = random_log(3)[:4]
    results = okp.evaluate({"bare": inner, "listed": under_wrappers(inner, okp.Shortlist(make(log), 1000))}, log)
    assert results["listed"].values.tolist() == results["bare"].values.tolist()
    assert results["listed"].claims.window == results["bare"].claims.window
    assert results["listed"].guarantee is None


@pytest.mark.parametrize("stack", ["alone", "blind", "enforced"])
@pytest.mark.parametrize("remembers", [False, True])
def test_a_desk_decides_as_the_training_environment_did_and_is_restored(stack, remembers, tmp_path):
    env = STACKS[stack](okp.Shortlist(make(GENERATED)))
    module = network(env, 4, scale=2)
    own = EveryThirdOfOne() if remembers else module
    policy, episode = under_wrappers(own, env), GENERATED.sample(np.random.default_rng(0))
    desk = okp.Admission(policy, bounds=GENERATED.bounds, horizon=120)
    for number, request in enumerate(zip(episode.values.tolist(), episode.weights.tolist(), strict=True)):
        desk.offer(*request)
        if number == 25:
            desk.save(tmp_path / "desk.json")
            desk = okp.Admission.restore(tmp_path / "desk.json", pickle.loads(pickle.dumps(policy)))
    assert 0 < desk.value == pytest.approx(earned_in(env, own if remembers else Asking(module), [episode])[0])


def test_a_desk_quotes_no_price_below_the_floor():
    desk = okp.Admission(under_wrappers(ECT(BOUNDS, 0.5), ladder()))
    assert [desk.offer(value, 0.1)[:2] for value in (1.9, 2)] == [(False, 20), (True, 20)]


@settings(max_examples=5)
@given(seed=st.integers(0, 10**6))
def test_any_network_in_a_blind_window_is_still_fair_and_proven(seed):
    env = STACKS["blind"](okp.Shortlist(make(GENERATED)))
    policy = under_wrappers(network(env, seed, scale=2), env)
    assert okp.audit(policy, GENERATED, quick=True).fair
    claims = okp.evaluate({"it": policy}, GENERATED, 2)["it"].claims
    assert claims.window_is_proven and claims.window == (0, 0.6)


def test_a_blind_window_shows_the_rarity_and_hides_the_slack():
    first, *_ = seen(okp.CTIFPenalty(ladder(), 0.5, blind=True))
    assert first.tolist() == pytest.approx([math.log(80, 100), 0, 0, 0, math.log(2), 0, 1, 0, 0, 0, 0])


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "options",
    [
        {"source": GENERATED},
        {"source": okp.Drifting(60), "horizon": 60},
        {"source": random_log(0, clock=True), "max_episode_steps": 4},
        {"source": okp.Traces(random_log(0), BOUNDS, shuffle=True), "reveal_horizon": False},
    ],
)
def test_the_vector_form_equals_single_ones_side_by_side(mode, options):
    def wrapped(env):
        return okp.RecordRatio(STACKS["blind"](okp.Shortlist(env)))

    ours = wrapped(gym.make_vec("OnlineKnapsack-v0", 3, autoreset_mode=mode, **options))
    theirs, rng = SyncVectorEnv([lambda: wrapped(make(**options))] * 3, autoreset_mode=mode), np.random.default_rng(0)
    assert_same(ours.reset(seed=5), theirs.reset(seed=5))
    for step in range(150):
        actions = (rng.random(3) < 0.3).astype(int)
        stepped = theirs.step(actions)
        assert_same(ours.step(actions), stepped)
        ended = stepped[2] | stepped[3]
        if mode is AutoresetMode.DISABLED and ended.any():
            assert_same(*(envs.reset(options={"reset_mask": ended.copy()}) for envs in (ours, theirs)))
        if step == 40:
            ours = pickle.loads(pickle.dumps(ours))


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_its_spec_and_its_pickle_give_the_same_steps_and_it_passes_the_checkers(dtype):
    from gymnasium.utils.env_checker import check_env

    env = okp.Shortlist(make(GENERATED, dtype=dtype), depth=np.float32(2))
    expected = seen(env, seed=1)
    assert_same(seen(gym.make(EnvSpec.from_json(env.spec.to_json())), seed=1), expected)
    assert_same(seen(pickle.loads(pickle.dumps(env)), seed=1), expected)
    assert expected.dtype == dtype
    with warnings.catch_warnings(action="ignore"):  # It remarks on any wrapper.
        check_env(env, skip_render_check=True)


def test_a_stock_model_is_judged_without_a_warning_and_only_under_its_wrappers(tmp_path):
    from stable_baselines3 import PPO
    from stable_baselines3.common.monitor import Monitor

    env = STACKS["blind"](okp.Shortlist(Monitor(make(GENERATED))))
    PPO("MlpPolicy", env, n_steps=64).learn(64).save(tmp_path / "model")
    model = PPO.load(tmp_path / "model", env=env)
    with warnings.catch_warnings(action="error"):
        assert not okp.evaluate({"it": under_wrappers(model, env)}, GENERATED, 2).notes[1:]
    with pytest.raises(ValueError, match=r"Shortlist.*under_wrappers"):
        okp.evaluate({"it": model}, GENERATED, 2)


def blind_ladder(depth=1.5, alpha=0.6, blind=True):
    return okp.CTIFPenalty(ladder(depth), alpha, blind=blind)


@pytest.mark.parametrize("with_env", [False, True])
@pytest.mark.parametrize(
    ("change", "now"),
    [
        ({}, None),
        ({"depth": 1}, "a shortlist with the floor 40 and CTIFPenalty(alpha=0.6, blind=True)"),
        ({"alpha": 0.5}, "a shortlist with the floor 20 and CTIFPenalty(alpha=0.5, blind=True)"),
        ({"blind": False}, "a shortlist with the floor 20 and CTIFPenalty(alpha=0.6)"),
    ],
)
def test_a_saved_model_is_noted_to_play_under_other_wrappers_than_its_own(change, now, with_env, tmp_path):
    from stable_baselines3 import PPO

    PPO("MlpPolicy", blind_ladder(), n_steps=64).learn(64).save(tmp_path / "model")
    env = blind_ladder(**change)
    model = PPO.load(tmp_path / "model", env=env if with_env else None)
    notes = okp.evaluate({"it": under_wrappers(model, env)}, env.source).notes
    before = "a shortlist with the floor 20 and CTIFPenalty(alpha=0.6, blind=True)"
    expected = [f"it was built under {before}, but plays under {now}"] if now else []
    assert [note.split(". ")[0] for note in notes if note.startswith("it ")] == expected


def test_a_model_that_trained_on_under_other_wrappers_is_at_home_there():
    from stable_baselines3 import PPO

    model, env = PPO("MlpPolicy", blind_ladder(), n_steps=64), blind_ladder(depth=1)
    model.set_env(env)
    notes = okp.evaluate({"it": under_wrappers(model.learn(64), env)}, env.source).notes
    assert not [note for note in notes if note.startswith("it ")]


@pytest.mark.parametrize("reveal_horizon", [False, True])
@pytest.mark.parametrize("kind", ["model", "module"])
def test_a_desk_without_the_time_says_so_to_an_agent_that_saw_it(kind, reveal_horizon):
    from stable_baselines3 import PPO

    env = ladder(reveal_horizon=reveal_horizon)
    agent = PPO("MlpPolicy", env) if kind == "model" else network(env, 0)
    desk = okp.Admission(under_wrappers(agent, env))
    desk.offer(4, 0.1)
    note = "The policy was made for each episode's exact length, but this desk tells it nothing of the time."
    assert desk.notes == [note] * reveal_horizon


def test_no_price_of_a_window_lies_below_the_floor():
    with pytest.raises(ValueError, match="price 19 is below the shortlist's floor, 20"):
        okp.CTIFPenalty(ladder(), 0.6, price=19, enforce=True)
    assert okp.CTIFPenalty(ladder(), 0.6, price=20, enforce=True).price == 20
    assert okp.CTIFPenalty(ladder(), 0.6, price="tuned").price == 20  # Without the floor, it would be just above 10.
    assert okp.CTIFPenalty(ladder(depth=9), 0.6, price=0.5, enforce=True).price == 0.5  # It drops nothing.


def test_an_automatic_reset_beneath_it_starts_a_shortened_episode():
    env = okp.Shortlist(gym.wrappers.Autoreset(make(okp.Traces([LADDER], BOUNDS))), 1.5)
    first = env.reset()[0]
    assert_same([env.step(0)[0] for _ in range(4)][-1], first)


@pytest.mark.parametrize("vector", [False, True])
def test_the_bare_environment_stays_whole_and_an_episode_that_it_starts_is_refused(vector):
    source = okp.Traces([LADDER], BOUNDS)
    bare = gym.make_vec("OnlineKnapsack-v0", 1, source=source) if vector else make(source)
    env = okp.CTIFPenalty(okp.Shortlist(bare, 1.5), 0.5)
    env.reset()
    assert np.ravel(bare.reset()[0])[0] == 0  # The item of density 1.
    for _ in range(2):
        with pytest.raises(gym.error.ResetNeeded):
            env.step([1] if vector else 1)


def test_an_item_outside_the_bounds_is_an_error_even_below_the_floor():
    with pytest.raises(ValueError, match="bounds"):
        ladder().reset(options={"instance": of_densities([0.5, 50], 0.1)})


def test_a_shield_goes_around_the_trained_policy_and_keeps_its_guarantee():
    source = okp.NonDecreasing(steps=20, batch=20)
    env = STACKS["blind"](okp.Shortlist(make(okp.PowerLaw())))
    policy = Shielded(under_wrappers(network(env, 0), env), source.bounds, max_weight=0.05)
    played = okp.evaluate({"it": policy}, source, 20)["it"]
    assert played.ratios.max() <= played.guarantee < 9


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: okp.Shield(okp.RegretReward(ladder())), r"Shielded\(under_wrappers"),
        (lambda: okp.Shortlist(okp.Shield(make())), r"Shielded\(under_wrappers"),
        (lambda: under_wrappers(Shielded(ALWAYS, BOUNDS), ladder()), r"Shielded\(under_wrappers"),
        (lambda: okp.Shortlist(okp.RegretReward(make())), "directly on the environment"),
        (lambda: okp.Shortlist(ladder()), "directly on the environment"),
        (lambda: seen(okp.Shortlist(gym.wrappers.NormalizeObservation(make()))), "directly on the environment"),
        (lambda: okp.Shortlist(gym.make("OnlineKnapsackDepartures-v0")), "one knapsack"),
        (lambda: okp.Shortlist(gym.make_vec("OnlineKnapsackBookings-v0", 2)), "one knapsack"),
        *((lambda depth=depth: ladder(depth), "depth") for depth in (0, -1, math.nan, "3", None)),
    ],
)
def test_what_cannot_work_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
