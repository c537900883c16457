"""The definitions under a comparison's table. Each is given only where its word is used."""

import re
from collections.abc import Iterator

from okp_gym.readers.episodes import SHORT
from train.report.findings import Findings
from train.report.units import density_meaning

UNPROVEN = "‡"
_ALGORITHMS = {
    "ZCL": "the classic algorithm. Its price rises exponentially as the knapsack fills.",
    "ECT": "the paper's algorithm. It accepts everything in its fair window, and then its price jumps and rises.",
    "LA-ECT": "the paper's learning-augmented algorithm. In its fair window it asks a price that was predicted.",
}
_KINDS = {
    "provable": "it has a proven worst case.",
    "own claim": "its class states a worst case, which nothing here has refuted.",
    "practical": "it is a simple rule with no proven worst case.",
    "learned": "it was trained, or uses a predictor that was.",
    "oracle": "it knows more than anyone could in practice, so it does not compete.",
}


def of_policies(findings: Findings) -> Iterator[tuple[str, str]]:
    results = findings.results
    played = {one.claims.algorithm for one in results.values()}
    yield from ((name, meaning) for name, meaning in _ALGORITHMS.items() if name in played)
    if any("shielded" in name for name in results):
        yield "shielded", "the same policy, overruled only where it would break a guarantee or a fair window."
    lengths = [found[0] for name in findings.featured if (found := re.search(r"\[(0\.\d+|1)]", name))]
    if lengths:
        yield lengths[0], "a number in brackets is the length of the fair window that the policy was built for."


def of_fairness(findings: Findings, violations: str | None) -> Iterator[tuple[str, str]]:
    """Define the fair window, and the column of violations if there is one. `violations` is its title."""
    results = findings.results
    if results.shape.is_one_knapsack:
        measure = "utilization (the share of the capacity in use)"
        density = "value per weight"
    else:
        measure = "load (the highest share in use over a request's stay and resources)"
        density = "density"
    meaning = (
        f"the range of {measure} in which a request's {density} alone decides, however early or late it comes. The "
        "paper calls this conditional time-independent fairness (CTIF)."
    )
    if any(one.claims.window_is_trained_for for one in results.values()):
        meaning += f" A {UNPROVEN} marks a window that was trained for, and is not proven."
    if any(one.claims.algorithm == "LA-ECT" for one in results.values()):
        meaning += " A window that moves with a prediction is shown at its mean position."
    yield "fair window", meaning
    if violations:
        window = f"the window {results.window}, whatever the policy's own" if results.window else "its own fair window"
        yield violations, f"the mean number of decisions in an episode that contradict an earlier one in {window}."


def of_the_rest(findings: Findings) -> Iterator[tuple[str, str]]:
    results = findings.results
    kinds = set(map(findings.kind, results))
    yield from ((kind, meaning) for kind, meaning in _KINDS.items() if kind in kinds)
    if not results.shape.is_one_knapsack:
        yield (
            "density",
            f"{density_meaning(results)}. Prices go by it, and options take its bounds as {results.bounds}.",
        )
    evidence = [one.evidence for one in results.values()]
    if any(found.fair_window for found in evidence):
        yield "α found", "the length of the longest window in which a short audit found no unequal treatment."
    weights = [found.max_weight for found in evidence if found.max_weight]
    if weights:
        yield (
            "worst found",
            f"the worst OPT/ALG that a short stress test found, with requests of up to {weights[0]:.1%} of a capacity. "
            "This is evidence, not proof. The episodes are in the folder witnesses.",
        )
    if any(name.endswith(SHORT) for name in results.names):
        yield "†", "the worst episode is a short last window, which --whole-windows leaves out."
