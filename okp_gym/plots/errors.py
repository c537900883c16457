"""The figure of OPT/ALG against the error of a prediction."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from okp_gym.arrays import Floats, Ints
from okp_gym.evaluation.results.groups import Groups
from okp_gym.evaluation.results.intervals import over_seeds
from okp_gym.evaluation.results.policy_results import PolicyResults
from okp_gym.evaluation.results.results import Results
from okp_gym.plots.axes import axes_for, log_axis
from okp_gym.plots.means import MeanCurve, draw_means

_ERROR_BANDS = 8
_TRUE_PRICES = {"critical": "the true d*", "best": "the best price"}


class _Sample(NamedTuple):
    """Some episodes' predictions over their true prices, their ratios with a row for each seed, and their groups."""

    errors: Floats
    ratios: Floats
    groups: Groups

    def among(self, episodes: Ints) -> "_Sample":
        return _Sample(self.errors[episodes], self.ratios[:, episodes], self.groups.among(episodes))


def plot_prediction_error(
    results: Results | Sequence[Results],
    ax: Axes | None = None,
    *,
    names: Sequence[str] = (),
    order: Sequence[str] = (),
) -> Axes:
    """Mean OPT/ALG against the prediction's error, which is the prediction, after clipping, over the true price.

    The true price is d*_γ, unless the predictor has `target = "best"`. Bars are 95% intervals, and a policy without a
    prediction is a level line.

    Args:
        results: What `okp_gym.evaluate` returned. A policy's episodes are then grouped by their errors. Or a list of
            those, such as one for each factor of `baselines.Hindsight`. Each then gives a point, at its median error.
        ax: The axes to draw on; new ones by default.
        names: The policies to draw; all by default.
        order: Policy names, whose places fix their colours and markers. It must list each one drawn.

    Returns:
        The axes.

    Raises:
        KeyError: If the results lack one of `names`.
        ValueError: If no policy has predictions, they are of both targets, or `order` lacks a policy that is drawn.
    """
    runs = [results] if isinstance(results, Results) else list(results)
    played = list(dict.fromkeys(name for run in runs for name in run))
    curves = {}
    targets = set()
    for name in names or played:
        own = [run for run in runs if name in run] or runs[:1]
        predicting = [run for run in own if _has_true_prices(run[name])]
        targets |= {run[name].claims.target for run in predicting}
        samples = [_sample_of(run[name], run.groups) for run in predicting]
        if not samples:
            curves[name] = MeanCurve([], [over_seeds(own[0][name].ratios_by_seed, 1.0, own[0].groups)])
        else:
            curves[name] = _curve_through(_in_bands(samples[0]) if len(runs) == 1 else samples)
    if not targets:
        raise ValueError("no policy here was given predictions for one knapsack, so there is no error to draw")
    if len(targets) > 1:
        raise ValueError("some of these predictions are of d* and others of the best price: draw each kind by names=")
    ax = axes_for(ax)
    errors = [error for curve in curves.values() for error in curve.places]
    log_axis(ax, "x", min(0.5, *errors) / 1.15, max(2, *errors) * 1.15)
    ax.axvline(1, color="0.25", lw=0.8)
    ax.set_xlabel(f"prediction / {_TRUE_PRICES[targets.pop()]} (1 is exact)")
    draw_means(ax, curves, order or played)
    return ax


def _has_true_prices(one: PolicyResults) -> bool:
    return one.true_prices is not None and bool(np.isfinite(one.true_prices).any())


def _sample_of(one: PolicyResults, groups: Groups) -> _Sample:
    assert one.predictions is not None and one.true_prices is not None
    whole = _Sample(one.predictions / one.true_prices, one.ratios_by_seed, groups)
    return whole.among(np.flatnonzero(np.isfinite(one.true_prices)))


def _in_bands(sample: _Sample) -> list[_Sample]:
    """Split episodes into bands of about equal size by their errors. Equal errors stay together."""
    errors = np.log(sample.errors).round(9)
    edges = np.quantile(errors, np.arange(1, _ERROR_BANDS) / _ERROR_BANDS, method="lower")
    bands = np.searchsorted(edges, errors)
    return [sample.among(np.flatnonzero(bands == band)) for band in np.unique(bands)]


def _curve_through(samples: list[_Sample]) -> MeanCurve:
    places = [float(np.median(sample.errors)) for sample in samples]
    return MeanCurve(places, [over_seeds(sample.ratios, 1.0, sample.groups) for sample in samples])
