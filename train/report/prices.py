"""The price that each policy asks as the knapsack fills."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from baselines import AugmentedPolicy, ThresholdPolicy
from baselines.base.per_episode import PerEpisodePrice
from okp_gym import Results
from okp_gym.arrays import Floats
from okp_gym.evaluation.comparison import Contender, runs_of
from okp_gym.policies import AdaptedPolicy
from okp_gym.problem.bounds import Bounds, density_at

UTILIZATIONS = np.linspace(0, 1 - 1e-9, 401)  # A price need not be defined where nothing fits.
_FEWEST_OFFERS = 30
_RARELY = 0.01


def posted_prices(policies: Mapping[str, Contender]) -> dict[str, Floats]:
    """Return the prices at the `UTILIZATIONS`, of the policies whose price goes by that alone in every episode."""
    prices = {}
    for name, given in policies.items():
        runs = runs_of(name, given)
        if name not in runs:  # The seeds of a learner have no one price.
            continue
        adapted = AdaptedPolicy.of(runs[name])
        policy = adapted.policy
        varies = (
            callable(policy.prediction) if isinstance(policy, AugmentedPolicy) else isinstance(policy, PerEpisodePrice)
        )
        posting = adapted.posting(len(UTILIZATIONS)) if isinstance(policy, ThresholdPolicy) and not varies else None
        if posting is not None:
            with suppress(ValueError, ArithmeticError):  # A user's price may fail where no episode has led it.
                prices[name] = np.asarray(posting.prices(UTILIZATIONS), float)
    return prices


def measured_prices(acceptance: Floats, bounds: Bounds) -> Floats:
    """For each step of utilization, the price that would refuse as much as the policy did. NaN where it was rarely met.

    Over all episodes, the share refused in each band of density adds up to the mean level of the price.
    """
    accepted, offered = acceptance
    bands = np.arange(len(offered))
    levels = np.full(offered.shape[1], np.nan)
    offers = offered.sum(axis=0)
    from_there_on = np.cumsum(offers[::-1])[::-1]
    for step in np.flatnonzero((offers >= _FEWEST_OFFERS) & (from_there_on >= _RARELY * offers.sum())):
        met = offered[:, step] > 0
        refused = 1 - accepted[met, step] / offered[met, step]
        levels[step] = np.interp(bands, bands[met], refused, right=0.0).mean()
    return np.asarray(density_at(levels, bounds))


def price_curves(results: Results, posted: Mapping[str, Floats]) -> dict[str, tuple[Floats, Floats]]:
    """The utilizations and the prices of each policy that posts them, or whose decisions were counted."""
    curves = {}
    for name, one in results.items():
        if name in posted:
            curves[name] = UTILIZATIONS, posted[name]
        elif one.acceptance is not None:
            prices = measured_prices(one.acceptance, results.bounds)
            curves[name] = (np.arange(len(prices)) + 0.5) / len(prices), prices
    return curves
