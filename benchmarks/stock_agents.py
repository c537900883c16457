"""Stable-Baselines3's defaults under MarginReward, for 50,000 steps. Usage: python benchmarks/stock_agents.py"""

import itertools
import multiprocessing
from typing import Any

import gymnasium as gym
import stable_baselines3
import torch
from measuring import print_table, seeds

import okp_gym as okp
from baselines import ZCL

SEEDS, TEST_SEED, EPISODES, STEPS = range(5), 2024, 1000, 50_000


def mean_ratio(policy: Any) -> float:
    return okp.evaluate({"it": policy}, okp.PowerLaw(), EPISODES, TEST_SEED)["it"].ratios.mean()


def trained(algo: str, seed: int) -> float:
    torch.set_num_threads(1)
    env = okp.MarginReward(gym.make("OnlineKnapsack-v0"))
    return mean_ratio(getattr(stable_baselines3, algo)("MlpPolicy", env, seed=seed).learn(STEPS))


if __name__ == "__main__":
    runs = list(itertools.product(("PPO", "DQN"), SEEDS))
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        ratios = dict(zip(runs, pool.starmap(trained, runs, chunksize=1), strict=True))
    rows = [(algo, seeds([ratios[algo, seed] for seed in SEEDS])) for algo in ("PPO", "DQN")]
    print_table(("agent", "mean OPT/ALG: median (seeds 0 to 4)"), [*rows, ("ZCL", f"{mean_ratio(ZCL((1, 500))):.3f}")])
