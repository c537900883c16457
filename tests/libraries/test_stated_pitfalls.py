"""The pitfalls that docs/libraries.md warns of, each with the way around it."""

import copy
import pickle
import subprocess
import sys
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import TimeLimit
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor

import okp_gym as okp
from okp_gym.sb3 import SB3VecEnv

SOURCE = "powerlaw:items=30"

# As in a notebook, this program has no file that a new process could import again.
NOTEBOOK = """
import sys
import gymnasium as gym
import okp_gym

name, library, method = sys.argv[1:]
makers = [lambda: gym.make(name)]
if library == "gymnasium":
    envs = gym.vector.AsyncVectorEnv(makers, context=method)
    print(envs.reset()[0].shape)
else:
    from stable_baselines3.common.vec_env import SubprocVecEnv

    envs = SubprocVecEnv(makers, start_method=method)
    print(envs.reset().shape)
envs.close()
"""


def knapsack():
    return gym.make("okp_gym:OnlineKnapsack-v0", source=SOURCE)


def play(env, action):
    """Take one action until the episode ends, and return the observations and the last info."""
    seen, is_over = [], False
    while not is_over:
        obs, _, terminated, truncated, info = env.step(action)
        seen.append(obs.tolist())
        is_over = terminated or truncated
    return seen, info


@pytest.mark.slow
@pytest.mark.parametrize(("library", "method"), [("gymnasium", "spawn"), ("sb3", "forkserver")])
def test_a_notebooks_subprocess_needs_the_module_in_the_id(library, method):
    def run(name):
        command = [sys.executable, "-c", NOTEBOOK, name, library, method]
        return subprocess.run(command, capture_output=True, text=True, timeout=300)

    plain = run("OnlineKnapsack-v0")
    assert plain.returncode
    assert "NameNotFound" in plain.stderr
    assert run("okp_gym:OnlineKnapsack-v0").stdout.strip() == "(1, 4)"


def test_record_ratio_sees_a_time_limit_only_from_outside():
    inside, outside = TimeLimit(okp.RecordRatio(knapsack()), 2), okp.RecordRatio(TimeLimit(knapsack(), 2))
    for env in (inside, outside):
        env.reset(options={"instance": okp.Instance([1, 3, 100], [0.6, 0.6, 0.6])})
    assert "ratio" not in play(inside, 1)[1]
    assert play(outside, 1)[1]["ratio"] == pytest.approx(3)


@pytest.mark.filterwarnings("ignore::UserWarning:minari")
class TestMinari:
    @pytest.fixture
    def record(self, tmp_path, monkeypatch):
        minari = pytest.importorskip("minari")
        monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))

        def record(env, *, outside=lambda collector: collector):
            collector = minari.DataCollector(env, record_infos=True)
            env = outside(collector)
            env.reset(seed=0)
            rng, infos, is_over = np.random.default_rng(0), [], False
            while not is_over:
                _, _, is_over, _, info = env.step(int(rng.integers(2)))
                infos.append(info)
            return collector.create_dataset("knapsack/random-v0"), infos

        return record

    def test_it_cannot_record_the_infos_of_record_ratio(self, record):
        with pytest.raises(ValueError, match="ratio"):
            record(okp.RecordRatio(knapsack()))

    def test_record_ratio_may_go_around_the_collector(self, record):
        dataset, infos = record(knapsack(), outside=okp.RecordRatio)
        assert infos[-1]["ratio"] == pytest.approx(infos[-1]["optimum"] / dataset[0].infos["value"][-1])

    def test_it_records_the_recipes_costs(self, record):
        env = okp.RegretReward(okp.Shortlist(gym.make("OnlineKnapsack-v0")))
        dataset, infos = record(okp.CTIFPenalty(env, alpha=0.66, blind=True))
        violations = [float(info["ctif_violation"]) for info in infos]
        assert 0 < sum(violations) < len(violations)
        assert dataset[0].infos["cost"].tolist() == [0.0, *violations]  # The first is that of the reset.
        assert dataset.recover_environment().reset(seed=0)[0].tolist() == dataset[0].observations[0].tolist()


def penalised(env):
    """Every rejection in the window is a violation, since no density is below this price."""
    return okp.CTIFPenalty(env, alpha=1, price=1, penalty=1)


def monitored():
    return Monitor(penalised(knapsack()))


def cost_of_rejecting(envs):
    envs.reset()
    return (-envs.step(np.zeros(envs.num_envs, int))[1]).tolist()


def native():
    return VecMonitor(SB3VecEnv(penalised(gym.make_vec("OnlineKnapsack-v0", 2, autoreset_mode="SameStep"))))


def synchronous():
    return SB3VecEnv(gym.vector.SyncVectorEnv([monitored] * 2, autoreset_mode="SameStep"))


DUMMY = pytest.param(partial(DummyVecEnv, [monitored] * 2), id="dummy")
SUBPROC = pytest.param(partial(SubprocVecEnv, [monitored] * 2), id="subproc", marks=pytest.mark.slow)


@pytest.fixture
def envs(request):
    envs = request.param()
    yield envs
    envs.close()


@pytest.mark.parametrize("envs", [DUMMY, SUBPROC], indirect=True)
def test_set_attr_stops_at_a_monitor_and_hides_the_penalty_from_then_on(envs):
    envs.set_attr("penalty", 5)
    assert envs.get_attr("penalty") == [5, 5]
    assert cost_of_rejecting(envs) == [1, 1]
    envs.env_method("set_wrapper_attr", "penalty", 5)
    assert cost_of_rejecting(envs) == [1, 1]


@pytest.mark.parametrize("envs", [DUMMY, SUBPROC, native, synchronous], indirect=True)
def test_set_wrapper_attr_reaches_the_penalty(envs):
    assert cost_of_rejecting(envs) == [1, 1]
    envs.env_method("set_wrapper_attr", "penalty", 5)
    assert cost_of_rejecting(envs) == [5, 5]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))], ids=["copy", "pickle"])
def test_a_copy_knows_the_coming_items_and_episodes(clone):
    env = knapsack()
    env.reset(seed=0)
    env.step(1)
    twin, reseeded = clone(env), clone(env)
    reseeded.np_random = np.random.default_rng(1)
    assert play(twin, 0)[0] == play(reseeded, 0)[0] == play(env, 0)[0]
    assert twin.reset()[0].tolist() == env.reset()[0].tolist()


def test_a_planners_own_episode_shares_the_present_but_not_the_future():
    env, actions = knapsack(), [1, 0, 1]
    env.reset(seed=0)
    for action in actions:
        present, *_ = env.step(action)

    seen, real, drawn = env.position + 1, env.instance, env.source.sample(np.random.default_rng(1))
    values, weights = np.r_[real.values[:seen], drawn.values[seen:]], np.r_[real.weights[:seen], drawn.weights[seen:]]
    imagined = knapsack()
    imagined.reset(options={"instance": okp.Instance(values, weights, real.capacity)})
    for action in actions:
        obs, *_ = imagined.step(action)

    assert obs.tolist() == present.tolist()
    assert play(imagined, 0)[0] != play(env, 0)[0]
