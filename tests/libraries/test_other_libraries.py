"""TorchRL and Tianshou, which `.ci/check-libraries` installs. The recipes are those in docs/libraries.md."""

import gymnasium as gym
import pytest
import torch

import okp_gym as okp
from baselines import under_wrappers

SOURCE = "powerlaw:items=30"


def wrapped(**options):
    env = gym.make("OnlineKnapsack-v0", source=SOURCE, **options)
    return okp.MarginReward(okp.Shield(env, max_weight=0.05), price=3)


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
    env = make()
    (obs, _), done = env.reset(seed=0), False
    while not done:
        obs, _, done, _, info = env.step(policy.compute_action(obs))
    assert okp.evaluate({"it": network}, SOURCE, 1)["it"].values[0] == info["value"]
