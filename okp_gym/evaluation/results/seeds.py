"""Several seeds of one learner, as one policy."""

import statistics
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from okp_gym.evaluation.results.policy_results import Claims, Evidence, PolicyResults
from okp_gym.problem.window import Window

_AVERAGED = ("values", "violations", "acceptance", "unfairness", "timing", "utilization", "loads", "by_lead")
_WINDOWS_APART = "each seed's window has this length, but lies elsewhere"
_Stated = TypeVar("_Stated")


def as_one(seeds: Sequence[PolicyResults]) -> PolicyResults:
    """Return a learner's results, in which each measure is the mean over its seeds."""
    claims = joint_claims([one.claims for one in seeds])
    about = "; ".join(filter(None, (f"the mean of {len(seeds)} seed(s)", claims.about)))
    is_randomized = any(one.expected_values is not None for one in seeds)
    turned_away = _mean(one.turned_away for one in seeds)
    return PolicyResults(
        optimum=seeds[0].optimum,
        claims=replace(claims, about=about),
        expected_values=_mean(one.earnings for one in seeds) if is_randomized else None,
        evidence=_joint_evidence([one.evidence for one in seeds]),
        turned_away=None if turned_away is None else round(turned_away),
        predictions=_mean(one.predictions for one in seeds) if claims.target else None,
        true_prices=_mean(one.true_prices for one in seeds) if claims.target else None,
        seeds=tuple(seeds),
        **{measure: _mean(getattr(one, measure) for one in seeds) for measure in _AVERAGED},
    )


def joint_claims(seeds: Sequence[Claims]) -> Claims:
    """Return what holds of every seed. What any seed has refuted is refuted."""
    claims = Claims(
        competitive_ratio=_highest(one.competitive_ratio for one in seeds),
        finite_weight_ratio=_highest(one.finite_weight_ratio for one in seeds),
        consistency=_highest(one.consistency for one in seeds),
        window=_mean_window([one.window for one in seeds]),
        window_is_proven=all(one.window_is_proven for one in seeds),
        in_expectation=any(one.in_expectation for one in seeds),
        oracle=any(one.oracle for one in seeds),
        about=_common(one.about for one in seeds) or "",
        role=_common(one.role for one in seeds) or "",
        algorithm=_common(one.algorithm for one in seeds) or "",
        target=_common(one.target for one in seeds) or "",
        told=_common(one.told for one in seeds),
        # A warm start may be all that one seed's agent has, and not another's.
        method=" or ".join(dict.fromkeys(one.method for one in seeds if one.method)),
        claimed=tuple(sorted({promise for one in seeds for promise in one.claimed}, reverse=True)),
    )
    if claims.window is not None and any(one.window != claims.window for one in seeds):
        claims = replace(claims, about="; ".join(filter(None, (claims.about, _WINDOWS_APART))))
    for promise, reason in (refutation for one in seeds for refutation in one.refutations):
        claims = claims.refuted(promise, reason)
    return claims


def _mean_window(windows: Sequence[Window | None]) -> Window | None:
    """Return the mean position of windows that have one length, as for a window that moves with a prediction."""
    stated = [window for window in windows if window is not None]
    if len(stated) < len(windows) or not np.allclose([window.alpha for window in stated], stated[0].alpha):
        return None
    return _common(stated) or Window(*map(statistics.fmean, zip(*stated, strict=True)))


def _joint_evidence(seeds: Sequence[Evidence]) -> Evidence:
    """Return the worst that a search found for any seed, and the window in which all that were audited passed."""
    windows = [one.fair_window for one in seeds if one.fair_window is not None]
    worst = max(seeds, key=lambda one: one.worst_ratio or 0.0)
    if not windows:
        return worst
    start = max(window.start for window in windows)
    end = min(window.end for window in windows)
    return replace(worst, fair_window=Window(start, max(start, end)))


def _mean(measures: Iterable[Any]) -> Any:
    listed = list(measures)
    return None if any(measure is None for measure in listed) else np.mean(listed, axis=0)


def _highest(bounds: Iterable[float | None]) -> float | None:
    listed = list(bounds)
    return None if None in listed else max(filter(None, listed))


def _common(stated: Iterable[_Stated]) -> _Stated | None:
    first, *others = stated
    return first if all(other == first for other in others) else None
