"""In a blind window the agent sees only the density, so whatever it does there is fair."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import ALWAYS, EveryThird, Rule, assert_same, make, network, of_densities, step_through

import okp_gym as okp
from baselines import ZCL, Shielded, UnderCTIF, under_wrappers

BOUNDS = (1, 100)
SOURCES = {
    "OnlineKnapsack-v0": okp.PowerLaw(80),
    "OnlineKnapsackDepartures-v0": okp.ClusterJobs(60),
    "OnlineKnapsackBookings-v0": okp.Airline(2, 50),
}
MODELS = pytest.mark.parametrize("model", SOURCES)


def made(model, **options):
    return okp.CTIFPenalty(gym.make(model, source=SOURCES[model]), **{"alpha": 0.6, "blind": True, **options})


def claims_of(policy, source=SOURCES["OnlineKnapsack-v0"]):
    return okp.evaluate({"it": policy}, source, 3)["it"].claims


@MODELS
@pytest.mark.parametrize("window", [{}, {"start": 0.2}, {"start": 0.2, "straddle": True}])
def test_a_judged_item_shows_its_level_alone_and_no_item_shows_the_memory(model, window):
    blind, seeing = made(model, **window), made(model, blind=False, **window)
    rng, kinds = np.random.default_rng(0), set()
    (obs, _), (true, _) = blind.reset(seed=1), seeing.reset(seed=1)
    for _ in range(300):
        expected = [true[0], *[0] * (len(true) - 6), 1, 0, 0, 0, 0] if true[-5] else [*true[:-4], 0, 0, 0, 0]
        assert obs.tobytes() == np.array(expected).tobytes()
        kinds.add(true[-5])
        action = int(rng.random() < 0.7)
        (obs, *rest), (true, *true_rest) = blind.step(action), seeing.step(action)
        assert_same(rest, true_rest)  # Nothing is overruled, and violations cost the same.
        if rest[1]:
            (obs, _), (true, _) = blind.reset(), seeing.reset()
    assert kinds == {0, 1}


@MODELS
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), alpha=st.floats(0.2, 1), scale=st.sampled_from([1, 10]))
def test_a_network_of_any_weights_passes_the_audit(model, seed, alpha, scale):
    env = made(model, alpha=alpha)
    found = okp.audit(under_wrappers(network(env, seed, scale), env), env.source, quick=True)
    assert found.fair and found.probes > 1000 and found.window == (0, alpha)


@MODELS
def test_some_of_those_networks_fail_it_when_they_can_see(model):
    env = made(model, blind=False)
    assert not all(okp.audit(under_wrappers(network(env, seed), env), env.source, quick=True).fair for seed in range(6))


@pytest.mark.slow
def test_a_network_that_samples_its_actions_is_fair_although_it_has_violations():
    env = made("OnlineKnapsack-v0")
    policy = under_wrappers(network(env, 0, 1), env)
    found = okp.audit(policy, env.source, quick=True, deterministic=False)
    assert found.fair and found.false_alarm_rate
    played = okp.evaluate({"it": policy}, env.source, 20, deterministic=False)["it"]
    assert played.violations.any() and played.claims.window_is_proven


@MODELS
@pytest.mark.parametrize("window", [{}, {"start": 0.2, "straddle": True}, {"alpha": 1}])
@settings(max_examples=5)
@given(seed=st.integers(0, 10**6))
def test_under_wrappers_decides_as_the_training_environment_did(model, window, seed):
    env = made(model, **window)
    module = network(env, seed)
    (obs, _), done = env.reset(seed=seed), False
    while not done:
        obs, _, done, _, info = env.step(module(torch.tensor(obs)).argmax().item())
    played = okp.evaluate({"it": under_wrappers(module, env)}, env.source, 1, seed)["it"]
    assert played.values[0] == pytest.approx(info["value"], rel=1e-12)
    assert played.claims.window_is_proven


@MODELS
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_the_vector_form_equals_single_ones_side_by_side(model, mode, dtype):
    options = {"source": SOURCES[model], "dtype": dtype}
    ours = okp.CTIFPenalty(gym.make_vec(model, 3, autoreset_mode=mode, **options), 0.6, blind=True)
    singles = [lambda: okp.CTIFPenalty(gym.make(model, **options), 0.6, blind=True)] * 3
    theirs, rng = SyncVectorEnv(singles, autoreset_mode=mode), np.random.default_rng(0)
    compared = slice(None if dtype == "float64" else -1)  # SyncVectorEnv keeps numpy's truth values as objects.
    assert_same(ours.reset(seed=5)[compared], theirs.reset(seed=5)[compared])
    for _ in range(170):
        actions = rng.integers(2, size=3)
        stepped = theirs.step(actions)
        assert_same(ours.step(actions)[compared], stepped[compared])
        if mode is AutoresetMode.DISABLED and stepped[2].any():
            assert_same(*(envs.reset(options={"reset_mask": stepped[2].copy()})[0] for envs in (ours, theirs)))


@MODELS
def test_its_spec_and_its_pickle_are_blind_too(model):
    env = made(model)
    first = env.reset(seed=0)[0]
    assert first[-5] == 1 and not first[1:-5].any()
    assert_same(gym.make(EnvSpec.from_json(env.spec.to_json())).reset(seed=0)[0], first)
    assert_same(pickle.loads(pickle.dumps(env)).step(1), env.step(1))
    with pytest.raises(AttributeError, match="blind is fixed"):
        env.blind = False


class WithItsOwnRarity(okp.OnlineKnapsackEnv):
    observation_names = ("level", "share", "utilization", "progress", "rarity")

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.observation_space = gym.spaces.Box(np.array([0, 0, 0, 0, 1.0]), np.array([1, 1, 1, 1, 9.0]), dtype=float)

    def observation(self):
        return np.append(super().observation(), self.position + 1)


def test_a_column_that_a_subclass_appends_is_blanked_whatever_its_name():
    env = okp.CTIFPenalty(WithItsOwnRarity(okp.Traces([of_densities([10, 10], 0.3)], BOUNDS)), 0.5, blind=True)
    first, second = env.reset()[0], env.step(1)[0]
    assert (first[4], second[4]) == (0, 2)
    assert first in env.observation_space


def test_a_policy_of_four_columns_is_blinded_too_and_keeps_no_guarantee():
    source = okp.Traces([of_densities([1, 1, 1, 1, 1], 0.2)], BOUNDS)
    played = okp.evaluate({"it": UnderCTIF(ZCL(BOUNDS), BOUNDS, 0.6, blind=True)}, source)["it"]
    assert played.values[0] == pytest.approx(0.6)  # It takes the knapsack for empty, where ZCL itself stops at 0.2.
    assert played.guarantee is None and played.claims.competitive_ratio is None


def test_a_desk_quotes_the_price_that_the_blinded_policy_asks():
    desk = okp.Admission(UnderCTIF(ZCL(BOUNDS), BOUNDS, 0.6, blind=True))
    decisions = [desk.offer(0.2, 0.2) for _ in range(4)]
    assert [one.accepted for one in decisions] == [True, True, True, False]
    assert [one.price for one in decisions] == pytest.approx([1, 1, 1, (100 * np.e) ** 0.6 / np.e])


class Forgetful(EveryThird):
    has_state = False  # Which is untrue.


class OnlyTheFirst:
    memoryless = True

    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        return np.asarray(episode_start).astype(int), None


def might_remember(obs):
    return obs[:, 0] > 0.3


@pytest.mark.parametrize(
    ("policy", "is_proven"),
    [
        (lambda obs: obs[:, 0] > 0.2 + obs[:, 2], True),
        (Rule(lambda level, weight, z, time: level > 0.2 + time), True),
        (OnlyTheFirst(), True),
        (EveryThird(), False),
        (Forgetful(), False),
        (might_remember, False),
    ],
)
@MODELS
def test_the_window_is_proven_only_of_a_policy_that_has_no_memory_and_returned_no_state(model, policy, is_proven):
    source = SOURCES[model]
    blinded = UnderCTIF(policy, source.bounds, 0.6, blind=True)
    claims = claims_of(blinded, source)
    assert (claims.window, claims.window_is_proven) == (pytest.approx((0, 0.6)), is_proven)
    assert not is_proven or okp.audit(blinded, source, quick=True).fair


def test_a_recurrent_model_has_only_trained_for_its_window():
    from sb3_contrib import RecurrentPPO
    from stable_baselines3 import PPO

    env = made("OnlineKnapsack-v0")
    assert claims_of(under_wrappers(PPO("MlpPolicy", env), env)).window_is_proven
    assert not claims_of(under_wrappers(RecurrentPPO("MlpLstmPolicy", env), env)).window_is_proven


def test_a_blind_window_proves_nothing_of_a_longer_one_around_it():
    source = SOURCES["OnlineKnapsack-v0"]
    longer = UnderCTIF(UnderCTIF(ZCL(source.bounds), source.bounds, 0.3, blind=True), source.bounds, 0.6)
    assert not claims_of(longer).window_is_proven
    assert not okp.audit(longer, source, quick=True).fair


@pytest.mark.parametrize(
    "build",
    [
        lambda: okp.CTIFPenalty(make(), 0.5, enforce=True, blind=True),
        lambda: okp.CTIFPenalty(okp.CTIFPenalty(make(), 0.5, enforce=True), 0.5, blind=True),
        lambda: okp.CTIFPenalty(okp.Shield(make()), 0.5, blind=True),
        lambda: okp.CTIFPenalty(okp.RegretReward(okp.Shield(gym.make("OnlineKnapsackBookings-v0"))), 0.5, blind=True),
        lambda: okp.Shield(okp.RecordRatio(okp.CTIFPenalty(make(), 0.5, blind=True))),
        lambda: okp.Shield(okp.CTIFPenalty(gym.make_vec("OnlineKnapsack-v0", 2), 0.5, blind=True)),
        lambda: okp.CTIFPenalty(okp.CTIFPenalty(make(), 0.5, blind=True), 0.8),
        lambda: UnderCTIF(ALWAYS, BOUNDS, 0.5, enforce=True, blind=True),
        lambda: UnderCTIF(Shielded(ALWAYS, BOUNDS), BOUNDS, 0.5, blind=True),
    ],
)
def test_whatever_would_overrule_or_reveal_is_refused(build):
    with pytest.raises(ValueError, match=r"blind window.*Shielded\(under_wrappers"):
        build()


@pytest.mark.parametrize("blind", [False, True])
def test_the_cost_is_one_for_a_violation_and_otherwise_zero(blind):
    env = okp.CTIFPenalty(make(okp.Traces([of_densities([10, 5, 20], 0.1)], BOUNDS)), 1, penalty=7, blind=blind)
    costs = [env.reset()[1]["cost"], *(env.step(action)[-1]["cost"] for action in (0, 1, 1))]
    assert costs == [0, 0, 1, 0] and all(type(cost) is float for cost in costs)


def test_a_cost_of_the_users_own_is_kept():
    class Handling(gym.Wrapper):
        def step(self, action):
            *rest, info = self.env.step(action)
            return *rest, {**info, "cost": 12}

    assert step_through(okp.CTIFPenalty(Handling(make()), 0.5), ALWAYS, seed=0)[0]["cost"] == 12
