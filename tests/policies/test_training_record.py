"""A Stable-Baselines3 model is judged by the bounds that it last trained with."""

import gymnasium as gym
import pytest
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

import okp_gym as okp
from okp_gym.sb3 import SB3VecEnv

ID = "OnlineKnapsack-v0"


def maker(high):
    return lambda: gym.make("okp_gym:OnlineKnapsack-v0", source=okp.PowerLaw(10, bounds=(1, high)))


def native(high):
    return SB3VecEnv(gym.make_vec(ID, 2, source=okp.PowerLaw(10, bounds=(1, high)), autoreset_mode="SameStep"))


def in_sync(makers, kind=gym.vector.SyncVectorEnv):
    return SB3VecEnv(kind(makers, autoreset_mode=gym.vector.AutoresetMode.SAME_STEP))


def trained(env, algorithm=PPO, **more):
    options = {"n_steps": 16, "batch_size": 16, "n_epochs": 1} if algorithm is PPO else {"buffer_size": 100}
    return algorithm("MlpPolicy", env, seed=0, **options).learn(16, **more)


def reloaded(model, tmp_path, env=None):
    model.save(tmp_path / "model.zip")
    return type(model).load(tmp_path / "model.zip", env=env)


@pytest.mark.filterwarnings("ignore:.*transformed observations")
@pytest.mark.parametrize("algorithm", [PPO, DQN])
@pytest.mark.parametrize("build", [lambda high: maker(high)(), native], ids=["single", "native"])
@pytest.mark.parametrize("how", ["load", "load and count on", "set_env"])
def test_a_model_that_went_on_elsewhere_is_saved_with_those_bounds(tmp_path, algorithm, build, how):
    first = build(1000)
    model = trained(first, algorithm)
    if how == "set_env":
        model.set_env(build(10))
    else:
        model = reloaded(model, tmp_path, build(10))
        assert okp.Admission(reloaded(model, tmp_path), horizon=10).bounds == (1, 1000)  # It has not trained there.
    model.learn(16, reset_num_timesteps=how != "load and count on")
    desk = okp.Admission(reloaded(model, tmp_path), horizon=10)
    assert desk.bounds == (1, 10)
    assert not [note for note in desk.notes if "first environment" in note]
    assert okp.Admission(trained(first, algorithm), horizon=10).bounds == (1, 1000)


def test_an_environment_that_only_evaluates_is_not_recorded(tmp_path):
    model = trained(maker(1000)(), callback=EvalCallback(Monitor(maker(10)()), eval_freq=8, verbose=0))
    assert okp.Admission(reloaded(model, tmp_path), horizon=10).bounds == (1, 1000)


@pytest.mark.filterwarnings("ignore:.*transformed observations")
def test_loaded_statistics_do_not_bring_their_bounds_along(tmp_path):
    envs = VecNormalize(DummyVecEnv([maker(1000)]), norm_obs=False)
    model = trained(envs)
    envs.save(tmp_path / "statistics.pkl")
    model = reloaded(model, tmp_path, VecNormalize.load(tmp_path / "statistics.pkl", DummyVecEnv([maker(10)])))
    model.learn(16)
    assert okp.Admission(model, horizon=10).bounds == okp.Admission(reloaded(model, tmp_path), horizon=10).bounds
    assert okp.Admission(model, horizon=10).bounds == (1, 10)


@pytest.mark.slow
def test_training_in_other_processes_leaves_no_record_and_a_note_says_so(tmp_path):
    envs = SubprocVecEnv([maker(10)])
    model = reloaded(trained(maker(1000)()), tmp_path, envs).learn(16)
    assert okp.Admission(model, horizon=10).bounds == (1, 10)
    envs.close()
    notes = okp.Admission(reloaded(model, tmp_path), horizon=10).notes
    assert any("first environment, with bounds (1, 1000)" in note for note in notes)


def test_members_with_different_bounds_get_a_warning_wherever_the_model_is_judged(tmp_path):
    makers = [maker(10), maker(1000)]
    with pytest.warns(UserWarning, match=r"different bounds, \(1, 10\) and \(1, 1000\)"):
        adapted = in_sync(makers)
    for envs in (adapted, DummyVecEnv(makers)):
        model = trained(envs)
        for one in (model, reloaded(model, tmp_path)):
            with pytest.warns(UserWarning, match="different bounds"):
                notes = okp.evaluate({"it": one}, okp.PowerLaw(10, bounds=(1, 10)), 1).notes
            assert any("different bounds" in note for note in notes)


@pytest.mark.parametrize("kind", [gym.vector.SyncVectorEnv, gym.vector.AsyncVectorEnv])
def test_monitored_members_are_known_as_such(kind):
    makers = [lambda: okp.MarginReward(Monitor(maker(10)())), lambda: okp.MarginReward(maker(10)())]
    envs = in_sync(makers, kind)
    for wrapper in (Monitor, gym.Wrapper, gym.ObservationWrapper):
        for indices in (None, 1):
            assert envs.env_is_wrapped(wrapper, indices) == DummyVecEnv(makers).env_is_wrapped(wrapper, indices)
    envs.close()
    assert native(10).env_is_wrapped(Monitor) == [False, False]


def test_evaluate_policy_then_reports_the_monitors_reward():
    model = trained(maker(10)())
    makers = [lambda: gym.wrappers.TransformReward(Monitor(maker(10)()), lambda _: -5.0)]
    returns = []
    for envs in (in_sync(makers), DummyVecEnv(makers)):
        envs.seed(3)
        returns.append(evaluate_policy(model, envs, 3, return_episode_rewards=True)[0])
    assert returns[0] == returns[1]
    assert min(returns[0]) >= 0
