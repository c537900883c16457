"""A fair Stable-Baselines3 agent, from training to a report. Usage: python stock_agent.py [STEPS]"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO

import okp_gym as okp
from baselines import ECT, ZCL, Bellman, Shielded, tuned_pacing, under_wrappers
from train import write_report

ALPHA = 0.66

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 50_000
env = okp.Shortlist(gym.make("OnlineKnapsack-v0"))
env = okp.RegretReward(env)
env = okp.CTIFPenalty(env, ALPHA, blind=True)
agent = under_wrappers(PPO("MlpPolicy", env, seed=0).learn(steps), env)

source = env.source
bounds = env.bounds
policies = {
    "ZCL": ZCL(bounds),
    "ECT": ECT(bounds, ALPHA),
    "Pacing": tuned_pacing([source.sample(env.np_random) for _ in range(300)], bounds),
    "Best fair policy": Bellman(source, alpha=ALPHA),
    "PPO": agent,
    "PPO, shielded": Shielded(agent, bounds, max_weight=source.max_weight),
}
results = okp.evaluate(policies, source, episodes=300, seed=1, acceptance_maps=True)
print(results)
print(write_report(results, "runs/stock-agent", policies=policies, source=source))
