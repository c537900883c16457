import math

import gymnasium as gym
import pytest
from reference import ALWAYS, NEVER, make, of_densities, step_through
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecMonitor

import okp_gym as okp
from baselines import ZCL
from okp_gym.sb3 import SB3VecEnv

SOURCE = okp.Traces([of_densities([2, 4, 10, 20], 0.5)], (1, 500))
KEYS = ("optimum", "ratio", "ctif_violations")


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("OnlineKnapsack-v0", okp.PowerLaw(80)),
        ("OnlineKnapsackDepartures-v0", okp.ClusterJobs(200)),
        ("OnlineKnapsackBookings-v0", okp.Airline(2, 80)),
    ],
)
def test_the_last_step_reports_what_evaluate_does(name, source):
    policy = ZCL(source.bounds)
    played = okp.evaluate({"it": policy}, source, 3, alpha=0.7)["it"]
    env = okp.RecordRatio(okp.CTIFPenalty(gym.make(name, source=source), 0.7))
    for episode in range(3):
        *earlier, last = step_through(env, policy, seed=None if episode else 0)
        expected = [played.optimum[episode], played.ratios[episode], played.violations[episode]]
        assert [last[key] for key in KEYS] == pytest.approx(expected, rel=1e-12)
        assert not any(key in info for info in earlier for key in KEYS)
    assert played.violations.any()


def test_packing_nothing_is_infinitely_bad_and_only_a_ctif_penalty_counts_violations():
    last = step_through(okp.RecordRatio(make(SOURCE)), NEVER)[-1]
    assert (last["optimum"], last["ratio"], "ctif_violations" in last) == (15, math.inf, False)


def test_under_a_time_limit_the_optimum_is_of_the_items_offered():
    env = okp.RecordRatio(make(SOURCE, max_episode_steps=3))
    env.reset()
    last = [env.step(action) for action in (1, 0, 0)][-1][-1]
    assert (last["optimum"], last["ratio"]) == (7, 7)


def test_monitors_log_it():
    def wrap(env):
        return okp.RecordRatio(okp.CTIFPenalty(env, 1, price=3))

    logged = step_through(Monitor(wrap(make(SOURCE)), info_keywords=KEYS), ALWAYS)[-1]["episode"]
    assert [logged[key] for key in KEYS] == [15, 5, 1]
    envs = SB3VecEnv(wrap(gym.make_vec("OnlineKnapsack-v0", 2, source=SOURCE, autoreset_mode="SameStep")))
    envs = VecMonitor(envs, info_keywords=KEYS)
    envs.reset()
    infos = [envs.step([1, 0]) for _ in range(4)][-1][-1]
    assert [[info["episode"][key] for key in KEYS] for info in infos] == [[15, 5, 1], [15, math.inf, 3]]
