"""The report's figures, on your own axes or new ones. Importing this module loads matplotlib.

Each function returns its axes. `order` lists policy names, and a name's place in it fixes its colour, dashes
and marker; pass one list to several plots to keep them alike.
"""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import transforms
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.lines import Line2D

from okp_gym.arrays import Floats
from okp_gym.evaluation.results.results import Results
from okp_gym.problem.bounds import is_one_density
from okp_gym.problem.shapes import Problem
from okp_gym.problem.window import Window
from okp_gym.problem.worst_case import pareto_ratio

__all__ = [
    "plot_acceptance",
    "plot_cdf",
    "plot_learning",
    "plot_prices",
    "plot_timing",
    "plot_tradeoff",
    "plot_utilization",
]

# From the colour-blind-safe palettes of Okabe and Ito, and of Paul Tol.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#332288", "#999933", "#882255")
_DASHES = ("-", "--", ":", "-.")
_MARKERS = "osD^vP<X>hp"
_LONGEST_LABEL = 44
_BAND_WIDTH = 10  # The letters in a line of a band's name.
_LINEAR_SPAN = 0.15  # The ratio axis is nearly linear in ln(ratio) up to here.
# Narrower and darker with time, so that three curves that coincide all show.
_THIRDS = (("early", "#F2B84B", 4.5), ("middle", "#56B4E9", 2.6), ("late", "#332288", 1.1))


def colour_of(name: str, order: Sequence[str]) -> str:
    return _COLOURS[order.index(name) % len(_COLOURS)]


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
    ax = _axes(ax)
    entries = []
    names = names or list(results)
    ratios = {name: np.sort(results[name].ratios) for name in names}
    top = max(1.2, *(r[np.isfinite(r)].max(initial=1) for r in ratios.values()))
    infinity = _infinity(top)
    for name, sorted_ratios in ratios.items():
        style = _style(name, order or list(results))
        count = len(sorted_ratios)
        shown = np.unique(np.linspace(0, count - 1, 2000).round().astype(int))
        x = np.minimum(sorted_ratios[shown], infinity)
        (line,) = ax.step([x[0], *x], [0, *((shown + 1) / count)], where="post", **{**style, "marker": ""})
        label = _short(name)
        infinite = int(np.isinf(sorted_ratios).sum())
        if infinite:
            ax.plot(infinity, 1 - infinite / count, **style, clip_on=False)
            label += f" ({infinite:,} at ∞)"
        entries.append((line, label))
    ax.set(xlabel="OPT / ALG (lower is better)", ylabel="share of episodes", ylim=(0, 1.02))
    any_infinite = any(np.isinf(r[-1]) for r in ratios.values())
    _ratio_axis(ax, "x", top, any_infinite)
    _legend(ax, entries)
    return ax


def plot_tradeoff(results: Results, ax: Axes | None = None, *, order: Sequence[str] = (), by: str = "alpha") -> Axes:
    """Fairness against efficiency.

    Args:
        results: What `okp_gym.evaluate` returned.
        ax: The axes to draw on; new ones by default.
        order: Policy names, whose places fix their colours and markers. It must list each one drawn.
        by: "alpha" shows each policy's window, mean ratio and small-item bound, with the Pareto bound; for jobs
            and bookings, its guarantee in place of both bounds. "unfairness" shows what was measured, so that
            policies without a window have a place too.

    Returns:
        The axes.

    Raises:
        ValueError: If `by` is neither of these, or `order` lacks a policy.
    """
    if by == "unfairness":
        return _plot_unfairness(results, _axes(ax), order or list(results))
    if by == "alpha":
        return _plot_windows(results, _axes(ax), order or list(results))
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
    taken: list[tuple[float, float]] = []

    def mark(alpha: float, ratio: float, **style: Any) -> Line2D:
        """Draw a marker, and move it sideways if it would cover another."""
        height = _stretch(ratio) / _stretch(top)
        step = 0.027 if alpha < 0.5 else -0.027
        while any(abs(alpha - a) < 0.026 and abs(height - h) < 0.045 for a, h in taken):
            alpha += step
        taken.append((alpha, height))
        return ax.plot(alpha, ratio, **{**style, "linestyle": ""}, clip_on=False)[0]

    for name, one in results.items():
        alpha = one.claims.window.alpha if one.claims.window else 0.0
        style = _style(name, order)
        entries.append((mark(alpha, min(means[name], _infinity(top)), **style), _short(name)))
        guarantee = one.small_item_bound if results.shape.is_one_knapsack else one.guarantee
        if guarantee is not None and guarantee <= top:
            mark(alpha, guarantee, **style, markerfacecolor="none")
    ax.set(xlabel="length of the fair window, α", ylabel="OPT / ALG (lower is better)", xlim=(-0.03, 1.03))
    _ratio_axis(ax, "y", top, math.inf in means.values())
    _legend(ax, [*entries, *key])
    return ax


def _plot_unfairness(results: Results, ax: Axes, order: Sequence[str]) -> Axes:
    means = {name: float(one.ratios.mean()) for name, one in results.items()}
    entries = []
    top = max([1.2, *filter(math.isfinite, means.values())])
    for name, one in results.items():
        style = {**_style(name, order), "linestyle": "", "ms": 8, "markeredgecolor": "white", "clip_on": False}
        (marker,) = ax.plot(one.mean_unfairness, min(means[name], _infinity(top)), **style)
        entries.append((marker, _short(name)))
    ax.set(xlabel="unfairness (0 is one price for all)", ylabel="mean OPT / ALG (lower is better)", xlim=(-0.03, 1.03))
    _ratio_axis(ax, "y", top, math.inf in means.values())
    _legend(ax, entries)
    return ax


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
    ax = _axes(ax)
    accepted, offered = counts
    entries = []
    edges = _density_axis(ax, "x", results, len(offered))
    middles = np.sqrt(edges[1:] * edges[:-1])
    for third, (label, colour, width) in enumerate(_THIRDS):
        met = offered[:, third] > 0
        rates = accepted[met, third] / offered[met, third]
        (line,) = ax.plot(middles[met], rates, color=colour, lw=width, marker="o", ms=1.5 * width)
        entries.append((line, label))
    ax.set(ylabel="share accepted", ylim=(-0.04, 1.04), yticks=(0, 0.5, 1))
    ax.set_title(_short(name), fontsize="medium", parse_math=False)
    _legend(ax, entries, columns=3)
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
    ax = _axes(ax)
    accepted, offered = counts
    shades = LinearSegmentedColormap.from_list("", ["white", colour_of(name, order or list(results))])
    densities = _density_axis(ax, "y", results, len(offered))
    rates = np.ma.masked_where(offered == 0, accepted / np.maximum(offered, 1))
    mesh = ax.pcolormesh(np.linspace(0, 1, offered.shape[1] + 1), densities, rates, cmap=shades, vmin=0, vmax=1)
    is_booking = results.shape.problem is Problem.BOOKINGS
    ax.set(xlabel="highest load met" if is_booking else "utilization", facecolor="0.86")
    window = results[name].claims.window
    if window and window.alpha > 0:
        ax.axvspan(*window, facecolor="none", edgecolor=(0, 0, 0, 0.35), hatch="//", lw=1.2)
    ax.set_title(_short(name), fontsize="medium", parse_math=False)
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
    ax = _axes(ax)
    entries = []
    for name, one in results.items():
        if one.utilization is None:
            raise ValueError("these results hold no utilization: evaluate jobs that leave, with acceptance_maps=True")
        middles = (np.arange(len(one.utilization)) + 0.5) / len(one.utilization)
        (line,) = ax.plot(middles, one.utilization, **{**_style(name, order or list(results)), "marker": ""})
        entries.append((line, _short(name)))
    label = "mean load of the resources" if results.resources else "mean utilization"
    ax.set(xlabel="time, from the first arrival to the last", ylabel=label, xlim=(0, 1), ylim=(0, 1.02))
    _legend(ax, entries)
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
        (line,) = ax.plot(places, heights, **_style(name, list(lines)), ms=5)
        entries.append((line, _short(name)))
    ax.set_xticks(places, [textwrap.fill(band, _BAND_WIDTH) for band in bands], fontsize="small")
    ax.set(ylabel=label)
    ax.set_ylim(bottom=0)
    _legend(ax, entries)


def draw_price_curves(
    ax: Axes, results: Results, curves: Mapping[str, tuple[Floats, Floats]], shaded: Window | None
) -> None:
    """Draw each policy's prices against utilization, thick inside its fair window. One window may be shaded too."""
    low, high = results.bounds
    edges = _density_axis(ax, "y", results, 1)
    entries: list[tuple[Any, str]] = []
    for place, (name, (utilizations, prices)) in enumerate(curves.items()):
        style = {**_style(name, list(results)), "marker": "", "zorder": 3 - place / 100}  # The first lies on top.
        shown = np.clip(prices, low, high) * edges[0] / low
        (line,) = ax.plot(utilizations, shown, **style, lw=1.3)
        entries.append((line, _short(name)))
        window = results[name].claims.window
        if window:
            inside = (window.start <= utilizations) & (utilizations <= window.end)
            ax.plot(utilizations[inside], shown[inside], **style, lw=4.5, alpha=0.6, solid_capstyle="butt")
    entries.append((Line2D([], [], color="0.3", lw=4.5, alpha=0.6), "thick: in the policy's fair window"))
    if shaded:
        entries.append((ax.axvspan(*shaded, color="#F0E442", alpha=0.2, lw=0), f"the window {shaded}"))
    ax.set(xlim=(0, 1), ylim=(edges[0] / 1.15, edges[-1] * 1.15), ylabel=ax.get_ylabel().replace("density", "price"))
    ax.set_xlabel("utilization" if results.shape.is_one_knapsack else "highest load met")
    _legend(ax, entries)


def plot_prices(policies: Mapping[str, Any], ax: Axes | None = None, *, order: Sequence[str] = ()) -> Axes:
    """The price curves of threshold policies. A price below L is drawn at L, since both admit everything.

    Args:
        policies: Policies by name, each with `bounds` and `price(utilization)`.
        ax: The axes to draw on; new ones by default.
        order: Policy names, whose places fix their colours and markers. It must list each one drawn.

    Returns:
        The axes.

    Raises:
        ValueError: If `order` lacks a policy that is drawn.
    """
    ax = _axes(ax)
    utilizations = np.linspace(0, 1, 1001)
    entries = []
    for name, policy in policies.items():
        prices = np.clip([policy.price(utilization) for utilization in utilizations], *policy.bounds)
        (line,) = ax.plot(utilizations, prices, **{**_style(name, order or list(policies)), "marker": ""})
        entries.append((line, _short(name)))
    ax.set(xlabel="utilization", ylabel="price", xlim=(0, 1))
    _legend(ax, entries)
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
    ax = _axes(ax)
    entries = []
    ratios = {name: np.array([point["mean_ratio"] for point in curve], float) for name, curve in curves.items()}
    levels = {name: np.array([mean]) for name, mean in (baselines or {}).items()}
    order = order or [*curves, *levels]
    drawn = [*ratios.values(), *levels.values()]
    top = max(1.05, *(r[np.isfinite(r)].max(initial=1) for r in drawn))
    for name, curve in curves.items():
        steps = [point["steps"] / 1e6 for point in curve]
        (line,) = ax.plot(steps, np.minimum(ratios[name], _infinity(top)), **_style(name, order), ms=4)
        entries.append((line, _short(name)))
    for name, (mean,) in levels.items():
        entries.append((ax.axhline(min(mean, _infinity(top)), color=colour_of(name, order), ls="--"), _short(name)))
    ax.set(xlabel="millions of steps", ylabel="mean OPT / ALG (lower is better)")
    _ratio_axis(ax, "y", top, any(np.isinf(r).any() for r in drawn))
    _legend(ax, entries)
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def _style(name: str, order: Sequence[str]) -> dict[str, Any]:
    place = order.index(name)
    dashes = _DASHES[place // len(_COLOURS) % len(_DASHES)]
    return {"color": colour_of(name, order), "linestyle": dashes, "marker": _MARKERS[place % len(_MARKERS)]}


def _short(name: str) -> str:
    """Shorten a long name in its middle, since names tend to differ at their ends."""
    name = " ".join(name.split())
    half = _LONGEST_LABEL // 2
    return name if len(name) <= _LONGEST_LABEL else f"{name[: half - 1]}…{name[-half:]}"


def _legend(ax: Axes, entries: Sequence[tuple[Any, str]], columns: int = 2) -> None:
    """Put a legend below the axes. Labels are set afterwards, as matplotlib gives `$` and a leading `_` a meaning."""
    below = transforms.offset_copy(ax.transAxes, ax.get_figure(), y=-34, units="points")  # type: ignore[arg-type]
    legend = ax.legend(
        [handle for handle, _ in entries],
        ["-"] * len(entries),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=columns,
        frameon=False,
        fontsize="small",
        columnspacing=1,
    )
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, parse_math=False)
    ax.grid(alpha=0.25)
    ax.spines[["top", "right"]].set_visible(False)


def _density_axis(ax: Axes, which: str, results: Results, bands: int) -> Floats:
    """Set up a logarithmic axis of density, and return the edges of its bands."""
    low, high = results.bounds
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_label_text("density")
    unit = results.demand.price_unit if results.demand else None
    if unit is not None and not is_one_density(results.bounds):
        low *= unit.factor
        high *= unit.factor
        axis.set_label_text(f"density, per {unit.name}")
    edges = np.geomspace(low, max(high, low * 1.01), bands + 1)
    ax.set(**{f"{which}scale": "log", f"{which}lim": edges[[0, -1]]})
    decades = 10.0 ** np.arange(math.ceil(math.log10(low)), math.floor(math.log10(high)) + 1)
    ticks = decades[:: len(decades) // 6 + 1] if len(decades) > 1 else np.geomspace(low, high, 3 if high > low else 1)
    axis.set_ticks(ticks, [f"{float(f'{tick:.3g}'):g}" for tick in ticks])
    ax.minorticks_off()
    return edges


def _stretch(ratio: Any) -> Any:
    """The ratio axis: logarithmic twice over, so that 1.03 and 1.07 stay apart in a figure that also shows 100."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.arcsinh(np.log(ratio) / _LINEAR_SPAN)


def _unstretch(place: Any) -> Any:
    return np.exp(_LINEAR_SPAN * np.sinh(np.minimum(place, 9)))


def _infinity(top: float) -> float:
    """Where ∞ is drawn when the largest finite ratio is `top`."""
    return float(_unstretch(1.12 * _stretch(top)))


def _ratio_axis(ax: Axes, which: str, top: float, infinite: bool) -> None:
    axis = ax.xaxis if which == "x" else ax.yaxis
    length = _stretch(top)
    getattr(ax, f"set_{which}scale")("function", functions=(_stretch, _unstretch))
    ax.set(**{f"{which}lim": _unstretch(length * np.array([-0.04, 1.16 if infinite else 1.04]))})
    ticks: list[float] = []
    # In order of preference: a tick is left out if it would crowd an earlier one.
    for tick in (1, 2, 10, 100, 1000, 1.5, 5, 3, 1.1, 1.2, 1.05, 20, 1.02, 1.3, 1.01, 1.03, 1.04, 10**4, 10**6):
        if tick <= top and all(abs(_stretch(tick) - _stretch(other)) > 0.1 * length for other in ticks):
            ticks.append(tick)
    labels = {tick: f"{tick:g}" for tick in sorted(ticks)}
    if infinite:
        labels[_infinity(top)] = "∞"
    axis.set_ticks(list(labels), list(labels.values()))
