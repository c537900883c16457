"""The columns of a table of results, and what each means."""

from collections.abc import Mapping
from typing import Any

from okp_gym import Bounds
from okp_gym.problem.worst_case import is_trivial
from train.report.tables import Cell, interval, number

TRIVIAL = "trivial"


def label(name: str, oracle: bool) -> str:
    return f"{name} (oracle)" if oracle and "oracle" not in name.lower() else name


def measured_cells(row: Mapping[str, Any], in_expectation: bool, bounds: Bounds, max_weight: float) -> dict[str, Cell]:
    """A row of `Results.summary`, by column title."""
    mark = "*" * in_expectation

    def bound(ratio: float, weight: float) -> Cell:
        if not ratio < float("inf"):
            return Cell("none", ratio)
        return Cell(TRIVIAL, ratio) if is_trivial(ratio, bounds, weight) else number(ratio, ".2f", mark)

    return {
        "mean": number(row["mean"], suffix=mark),
        "95% interval": interval(row["mean_low"], row["mean_high"]),
        "median": number(row["median"], suffix=mark),
        "95th pct": number(row["p95"], suffix=mark),
        "worst": number(row["worst"], ".2f", mark),
        "at ∞": number(row["infinite"], ",.0f"),
        "share of OPT": number(row["share_of_optimum"], ".1%"),
        "unfairness": number(row.get("unfairness"), ".2f"),
        "fair α": number(row["alpha"] or None, ".2f"),
        "small-item bound": bound(row["competitive_ratio"], 0.0),
        "guarantee": bound(row["finite_weight_ratio"], max_weight),
    }


def terms(max_weight: float | None) -> list[tuple[str, str]]:
    weights = (
        "the largest weight met" if max_weight is None else f"weights up to {max_weight:.3g} of the capacity, as here"
    )
    return [
        (
            "mean, worst",
            "OPT/ALG over the episodes: the optimum in hindsight over the value packed, and ∞ where nothing was. "
            "A * marks a randomized policy, whose ratios are OPT over its expected value.",
        ),
        (
            "unfairness",
            "the fewest decisions to reverse for one price to explain an episode, over the number of items accepted.",
        ),
        (
            "fair α",
            "the length of the stretch of the knapsack in which the policy is proven to treat a density one way.",
        ),
        ("guarantee", f"the proven worst case for {weights}. A {TRIVIAL} one is no better than accepting everything."),
        ("small-item bound", "the proven worst case as weights tend to zero, which is the paper's model."),
    ]
