"""The columns of a table of results, and what each means."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

from baselines.predictor import CONSTANT, NETWORK
from baselines.recent_predictor import RECENT_PAST
from okp_gym import Bounds
from okp_gym.evaluation.results.policy_results import CLAIMED, REFUTED, Claims
from okp_gym.problem.rounding import rounded_down
from okp_gym.problem.shapes import Shape
from okp_gym.problem.worst_case import holds, is_trivial
from train.report.tables import Cell, at_least, at_most, interval, number, percent

TRIVIAL = "trivial"
SMALL_ITEM_BOUND = "paper's bound"
_TOLD = {"hidden": "–", "exact": "exact length", "expected": "expected length", "clock": "clock"}
TARGET_NAMES = {"critical": "d*", "best": "best price"}
_KINDS_OF_PRICE = {CONSTANT: "constant", NETWORK: "network's", RECENT_PAST: "recent"}
STANDINGS = {
    CLAIMED: "the policy's own class states it, and nothing here has shown it to be false. That is no proof.",
    REFUTED: "the policy's own class states it, and it is false. The notes give the witness.",
}


def price_in_words(target: str, method: str) -> str | None:
    """Return words such as "a constant d*", if the `method` is one of a predictor."""
    kinds = [_KINDS_OF_PRICE.get(worker, "") for worker in method.split(" and ")]
    return f"a {' or '.join(kinds)} {TARGET_NAMES[target]}" if target and all(kinds) else None


def label(name: str, claims: Claims) -> str:
    """The name, with what did the work and whether it is an oracle, unless it says so itself."""
    method = claims.method
    key = re.search(f"(?<=] )(learned|recent) {claims.target}", name)  # As the SPEC of LA-ECT names it.
    if key and (price := price_in_words(claims.target, method)):
        name = name.replace(key[0], f"with {price}")
        method = ""
    remarks = [method, "oracle" if claims.oracle else ""]
    missing = [remark for remark in remarks if remark.lower() not in name.lower()]
    return f"{name} ({', '.join(missing)})" if missing else name


def measured_cells(
    row: Mapping[str, Any], claims: Claims, bounds: Bounds, max_weight: float, shape: Shape
) -> dict[str, Cell]:
    """A row of `Results.summary`, by column title. Only one knapsack has small-item bounds, or trivial ones."""
    mark = "*" if claims.in_expectation else ""

    def bound(ratio: float, weight: float) -> Cell:
        standing = claims.unproven.get("ratio")
        if standing == REFUTED or (standing and ratio < math.inf):
            return Cell(str(standing), math.inf)
        if math.isinf(ratio) or not holds(ratio, row["worst"]):
            return Cell("none", math.inf)
        if shape.is_one_knapsack and is_trivial(ratio, bounds, weight):
            return Cell(TRIVIAL, ratio)
        return at_most(ratio, ".2f", mark)

    fair_alpha = at_least(row["alpha"] if row["alpha"] and claims.window_is_proven else None)
    if "window" in claims.unproven:
        fair_alpha = Cell(claims.unproven["window"], math.nan)
    return {
        "earned": percent(row["share_of_optimum"]),
        "mean": number(row["mean"], suffix=mark),
        "95% interval": interval(row["mean_low"], row["mean_high"]),
        "median": number(row["median"], suffix=mark),
        "95th pct": number(row["p95"], suffix=mark),
        "worst": number(row["worst"], ".2f", mark),
        "at ∞": number(row["infinite"], ",.0f"),
        "unfairness": number(row.get("unfairness"), ".2f"),
        "fair α": fair_alpha,
        SMALL_ITEM_BOUND: bound(row["competitive_ratio"], 0.0) if shape.is_one_knapsack else number(None),
        "guarantee": bound(row["finite_weight_ratio"], max_weight),
        "told": Cell("not recorded" if claims.told is None else _TOLD[claims.told.kind]),
    }


def terms(max_weight: float | None) -> list[tuple[str, str]]:
    weights = "the largest item that was met"
    if max_weight is not None:
        weights = f"items of up to {rounded_down(100 * max_weight, '.3g')}% of the capacity, as here"
    return [
        ("earned", "the value accepted in all episodes, as a share of the optimum in hindsight."),
        (
            "mean, worst",
            "OPT/ALG, which is an episode's optimum divided by what the policy earned, so 1 is perfect. A * marks a "
            "randomized policy, whose ratio uses its expected earnings.",
        ),
        (
            "unfairness",
            "this project's measure, and not the paper's. It counts the decisions that must be reversed for one price "
            "to explain a whole episode, divided by the items accepted. ECT scores high because its price jumps after "
            "its window, although it is fair inside it.",
        ),
        ("fair α", "the length of the fair window, where that is proven."),
        (
            SMALL_ITEM_BOUND,
            "the proven worst OPT/ALG in the paper's model, where items are vanishingly small. For a "
            "shield, the proof is this project's.",
        ),
        (
            "guarantee",
            f"the proven worst OPT/ALG for {weights}. It is called {TRIVIAL} if accepting everything promises as much.",
        ),
        (
            "told",
            "what the policy knew of the time: a clock, the expected number of items, or the episode's exact length, "
            "which a live system knows only if every episode has the same.",
        ),
    ]


def standing_terms(claims: Iterable[Claims]) -> list[tuple[str, str]]:
    """Define the words for a user's claims, where they are used."""
    used = {standing for one in claims for standing in one.unproven.values()}
    return [(standing, meaning) for standing, meaning in STANDINGS.items() if standing in used]


def calendar_terms() -> list[tuple[str, str]]:
    """Return the `terms` that jobs and bookings have, with what they mean there."""
    meanings = dict(terms(None))
    del meanings[SMALL_ITEM_BOUND]
    meanings["guarantee"] = (
        "the proven worst OPT/ALG. It holds while requests keep to the density bounds and to the policy's limits on "
        "their size, price and stay. A better guarantee may be possible."
    )
    return list(meanings.items())
