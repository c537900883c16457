"""What the figures share: styles, legends, and the axes for densities and for ratios."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib import transforms
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from okp_gym.arrays import Floats
from okp_gym.evaluation.results.results import Results
from okp_gym.problem.bounds import is_one_density

# From the colour-blind-safe palettes of Okabe and Ito, and of Paul Tol.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#332288", "#999933", "#882255")
_DASHES = ("-", "--", ":", "-.")
_MARKERS = "osD^vP<X>hp"
_LONGEST_LABEL = 44
_LINEAR_SPAN = 0.15  # The ratio axis is nearly linear in ln(ratio) up to here.


class PrintableFigure(Figure):
    """Embeds TrueType fonts in a PDF, in place of matplotlib's Type 3, and leaves the user's settings as they are."""

    def savefig(self, fname: Any, **options: Any) -> None:
        from matplotlib.backends.backend_pdf import PdfPages  # It is slow to import, and drawing does not need it.

        # A file of several pages writes its fonts later, by the settings that hold then.
        with matplotlib.rc_context({} if isinstance(fname, PdfPages) else {"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(fname, **options)


def colour_of(name: str, order: Sequence[str]) -> str:
    return _COLOURS[order.index(name) % len(_COLOURS)]


def axes_for(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained", FigureClass=PrintableFigure)[1]


def style_of(name: str, order: Sequence[str]) -> dict[str, Any]:
    place = order.index(name)
    dashes = _DASHES[place // len(_COLOURS) % len(_DASHES)]
    return {"color": colour_of(name, order), "linestyle": dashes, "marker": _MARKERS[place % len(_MARKERS)]}


def shortened(name: str) -> str:
    """Shorten a long name in its middle, since names tend to differ at their ends."""
    name = " ".join(name.split())
    half = _LONGEST_LABEL // 2
    return name if len(name) <= _LONGEST_LABEL else f"{name[: half - 1]}…{name[-half:]}"


def add_legend(ax: Axes, entries: Sequence[tuple[Any, str]], columns: int = 2) -> None:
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


def density_axis(ax: Axes, which: str, results: Results, bands: int) -> Floats:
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
    decades = 10.0 ** np.arange(math.ceil(math.log10(low)), math.floor(math.log10(high)) + 1)
    ticks = decades[:: len(decades) // 6 + 1] if len(decades) > 1 else np.geomspace(low, high, 3 if high > low else 1)
    log_axis(ax, which, edges[0], edges[-1], ticks.tolist())
    return edges


def log_axis(ax: Axes, which: str, low: float, high: float, ticks: Sequence[float] = ()) -> None:
    """Make an axis logarithmic, with plain numbers at its ticks. By default those are a few round ones."""
    ax.set(**{f"{which}scale": "log", f"{which}lim": (low, high)})
    if not ticks:
        steps = (1, 2, 5) if high / low < 1000 else (1,)
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        ticks = [step * 10.0**power for power in powers for step in steps if low <= step * 10.0**power <= high]
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_ticks(ticks, [f"{float(f'{tick:.3g}'):g}" for tick in ticks])
    ax.minorticks_off()


def stretch(ratio: Any) -> Any:
    """The ratio axis: logarithmic twice over, so that 1.03 and 1.07 stay apart in a figure that also shows 100."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.arcsinh(np.log(ratio) / _LINEAR_SPAN)


def _unstretch(place: Any) -> Any:
    return np.exp(_LINEAR_SPAN * np.sinh(np.minimum(place, 9)))


def infinity_for(top: float) -> float:
    """Where ∞ is drawn when the largest finite ratio is `top`."""
    return float(_unstretch(1.12 * stretch(top)))


def ratio_axis(ax: Axes, which: str, top: float, infinite: bool) -> None:
    axis = ax.xaxis if which == "x" else ax.yaxis
    length = stretch(top)
    getattr(ax, f"set_{which}scale")("function", functions=(stretch, _unstretch))
    ax.set(**{f"{which}lim": _unstretch(length * np.array([-0.04, 1.16 if infinite else 1.04]))})
    ticks: list[float] = []
    # In order of preference: a tick is left out if it would crowd an earlier one.
    for tick in (1, 2, 10, 100, 1000, 1.5, 5, 3, 1.1, 1.2, 1.05, 20, 1.02, 1.3, 1.01, 1.03, 1.04, 10**4, 10**6, 2.5):
        if tick <= top and all(abs(stretch(tick) - stretch(other)) > 0.1 * length for other in ticks):
            ticks.append(tick)
    labels = {tick: f"{tick:g}" for tick in sorted(ticks)}
    if infinite:
        labels[infinity_for(top)] = "∞"
    axis.set_ticks(list(labels), list(labels.values()))
