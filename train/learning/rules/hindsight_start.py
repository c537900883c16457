"""The prices that hindsight would have posted, for a warm start to copy."""

from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.kernels.rules import COLUMNS, LEVEL, PROGRESS, SHARE, UTILIZATION
from okp_gym.problem import HIDDEN, Batch, Timekeeping

FILLS = 16  # Utilizations tried at each moment.


class Lessons(NamedTuple):
    """Observations, and for each the level at which the items to come just fill the room, and their reward."""

    observations: Floats
    levels: Floats
    worths: Floats


def hindsight_prices(batch: Batch, timekeeping: Timekeeping, rng: np.random.Generator, moments: int) -> Lessons:
    """`FILLS` lessons at each of so many random moments."""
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
        obs[:, UTILIZATION] = z
        obs[:, PROGRESS] = progress
        parts.append(Lessons(obs, level, np.interp(1 - z, filled, rewards)))
    return Lessons(
        observations=np.concatenate([part.observations for part in parts]),
        levels=np.concatenate([part.levels for part in parts]),
        worths=np.concatenate([part.worths for part in parts]),
    )
