"""The prices that hindsight would have posted, for the search of a rule to start from."""

from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.kernels.columns import COLUMNS, LEVEL, PROGRESS, SHARE, UTILIZATION
from okp_gym.problem import HIDDEN, Batch, Timekeeping

FILLS = 16  # Utilizations tried at each moment.


class PriceLabels(NamedTuple):
    """Observations, and for each the level at which the items to come just fill the room."""

    observations: Floats
    levels: Floats


def hindsight_prices(batch: Batch, timekeeping: Timekeeping, rng: np.random.Generator, moments: int) -> PriceLabels:
    """`FILLS` labels at each of so many random moments."""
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
        level = np.append(batch.levels[coming], 0.0)[np.searchsorted(filled[1:], 1 - z)]
        obs = np.empty((FILLS, COLUMNS))
        obs[:, LEVEL] = (level + rng.normal(0, 0.2, FILLS)).clip(0, 1)
        obs[:, SHARE] = batch.shares[rng.integers(first, stop, FILLS)].clip(0, 1)
        obs[:, UTILIZATION] = z
        obs[:, PROGRESS] = progress
        parts.append(PriceLabels(obs, level))
    return PriceLabels(
        observations=np.concatenate([part.observations for part in parts]),
        levels=np.concatenate([part.levels for part in parts]),
    )
