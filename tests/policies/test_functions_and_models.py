"""Functions, torch modules and Stable-Baselines3 models, wherever a policy goes."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from reference import make, step_through
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import okp_gym as okp
from baselines import ZCL, Bellman, ConstantPrice, RandomizedZCL, Resolving, Shielded, UnderCTIF, under_wrappers
from okp_gym.sources.protocol import ItemLaw

BOUNDS, SOURCE = (1, 500), okp.PowerLaw(60, max_weight=0.1)


def layer(outputs, *after, columns=4):
    """Its last output is positive from level 0.25 on."""
    linear = torch.nn.Linear(columns, outputs)
    torch.nn.init.zeros_(linear.weight), torch.nn.init.zeros_(linear.bias)
    linear.weight.data[-1, 0], linear.bias.data[-1] = 8, -2
    return torch.nn.Sequential(linear, *after)


def values(policy, episodes=4, **options):
    return okp.evaluate({"it": policy}, SOURCE, episodes, **options)["it"].values.tolist()


@pytest.mark.parametrize(
    "policy",
    [
        lambda obs: obs[:, 0] >= 0.25,
        lambda obs: obs[0] >= 0.25,
        lambda obs: 1 if obs[0] >= 0.25 else 0,
        lambda obs: (0.25, float(obs[0])),
        lambda obs: np.clip(2 * obs[..., 0], 0, 1),
        layer(2),
        layer(2, torch.nn.Dropout(0.9)),
        layer(2, torch.nn.Softmax(-1)).double(),
        layer(1, torch.nn.Sigmoid()),
    ],
)
def test_each_form_of_one_price_plays_as_that_price(policy):
    price = ConstantPrice(BOUNDS, 500**0.25)
    assert values(policy) == values(price)
    assert values(Shielded(policy, BOUNDS, max_weight=0.1)) == values(Shielded(price, BOUNDS, max_weight=0.1))
    assert okp.audit(policy, SOURCE, quick=True).fair
    assert okp.stress(policy, BOUNDS, max_weight=0.2, rounds=0).ratio == np.inf
    desk = okp.Admission(policy, bounds=BOUNDS)
    assert [desk.offer(value, 0.1).accepted for value in (0.4, 0.5)] == [False, True]


@pytest.mark.parametrize("policy", [layer(2), layer(2, torch.nn.Softmax(-1)), layer(1, torch.nn.Sigmoid())])
def test_a_network_is_sampled_on_request_by_the_seed(policy):
    source = okp.Traces([okp.Instance([0.1], [0.1])], BOUNDS)
    runs = [okp.evaluate({"it": policy}, source, 2000, seed, deterministic=False)["it"].values for seed in (0, 0, 1)]
    assert (runs[0] > 0).mean() == pytest.approx(1 / (1 + np.exp(2)), abs=0.03)
    assert runs[0].tolist() == runs[1].tolist() != runs[2].tolist()
    assert policy.training


@pytest.mark.parametrize("policy", [layer(3), layer(1), lambda obs: obs, lambda: 1, lambda obs: "yes"])
def test_a_wrong_shape_is_shown_the_right_one(policy):
    with pytest.raises(ValueError, match=r"shape \(n, 2\) with logits"):
        values(policy)


STACKS = [
    lambda env: okp.Shield(okp.CTIFPenalty(env, 0.5), max_weight=0.1),
    lambda env: okp.MarginReward(okp.CTIFPenalty(okp.Shield(env, alpha=0.2, price=9), 0.9), 5),
    lambda env: okp.CTIFPenalty(okp.CTIFPenalty(env, 0.3, enforce=True), 0.5, 0.5),
]


@pytest.mark.slow
@pytest.mark.parametrize("wrap", STACKS)
def test_a_model_from_any_stack_of_wrappers_plays_as_it_does_there(wrap):
    env = wrap(make(SOURCE))
    for seed in range(3):
        model = PPO("MlpPolicy", env, seed=seed)
        stepped = [step_through(env, model, seed=None if k else 0)[-1]["value"] for k in range(4)]
        assert values(under_wrappers(model, env)) == stepped
    assert min(values(under_wrappers(layer(2, columns=env.observation_space.shape[0]), env))) > 0


def test_wrappers_in_the_wrong_order_are_refused():
    model = PPO("MlpPolicy", STACKS[0](make(SOURCE)), n_steps=8, batch_size=8, seed=0).learn(8)
    with pytest.raises(ValueError, match="outermost wrapper"):
        Shielded(UnderCTIF(model, BOUNDS, 0.5), BOUNDS, max_weight=0.1)
    policy = UnderCTIF(Shielded(model, BOUNDS, max_weight=0.1), BOUNDS, 0.5)
    assert okp.evaluate({"it": policy}, SOURCE, 2)["it"].claims.finite_weight_ratio == pytest.approx(11.479, abs=1e-3)


def test_a_model_under_vec_normalize_gets_its_statistics_or_is_refused(tmp_path):
    envs = VecNormalize(DummyVecEnv([lambda: make(SOURCE)] * 2))
    model = PPO("MlpPolicy", envs, n_steps=32, seed=0).learn(64)
    expected = values(lambda obs: model.predict(envs.normalize_obs(obs), deterministic=True)[0])
    assert values(model) == expected != values(lambda obs: model.predict(obs, deterministic=True)[0])
    model.save(tmp_path / "model.zip"), envs.save(tmp_path / "statistics")
    with pytest.raises(ValueError, match="normalised"):
        values(PPO.load(tmp_path / "model.zip"))
    loaded = VecNormalize.load(tmp_path / "statistics", DummyVecEnv([lambda: make(SOURCE)]))
    assert values(PPO.load(tmp_path / "model.zip", loaded)) == expected
    with pytest.warns(UserWarning, match="transformed"):
        values(PPO.load(tmp_path / "model.zip", make(SOURCE)))


def normalised(wrap=lambda env: env, algorithm=PPO):
    """A model whose decisions hang on the statistics, its environments, and the values that it packs in them."""
    envs = VecNormalize(DummyVecEnv([lambda: wrap(make(SOURCE))]))
    if algorithm is PPO:
        model = PPO("MlpPolicy", envs, n_steps=64, policy_kwargs={"net_arch": []}, seed=0).learn(128)
        scores = model.policy.action_net
    else:
        model = DQN("MlpPolicy", envs, buffer_size=200, policy_kwargs={"net_arch": []}, seed=0).learn(128)
        scores = model.q_net.q_net[0]
    scores.load_state_dict(layer(2, columns=envs.observation_space.shape[0])[0].state_dict())
    env, expected = wrap(make(SOURCE)), []
    for episode in range(4):
        (obs, _), ended = env.reset(seed=None if episode else 0), False
        while not ended:
            obs, _, ended, _, info = env.step(model.predict(envs.normalize_obs(obs), deterministic=True)[0])
        expected.append(info["value"])
    return model, envs, expected


def squared(env):
    return gym.wrappers.TransformObservation(env, np.square, env.observation_space)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("wrap", [lambda env: env, squared, lambda env: okp.CTIFPenalty(env, 0.5, enforce=True)])
def test_under_wrappers_applies_the_statistics_that_it_is_handed_exactly_once(tmp_path, wrap):
    model, envs, expected = normalised(wrap)
    model.save(tmp_path / "model.zip")
    loaded = PPO.load(tmp_path / "model.zip")
    for policy in (model, model.policy, loaded, lambda obs: model.predict(obs, deterministic=True)[0]):
        assert values(under_wrappers(policy, envs)) == expected
    assert values(under_wrappers(model, wrap(make(SOURCE)))) == expected


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_a_model_that_has_lost_its_statistics_is_not_judged_in_silence(tmp_path, algorithm):
    normalised(algorithm=algorithm)[0].save(tmp_path / "model.zip")
    with pytest.warns(UserWarning, match="may have trained on transformed"):
        results = okp.evaluate({"it": algorithm.load(tmp_path / "model.zip", make(SOURCE))}, SOURCE, 2)
    assert "VecNormalize.load" in " ".join(results.notes)
    with pytest.warns(UserWarning, match="may have trained on transformed"):
        under_wrappers(algorithm.load(tmp_path / "model.zip"), squared(make(SOURCE)))
    fresh = VecNormalize(DummyVecEnv([lambda: make(SOURCE)]))
    with pytest.warns(UserWarning, match="has seen no steps"):
        values(algorithm.load(tmp_path / "model.zip", fresh))
    with pytest.warns(UserWarning, match="has seen no steps"):
        under_wrappers(lambda obs: obs[:, 0] > 0, fresh)


@pytest.mark.parametrize("how", ["set_env", "load"])
def test_a_model_goes_by_the_environment_that_it_has_now(tmp_path, how):
    other = okp.PowerLaw(60, bounds=(1, 50))
    model = PPO("MlpPolicy", make(SOURCE), n_steps=8, batch_size=8).learn(8)
    if how == "load":
        model.save(tmp_path / "model.zip")
        model = PPO.load(tmp_path / "model.zip", make(other, horizon=40))
    else:
        model.set_env(make(other, horizon=40))
    assert "has not trained there" in " ".join(okp.evaluate({"it": model}, other, 2).notes)
    results = okp.evaluate({"it": model.learn(8)}, other, 2)
    assert results["it"].claims.told.horizon == 40
    assert "has not trained there" not in " ".join(results.notes)
    with pytest.raises(ValueError, match=r"built for bounds \(1, 50\)"):
        values(model)


def test_a_model_of_stacked_frames_is_refused_whether_live_or_loaded(tmp_path):
    model = PPO("MlpPolicy", gym.wrappers.FrameStackObservation(make(SOURCE), 3))
    model.save(tmp_path / "model.zip")
    for policy in (model, PPO.load(tmp_path / "model.zip")):
        with pytest.raises(ValueError, match="changes the observations in a way that cannot be repeated"):
            values(policy)


def test_a_model_that_never_saw_the_horizon_is_not_shown_it(tmp_path):
    model = PPO("MlpPolicy", make(SOURCE, reveal_horizon=False), n_steps=8, batch_size=8, seed=1).learn(8)
    model.policy.mlp_extractor.policy_net[0].weight.data[:, 3] = 50
    model.save(tmp_path / "model.zip")
    hidden = values(model, reveal_horizon=False)
    assert hidden != values(lambda obs: model.predict(obs, deterministic=True)[0])
    for policy in (model, PPO.load(tmp_path / "model.zip")):
        assert values(policy) == hidden
        assert values(Shielded(policy, BOUNDS)) == values(Shielded(policy, BOUNDS), reveal_horizon=False)


def test_audit_and_stress_can_hide_the_horizon():
    def late(obs):
        return obs[:, 3] < 0.5

    assert [okp.audit(late, SOURCE, quick=True, reveal_horizon=shown).fair for shown in (True, False)] == [False, True]
    found = okp.stress(late, BOUNDS, max_weight=0.2, rounds=0, reveal_horizon=False)
    assert found.ratio == pytest.approx(500 / 0.8)  # That of accepting everything, which strands a fifth of the room.


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_an_exploring_dqn_is_fair_if_its_greedy_self_is_and_a_seed_fixes_any_model():
    dqn = DQN("MlpPolicy", make(SOURCE), policy_kwargs={"net_arch": []}, buffer_size=9).learn(5)
    dqn.q_net.q_net, dqn.exploration_rate = layer(2), 0.3
    found = okp.audit(dqn, SOURCE, 1, deterministic=False, quick=True)
    assert (found.fair, found.false_alarm_rate) == (True, 0.001)
    for model in (dqn, PPO("MlpPolicy", make(SOURCE))):
        before = torch.get_rng_state()
        assert values(model, deterministic=False) == values(model, deterministic=False) != values(model)
        assert torch.equal(before, torch.get_rng_state())


@pytest.mark.parametrize(
    "policy",
    [
        Shielded(ZCL(BOUNDS), BOUNDS, max_weight=0.1),
        UnderCTIF(ZCL(BOUNDS), BOUNDS, 0.5),
        RandomizedZCL(BOUNDS),
        Resolving([okp.Instance([1], [1])], BOUNDS),
    ],
)
def test_a_state_that_does_not_match_never_reaches_compiled_code(policy):
    _, state = policy.predict(np.full((2, 4), 0.05))
    for wrong in (state, "state", (None, None)):
        with pytest.raises(ValueError, match="state"):
            policy.predict(np.full((5000, 4), 0.05), wrong)


def test_other_arguments_are_checked_before_compiled_code():
    for obs in ([-1, 0.01, 0, 0], [np.nan, 0.01, 0, 0], np.zeros((0, 4))):
        with pytest.raises(ValueError, match="own observations"):
            Shielded(ZCL(BOUNDS), BOUNDS).predict(obs)

    class Lawless(okp.PowerLaw):
        def item_law(self):
            return ItemLaw(2, 1, 1.0, (-3,), np.array([1.0]))

    with pytest.raises(ValueError, match="item law"):
        Bellman(Lawless())
