"""Starting an agent as a clone of hindsight prices."""

import numpy as np
import torch
from gymnasium.spaces import flatdim
from stable_baselines3 import DQN
from torch.nn import functional

from okp_gym import Traces
from okp_gym.kernels.rules import COLUMNS, LEVEL, SHARE, UTILIZATION
from okp_gym.problem import Timekeeping
from okp_gym.sources.traces import batch_of
from train.learning.algorithms import Model, margin_and_worth, pricing_of
from train.learning.settings import Settings
from train.learning.teacher import hindsight_prices

_MOMENTS, _UPDATES, _BATCH = 4000, 1500, 512


def clone(
    model: Model,
    settings: Settings,
    episodes: Traces,
    timekeeping: Timekeeping,
    window_level: float,
    reward_scale: float,
    ruled: bool,
) -> None:
    """Fit the price to the median hindsight price, and the critic to the hindsight worth.

    A `ruled` model has its price already, and only its critic is fitted.
    Inside a penalised window the teacher posts `window_level`, since a price that moves there is unfair.
    """
    rng, shorter = np.random.default_rng(settings.seed), 3 if ruled else 1
    situations, levels, worths = hindsight_prices(batch_of(episodes), timekeeping, rng, _MOMENTS // shorter)
    # A wrapper's columns are noise here, which teaches the clone to ignore them.
    rows = np.hstack((situations, rng.random((len(levels), flatdim(model.observation_space) - COLUMNS))))
    if settings.penalised:
        rows[:, COLUMNS] = rows[:, UTILIZATION] + rows[:, SHARE] <= (settings.alpha or 0.0)
        levels = np.where(rows[:, COLUMNS] > 0, window_level, levels)
    obs, level, worth = (torch.as_tensor(x, dtype=torch.float32) for x in (rows, levels, worths * reward_scale))

    pricing = pricing_of(model)
    optimizer = torch.optim.Adam(model.policy.parameters(), lr=1e-2)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, _UPDATES // shorter)
    for _ in range(_UPDATES // shorter):
        chosen = torch.randint(len(obs), (_BATCH,))
        if pricing:
            estimate = pricing.forward_critic(obs[chosen])[:, 0]
            loss = 0 if ruled else functional.l1_loss(pricing.level(obs[chosen]), level[chosen])
        else:
            margin, estimate = margin_and_worth(model, obs[chosen])
            loss = functional.binary_cross_entropy_with_logits(margin, (obs[chosen, LEVEL] >= level[chosen]).float())
        optimizer.zero_grad()
        (loss + functional.mse_loss(estimate, worth[chosen])).backward()
        optimizer.step()
        schedule.step()
    if isinstance(model, DQN):
        model.q_net_target.load_state_dict(model.q_net.state_dict())
