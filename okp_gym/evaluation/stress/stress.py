"""Searching for the instance on which a policy does worst."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from okp_gym import checks
from okp_gym.evaluation.ratio_claims import allowed_at, held_against
from okp_gym.evaluation.results.policy_results import REFUTED, Claims
from okp_gym.evaluation.stress import booking_adversaries
from okp_gym.evaluation.stress.adversaries import openings, variations
from okp_gym.evaluation.stress.allowed_requests import AllowedRequests, greedy_value
from okp_gym.evaluation.stress.items import flood, joined
from okp_gym.evaluation.stress.search import Adversary, Found, search
from okp_gym.guards.limits import Limits, as_limits, has_times, lie_within
from okp_gym.policies.adapted import AdaptedPolicy
from okp_gym.policies.prediction import EpisodeInfo
from okp_gym.policies.protocol import PolicyLike
from okp_gym.policies.traits import Traits
from okp_gym.policies.views import check_plays, view_of
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import Instance
from okp_gym.problem.progress import EXACT, HIDDEN, stamped
from okp_gym.problem.ranges import weighs_more
from okp_gym.problem.rounding import rounded_down, rounded_up
from okp_gym.problem.shapes import Problem, Shape
from okp_gym.problem.variants import with_context
from okp_gym.problem.worst_case import finite_weight_lower_bound, holds, is_trivial, items_to_fill
from okp_gym.sources.traces import Traces
from okp_gym.storage import StrPath

_USUAL_WEIGHT = 0.01
_LIGHTEST = 1e-4
_NO_CLAIMS = Claims()


@dataclass(frozen=True)
class Stress:
    """The worst instance found, which is evidence and no proof: a worse one may exist.

    `bound` is the policy's ratio for these weights, if it has one that is not refuted, and `standing` says whether it
    is proven or only claimed. For a randomized policy `ratio` is OPT over its mean value in `plays` fresh plays, and so
    an estimate. `max_weight` is the weight allowed. For jobs and bookings, `limits` are those that every instance kept
    to, and OPT is the value of a packing that was found.
    """

    ratio: float
    instance: Instance
    bounds: Bounds
    bound: float | None
    instances: int
    plays: int
    max_weight: float = 0.0
    limits: Limits | None = None
    claims: Claims = _NO_CLAIMS

    def save(self, path: StrPath) -> None:
        """Write the instance, with its bounds, as a CSV file for `load_traces` and `okp compare`."""
        Traces([self.instance], self.bounds).save(path)

    @property
    def lower_bound(self) -> float | None:
        """The ratio that no deterministic policy can beat with these weights. None is known for jobs and bookings."""
        return finite_weight_lower_bound(self.bounds, self.max_weight) if self.limits is None else None

    @property
    def standing(self) -> dict[str, str]:
        """Whether the policy's "ratio" is "proven", "claimed" or "refuted"; likewise a "consistency" that it claims."""
        return self.claims.standing

    @property
    def consistency(self) -> float | None:
        """The policy's ratio for small items under a true d*, if that is what it was told, unless it is refuted."""
        return self.claims.consistency

    def __str__(self) -> str:
        return "\n".join(filter(None, (self._finding(), self._beside_consistency())))

    def _beside_consistency(self) -> str:
        told = "it was told the true d*, so that lower bound does not apply"
        if self.standing.get("consistency") == REFUTED:
            return f"{told}; its claimed consistency is refuted"
        if self.consistency is None:
            return ""
        if "consistency" in self.standing:
            return f"{told}; {self._stands('consistency', self.consistency)} for these weights"
        return f"{told}; the paper's consistency is {rounded_up(self.consistency, '.4g')} for small items"

    def _stands(self, promise: str, for_small_items: float) -> str:
        allowed = rounded_up(allowed_at(for_small_items, self.max_weight), ".4g")
        return f"its claimed {promise} of {for_small_items:.4g} for small items still stands, and allows {allowed}"

    def _claim(self) -> str:
        if self.standing["ratio"] == REFUTED:
            return "its claimed ratio is refuted"
        claimed = self.claims.finite_weight_ratio
        if claimed == math.inf:
            return "it claims no ratio"
        if claimed is not None:
            return f"its claimed ratio of {rounded_up(claimed, '.4g')} still stands"
        return self._stands("ratio", self.claims.competitive_ratio or math.inf)

    def _finding(self) -> str:
        found = rounded_down(self.ratio, ".4g") if math.isfinite(self.ratio) else "infinite (nothing packed)"
        estimate = f", estimated from {self.plays} plays" if self.plays > 1 else ""
        if "ratio" in self.claims.unproven:
            bound = self._claim()
        elif self.bound is None or math.isinf(self.bound):
            bound = "no proven bound"
        elif not holds(self.bound, self.ratio):
            bound = "that is above its stated bound, perhaps by chance,"
        elif self.limits is None and is_trivial(self.bound, self.bounds, self.max_weight):
            bound = "a proven bound no better than accepting everything"
        else:
            bound = f"proven bound {rounded_up(self.bound, '.4g')}"
        worst = f"worst ratio found in {self.instances} instances: {found}{estimate}; {bound}"
        lower_bound = self.lower_bound
        if lower_bound is None:
            return f"{worst} within these limits"
        least = f"less than {rounded_down(lower_bound, '.4g')}" if math.isfinite(lower_bound) else "any ratio"
        return f"{worst} for these weights, where no deterministic policy can promise {least}"


def stress(
    policy: PolicyLike,
    bounds: tuple[float, float],
    *,
    max_weight: float = _USUAL_WEIGHT,
    limits: Limits | None = None,
    booked_ahead: bool | None = None,
    rounds: int = 6,
    seed: int = 0,
    deterministic: bool = True,
    reveal_horizon: bool = True,
    context: ArrayLike = (),
) -> Stress:
    """Search for the episode on which a policy does worst.

    It starts from episodes that are known to be hard, and then varies them in answer to the policy's decisions. A
    predictor is asked with no history. What it finds is evidence, and a worse episode may exist.

    Args:
        policy: Anything that `evaluate` takes.
        bounds: The lowest and the highest density that the adversary may offer.
        max_weight: The largest share of the capacity that it may offer, of items that stay.
        limits: In place of that, what jobs or bookings keep to, which also tells their resources and whether they have
            times. By default they are those of the policy's shield for jobs and bookings, if it has one.
        booked_ahead: Whether stays may begin after they are asked for. By default they may if they have times, and
            there are several resources or the policy was made for bookings.
        rounds: How often it varies its best instances.
        seed: Fixes the search.
        deterministic: Goes to `predict`.
        reveal_horizon: False shows 0 in place of the time.
        context: The numbers that a predictor is given before every episode.

    Returns:
        The worst `ratio` found and its `instance`, beside the policy's `bound` and the `lower_bound` for all. Its
        `standing` says whether that refutes a ratio that your own class states. If the policy is told the true d*, by
        `baselines.Hindsight()`, it also has the `consistency`.

    Raises:
        ValueError: The policy was built for other bounds or requests, or its shield for lighter items or narrower
            limits; or it is for jobs or bookings, and there are no `limits`.

    >>> from baselines import ConstantPrice
    >>> stress(ConstantPrice((1, 500), 10), (1, 500)).ratio
    inf
    >>> round(stress(ConstantPrice((1, 10), 0), (1, 10), limits=Limits(0.1, 50, grid=1)).ratio)
    56
    """
    bounds = Bounds.of(bounds)
    adapted = AdaptedPolicy.of(policy, bounds).telling(EXACT if reveal_horizon else HIDDEN)
    rounds = checks.whole("rounds", rounds, 0)
    rng = np.random.default_rng(checks.whole("seed", seed, 0))
    terms = adapted.booking_terms
    if limits is None and terms is None:
        _check_for_one_knapsack(adapted, max_weight, booked_ahead)
        # An oracle is shown this in advance, since the worst episodes tend to end with it.
        ending = with_context(joined(flood(bounds.high, items_to_fill(max_weight))), context)
        briefed = adapted.for_episodes(EpisodeInfo(1, [ending], seed=seed, clip=True, held={}))
        if briefed.predicted:
            briefed.predicted.warn_of_context()
        adversary = _against_one_knapsack(briefed, bounds, max_weight, rng)
        promised: Traits = replace(adapted, predicted=briefed.predicted)
    else:
        if max_weight != _USUAL_WEIGHT:
            raise ValueError("for jobs and bookings the largest weight is one of the limits: state it in limits=")
        limits = terms.limits if limits is None else as_limits(limits)
        max_weight = limits.max_weight
        adversary = _on_calendar(_allowed_requests(adapted, bounds, limits, booked_ahead), rng)
        promised = Traits() if terms is None else adapted

    found = search(adapted, bounds, adversary, context, rounds, rng, deterministic)
    claims = _tested_claims(promised, max_weight, found)
    bound = claims.finite_weight_ratio
    if found.plays == 1 and not holds(bound, found.worst.ratio):
        bound = None
    instance = stamped(found.worst.instance)
    return Stress(found.worst.ratio, instance, bounds, bound, found.tried, found.plays, max_weight, limits, claims)


def _tested_claims(policy: Traits, max_weight: float, found: Found) -> Claims:
    claims = Claims(
        competitive_ratio=policy.competitive_ratio,
        finite_weight_ratio=policy.finite_weight_ratio(max_weight),
        consistency=policy.consistency_in_force,
        claimed=tuple(sorted(policy.claimed_promises - {"window"})),
    )
    # A promise for every play is refuted by a mean of plays as surely as by one.
    plays = found.plays if policy.in_expectation and found.plays > 1 else None
    where = f"in a stress test with weights up to {max_weight:.3g}"
    return held_against(claims, policy, max_weight, found.sure_ratio, where, plays)


def _check_for_one_knapsack(adapted: AdaptedPolicy, max_weight: float, booked_ahead: bool | None) -> None:
    if booked_ahead or adapted.problem in (Problem.JOBS, Problem.BOOKINGS):
        raise ValueError(
            "a stress test of jobs or bookings must know what requests keep to: give it limits=, such as "
            "okp_gym.Limits.of(source)"
        )
    check_plays(adapted, Shape())
    _check_not_too_light(checks.fraction("max_weight", max_weight))
    if adapted.max_weight is not None and weighs_more(max_weight, adapted.max_weight):
        raise ValueError(
            f"the policy's shield is for weights up to {adapted.max_weight:g}, not {max_weight:g}: "
            "give stress that max_weight (--max-weight)"
        )


def _check_not_too_light(max_weight: float) -> None:
    if max_weight < _LIGHTEST:
        raise ValueError(f"max_weight must be at least {_LIGHTEST}, not {max_weight}")


def _allowed_requests(
    adapted: AdaptedPolicy, bounds: Bounds, limits: Limits, booked_ahead: bool | None
) -> AllowedRequests:
    _check_not_too_light(limits.max_weight)
    if booked_ahead is None:
        is_for_jobs = adapted.problem is not Problem.BOOKINGS and view_of(adapted, Shape(departures=True)) is not None
        booked_ahead = has_times(limits) and (limits.resources > 1 or not is_for_jobs)
    allowed = AllowedRequests(bounds, limits, bool(booked_ahead))
    check_plays(adapted, allowed.shape)
    terms = adapted.booking_terms
    if terms is not None and not lie_within(limits, terms.limits):
        raise ValueError(f"the policy's shield is for {terms.limits}, and the stress test may not go beyond those")
    return allowed


def _against_one_knapsack(
    briefed: AdaptedPolicy, bounds: Bounds, max_weight: float, rng: np.random.Generator
) -> Adversary:
    to_fill = items_to_fill(max_weight)
    return Adversary(
        openings=list(openings(briefed, bounds, max_weight)),
        answers=partial(variations, bounds=bounds, to_fill=to_fill, rng=rng),
        optima=lambda batch: batch.optima().values,
        needs_proof=False,
    )


def _on_calendar(allowed: AllowedRequests, rng: np.random.Generator) -> Adversary:
    return Adversary(
        openings=list(dict.fromkeys(booking_adversaries.families(allowed))),
        answers=partial(booking_adversaries.variations, allowed=allowed, rng=rng),
        optima=lambda batch: np.array([greedy_value(instance) for instance in batch.instances]),
        needs_proof=True,
    )
