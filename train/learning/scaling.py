"""Bringing a price network's inputs and its output to a usual size."""

from typing import NamedTuple

import numpy as np

from baselines.learned.features import appended_inputs, situation
from okp_gym.kernels.columns import LEVEL, PROGRESS
from okp_gym.problem import level_of, scale_of
from train.learning.practice import Practice
from train.learning.resampling import predictions_for

_EPISODES = 16
_LOWEST_START = 0.5
_LEAST_SPREAD = 0.01
_USUAL_PREDICTIONS = (0.15, 0.85)  # As quantiles.


class Scaling(NamedTuple):
    """The network is shown (input - mean)/spread, and the level of its price is start + reach·output.

    An agent that is told a prediction starts from that, and is shown it within the `predicted_range`.
    """

    means: list[float]
    spreads: list[float]
    start: float
    reach: float
    predicted_range: list[float] | None = None


def measured_scaling(practice: Practice) -> Scaling:
    """Measure the inputs in episodes that are played at random: some accept nearly nothing, and some everything.

    The output is then the logarithm of a price. That starts half way up the scale, or at the median item if that is
    higher, since a price below nearly every item is never seen to matter.
    """
    seed = practice.seed(steps=0)
    rng = np.random.default_rng(seed)
    envs = practice.environments(_EPISODES)
    chances = np.geomspace(0.02, 1, envs.num_envs)
    seen = [envs.reset(seed=seed)[0]]
    for _ in range(practice.length):
        seen.append(envs.step(rng.random(envs.num_envs) < chances)[0])
    obs = np.concatenate(seen)
    obs[:, PROGRESS] *= practice.settings.reveal_horizon
    predicted_range = _predicted_range(practice)
    inputs = np.hstack((situation(obs), appended_inputs(obs, predicted_range)))
    varies = np.ptp(inputs, axis=0) > 0
    spreads = np.where(varies, np.maximum(inputs.std(axis=0), _LEAST_SPREAD), 1.0)
    start = max(float(np.median(obs[:, LEVEL])), _LOWEST_START)
    _, _, span = scale_of(envs.bounds)
    return Scaling(inputs.mean(axis=0).tolist(), spreads.tolist(), start, 1 / span, predicted_range)


def _predicted_range(practice: Practice) -> list[float] | None:
    """Return the levels between which most of the predictions for the training episodes lie."""
    if practice.predictor is None:
        return None
    prices = predictions_for(practice.sample, practice.predictor).prices
    return [level_of(price, practice.data.bounds) for price in np.quantile(prices, _USUAL_PREDICTIONS)]
