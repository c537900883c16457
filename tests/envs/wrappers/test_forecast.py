"""A forecast tells an agent what `evaluate` would tell LA-ECT, and nothing of the episode's own items."""

import itertools
import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import ALWAYS, assert_same, make, of_densities

import okp_gym as okp
from baselines import LAECT, Hindsight, RandomizedZCL, RecentPredictor, Shielded, UnderCTIF, under_wrappers

BOUNDS = (1, 500)
SOURCE = okp.Drifting(items=40, max_weight=0.2)
LOG = okp.Traces(itertools.islice(SOURCE.stream(np.random.default_rng(0)), 40), BOUNDS)


def telling(history, context, gamma):
    """A price that tells the length of the history, its first and last episodes, the context and γ."""
    ends = [*history[:1], *history[-1:]]
    return 2 + len(history) + sum(one.values.sum() for one in ends) % 50 + abs(context[0]) + 10 * gamma


def told_by_evaluate(predictor, source, episodes=None, seed=0):
    return okp.evaluate({"it": LAECT(BOUNDS, 1, predictor)}, source, episodes, seed)["it"].predictions


def price_in(obs, column=4):
    return 500 ** obs[..., column]


def test_the_columns_are_the_level_of_the_price_and_the_clipped_premium():
    env = okp.Forecast(make(okp.Traces([of_densities([100, 200, 1, 10_000], 0.1)], (1, 10_000))), 100)
    seen = np.array([env.reset()[0], *(env.step(0)[0] for _ in range(3))])
    assert env.observation_names[4:] == ("predicted_level", "premium")
    assert seen[:, 4:] == pytest.approx(np.array([[0.5, 0], [0.5, math.log(2)], [0.5, -4], [0.5, 4]]))
    assert all(obs in env.observation_space for obs in seen)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_it_passes_the_checker_and_is_rebuilt_from_its_spec():
    env = okp.Forecast(make(SOURCE), RecentPredictor(BOUNDS))
    check_env(env, skip_render_check=True)
    assert gym.make(env.spec).predictor == env.predictor
    with pytest.raises(AttributeError, match="fixed when the wrapper is built"):
        okp.RegretReward(env).predictor = 5


@pytest.mark.parametrize("shortlist", [False, True])
def test_on_a_generator_the_history_is_the_whole_episodes_since_the_seed(shortlist):
    env = okp.Forecast(okp.Shortlist(make(SOURCE), 1) if shortlist else make(SOURCE), telling)
    for seed in (3, 4):
        prices = [price_in(env.reset(seed=None if later else seed)[0], -2) for later in range(40)]
        assert prices == pytest.approx(told_by_evaluate(telling, SOURCE, 40, seed))


@pytest.mark.parametrize("shortlist", [False, True])
@pytest.mark.parametrize("shuffle", [False, True])
def test_on_a_log_it_is_the_episodes_before_in_the_log(shortlist, shuffle):
    expected = {one.context[0]: price for one, price in zip(LOG, told_by_evaluate(telling, LOG), strict=True)}
    source = okp.Traces(LOG, BOUNDS, shuffle=shuffle)
    for bare in (make(source), gym.make_vec("OnlineKnapsack-v0", 1, source=source)):
        env = okp.Forecast(okp.Shortlist(bare, 1) if shortlist else bare, telling)
        env.reset(seed=0)
        for _ in range(2):
            for _ in range(15):
                obs, _ = env.reset()
                assert price_in(obs, -2) == pytest.approx(expected[env.unwrapped.episode(0).context[0]])
            env = pickle.loads(pickle.dumps(env))


def test_an_episode_that_is_asked_for_has_its_place_in_the_log_or_else_follows_those_played():
    env = okp.Forecast(make(LOG[:20]), telling)
    copy = okp.Instance(LOG[7].values, LOG[7].weights, context=LOG[7].context)
    assert price_in(env.reset(seed=0, options={"instance": copy})[0]) == pytest.approx(
        told_by_evaluate(telling, LOG)[7]
    )
    env.reset(seed=0, options={"instance": LOG[30]})
    assert price_in(env.reset(options={"instance": LOG[31]})[0]) == pytest.approx(
        telling([LOG[30]], LOG[31].context, 1)
    )


@given(place=st.integers(0, 11), seed=st.integers(0, 999), vector=st.booleans(), recent=st.booleans())
@settings(max_examples=25)
def test_changing_an_episodes_items_changes_no_prediction_up_to_its_own(place, seed, vector, recent):
    def predictions(episodes):
        source = okp.Traces(episodes, BOUNDS)
        bare = gym.make_vec("OnlineKnapsack-v0", 1, source=source) if vector else make(source)
        env = okp.Forecast(bare, RecentPredictor(BOUNDS) if recent else telling)
        told = {}
        for draw in range(40):  # In random order, so later episodes are played before earlier ones.
            obs, _ = env.reset(seed=None if draw else seed)
            told.setdefault(episodes.index(bare.unwrapped.episode(0)), []).append(obs[..., 4].item())
        return {number: levels for number, levels in told.items() if number <= place}

    other = SOURCE.sample(np.random.default_rng(seed + 1))
    changed = [*LOG[:12]]
    changed[place] = okp.Instance(other.values, other.weights, context=LOG[place].context)
    assert predictions([*LOG[:12]]) == predictions(changed)


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize("source", [SOURCE, LOG], ids=["generator", "log"])
def test_the_vector_form_equals_single_environments_side_by_side(mode, source):
    def wrapped(env):
        return okp.CTIFPenalty(okp.RegretReward(okp.Forecast(okp.Shortlist(env), telling)), 0.5, blind=True)

    native = wrapped(gym.make_vec("OnlineKnapsack-v0", 3, source=source, autoreset_mode=mode))
    singles = SyncVectorEnv([lambda: wrapped(make(source))] * 3, autoreset_mode=mode)
    assert_same(native.reset(seed=0)[0], singles.reset(seed=0)[0])
    for actions in np.random.default_rng(0).integers(2, size=(200, 3)):
        ours, theirs = native.step(actions), singles.step(actions)
        assert_same((ours[0], ours[4].get("final_obs")), (theirs[0], theirs[4].get("final_obs")))
        if mode is AutoresetMode.DISABLED and ours[2].any():
            assert_same(*(envs.reset(options={"reset_mask": ours[2]})[0] for envs in (native, singles)))


def test_a_blind_window_shows_the_forecast():
    env = okp.CTIFPenalty(okp.Forecast(make(okp.Traces([of_densities([9, 20], 0.1)], (1, 100))), 10), 0.5, blind=True)
    env.reset()
    obs, *_ = env.step(1)
    assert obs == pytest.approx([math.log10(20) / 2, 0, 0, 0, 0.5, math.log(2), 1, 0, 0, 0, 0])


def by_premium(obs):
    """It reads every column, wherever the forecast's two stand."""
    return (obs[:, 0] + 0.01 * obs.sum(axis=1) > 0.3) & (obs[:, 4:].sum(axis=1) > -1)


STACKS = {
    "alone": lambda env: okp.Forecast(env, telling),
    "shielded": lambda env: okp.Shield(okp.Forecast(env, telling), max_weight=0.2),
    "around a shield": lambda env: okp.Forecast(okp.Shield(env, max_weight=0.2), telling),
    "enforced": lambda env: okp.CTIFPenalty(okp.Forecast(env, telling), 0.5, enforce=True),
    "recipe": lambda env: okp.CTIFPenalty(okp.Forecast(okp.Shortlist(env, 1), telling), 0.5, blind=True),
}


class Narrow:
    """A policy that takes one width only, as a trained network does."""

    def __init__(self, env, memoryless):
        self.observation_space = env.observation_space
        self.memoryless = memoryless

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        assert observation.shape[1:] == self.observation_space.shape
        return by_premium(observation).astype(int), None


@pytest.mark.filterwarnings("ignore:under a shortlist")
@pytest.mark.parametrize("memoryless", [True, False])
@pytest.mark.parametrize("stack", STACKS.values(), ids=STACKS)
def test_without_the_wrappers_a_policy_earns_what_it_does_under_them(stack, memoryless):
    env = stack(make(SOURCE))
    earned = []
    for number in range(6):
        (obs, _), done = env.reset(seed=None if number else 0), False
        while not done:
            obs, _, done, _, info = env.step(int(by_premium(obs[None])[0]))
        earned.append(info["value"])
    policy = under_wrappers(Narrow(env, memoryless), env)
    played = okp.evaluate({"it": policy}, SOURCE, 6, seed=0)["it"]
    assert played.values == pytest.approx(earned)
    assert played.predictions.tolist() == told_by_evaluate(telling, SOURCE, 6).tolist()
    desk = okp.Admission(policy, history=LOG[:5], context=LOG[5].context)
    for place, (value, weight) in enumerate(zip(LOG[5].values, LOG[5].weights, strict=True)):
        desk.offer(value, weight, progress=place / len(LOG[5]))
    assert desk.value == pytest.approx(earned[5])


def test_a_policy_keeps_its_window_and_its_guarantee():
    blind = okp.CTIFPenalty(okp.Forecast(make(SOURCE), telling), 0.5, blind=True)
    shielded = STACKS["shielded"](make(SOURCE))
    policies = {"blind": under_wrappers(lambda obs: obs[:, 5] > obs[:, 2], blind)}
    policies["shielded"] = under_wrappers(lambda obs: obs[:, 5] > 0, shielded)
    policies["bare shield"] = Shielded(ALWAYS, BOUNDS, max_weight=0.2)
    results = okp.evaluate(policies, LOG)
    assert (results["blind"].standing, results["blind"].violations.sum()) == ({"window": "proven"}, 0)
    assert results["shielded"].guarantee == results["bare shield"].guarantee
    assert okp.audit(policies["blind"], SOURCE, 0.5).fair


def test_a_ratio_in_expectation_is_not_shown_for_single_plays_under_a_wrapper():
    """One play of the randomized algorithm can earn nothing."""
    randomized = RandomizedZCL(BOUNDS)
    policies = {
        "forecast": under_wrappers(randomized, okp.Forecast(make(SOURCE), 10)),
        "penalty": UnderCTIF(randomized, BOUNDS, 0.5),
    }
    for played in okp.evaluate(policies, SOURCE, 1, seed=3).values():
        assert (played.claims.competitive_ratio, played.claims.finite_weight_ratio) == (None, None)
        assert "ratio" not in played.standing


def test_a_desk_is_restored_only_under_the_same_prediction(tmp_path):
    policy = under_wrappers(lambda obs: obs[:, 5] > 0, okp.Forecast(make(SOURCE), telling))
    okp.Admission(policy, history=LOG[:5], context=[0, 0]).save(tmp_path / "desk.json")
    assert okp.Admission.restore(tmp_path / "desk.json", policy, LOG[:5]).offers == 0
    with pytest.raises(ValueError, match="another policy or prediction"):
        okp.Admission.restore(tmp_path / "desk.json", policy, LOG[:6])


def test_a_loop_around_predict_takes_only_a_predictor_that_needs_no_history():
    def two_episodes(predictor):
        policy = under_wrappers(lambda obs: obs[:, 5] >= 0, okp.Forecast(make(SOURCE), predictor))
        return [policy.predict([level, 0.01, 0, 0], episode_start=[True])[0] for level in (0.4, 0.6)]

    assert two_episodes(500**0.5) == two_episodes(lambda *_: 500**0.5) == [0, 1]
    with pytest.raises(ValueError, match=r"put okp_gym\.Forecast on the environment"):
        two_episodes(RecentPredictor(BOUNDS))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: okp.Forecast(make(SOURCE), Hindsight("best")), "oracle"),
        (lambda: okp.Forecast(make(SOURCE), RecentPredictor((1, 100))), "built for bounds"),
        (lambda: okp.Forecast(make(SOURCE), "best.json"), "a number or a predictor"),
        (lambda: okp.Forecast(gym.make("OnlineKnapsackDepartures-v0"), 5), "one knapsack"),
        (lambda: okp.Forecast(okp.CTIFPenalty(make(SOURCE), 0.5, blind=True), 5), "around a blind window"),
        (lambda: okp.Shortlist(okp.Forecast(make(SOURCE), 5)), "directly on the environment"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_an_episode_that_began_beneath_a_shortlist_needs_a_reset():
    env = okp.Forecast(okp.Shortlist(make(SOURCE)), 5)
    env.unwrapped.reset(seed=0)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)
