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
from train.learning.rules.hindsight_start import hindsight_prices
from train.learning.settings import Settings

_MOMENTS = 4000
_UPDATES = 1500
_BATCH = 512


def clone(
    model: Model,
    settings: Settings,
    episodes: Traces,
    *,
    timekeeping: Timekeeping,
    window_level: float,
    reward_scale: float,
    has_rule: bool,
) -> None:
    """Fit the price to the median hindsight price, and the critic to the hindsight worth.

    A model with a rule has its price already, and only its critic is fitted.
    Inside a penalised window the teacher posts `window_level`, since a price that moves there is unfair.
    """
    rng = np.random.default_rng(settings.seed)
    shorter = 3 if has_rule else 1  # A critic alone needs a third of the work.
    situations, levels, worths = hindsight_prices(batch_of(episodes), timekeeping, rng, _MOMENTS // shorter)
    # A wrapper's columns are noise here, which teaches the clone to ignore them.
    rows = np.hstack((situations, rng.random((len(levels), flatdim(model.observation_space) - COLUMNS))))
    if settings.penalised:
        rows[:, COLUMNS] = rows[:, UTILIZATION] + rows[:, SHARE] <= (settings.alpha or 0.0)
        levels = np.where(rows[:, COLUMNS] > 0, window_level, levels)
    obs = torch.as_tensor(rows, dtype=torch.float32)
    level = torch.as_tensor(levels, dtype=torch.float32)
    worth = torch.as_tensor(worths * reward_scale, dtype=torch.float32)

    pricing = pricing_of(model)
    optimizer = torch.optim.Adam(model.policy.parameters(), lr=1e-2)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, _UPDATES // shorter)
    for _ in range(_UPDATES // shorter):
        chosen = torch.randint(len(obs), (_BATCH,))
        if pricing:
            estimate = pricing.forward_critic(obs[chosen])[:, 0]
            loss = 0 if has_rule else functional.l1_loss(pricing.level(obs[chosen]), level[chosen])
        else:
            margin, estimate = margin_and_worth(model, obs[chosen])
            loss = functional.binary_cross_entropy_with_logits(margin, (obs[chosen, LEVEL] >= level[chosen]).float())
        optimizer.zero_grad()
        (loss + functional.mse_loss(estimate, worth[chosen])).backward()
        optimizer.step()
        schedule.step()
    if isinstance(model, DQN):
        model.q_net_target.load_state_dict(model.q_net.state_dict())
