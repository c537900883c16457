"""Figures of the price that policies ask as the knapsack fills."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from okp_gym.arrays import Floats
from okp_gym.evaluation.results.results import Results
from okp_gym.plots.axes import add_legend, axes_for, density_axis, log_axis, shortened, style_of
from okp_gym.policies.prediction import EpisodeInfo
from okp_gym.problem.window import Window

_WIDE = 10


def plot_prices(
    policies: Mapping[str, Any], ax: Axes | None = None, *, order: Sequence[str] = (), context: ArrayLike = ()
) -> Axes:
    """The price curves of threshold policies. A price below L is drawn at L, since both admit everything.

    The axis of price is logarithmic if U is more than ten times L.

    Args:
        policies: Policies by name, each with `bounds` and `price(utilization)`.
        ax: The axes to draw on; new ones by default.
        order: Policy names, whose places fix their colours and markers. It must list each one drawn.
        context: The numbers that a predictor is given. It gets no history.

    Returns:
        The axes.

    Raises:
        ValueError: If `order` lacks a policy that is drawn, or a predictor needs a context or is an oracle.
    """
    ax = axes_for(ax)
    utilizations = np.linspace(0, 1, 1001)
    entries = []
    for name, policy in policies.items():
        if np.size(context) and hasattr(policy, "for_episodes"):
            policy = policy.for_episodes(EpisodeInfo(1, context=np.ravel(context).tolist()))
        prices = np.clip(np.ravel([policy.price(utilization) for utilization in utilizations]), *policy.bounds)
        (line,) = ax.plot(utilizations, prices, **{**style_of(name, order or list(policies)), "marker": ""})
        entries.append((line, shortened(name)))
    ax.set(xlabel="utilization", ylabel="price", xlim=(0, 1))
    edges = [edge for policy in policies.values() for edge in policy.bounds]
    if edges and max(edges) > _WIDE * min(edges):
        log_axis(ax, "y", min(edges) / 1.15, max(edges) * 1.15)
    add_legend(ax, entries)
    return ax


def draw_price_curves(
    ax: Axes, results: Results, curves: Mapping[str, tuple[Floats, Floats]], shaded: Window | None
) -> None:
    """Draw each policy's prices against utilization, thick inside its fair window. One window may be shaded too."""
    low, high = results.bounds
    edges = density_axis(ax, "y", results, 1)
    entries: list[tuple[Any, str]] = []
    for place, (name, (utilizations, prices)) in enumerate(curves.items()):
        style = {**style_of(name, list(results)), "marker": "", "zorder": 3 - place / 100}  # The first lies on top.
        shown = np.clip(prices, low, high) * edges[0] / low
        (line,) = ax.plot(utilizations, shown, **style, lw=1.3)
        entries.append((line, shortened(name)))
        window = results[name].claims.unrefuted_window
        if window:
            inside = (window.start <= utilizations) & (utilizations <= window.end)
            ax.plot(utilizations[inside], shown[inside], **style, lw=4.5, alpha=0.6, solid_capstyle="butt")
    entries.append((Line2D([], [], color="0.3", lw=4.5, alpha=0.6), "thick: in the policy's fair window"))
    if shaded:
        entries.append((ax.axvspan(*shaded, color="#F0E442", alpha=0.2, lw=0), f"the window {shaded}"))
    ax.set(xlim=(0, 1), ylim=(edges[0] / 1.15, edges[-1] * 1.15), ylabel=ax.get_ylabel().replace("density", "price"))
    ax.set_xlabel("utilization" if results.shape.is_one_knapsack else "highest load met")
    add_legend(ax, entries)
