"""What one policy claims, and what it did."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.evaluation.results.notebook import html_table
from okp_gym.problem.progress import Timekeeping
from okp_gym.problem.rounding import rounded_up
from okp_gym.problem.solvers.optimum import ratios_of
from okp_gym.problem.window import Window
from okp_gym.problem.worst_case import holds

PROVEN = "proven"
CLAIMED = "claimed"
REFUTED = "refuted"


@dataclass(frozen=True)
class Claims:
    """What a policy says of itself. A window that moves with a prediction is given at its mean position.

    `method` is what did a learned policy's work, and `told` how it was told the time, where that is known.
    `algorithm` is "ZCL", "ECT" or "LA-ECT" for those three, and `target` is what its predictions are of.

    `claimed` names the promises that rest on a user's word: "window", "ratio" or "consistency". `refutations` pairs
    each of those that has been shown false with the reason. The number of a refuted ratio is dropped. There is a
    `consistency` only where the predictions were the true d*_γ.
    """

    competitive_ratio: float | None = None
    finite_weight_ratio: float | None = None
    window: Window | None = None
    in_expectation: bool = False
    oracle: bool = False
    about: str = ""
    role: str = ""
    method: str = ""
    told: Timekeeping | None = None
    window_is_proven: bool = True
    algorithm: str = ""
    target: str = ""
    consistency: float | None = None
    claimed: tuple[str, ...] = ()
    refutations: tuple[tuple[str, str], ...] = ()

    @property
    def standing(self) -> dict[str, str]:
        """For each promise that it makes, "proven", "claimed" or "refuted". A window that it trained for is none."""
        ratios = (self.competitive_ratio, self.finite_weight_ratio)
        made = {
            "window": bool(
                self.window and self.window.alpha > 0 and (self.window_is_proven or "window" in self.claimed)
            ),
            "ratio": any(ratio is not None and ratio < math.inf for ratio in ratios),
            "consistency": self.consistency is not None and "consistency" in self.claimed,
        }
        refuted = dict(self.refutations)
        return {
            promise: REFUTED if promise in refuted else CLAIMED if promise in self.claimed else PROVEN
            for promise in made
            if made[promise] or promise in refuted
        }

    @property
    def unproven(self) -> dict[str, str]:
        """The part of `standing` that is a user's."""
        return {promise: standing for promise, standing in self.standing.items() if standing != PROVEN}

    @property
    def verdict(self) -> str:
        """`unproven` in words, such as "window claimed, ratio refuted"."""
        return ", ".join(f"{promise} {standing}" for promise, standing in self.unproven.items())

    @property
    def window_is_trained_for(self) -> bool:
        return bool(self.window and self.window.alpha > 0) and "window" not in self.standing

    @property
    def unrefuted_window(self) -> Window | None:
        return None if self.standing.get("window") == REFUTED else self.window

    def refuted(self, promise: str, reason: str) -> "Claims":
        """Return these claims with one marked as false."""
        reasons = dict(self.refutations) | {promise: reason}
        dropped = {"ratio": ("competitive_ratio", "finite_weight_ratio"), "consistency": ("consistency",), "window": ()}
        numbers: dict[str, Any] = dict.fromkeys(dropped[promise])
        return replace(self, refutations=tuple(sorted(reasons.items(), reverse=True)), **numbers)


@dataclass(frozen=True)
class Evidence:
    """What a short audit and stress test found, where nothing is proven. None marks a search that was not run.

    `fair_window` is the longest with no violation found, and `worst_ratio` is for weights up to `max_weight`.
    """

    fair_window: Window | None = None
    worst_ratio: float | None = None
    max_weight: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class PolicyResults:
    """One policy's episodes.

    `unfairness` is, for each episode, the fewest decisions to reverse for one price to explain them all, over the
    number accepted. `acceptance` counts accepted and offered items by density level and utilization, and `timing` by
    level and third of the episode. For a randomized policy, `values` are of one play and `expected_values` their means.
    For jobs that leave, `utilization` is the mean in each of 60 periods from an episode's first arrival to its last.
    `turned_away` counts the items that were not packed in all episodes, by choice or for lack of room.

    For bookings, `loads` is the mean share of each resource that it used. Where they are made ahead, `by_lead` holds
    the number of requests, their value, and their size times duration. Each of the three has a column for each of the
    results' `lead_bands`, and a row for those accepted, for those declined, and for those that had no room.

    For a policy that was given a prediction, `predictions` has each episode's, after clipping into the bounds.
    `true_prices` has what each should have been, and is infinite where nothing could be packed.

    For a list of policies, `seeds` has each one's own results, and every measure here is their mean.
    """

    values: Floats
    optimum: Floats
    violations: Ints | Floats
    claims: Claims
    acceptance: Floats | None = None
    unfairness: Floats | None = None
    timing: Floats | None = None
    expected_values: Floats | None = None
    evidence: Evidence = Evidence()
    utilization: Floats | None = None
    turned_away: int | None = None
    loads: Floats | None = None
    by_lead: Floats | None = None
    predictions: Floats | None = None
    true_prices: Floats | None = None
    seeds: tuple["PolicyResults", ...] = ()

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={text}" for name, text in headline(self).items())
        return f"PolicyResults({len(self.values):,} episodes, {shown})"

    def _repr_html_(self) -> str:
        return html_table({"": headline(self)}, f"{len(self.values):,} episodes")

    @property
    def earnings(self) -> Floats:
        """The values that ratios go by."""
        return self.values if self.expected_values is None else self.expected_values

    @property
    def mean_unfairness(self) -> float:
        """The mean of the episodes' unfairness; NaN where it was not measured."""
        return math.nan if self.unfairness is None else float(self.unfairness.mean())

    @property
    def share_of_optimum(self) -> float:
        """What it earned in all, over what the optimum did."""
        total = self.optimum.sum()
        return float(self.earnings.sum() / total) if total else 1.0

    @property
    def standing(self) -> dict[str, str]:
        """Whether its "window" and its "ratio" are "proven", "claimed" or "refuted". What it lacks is left out."""
        return self.claims.standing

    @property
    def guarantee(self) -> float | None:
        """The ratio that is proven or claimed for these weights, unless it is refuted. `standing` says which."""
        ratio = self.claims.finite_weight_ratio
        return ratio if self.standing.get("ratio") == CLAIMED or self.keeps_to(ratio) else None

    @property
    def proven_guarantee(self) -> float | None:
        return None if "ratio" in self.claims.claimed else self.guarantee

    @property
    def small_item_bound(self) -> float | None:
        """The ratio claimed for small items, unless an episode here has passed it."""
        ratio = self.claims.competitive_ratio
        return ratio if self.keeps_to(ratio) else None

    def keeps_to(self, bound: float | None) -> bool:
        """Whether no ratio that was seen, in these episodes or by the stress test, is above a bound."""
        return holds(bound, max(float(self.ratios_by_seed.max()), self.evidence.worst_ratio or 1.0))

    @cached_property
    def ratios(self) -> Floats:
        """OPT/ALG, or OPT/E[ALG]: infinite where nothing was packed, and 1 where nothing could be."""
        return self.ratios_by_seed.mean(axis=0) if self.seeds else ratios_of(self.optimum, self.earnings)

    @property
    def ratios_by_seed(self) -> Floats:
        """The ratios with a row for each seed, or with one row for a single policy."""
        return np.array([one.ratios for one in self.seeds or [self]])


def headline(results: PolicyResults) -> dict[str, str]:
    """The main figures, as text."""
    guarantee = results.proven_guarantee
    claims = results.claims.verdict
    figures = {
        "earned": f"{results.share_of_optimum:.1%}",
        "mean": f"{results.ratios.mean():.3f}",
        "worst": f"{results.ratios_by_seed.max():.2f}",
        "unfairness": "not measured" if math.isnan(results.mean_unfairness) else f"{results.mean_unfairness:.2f}",
        "guarantee": "none" if guarantee is None or math.isinf(guarantee) else rounded_up(guarantee),
    }
    return figures | {"claims": claims} if claims else figures
