"""The prices that hindsight would have posted, for a warm start to copy."""

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.kernels.rules import COLUMNS, LEVEL, PROGRESS, SHARE, UTILIZATION
from okp_gym.problem import HIDDEN, Batch, Timekeeping

FILLS = 16  # Utilizations tried at each moment.


def hindsight_prices(
    batch: Batch, timekeeping: Timekeeping, rng: np.random.Generator, moments: int
) -> tuple[Floats, Floats, Floats]:
    """Observations, and for each the level at which the items to come just fill the room, and their reward."""
    parts = []
    for episode in rng.integers(len(batch), size=moments):
        first, stop = batch.starts[episode : episode + 2]
        now = rng.integers(first, stop)
        progress = batch.progress(timekeeping)[now]
        pace = (now - first) / (stop - first) if timekeeping == HIDDEN else progress
        # Half of the situations lie where good play goes, with utilization keeping pace with time.
        z = np.concatenate((rng.random(FILLS // 2), rng.normal(pace, 0.15, FILLS // 2).clip(0, 1)))
        coming = now + np.argsort(-batch.levels[now:stop])
        coming = coming[batch.shares[coming] <= 1]
        filled = np.concatenate(([0.0], np.cumsum(batch.shares[coming])))
        rewards = np.concatenate(([0.0], np.cumsum(batch.values[coming]))) / (
            batch.bounds.high * batch.capacities[episode]
        )
        level = np.append(batch.levels[coming], 0.0)[np.searchsorted(filled[1:], 1 - z)]
        obs = np.empty((FILLS, COLUMNS))
        obs[:, LEVEL] = (level + rng.normal(0, 0.2, FILLS)).clip(0, 1)
        obs[:, SHARE] = batch.shares[rng.integers(first, stop, FILLS)].clip(0, 1)
        obs[:, UTILIZATION], obs[:, PROGRESS] = z, progress
        parts.append((obs, level, np.interp(1 - z, filled, rewards)))
    situations, levels, worths = map(np.concatenate, zip(*parts, strict=True))
    return situations, levels, worths
