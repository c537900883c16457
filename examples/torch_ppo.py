"""A fair PPO agent in one file of torch, on the vector environment. Usage: python torch_ppo.py [UPDATES]"""

import sys

import gymnasium as gym
import torch
from torch import nn
from torch.distributions import Categorical

import okp_gym as okp
from baselines import ZCL, Bellman, under_wrappers

UPDATES = int(sys.argv[1]) if len(sys.argv) > 1 else 60
ENVS = 256
STEPS = 32  # Of each environment, between two updates.
EPOCHS = 3
BATCH = 512
CLIP = 0.2
LAMBDA = 0.5  # Of generalized advantage estimation.


def network(inputs, outputs):
    return nn.Sequential(nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, outputs))


torch.manual_seed(0)
envs = gym.make_vec("OnlineKnapsack-v0", ENVS, autoreset_mode="SameStep", dtype="float32")
envs = okp.CTIFPenalty(okp.RegretReward(okp.Shortlist(envs)), alpha=0.66, blind=True)
actor = network(len(envs.observation_names), outputs=2)
critic = network(len(envs.observation_names), outputs=1)
optimizer = torch.optim.Adam([*actor.parameters(), *critic.parameters()], lr=3e-3)
obs = torch.from_numpy(envs.reset(seed=0)[0])

for update in range(UPDATES):
    optimizer.param_groups[0]["lr"] = 3e-3 * (1 - update / UPDATES)
    rollout = []
    with torch.no_grad():
        for _ in range(STEPS):
            policy = Categorical(logits=actor(obs))
            action = policy.sample()
            after, reward, ended = map(torch.from_numpy, envs.step(action.numpy())[:3])
            # There is no discount: value counts the same whenever it is packed.
            value = critic(obs)[:, 0]
            to_come = critic(after)[:, 0] * ~ended
            td_error = reward.float() + to_come - value
            rollout.append((obs, action, policy.log_prob(action), value, td_error, ended))
            obs = after
    seen, actions, log_probs, values, advantages, ends = map(torch.stack, zip(*rollout, strict=True))
    for step in reversed(range(STEPS - 1)):
        advantages[step] += LAMBDA * ~ends[step] * advantages[step + 1]
    data = [part.flatten(0, 1) for part in (seen, actions, log_probs, advantages, values + advantages)]

    for rows in torch.cat([torch.randperm(ENVS * STEPS) for _ in range(EPOCHS)]).split(BATCH):
        seen, actions, log_probs, advantages, returns = (part[rows] for part in data)
        change = (Categorical(logits=actor(seen)).log_prob(actions) - log_probs).exp()
        gain = torch.minimum(change * advantages, change.clamp(1 - CLIP, 1 + CLIP) * advantages).mean()
        optimizer.zero_grad()
        (nn.functional.huber_loss(critic(seen)[:, 0], returns) - gain).backward()
        optimizer.step()

policies = {"PPO": under_wrappers(actor, envs), "Best fair": Bellman(envs.source, alpha=0.66), "ZCL": ZCL(envs.bounds)}
print(okp.evaluate(policies, envs.source, seed=10_000))
