"""Mean ratios with their intervals, against any number."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from okp_gym.evaluation.results.intervals import Estimate
from okp_gym.plots.axes import add_legend, colour_of, infinity_for, ratio_axis, shortened, style_of


class MeanCurve(NamedTuple):
    """A mean ratio at each of some `places`. With no places, it is one mean that holds everywhere."""

    places: Sequence[float]
    means: Sequence[Estimate]


def draw_means(ax: Axes, curves: Mapping[str, MeanCurve], order: Sequence[str]) -> None:
    numbers = [number for curve in curves.values() for mean in curve.means for number in mean]
    top = max([1.05, *filter(math.isfinite, numbers)])
    entries: list[tuple[Any, str]] = []
    for name, curve in curves.items():
        means, lows, highs = np.minimum(np.transpose(curve.means), infinity_for(top))
        colour = colour_of(name, order)
        if curve.places:
            along = np.argsort(curve.places)
            places = np.take(curve.places, along)
            is_infinite = means[along] > top
            style: dict[str, Any] = {**style_of(name, order), "ms": 5}
            (line,) = ax.plot(places, np.where(is_infinite, np.nan, means[along]), **style)
            if is_infinite.any():  # No line leads there, since nothing lies between.
                ax.plot(places[is_infinite], means[along][is_infinite], **{**style, "linestyle": ""})
            ax.vlines(curve.places, lows, highs, color=colour, lw=1.2)
        else:
            line = ax.axhline(means[0], color=colour, ls="--", lw=1.2)
            if math.isfinite(lows[0]):
                ax.axhspan(lows[0], highs[0], color=colour, alpha=0.15, lw=0)
        entries.append((line, shortened(name)))
    ax.set_ylabel("mean OPT / ALG (lower is better)")
    ratio_axis(ax, "y", top, math.inf in numbers)
    add_legend(ax, entries)
