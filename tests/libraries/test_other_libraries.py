"""The libraries that `.ci/check-libraries` installs. The recipes are those in docs/libraries.md."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch

import okp_gym as okp
from baselines import ZCL, under_wrappers

ROOT = Path(__file__).parents[2]
SOURCE = "powerlaw:items=30"


def wrapped(**options):
    env = gym.make("OnlineKnapsack-v0", source=SOURCE, **options)
    return okp.MarginReward(okp.Shield(env, max_weight=0.05), price=3)


def recipe(env):
    return okp.CTIFPenalty(okp.RegretReward(okp.Shortlist(env)), alpha=0.66, blind=True)


def value_earned(act, env, seed):
    (obs, _), done = env.reset(seed=seed), False
    while not done:
        obs, _, done, _, info = env.step(act(obs))
    return info["value"]


def test_torchrl_checks_collects_and_reads_the_info():
    envs = pytest.importorskip("torchrl.envs")
    from tensordict.nn import TensorDictModule
    from torchrl.modules import ProbabilisticActor

    env = envs.GymWrapper(wrapped(dtype="float32"), categorical_action_encoding=True).auto_register_info_dict()
    envs.check_env_specs(env)
    network = torch.nn.Linear(8, 2)
    module = TensorDictModule(network, ["observation"], ["logits"])
    rollout = env.rollout(
        40, ProbabilisticActor(module, ["logits"], distribution_class=torch.distributions.Categorical)
    )
    assert rollout["next", "done"][-1]
    assert rollout["next", "value"][-1] > 0
    shielded = under_wrappers(network, wrapped())
    assert okp.evaluate({"it": shielded}, SOURCE, 5)["it"].ratios.max() <= 8.98


def test_torchrl_steps_the_native_vector_environment():
    envs = pytest.importorskip("torchrl.envs")
    native = gym.make_vec("OnlineKnapsack-v0", 3, source=SOURCE, dtype="float32", autoreset_mode="SameStep")
    rollout = envs.GymWrapper(native, categorical_action_encoding=True).rollout(70, break_when_any_done=False)
    assert rollout["next", "done"].sum(dim=1).tolist() == [[2]] * 3


def test_tianshou_trains_and_its_network_is_judged():
    pytest.importorskip("tianshou")
    from tianshou.algorithm import DQN
    from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
    from tianshou.algorithm.optim import AdamOptimizerFactory
    from tianshou.data import Collector, VectorReplayBuffer
    from tianshou.env import DummyVectorEnv
    from tianshou.trainer import OffPolicyTrainerParams
    from tianshou.utils.net.common import Net

    def make():
        return okp.MarginReward(gym.make("OnlineKnapsack-v0", source=SOURCE), price=3)

    network = Net(state_shape=4, action_shape=2, hidden_sizes=[32])
    policy = DiscreteQLearningPolicy(model=network, action_space=make().action_space, eps_training=0.3)
    algorithm = DQN(policy=policy, optim=AdamOptimizerFactory(lr=1e-2), gamma=1.0, target_update_freq=50)
    collector = Collector(algorithm, DummyVectorEnv([make] * 4), VectorReplayBuffer(4000, 4), exploration_noise=True)
    terms = {"max_epochs": 1, "epoch_num_steps": 1000, "collection_step_num_env_steps": 8, "batch_size": 32}
    algorithm.run_training(OffPolicyTrainerParams(training_collector=collector, **terms))
    assert okp.evaluate({"it": network}, SOURCE, 1)["it"].values[0] == value_earned(policy.compute_action, make(), 0)


def zoo_command(text):
    """Return the words after `python` in the training command that a text gives."""
    command = re.search(r"python (-m rl_zoo3\.train(?:.*\\\n)*.*)", text)[1]
    return shlex.split(re.sub(r"\\\n#?", "", command))


def manual():
    return (ROOT / "docs" / "libraries.md").read_text(encoding="utf-8")


def test_the_manual_and_the_example_give_the_zoo_one_command():
    assert zoo_command(manual()) == zoo_command((ROOT / "examples" / "zoo_ppo.yml").read_text(encoding="utf-8"))


@pytest.fixture
def train_in_zoo(tmp_path, monkeypatch):
    """Run the manual's command for a short time in an empty folder, with more options."""
    pytest.importorskip("rl_zoo3")
    monkeypatch.chdir(tmp_path)
    Path("examples").mkdir()
    shutil.copy(ROOT / "examples" / "zoo_ppo.yml", "examples")

    def train(*options):
        command = [sys.executable, *zoo_command(manual()), "--n-timesteps", "4096", *options]
        ran = subprocess.run(command, capture_output=True, text=True, timeout=600)
        assert ran.returncode == 0, ran.stderr
        return Path("runs/zoo/ppo/OnlineKnapsack-v0_1")

    return train


def test_the_zoo_trains_the_example_and_the_manual_judges_its_model(train_in_zoo):
    assert not (train_in_zoo() / "best_model.zip").exists()
    names = {}
    exec(re.search(r"(?s)## RL Baselines3 Zoo.*?```python\n(.*?)```", manual())[1], names)
    model, env, result = names["model"], names["env"], names["results"]["PPO"]
    assert model.num_timesteps == 4096
    assert result.values[0] == value_earned(lambda obs: model.predict(obs, deterministic=True)[0], env, 2024) > 0
    assert names["results"].summary()["violations"].tolist() == [0]


def test_the_zoo_scores_the_environments_own_reward(train_in_zoo):
    folder = train_in_zoo("--eval-freq", "4096")
    returns = np.load(folder / "evaluations.npz")["results"]
    assert (folder / "best_model.zip").exists()
    assert returns.shape == (1, 5)
    assert (returns > 0).all()  # Regrets and penalties are never positive.


def test_skrl_must_be_told_that_a_single_environment_is_gymnasiums():
    wrappers = pytest.importorskip("skrl.envs.wrappers.torch")
    with pytest.raises(ValueError, match="Unknown wrapper type"):
        wrappers.wrap_env(gym.make("OnlineKnapsack-v0"))


@pytest.mark.parametrize("copies", [1, 4])
def test_skrl_trains_and_its_network_is_judged(copies):
    pytest.importorskip("skrl")
    from skrl.agents.torch.ppo import PPO
    from skrl.envs.wrappers.torch import wrap_env
    from skrl.memories.torch import RandomMemory
    from skrl.models.torch import CategoricalMixin, DeterministicMixin, Model
    from skrl.trainers.torch import SequentialTrainer
    from skrl.utils import set_seed

    def model(mixin, outputs):
        class Network(mixin, Model):
            def __init__(self):
                Model.__init__(self, **spaces)
                mixin.__init__(self)
                layers = torch.nn.Linear(self.num_observations, 32), torch.nn.Tanh(), torch.nn.Linear(32, outputs)
                self.layers = torch.nn.Sequential(*layers)

            def compute(self, inputs, role=""):
                return self.layers(inputs["observations"]), {}

        return Network()

    set_seed(0)
    single = recipe(gym.make("OnlineKnapsack-v0"))
    env = single if copies == 1 else recipe(gym.make_vec("OnlineKnapsack-v0", copies, autoreset_mode="SameStep"))
    adapted = wrap_env(env, wrapper="gymnasium")
    spaces = {"observation_space": adapted.observation_space, "action_space": adapted.action_space, "device": "cpu"}
    policy = model(CategoricalMixin, 2)
    agent = PPO(
        models={"policy": policy, "value": model(DeterministicMixin, 1)},
        memory=RandomMemory(memory_size=16, num_envs=copies, device="cpu"),
        cfg={"experiment": {"write_interval": 0, "checkpoint_interval": 0}},
        **spaces,
    )

    def likeliest(obs):
        return int(policy.compute({"observations": torch.tensor(obs, dtype=torch.float32)})[0].argmax())

    terms = {"timesteps": 4096 // copies, "headless": True, "disable_progressbar": True}
    SequentialTrainer(env=adapted, agents=agent, cfg=terms | {"close_environment_at_exit": False}).train()
    policies = {"it": under_wrappers(policy.layers, env), "ZCL": ZCL(single.bounds)}
    results = okp.evaluate(policies, single.source, 50, seed=2024)
    assert results["it"].ratios.mean() < results["ZCL"].ratios.mean()
    assert results["it"].values[0] == value_earned(likeliest, single, 2024)
