"""Starting an agent as a clone of hindsight prices."""

import numpy as np
import torch
from gymnasium.spaces import flatdim
from stable_baselines3 import DQN
from torch.nn import functional

from okp_gym import Traces
from okp_gym.arrays import Floats
from okp_gym.kernels.rules import COLUMNS, LEVEL, PROGRESS, SHARE, UTILIZATION
from okp_gym.sources.traces import batch_of
from train.learning.algorithms import Model, margin_and_worth, pricing_of
from train.learning.settings import Settings

_MOMENTS, _FILLS, _UPDATES, _BATCH = 4000, 16, 1500, 512


def clone(
    model: Model, settings: Settings, episodes: Traces, window_level: float, reward_scale: float, ruled: bool
) -> None:
    """Fit the price to the median hindsight price, and the critic to the hindsight worth.

    A `ruled` model has its price already, and only its critic is fitted.
    Inside a penalised window the teacher posts `window_level`, since a price that moves there is unfair.
    """
    rng, shorter = np.random.default_rng(settings.seed), 3 if ruled else 1
    situations, levels, worths = _hindsight(episodes, rng, _MOMENTS // shorter)
    situations[:, PROGRESS] *= settings.time_in_view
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


def _hindsight(episodes: Traces, rng: np.random.Generator, moments: int) -> tuple[Floats, Floats, Floats]:
    """Observations, and for each the level at which the items to come just fill the room, and their reward."""
    batch, parts = batch_of(episodes), []
    for episode in rng.integers(len(batch), size=moments):
        first, stop = batch.starts[episode : episode + 2]
        now = rng.integers(first, stop)
        progress = (now - first) / (stop - first)
        # Half of the situations lie where good play goes, with utilization keeping pace with time.
        z = np.concatenate((rng.random(_FILLS // 2), rng.normal(progress, 0.15, _FILLS // 2).clip(0, 1)))
        coming = now + np.argsort(-batch.levels[now:stop])
        coming = coming[batch.shares[coming] <= 1]
        filled = np.concatenate(([0.0], np.cumsum(batch.shares[coming])))
        rewards = np.concatenate(([0.0], np.cumsum(batch.values[coming]))) / (
            batch.bounds.high * batch.capacities[episode]
        )
        level = np.append(batch.levels[coming], 0.0)[np.searchsorted(filled[1:], 1 - z)]
        obs = np.empty((_FILLS, COLUMNS))
        obs[:, LEVEL] = (level + rng.normal(0, 0.2, _FILLS)).clip(0, 1)
        obs[:, SHARE] = batch.shares[rng.integers(first, stop, _FILLS)].clip(0, 1)
        obs[:, UTILIZATION], obs[:, PROGRESS] = z, progress
        parts.append((obs, level, np.interp(1 - z, filled, rewards)))
    situations, levels, worths = map(np.concatenate, zip(*parts, strict=True))
    return situations, levels, worths
