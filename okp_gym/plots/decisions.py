"""Figures of what a policy accepted, and when."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from okp_gym.arrays import Floats
from okp_gym.evaluation.results.results import Results
from okp_gym.plots.axes import add_legend, axes_for, colour_of, density_axis, shortened, style_of
from okp_gym.problem.shapes import Problem

_BAND_WIDTH = 10  # The letters in a line of a band's name.
# Narrower and darker with time, so that three curves that coincide all show.
_THIRDS = (("early", "#F2B84B", 4.5), ("middle", "#56B4E9", 2.6), ("late", "#332288", 1.1))


def plot_timing(results: Results, name: str, ax: Axes | None = None) -> Axes:
    """Early against late: a policy's chance of accepting an item that fits, by density, in each third of an episode.

    Args:
        results: What `okp_gym.evaluate` returned with `acceptance_maps=True`.
        name: The policy to draw.
        ax: The axes to draw on; new ones by default.

    Returns:
        The axes.

    Raises:
        KeyError: If the results have no such policy.
        ValueError: If the results hold no acceptance maps.
    """
    counts = results[name].timing
    if counts is None:
        raise ValueError("these results hold no timing: pass acceptance_maps=True to evaluate")
    ax = axes_for(ax)
    accepted, offered = counts
    entries = []
    edges = density_axis(ax, "x", results, len(offered))
    middles = np.sqrt(edges[1:] * edges[:-1])
    for third, (label, colour, width) in enumerate(_THIRDS):
        met = offered[:, third] > 0
        rates = accepted[met, third] / offered[met, third]
        (line,) = ax.plot(middles[met], rates, color=colour, lw=width, marker="o", ms=1.5 * width)
        entries.append((line, label))
    ax.set(ylabel="share accepted", ylim=(-0.04, 1.04), yticks=(0, 0.5, 1))
    ax.set_title(shortened(name), fontsize="medium", parse_math=False)
    add_legend(ax, entries, columns=3)
    return ax


def plot_acceptance(results: Results, name: str, ax: Axes | None = None, *, order: Sequence[str] = ()) -> Axes:
    """How often a policy accepted items that fitted, by density and utilization, with its window shaded.

    For bookings, the utilization is the highest load that a request would meet, over its stay and its resources.

    Args:
        results: What `okp_gym.evaluate` returned with `acceptance_maps=True`.
        name: The policy to draw.
        ax: The axes to draw on; new ones by default.
        order: Policy names, whose places fix their colours and markers. It must list each one drawn.

    Returns:
        The axes.

    Raises:
        KeyError: If the results have no such policy.
        ValueError: If the results hold no acceptance maps, or `order` lacks the policy.
    """
    counts = results[name].acceptance
    if counts is None:
        raise ValueError("these results hold no acceptance maps: pass acceptance_maps=True to evaluate")
    ax = axes_for(ax)
    accepted, offered = counts
    shades = LinearSegmentedColormap.from_list("", ["white", colour_of(name, order or list(results))])
    densities = density_axis(ax, "y", results, len(offered))
    rates = np.ma.masked_where(offered == 0, accepted / np.maximum(offered, 1))
    mesh = ax.pcolormesh(np.linspace(0, 1, offered.shape[1] + 1), densities, rates, cmap=shades, vmin=0, vmax=1)
    is_booking = results.shape.problem is Problem.BOOKINGS
    ax.set(xlabel="highest load met" if is_booking else "utilization", facecolor="0.86")
    window = results[name].claims.unrefuted_window
    if window and window.alpha > 0:
        ax.axvspan(*window, facecolor="none", edgecolor=(0, 0, 0, 0.35), hatch="//", lw=1.2)
    ax.set_title(shortened(name), fontsize="medium", parse_math=False)
    ax.figure.colorbar(mesh, ax=ax, label="share accepted")
    return ax


def plot_utilization(results: Results, ax: Axes | None = None, *, order: Sequence[str] = ()) -> Axes:
    """Where stays end: how full each policy kept the knapsack over time, as the mean of the episodes and resources.

    Args:
        results: What `okp_gym.evaluate` returned with `acceptance_maps=True`.
        ax: The axes to draw on; new ones by default.
        order: Policy names, whose places fix their colours and markers. It must list each one drawn.

    Returns:
        The axes.

    Raises:
        ValueError: If the episodes have no times, the results hold no acceptance maps, or `order` lacks a policy.
    """
    ax = axes_for(ax)
    entries = []
    for name, one in results.items():
        if one.utilization is None:
            raise ValueError("these results hold no utilization: evaluate jobs that leave, with acceptance_maps=True")
        middles = (np.arange(len(one.utilization)) + 0.5) / len(one.utilization)
        (line,) = ax.plot(middles, one.utilization, **{**style_of(name, order or list(results)), "marker": ""})
        entries.append((line, shortened(name)))
    label = "mean load of the resources" if results.resources else "mean utilization"
    ax.set(xlabel="time, from the first arrival to the last", ylabel=label, xlim=(0, 1), ylim=(0, 1.02))
    add_legend(ax, entries)
    return ax


def draw_by_lead(
    ax: Axes, bands: Sequence[str], lines: Mapping[str, Floats], label: str, on_offer: Floats | None = None
) -> None:
    """Draw a line for each policy across the bands of lead time, with bars for what was on offer."""
    places = np.arange(len(bands))
    entries: list[tuple[Any, str]] = []
    if on_offer is not None:
        entries.append((ax.bar(places, on_offer, color="0.87"), "on offer"))
    for name, heights in lines.items():
        (line,) = ax.plot(places, heights, **style_of(name, list(lines)), ms=5)
        entries.append((line, shortened(name)))
    ax.set_xticks(places, [textwrap.fill(band, _BAND_WIDTH) for band in bands], fontsize="small")
    ax.set(ylabel=label)
    ax.set_ylim(bottom=0)
    add_legend(ax, entries)
