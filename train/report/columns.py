"""The columns of a table of results, and what each means."""

import math
from collections.abc import Mapping
from typing import Any

from okp_gym import Bounds
from okp_gym.evaluation.results.policy_results import Claims
from okp_gym.problem import Timekeeping
from okp_gym.problem.rounding import rounded_down
from okp_gym.problem.shapes import Shape
from okp_gym.problem.worst_case import holds, is_trivial
from train.report.tables import Cell, at_least, at_most, interval, number, percent

TRIVIAL = "trivial"
SMALL_ITEM_BOUND = "small-item bound"
_TOLD = {"hidden": "–", "exact": "exact length", "expected": "expected length", "clock": "clock"}


def label(name: str, claims: Claims) -> str:
    """The name, with what did the work and whether it is an oracle, unless it says so itself."""
    remarks = [claims.method, "oracle" if claims.oracle else ""]
    missing = [remark for remark in remarks if remark.lower() not in name.lower()]
    return f"{name} ({', '.join(missing)})" if missing else name


def measured_cells(
    row: Mapping[str, Any], claims: Claims, bounds: Bounds, max_weight: float, shape: Shape
) -> dict[str, Cell]:
    """A row of `Results.summary`, by column title. Only one knapsack has small-item bounds, or trivial ones."""
    mark = "*" if claims.in_expectation else ""

    def bound(ratio: float, weight: float) -> Cell:
        if math.isinf(ratio) or not holds(ratio, row["worst"]):
            return Cell("none", math.inf)
        if shape.is_one_knapsack and is_trivial(ratio, bounds, weight):
            return Cell(TRIVIAL, ratio)
        return at_most(ratio, ".2f", mark)

    return {
        "earned": percent(row["share_of_optimum"]),
        "mean": number(row["mean"], suffix=mark),
        "95% interval": interval(row["mean_low"], row["mean_high"]),
        "median": number(row["median"], suffix=mark),
        "95th pct": number(row["p95"], suffix=mark),
        "worst": number(row["worst"], ".2f", mark),
        "at ∞": number(row["infinite"], ",.0f"),
        "unfairness": number(row.get("unfairness"), ".2f"),
        "fair α": at_least(row["alpha"] if row["alpha"] and claims.window_is_proven else None),
        SMALL_ITEM_BOUND: bound(row["competitive_ratio"], 0.0) if shape.is_one_knapsack else number(None),
        "guarantee": bound(row["finite_weight_ratio"], max_weight),
        "told": told_cell(claims.told),
    }


def told_cell(told: Timekeeping | None) -> Cell:
    return Cell("not recorded" if told is None else _TOLD[told.kind])


def terms(max_weight: float | None) -> list[tuple[str, str]]:
    weights = "the largest weight met"
    if max_weight is not None:
        weights = f"weights up to {rounded_down(max_weight, '.3g')} of the capacity, as here"
    return [
        ("earned", "the value packed in all episodes, as a share of the optimum in hindsight."),
        (
            "mean, worst",
            "OPT/ALG over the episodes: the optimum in hindsight over the value packed, and ∞ where nothing was. "
            "A * marks a randomized policy, whose ratios are OPT over its expected value.",
        ),
        (
            "unfairness",
            "how far an episode is from one price for all: the fewest decisions to reverse for one price to explain "
            "it, over the number of items accepted. It is 0 where nothing is accepted, and high for a lottery, even "
            "one that treats early and late arrivals alike.",
        ),
        (
            "fair α",
            "the length of the stretch of the knapsack in which the policy is proven to treat a density one way.",
        ),
        ("guarantee", f"the proven worst case for {weights}. A {TRIVIAL} one is no better than accepting everything."),
        (SMALL_ITEM_BOUND, "the proven worst case as weights tend to zero, which is the paper's model."),
        (
            "told",
            "how the policy knew the time: by the clock, by counting items toward the length expected, or toward the "
            "episode's exact length, which a live desk knows only if every episode has the same.",
        ),
    ]


def calendar_terms() -> list[tuple[str, str]]:
    """Those of `terms` that jobs and bookings have, with what they mean there."""
    meanings = dict(terms(None))
    del meanings[SMALL_ITEM_BOUND]
    meanings["fair α"] = (
        "the length of the stretch of load in which the policy is built to ask one price. The load is the highest "
        "that a request would meet, over its stay and the resources that it uses, so two requests made together may "
        "still be asked different prices."
    )
    meanings["guarantee"] = (
        "the proven worst case of OPT/ALG. It holds while requests keep to the density bounds and to the policy's "
        "limits on their size, their price and their stays. It is not known to be the least possible."
    )
    return list(meanings.items())
