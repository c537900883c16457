"""A Stable-Baselines3 agent on the regret reward, from training to a report. Usage: python stock_agent.py [STEPS]"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO

import okp_gym as okp
from baselines import ZCL, Shielded, tuned_pacing
from train import write_report

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 50_000
env = okp.RegretReward(gym.make("OnlineKnapsack-v0"))
model = PPO("MlpPolicy", env, gamma=0, seed=0).learn(steps)

source = env.source
bounds = env.bounds
policies = {
    "ZCL": ZCL(bounds),
    "Pacing": tuned_pacing([source.sample(env.np_random) for _ in range(300)], bounds),
    "PPO": model,
    "PPO, shielded": Shielded(model, bounds, max_weight=source.max_weight),
}
results = okp.evaluate(policies, source, episodes=300, seed=1, acceptance_maps=True)
print(results)
print(write_report(results, "runs/stock-agent", policies=policies, source=source))
