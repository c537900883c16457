"""A wrapper that nothing in `baselines` knows of is trained under, and replayed by the rule that it hands over."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from reference import assert_same, make, step_through
from stable_baselines3 import PPO

import okp_gym as okp
from baselines import under_wrappers
from baselines.wrappers.replay import replayed
from okp_gym.envs.wrappers.guarding import GuardedEnv, GuardedVectorEnv, Guarding
from okp_gym.guards import WrapperRule

SOURCE = okp.PowerLaw(40, max_weight=0.2)


class StreakRule(WrapperRule):
    names = ("streak",)

    def guard(self, count):
        return StreakGuard(count)


class StreakGuard:
    """Shows the number n of rejections in a row, as n/(n + 1)."""

    names = StreakRule.names
    overrules = False

    def __init__(self, count):
        self.streaks = np.zeros(count)

    def __len__(self):
        return len(self.streaks)

    def restart(self, rows):
        self.streaks[rows] = 0

    def show(self, rows, obs, room, requests=None):
        return np.column_stack((obs, self.streaks[rows] / (self.streaks[rows] + 1)))

    def review(self, actions):
        self.streaks = (self.streaks + 1) * (actions == 0)
        return actions, np.zeros(len(actions), bool)


class Streaking(Guarding):
    def __init__(self, env):
        self._wrap(env)
        self._set_rule({})

    def replay_rule(self):
        return StreakRule()


class VectorStreak(Streaking, GuardedVectorEnv):
    def step(self, actions):
        wanted, before = self._before_step(actions)
        self.guard.review(wanted)
        obs, rewards, terminated, truncated, infos = self.env.step(wanted.copy())
        after = self._after_step(before, wanted)
        return self._show_next(obs, infos, before, after), rewards, terminated, truncated, infos


class Streak(Streaking, GuardedEnv):
    _vector_form = VectorStreak

    def step(self, action):
        wanted, before = self._before_step(action)
        self.guard.review(np.array([wanted]))
        obs, reward, terminated, truncated, info = self.env.step(action)
        return self._show_next(obs, self._after_step(before, wanted)), reward, terminated, truncated, info


def test_the_column_counts_rejections():
    env = Streak(make(SOURCE))
    env.reset(seed=0)
    assert [env.step(action)[0][-1] for action in (0, 0, 0, 1, 0)] == [1 / 2, 2 / 3, 3 / 4, 0, 1 / 2]
    assert env.observation_names[-1] == "streak"


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_its_vector_form_equals_the_single_ones(mode):
    ours = Streak(gym.make_vec("OnlineKnapsack-v0", 3, source=SOURCE, autoreset_mode=mode))
    theirs = gym.vector.SyncVectorEnv([lambda: Streak(make(SOURCE))] * 3, autoreset_mode=mode)
    assert_same(ours.reset(seed=0), theirs.reset(seed=0))
    for actions in np.random.default_rng(0).random((90, 3)) < 0.2:
        assert_same(ours.step(actions), theirs.step(actions))


@pytest.mark.parametrize(
    "wrap",
    [
        Streak,
        lambda env: okp.CTIFPenalty(Streak(okp.RegretReward(env)), 0.5, price=3, enforce=True),
        lambda env: Streak(okp.Shield(env, max_weight=0.2)),
    ],
)
def test_an_agent_is_judged_as_it_played_in_training(wrap):
    env = wrap(make(SOURCE))
    model = PPO("MlpPolicy", env, n_steps=32, batch_size=32, seed=0, policy_kwargs={"net_arch": []}).learn(32)
    scores = model.policy.action_net
    scores.weight.data[:] = 0
    scores.weight.data[1, env.observation_names.index("streak")] = 1
    scores.bias.data[0], scores.bias.data[1] = 0.78, 0  # It accepts after four rejections.
    played = [step_through(env, model, seed=None if episode else 0)[-1]["value"] for episode in range(4)]
    assert min(played) > 0
    assert okp.evaluate({"it": under_wrappers(model, env)}, SOURCE, 4)["it"].values.tolist() == played


def test_a_rule_without_a_state_needs_only_to_observe():
    class Room(WrapperRule):
        names = ("room",)
        has_state = False

        def observe(self, observations):
            return np.column_stack((observations, 1 - observations[:, 2]))

    policy = replayed(lambda obs: obs[:, 4] > 0.5, SOURCE.bounds, Room())
    results = okp.evaluate({"it": policy, "plain": lambda obs: obs[:, 2] < 0.5}, SOURCE, 4)
    assert results["it"].values.tolist() == results["plain"].values.tolist()


def test_a_subclass_is_replayed_unless_its_own_step_changes_the_observations():
    class Named(okp.CTIFPenalty):
        label = "mine"

    class Halving(okp.CTIFPenalty):
        def step(self, action):
            obs, *rest = super().step(action)
            return obs / 2, *rest

    assert under_wrappers(lambda obs: obs[:, 4] > 0, Named(make(SOURCE), 0.5)).fair_window == (0, 0.5)
    with pytest.raises(ValueError, match="Halving changes the observations"):
        under_wrappers(lambda obs: obs[:, 4] > 0, Halving(make(SOURCE), 0.5))
