"""Figures of OPT/ALG: its distribution, and its mean against fairness or against training."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from okp_gym.evaluation.results.policy_results import CLAIMED
from okp_gym.evaluation.results.results import Results
from okp_gym.plots.axes import add_legend, axes_for, colour_of, infinity_for, ratio_axis, shortened, stretch, style_of
from okp_gym.problem.worst_case import pareto_ratio


def plot_cdf(results: Results, ax: Axes | None = None, *, names: Sequence[str] = (), order: Sequence[str] = ()) -> Axes:
    """The distribution of OPT/ALG for the named policies, or all. Infinite ratios rise at ∞, on the right.

    Args:
        results: What `okp_gym.evaluate` returned.
        ax: The axes to draw on; new ones by default.
        names: The policies to draw; all by default.
        order: Policy names, whose places fix their colours and markers. It must list each one drawn.

    Returns:
        The axes.

    Raises:
        KeyError: If the results lack one of `names`.
        ValueError: If `order` lacks a policy that is drawn.
    """
    ax = axes_for(ax)
    entries = []
    names = names or list(results)
    ratios = {name: np.sort(results[name].ratios_by_seed, axis=None) for name in names}
    top = max(1.2, *(r[np.isfinite(r)].max(initial=1) for r in ratios.values()))
    infinity = infinity_for(top)
    for name, sorted_ratios in ratios.items():
        style = style_of(name, order or list(results))
        count = len(sorted_ratios)
        shown = np.unique(np.linspace(0, count - 1, 2000).round().astype(int))
        x = np.minimum(sorted_ratios[shown], infinity)
        (line,) = ax.step([x[0], *x], [0, *((shown + 1) / count)], where="post", **{**style, "marker": ""})
        label = shortened(name)
        infinite = int(np.isinf(sorted_ratios).sum())
        if infinite:
            ax.plot(infinity, 1 - infinite / count, **style, clip_on=False)
            label += f" ({infinite:,} at ∞)"
        entries.append((line, label))
    ax.set(xlabel="OPT / ALG (lower is better)", ylabel="share of episodes", ylim=(0, 1.02))
    any_infinite = any(np.isinf(r[-1]) for r in ratios.values())
    ratio_axis(ax, "x", top, any_infinite)
    add_legend(ax, entries)
    return ax


def plot_tradeoff(results: Results, ax: Axes | None = None, *, order: Sequence[str] = (), by: str = "alpha") -> Axes:
    """Fairness against efficiency.

    Args:
        results: What `okp_gym.evaluate` returned.
        ax: The axes to draw on; new ones by default.
        order: Policy names, whose places fix their colours and markers. It must list each one drawn.
        by: "alpha" shows each policy's window, mean ratio and small-item bound, with the Pareto bound; for jobs
            and bookings, its guarantee in place of both bounds. "unfairness" shows what was measured, so that
            policies without a window have a place too. With "alpha", a user's claim is marked as one, and a refuted
            window stands at 0.

    Returns:
        The axes.

    Raises:
        ValueError: If `by` is neither of these, or `order` lacks a policy.
    """
    if by == "unfairness":
        return _plot_unfairness(results, axes_for(ax), order or list(results))
    if by == "alpha":
        return _plot_windows(results, axes_for(ax), order or list(results))
    raise ValueError(f"by must be 'alpha' or 'unfairness', not {by!r}")


def _plot_windows(results: Results, ax: Axes, order: Sequence[str]) -> Axes:
    hollow = Line2D([], [], color="0.25", marker="o", linestyle="", markerfacecolor="none")
    key = [(hollow, "hollow: guarantee; filled: mean")]
    if results.shape.is_one_knapsack:
        alphas = np.linspace(0, 1, 400)
        (bound,) = ax.plot(alphas, [pareto_ratio(results.bounds, a) for a in alphas], color="0.25", lw=1.2)
        key = [(hollow, "hollow: small-item bound; filled: mean"), (bound, "Pareto bound for small items")]
    means = {name: float(one.ratios.mean()) for name, one in results.items()}
    top = max(1.2, results.bounds.spread, *filter(math.isfinite, means.values()))
    entries = []
    marks = []
    for name, one in results.items():
        window = one.claims.unrefuted_window
        alpha = window.alpha if window else 0.0
        style = {**style_of(name, order), "linestyle": "", "clip_on": False}
        (mean,) = ax.plot(alpha, min(means[name], infinity_for(top)), **style)
        marks.append(mean)
        standing = one.claims.unproven.get("window")
        entries.append((mean, shortened(name) + (f" (window {standing})" if standing else "")))
        is_claimed = one.standing.get("ratio") == CLAIMED
        small_item_bound = one.claims.competitive_ratio if is_claimed else one.small_item_bound
        ratio = small_item_bound if results.shape.is_one_knapsack else one.guarantee
        if ratio is not None and ratio <= top:
            marks += ax.plot(alpha, ratio, **style, fillstyle="left" if is_claimed else "none")
    if any(mark.get_fillstyle() == "left" for mark in marks):
        key.append(
            (Line2D([], [], color="0.25", marker="o", linestyle="", fillstyle="left"), "half filled: claimed bound")
        )
    ax.set(xlabel="length of the fair window, α", ylabel="OPT / ALG (lower is better)", xlim=(-0.03, 1.03))
    ratio_axis(ax, "y", top, math.inf in means.values())
    add_legend(ax, [*entries, *key])
    _show_covered(marks, top)
    return ax


def _show_covered(marks: Sequence[Line2D], top: float) -> None:
    """Enlarge each marker that later ones would cover, so that it shows around them. None is moved."""
    places = np.array([np.ravel(mark.get_xydata()) for mark in marks])
    places[:, 1] = stretch(places[:, 1]) / stretch(top)
    for place, mark in enumerate(marks):
        covering = (np.abs(places[place + 1 :] - places[place]) < (0.01, 0.015)).all(axis=1).sum()
        mark.set_markersize(mark.get_markersize() + 4 * min(covering, 3))


def _plot_unfairness(results: Results, ax: Axes, order: Sequence[str]) -> Axes:
    means = {name: float(one.ratios.mean()) for name, one in results.items()}
    entries = []
    top = max([1.2, *filter(math.isfinite, means.values())])
    for name, one in results.items():
        style = {**style_of(name, order), "linestyle": "", "ms": 8, "markeredgecolor": "white", "clip_on": False}
        (marker,) = ax.plot(one.mean_unfairness, min(means[name], infinity_for(top)), **style)
        entries.append((marker, shortened(name)))
    ax.set(xlabel="unfairness (0 is one price for all)", ylabel="mean OPT / ALG (lower is better)", xlim=(-0.03, 1.03))
    ratio_axis(ax, "y", top, math.inf in means.values())
    add_legend(ax, entries)
    return ax


def plot_learning(
    curves: Mapping[str, Sequence[Mapping[str, Any]]],
    ax: Axes | None = None,
    *,
    order: Sequence[str] = (),
    baselines: Mapping[str, float] | None = None,
) -> Axes:
    """Mean validation ratio against training steps.

    Args:
        curves: By name, the `curve` of a run's run.json: points that each have "steps" and "mean_ratio".
        ax: The axes to draw on; new ones by default.
        order: Policy names, whose places fix their colours and markers. It must list each one drawn.
        baselines: By name, mean ratios to draw as level lines.

    Returns:
        The axes.

    Raises:
        ValueError: If `order` lacks a policy that is drawn.
    """
    ax = axes_for(ax)
    entries = []
    ratios = {name: np.array([point["mean_ratio"] for point in curve], float) for name, curve in curves.items()}
    levels = {name: np.array([mean]) for name, mean in (baselines or {}).items()}
    order = order or [*curves, *levels]
    drawn = [*ratios.values(), *levels.values()]
    top = max(1.05, *(r[np.isfinite(r)].max(initial=1) for r in drawn))
    for name, curve in curves.items():
        steps = [point["steps"] / 1e6 for point in curve]
        (line,) = ax.plot(steps, np.minimum(ratios[name], infinity_for(top)), **style_of(name, order), ms=4)
        entries.append((line, shortened(name)))
    for name, (mean,) in levels.items():
        entries.append(
            (ax.axhline(min(mean, infinity_for(top)), color=colour_of(name, order), ls="--"), shortened(name))
        )
    ax.set(xlabel="millions of steps", ylabel="mean OPT / ALG (lower is better)")
    ratio_axis(ax, "y", top, any(np.isinf(r).any() for r in drawn))
    add_legend(ax, entries)
    return ax
