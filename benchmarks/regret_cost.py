"""What the wrappers for training cost, as ratios in one run. Usage: python benchmarks/regret_cost.py"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import gymnasium as gym
import torch
from measuring import print_table, side_by_side
from stable_baselines3 import PPO

import okp_gym as okp

STEPS = 4096
# For each environment, its source with so many requests in an episode.
SOURCES = {
    "OnlineKnapsack-v0": okp.PowerLaw,
    "OnlineKnapsackDepartures-v0": okp.ClusterJobs,
    "OnlineKnapsackBookings-v0": lambda requests: okp.Airline(periods=requests),
}


def play(env: Any) -> None:
    """One whole episode. A knapsack that filled up would end it early, so few requests are accepted."""
    obs, _ = env.reset()
    ended = False
    while not ended:
        obs, _, ended, _, _ = env.step(obs[0] > 0.5 and obs[2] < 0.9)


def rows() -> Iterator[tuple[str, ...]]:
    for name, source in SOURCES.items():
        models = [PPO("MlpPolicy", env, gamma=0) for env in (gym.make(name), okp.RegretReward(gym.make(name)))]
        plain, wrapped = side_by_side(*(partial(model.learn, STEPS) for model in models), rounds=3)
        envs = [okp.RegretReward(gym.make(name, source=source(requests))) for requests in (2_000, 20_000)]
        short, long = side_by_side(*(partial(play, env) for env in envs), rounds=3)
        yield f"`{name}`", f"{wrapped / plain - 1:+.0%}", f"{long / short:.1f}x"


def recipe_row() -> tuple[str, str]:
    bare = gym.make("OnlineKnapsack-v0")
    wrapped = okp.CTIFPenalty(okp.RegretReward(okp.Shortlist(gym.make("OnlineKnapsack-v0"))), 0.66, blind=True)
    plain, slowed = side_by_side(*(partial(PPO("MlpPolicy", env).learn, STEPS) for env in (bare, wrapped)), rounds=9)
    return "`Shortlist`, `RegretReward` and a blind `CTIFPenalty`", f"{slowed / plain - 1:+.0%}"


if __name__ == "__main__":
    torch.set_num_threads(1)
    print_table(("wrappers", "stock PPO's time"), [recipe_row()])
    print_table(("environment", "stock PPO's time", "an episode of 20,000 requests, over one of 2,000"), rows())
