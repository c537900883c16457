"""A sweep's figures: the mean ratio against each axis whose values are numbers."""

import math
import statistics
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from matplotlib.axes import Axes

from okp_gym import checks, syntax
from okp_gym.evaluation.results.intervals import Estimate
from okp_gym.evaluation.results.policy_results import Claims
from okp_gym.plots.axes import log_axis
from okp_gym.plots.means import MeanCurve, draw_means
from train.report.columns import label
from train.report.page import Plot, Section
from train.sweep.cell import Place, SweepCell
from train.sweep.grid import filled

_TEXT = (
    "Each point is a mean over the test episodes and the seeds, and its bar is a 95% interval that allows for the luck "
    "of both. A policy with no axis is a dashed line, with its interval as a band."
)
_MOST_TICKS = 8
_SYMBOLS = {"alpha": "α", "gamma": "γ"}


class Measured(NamedTuple):
    """One policy on one source. `cell` is any of its seeds', and `mean` is over them all."""

    cell: SweepCell
    claims: Claims
    mean: Estimate


class _CurvePoint(NamedTuple):
    place: Place
    measured: Measured


def axis_sections(policies: Sequence[Measured]) -> Iterator[Section]:
    points = [_CurvePoint(place, one) for one in policies for place in one.cell.places]
    for axis in dict.fromkeys(axis for point in points for axis in point.place.values):
        values = [point.place.values[axis] for point in points if axis in point.place.values]
        if not all(checks.is_number(value) and math.isfinite(value) for value in values) or len(set(values)) < 2:
            continue
        by_source: dict[str, list[_CurvePoint]] = {}
        for point in filter(partial(_belongs_on, axis), points):
            by_source.setdefault(_along(str(point.place.source), point.place, axis), []).append(point)
        drawn = [own for own in by_source.values() if any(axis in point.place.values for point in own)]
        figures = [
            Plot(f"against-{axis}-{number}", _source_name(own[0], axis), partial(_draw, axis, _curves(own, axis)))
            for number, own in enumerate(drawn, 1)
        ]
        yield Section(f"Mean ratio against {axis}", _TEXT, figures)


def _belongs_on(axis: str, point: _CurvePoint) -> bool:
    """Whether a policy is drawn against an axis. One with only other axes would fill it with level lines."""
    place = point.place
    return axis in place.values or filled(place.policy, place.values) == place.policy


def _along(text: str, place: Place, axis: str) -> str:
    """Fill in every axis but one, which gives the same text all along that one."""
    return filled(text, {name: value for name, value in place.values.items() if name != axis})


def _source_name(point: _CurvePoint, axis: str) -> str:
    source = _along(str(point.place.source), point.place, axis)
    if f"{{{axis}}}" not in source:
        return point.measured.cell.data.description
    return f"At each {axis}" if isinstance(point.place.source, dict) else source


def _curves(points: Sequence[_CurvePoint], axis: str) -> dict[str, MeanCurve]:
    by_policy: dict[str, list[_CurvePoint]] = {}
    for point in points:
        by_policy.setdefault(_along(point.place.policy, point.place, axis), []).append(point)
    curves: dict[str, MeanCurve] = {}
    for own in by_policy.values():
        name = _policy_name(own[0], axis)
        if name in curves:
            name = f"{name} ({len(curves) + 1})"
        places = [point.place.values[axis] for point in own if axis in point.place.values]
        curves[name] = MeanCurve(places, [point.measured.mean for point in own])
    return curves


def _policy_name(point: _CurvePoint, axis: str) -> str:
    """Name a line by the policy's own name, or else by its SPEC without the axis. Other axes show their values."""
    place = point.place
    kind, settings = syntax.split(place.policy)
    name = settings.pop("name", None)
    if name is None:
        kind = settings.pop("factory", kind)
        shown = [f"{key}={value}" for key, value in settings.items() if key != "file" and f"{{{axis}}}" not in value]
    else:
        kind = name.replace(f"{{{axis}}}", _SYMBOLS.get(axis, axis))
        others = [other for other in place.values if other != axis and f"{{{other}}}" in place.policy]
        shown = [f"{other}={{{other}}}" for other in others if f"{{{other}}}" not in name]
    return label(_along(", ".join([kind, *shown]), place, axis), point.measured.claims)


def _draw(axis: str, curves: dict[str, MeanCurve], ax: Axes) -> None:
    places = sorted({place for curve in curves.values() for place in curve.places})
    if _suit_a_logarithm(places):
        log_axis(ax, "x", places[0] / 1.15, places[-1] * 1.15, places if len(places) <= _MOST_TICKS else ())
    ax.set_xlabel(_SYMBOLS.get(axis, axis))
    draw_means(ax, curves, list(curves))


def _suit_a_logarithm(places: Sequence[float]) -> bool:
    """Whether sorted values span a wide range, and are spread more evenly by their ratios than by their differences."""
    low, middle, high = places[0], statistics.median(places), places[-1]
    if low <= 0 or high < 8 * low:
        return False
    return abs(math.log(middle / low) / math.log(high / low) - 0.5) < abs((middle - low) / (high - low) - 0.5)
