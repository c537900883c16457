"""The report of one comparison."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from okp_gym import Bounds, Results, plots
from okp_gym.problem import Window
from okp_gym.problem.worst_case import finite_weight_lower_bound, is_trivial
from train.report.page import Plot, Report, Section
from train.report.tables import Cell, Table, interval, number

TRIVIAL = "trivial"
BRIEF = ("mean", "worst", "guarantee", "share of OPT", "fair α", "violations")


def label(name: str, oracle: bool) -> str:
    return f"{name} (oracle)" if oracle and "oracle" not in name.lower() else name


def bound_cell(ratio: float, mark: str, bounds: Bounds, max_weight: float) -> Cell:
    return Cell(TRIVIAL, ratio) if is_trivial(ratio, bounds, max_weight) else number(ratio, ".2f", mark)


def best_possible(results: Results) -> str:
    least = finite_weight_lower_bound(results.bounds, results.max_weight)
    if math.isinf(least):
        return "Here one item can fill the knapsack, so no deterministic policy can guarantee any ratio."
    return f"At these weights no deterministic policy can guarantee less than {number(least, '.2f').text}."


def measured_cells(row: Mapping[str, Any], in_expectation: bool, bounds: Bounds, max_weight: float) -> dict[str, Cell]:
    """A row of `Results.summary`, by column title."""
    mark = "*" * in_expectation
    return {
        "mean": number(row["mean"]),
        "95% interval": interval(row["mean_low"], row["mean_high"]),
        "median": number(row["median"]),
        "95th pct": number(row["p95"]),
        "worst": number(row["worst"]),
        "guarantee": bound_cell(row["finite_weight_ratio"], mark, bounds, max_weight),
        "small-item bound": bound_cell(row["competitive_ratio"], mark, bounds, 0.0),
        "at ∞": number(row["infinite"], ",.0f"),
        "share of OPT": number(row["share_of_optimum"], ".1%"),
        "fair α": number(row["alpha"], ".2f"),
        "violations": number(row["violations"], ".2f"),
    }


def terms(max_weight: float | None, window: Window | None = None) -> list[tuple[str, str]]:
    weights = (
        "the largest weight met" if max_weight is None else f"weights up to {max_weight:.3g} of the capacity, as here"
    )
    where = f"the window {window}" if window else "the policy's own window, or the whole knapsack if it has none"
    return [
        (
            "mean to worst",
            "OPT/ALG over the episodes; lower is better. It is ∞ in an episode where nothing was packed.",
        ),
        ("guarantee", f"the proven worst case for {weights}. A * marks a bound on OPT over the expected value."),
        (TRIVIAL, "a proven bound that is no better than that of accepting everything."),
        ("small-item bound", "the proven worst case as weights tend to zero, which is the paper's model."),
        ("fair α", "the length of the fair window. Only the baselines and the shield prove theirs."),
        ("violations", f"decisions an episode that contradict an earlier one, in {where}."),
    ]


def comparison_report(results: Results, description: str, curves: Mapping[str, Sequence[Any]]) -> Report:
    shown = {name: label(name, one.claims.oracle) for name, one in results.items()}
    results = replace(results, policies={shown[name]: one for name, one in results.items()})
    summary, order = results.summary(), list(results)
    versus = f"mean less {order[0]}'s" if len(order[0]) <= 12 else "mean less the first's"
    rows = [
        {
            "policy": Cell(name, colour=plots.colour_of(name, order)),
            **measured_cells(row, results[name].claims.in_expectation, results.bounds, results.max_weight),
            versus: number(row["difference"], "+.3f"),
            "its interval": interval(row["difference_low"], row["difference_high"]),
        }
        for name, row in summary.to_dict("index").items()
    ]
    overview = [
        Plot("cdf", "Distribution of ratios", partial(plots.plot_cdf, results)),
        Plot("tradeoff", "Fairness against efficiency", partial(plots.plot_tradeoff, results)),
    ]
    if curves:
        named = {shown[name]: curve for name, curve in curves.items()}
        overview.append(Plot("learning", "Learning curves", partial(plots.plot_learning, named, order=order)))
    maps = [
        Plot(f"acceptance-{i}", f"Acceptance by {name}", partial(plots.plot_acceptance, results, name), (3.7, 2.6))
        for i, name in enumerate(order, 1)
    ]
    count = len(results.optimum)
    explained = [
        *terms(results.max_weight, results.window),
        (versus, f"the difference from {order[0]}, paired by episode. Intervals are 95% bootstrap intervals."),
        *((name, f"{one.claims.about}.") for name, one in results.items() if one.claims.about),
    ]
    return Report(
        "Online knapsack comparison",
        f"{count:,} episode{'s' * (count > 1)} of {description}, with density bounds {results.bounds}. "
        + best_possible(results),
        Table(list(rows[0]), [list(row.values()) for row in rows], ("policy", *BRIEF)),
        results.notes,
        explained,
        [
            Section(
                "Efficiency and fairness",
                "The Pareto bound is the best small-item bound of a deterministic online policy at each α. "
                "Means lie below it because these episodes are not the worst case. A policy without a window "
                "stands at α = 0, and markers that would cover one another stand side by side.",
                overview,
            ),
            Section(
                "Who is accepted",
                "The share accepted among items that fitted. The fair window is hatched, at its mean position if a "
                "prediction moves it. Grey is where no item was met.",
                maps,
                small=True,
            ),
        ],
    )
