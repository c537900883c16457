import copy
import math
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from reference import ALWAYS, make, step_through
from stable_baselines3.common.env_checker import check_env as sb3_check_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

import baselines
import okp_gym as okp

BOUNDS = (1, 500)
WRAPPERS = {
    "bare": lambda env: env,
    "penalty": lambda env: okp.CTIFPenalty(env, 0.5, start=0.1),
    "enforced": lambda env: okp.CTIFPenalty(env, 0.5, price=10, enforce=True),
    "shield": lambda env: okp.Shield(env, alpha=0.3, price=10),
    "both": lambda env: okp.CTIFPenalty(okp.Shield(env), 0.5),
}
wrapped = pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)


def playing(values, weights, capacity=1.0, bounds=None, **options):
    env = make(okp.Traces([okp.Instance(values, weights, capacity)], bounds), **options)
    return env, *env.reset()


def record(env, actions):
    return [(obs.tolist(), reward, done) for obs, reward, done, _, _ in map(env.step, actions)]


@wrapped
def test_both_checkers_pass_without_a_warning(wrap):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        # Gymnasium says this of every wrapper, whatever it does.
        warnings.filterwarnings("ignore", ".*is different from the unwrapped version")
        warnings.filterwarnings("ignore", module="matplotlib|pyparsing")  # Old releases warn of each other.
        check_env(wrap(make(okp.PowerLaw(items=20))))
        sb3_check_env(wrap(make()))


@wrapped
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_as_the_original_does(wrap, clone):
    env = wrap(make(okp.Drifting()))
    env.reset(seed=1)
    record(env, [1, 0, 1])
    twin = clone(env)
    assert record(twin, [1, 0] * 10) == record(env, [1, 0] * 10)
    assert twin.reset()[0].tolist() == env.reset()[0].tolist()


@wrapped
def test_the_spec_rebuilds_the_environment(wrap):
    env = wrap(make(okp.PowerLaw(items=40, exponent=1.2), reveal_horizon=False))
    rebuilt = gym.make(env.spec)
    assert rebuilt.reset(seed=3)[0].tolist() == env.reset(seed=3)[0].tolist()
    assert record(rebuilt, [1, 0] * 15) == record(env, [1, 0] * 15)


def test_observation_reward_and_info_follow_the_contract():
    env, obs, info = playing([200, 30, 80], [2, 3, 8], capacity=10, bounds=(1, 100))
    assert obs.dtype == np.float64
    assert obs.tolist() == pytest.approx([1, 0.2, 0, 0])
    obs, reward, *_, info = env.step(1)
    assert (reward, info["value"]) == (pytest.approx(200 / (100 * 10)), 200)
    assert obs.tolist() == pytest.approx([0.5, 0.3, 0.2, 1 / 3])
    assert set(info) == {"value", "action_mask", "did_not_fit"}


def test_a_hidden_horizon_stays_zero():
    env, *_ = playing([1, 2, 3], [0.1] * 3, reveal_horizon=False)
    assert [env.step(0)[0][3] for _ in range(3)] == [0, 0, 0]


def test_the_next_item_comes_after_a_rejection():
    env, obs, _ = playing([1, 2, 3], [0.1, 0.2, 0.3])
    assert [obs[1], env.step(0)[0][1], env.step(0)[0][1]] == [0.1, 0.2, 0.3]


def test_the_mask_describes_the_item_on_offer_and_a_misfit_is_a_rejection():
    env, _, info = playing([1, 1, 1], [0.6, 0.6, 0.1])
    assert info["action_mask"].tolist() == env.action_masks().tolist() == [1, 1]
    info = env.step(1)[-1]
    assert info["action_mask"].tolist() == env.action_masks().tolist() == [1, 0]
    assert env.action_space.sample(info["action_mask"]) == 0
    obs, reward, _, _, info = env.step(1)
    assert (reward, obs[2], info["did_not_fit"], info["action_mask"].tolist()) == (0, 0.6, True, [1, 1])


@wrapped
def test_observations_stay_in_their_space_and_are_never_overwritten(wrap):
    instance = okp.Instance([1e9, 0.5, 250, 1e-9, 0.3], [3, 0.5, 0.5, 7, 0.3])
    env = wrap(make(okp.Traces([instance], BOUNDS)))
    seen = [env.reset()[0]]
    copies = [seen[0].copy()]
    for action in (1, 1, 1):
        seen.append(env.step(action)[0])
        copies.append(seen[-1].copy())
    assert all(obs in env.observation_space for obs in seen)
    assert np.array_equal(seen, copies)


@pytest.mark.parametrize("source", [okp.PowerLaw(), okp.CloudJobs(), okp.Drifting()])
def test_one_seed_gives_one_run_of_episodes_whatever_the_actions(source):
    def items(seed, action):
        env, seen = make(source), []
        for episode in range(3):
            seen.append(env.reset(seed=None if episode else seed)[0][:2].tolist())
            seen += [env.step(action)[0][:2].tolist() for _ in range(10)]
        return seen

    assert items(5, 0) == items(5, 1) != items(6, 0)


def test_the_episode_ends_when_items_run_out_or_the_knapsack_is_full():
    env, *_ = playing([1, 1], [0.1, 0.1])
    assert [env.step(0)[2] for _ in range(2)] == [False, True]
    env, *_ = playing([1, 1, 1], [0.5] * 3)
    assert [env.step(1)[2] for _ in range(2)] == [False, True]
    for stale in (env, make(), okp.CTIFPenalty(make(), 0.5)):
        with pytest.raises(gym.error.ResetNeeded):
            stale.step(0)


@pytest.mark.parametrize(
    ("weights", "capacity"),
    [([0.1, 0.2], 0.3), ([0.01] * 100, 1), ([0.29, 0.71], 1), ([10**10 - 1, 1], 10**10)]
    + [([1 / m] * m, 1) for m in (3, 7, 49, 9973, 100_000)],
)
def test_an_exact_fill_fits_in_the_environment_the_evaluator_and_the_optimum(weights, capacity):
    source = okp.Traces([okp.Instance(weights, weights, capacity)])
    assert not any(info["did_not_fit"] for info in step_through(make(source), ALWAYS))
    assert okp.solve(source[0]).packed.all()
    results = okp.evaluate({"all": baselines.ConstantPrice(source.bounds, 1)}, source)
    assert results["all"].values[0] == pytest.approx(capacity, rel=1e-11)
    assert results["all"].ratios[0] == pytest.approx(1, abs=1e-11)
    assert results["all"].ratios[0] >= 1


@pytest.mark.parametrize("capacity", [10, 10**6, 10**10])
def test_whole_weights_never_overfill_by_one(capacity):
    weights = [capacity // 2, capacity // 2 + 1]
    env, *_ = playing(weights, weights, capacity)
    env.step(1)
    assert env.step(1)[-1]["did_not_fit"]
    assert okp.solve(okp.Instance(weights, weights, capacity)).value == capacity // 2 + 1


def test_an_item_outside_the_bounds_is_named_unless_the_user_goes_on():
    instance = okp.Instance([1, 60], [0.1, 0.1])
    with pytest.raises(ValueError, match=r"item 1 .*density 600"):
        okp.Traces([instance], BOUNDS)
    with pytest.raises(ValueError, match="item 1"):
        make().reset(options={"instance": instance})
    env = make(clip=True)
    env.reset(options={"instance": instance})
    assert env.step(0)[0][0] == 1


def test_equal_bounds_work():
    env, obs, _ = playing([0.3, 0.6], [0.1, 0.2], bounds=(3, 3))
    assert obs[0] == 0
    assert step_through(env, baselines.ZCL((3, 3)))[-1]["value"] == pytest.approx(0.9)


@pytest.mark.parametrize("action", [2, -1, 0.5, "1", None, [0, 1], math.nan])
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env, *_ = playing([1, 2], [0.1, 0.2])
    with pytest.raises(ValueError, match="action"):
        env.step(action)
    assert env.step(np.array([1]))[-1]["value"] == 1


@pytest.mark.parametrize(
    "arguments",
    [
        ([], []),
        ([1], [1, 2]),
        ([1], [-1]),
        ([-1], [1]),
        ([math.nan], [1]),
        ([1], [math.inf]),
        ([[1]], [[1]]),
        ([1], [1], 0),
    ],
)
def test_a_bad_instance_is_refused(arguments):
    with pytest.raises(ValueError, match=r"item|values|capacity"):
        okp.Instance(*arguments)


@pytest.mark.parametrize(
    "policy",
    [
        baselines.ECT(BOUNDS, 0.5),
        baselines.LAECT(BOUNDS, 0.5, 10),
        baselines.RandomizedZCL(BOUNDS, seed=4),
        baselines.Shielded(baselines.ConstantPrice(BOUNDS, 14), BOUNDS),
    ],
)
def test_baselines_run_in_evaluate_policy(policy):
    source = okp.Traces([okp.PowerLaw().sample(np.random.default_rng(0))], BOUNDS)
    returns, _ = evaluate_policy(policy, Monitor(make(source)), 4, return_episode_rewards=True)
    expected = okp.evaluate({"policy": policy}, source, 4)["policy"].values / 500
    assert returns == pytest.approx(expected, abs=1e-6)


class Counting(okp.OnlineKnapsackEnv):
    """Pays 1 for each item packed, and also shows the value so far."""

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.observation_space = gym.spaces.Box(0, 1, (5,), np.float64)

    def observation(self):
        return np.append(super().observation(), self.value / self.bounds.high)

    def reward(self, gain):
        return float(gain > 0)


def test_a_subclass_changes_the_reward_and_adds_to_the_observation_even_under_a_wrapper():
    env = okp.CTIFPenalty(Counting(okp.Traces([okp.Instance([5, 9, 7], [0.5, 0.6, 0.1])], (1, 100))), 1)
    env.reset()
    steps = [env.step(1) for _ in range(3)]
    assert [(obs[4], reward) for obs, reward, *_ in steps] == [(0.05, 1), (0.05, 0), (0.12, 1)]
    assert steps[0][0] in env.observation_space


def test_the_id_names_the_real_module():
    assert gym.spec("OnlineKnapsack-v0").entry_point == f"{okp.OnlineKnapsackEnv.__module__}:OnlineKnapsackEnv"
