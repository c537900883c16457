"""Searching for the instance on which a policy does worst."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Floats
from okp_gym.evaluation.playing import mean_values
from okp_gym.evaluation.stress import booking_adversaries
from okp_gym.evaluation.stress.adversaries import Trial, rationing, staircases, variations
from okp_gym.evaluation.stress.allowed_requests import AllowedRequests, greedy_value
from okp_gym.guards.limits import Limits, as_limits, has_times, lie_within
from okp_gym.policies.adapted import AdaptedPolicy
from okp_gym.policies.protocol import PolicyLike
from okp_gym.policies.views import check_plays, view_of
from okp_gym.problem.batch import Batch
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import Instance
from okp_gym.problem.progress import EXACT, HIDDEN, stamped
from okp_gym.problem.ranges import weighs_more
from okp_gym.problem.rounding import rounded_down, rounded_up
from okp_gym.problem.shapes import Problem, Shape
from okp_gym.problem.solvers.optimum import known_optimum
from okp_gym.problem.worst_case import finite_weight_lower_bound, holds, is_trivial, items_to_fill
from okp_gym.sources.traces import Traces
from okp_gym.storage import StrPath

_PARENTS = 6
_USUAL_WEIGHT = 0.01
_LIGHTEST = 1e-4
_SECONDS_TO_PROVE = 0.5
_MOST_UNPROVEN = 8
# For a randomized policy.
_SEARCH_PLAYS = 32
_FINAL_PLAYS = 512


@dataclass(frozen=True)
class Stress:
    """The worst instance found, which is evidence and no proof: a worse one may exist.

    `bound` is the policy's proven ratio for these weights, if it has one. For a randomized policy `ratio` is
    OPT over its mean value in `plays` fresh plays, and so an estimate. `max_weight` is the weight allowed. For jobs
    and bookings, `limits` are those that every instance kept to, and OPT is the value of a packing that was found.
    """

    ratio: float
    instance: Instance
    bounds: Bounds
    bound: float | None
    instances: int
    plays: int
    max_weight: float = 0.0
    limits: Limits | None = None

    def save(self, path: StrPath) -> None:
        """Write the instance, with its bounds, as a CSV file for `load_traces` and `okp compare`."""
        Traces([self.instance], self.bounds).save(path)

    @property
    def lower_bound(self) -> float | None:
        """The ratio that no deterministic policy can beat with these weights. None is known for jobs and bookings."""
        return finite_weight_lower_bound(self.bounds, self.max_weight) if self.limits is None else None

    def __str__(self) -> str:
        found = rounded_down(self.ratio, ".4g") if math.isfinite(self.ratio) else "infinite (nothing packed)"
        estimate = f", estimated from {self.plays} plays" if self.plays > 1 else ""
        if self.bound is None or math.isinf(self.bound):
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
) -> Stress:
    """Search for the episode on which a policy does worst.

    It starts from episodes that are known to be hard, and then varies them in answer to the policy's decisions. A
    predictor is asked with no history or context. What it finds is evidence, and a worse episode may exist.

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

    Returns:
        The worst `ratio` found and its `instance`, beside the policy's proven `bound` and the `lower_bound` for all.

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
        adversary = _against_one_knapsack(adapted, bounds, max_weight, seed, rng)
        bound = adapted.finite_weight_ratio(max_weight)
    else:
        if max_weight != _USUAL_WEIGHT:
            raise ValueError("for jobs and bookings the largest weight is one of the limits: state it in limits=")
        limits = terms.limits if limits is None else as_limits(limits)
        max_weight = limits.max_weight
        adversary = _on_calendar(_allowed_requests(adapted, bounds, limits, booked_ahead), rng)
        bound = None if terms is None else adapted.finite_weight_ratio(max_weight)

    found = _search(adapted, bounds, adversary, rounds, rng, deterministic)
    if found.plays == 1 and not holds(bound, found.worst.ratio):
        bound = None
    instance = stamped(found.worst.instance)
    return Stress(found.worst.ratio, instance, bounds, bound, found.tried, found.plays, max_weight, limits)


class _Adversary(NamedTuple):
    """The instances to start from, its answers to a trial, and the value that it can pack of each in a batch.

    Where those `optima` may fall short, it `needs_proof` of the last.
    """

    openings: list[Instance]
    answers: Callable[[Trial], Iterable[Instance]]
    optima: Callable[[Batch], Floats]
    needs_proof: bool


class _Found(NamedTuple):
    worst: Trial
    tried: int
    plays: int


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
    adapted: AdaptedPolicy, bounds: Bounds, max_weight: float, seed: int, rng: np.random.Generator
) -> _Adversary:
    to_fill = items_to_fill(max_weight)
    return _Adversary(
        openings=[*staircases(bounds, to_fill), *rationing(adapted, bounds, to_fill, seed)],
        answers=partial(variations, bounds=bounds, to_fill=to_fill, rng=rng),
        optima=lambda batch: batch.optima().values,
        needs_proof=False,
    )


def _on_calendar(allowed: AllowedRequests, rng: np.random.Generator) -> _Adversary:
    return _Adversary(
        openings=list(dict.fromkeys(booking_adversaries.families(allowed))),
        answers=partial(booking_adversaries.variations, allowed=allowed, rng=rng),
        optima=lambda batch: np.array([greedy_value(instance) for instance in batch.instances]),
        needs_proof=True,
    )


def _search(
    adapted: AdaptedPolicy,
    bounds: Bounds,
    adversary: _Adversary,
    rounds: int,
    rng: np.random.Generator,
    deterministic: bool,
) -> _Found:
    def trials(
        instances: list[Instance], plays: int, optima: Callable[[Batch], Floats] = adversary.optima
    ) -> list[Trial]:
        episodes = Batch(instances, bounds)
        values, packed = mean_values(adapted, episodes, plays, rng, deterministic)
        with np.errstate(divide="ignore"):
            ratios = optima(episodes) / values
        decisions = np.split(packed, episodes.starts[1:-1])
        return list(map(Trial, ratios.tolist(), instances, decisions))

    candidates = adversary.openings
    pool = trials(candidates, 1)
    repeats_itself = [trial.ratio for trial in pool] == [trial.ratio for trial in trials(candidates, 1)]
    plays = 1 if repeats_itself else _SEARCH_PLAYS
    if not repeats_itself:
        pool = trials(candidates, plays)
    openings = list(pool)
    tried = len(candidates)
    for _ in range(rounds):
        pool.sort(key=_worst_first)
        if repeats_itself and math.isinf(pool[0].ratio):
            break
        pool = pool[:_PARENTS] + [pool[i] for i in rng.integers(len(pool), size=2)]
        candidates = [child for trial in pool for child in adversary.answers(trial)]
        pool += trials(candidates, plays)
        tried += len(candidates)

    worst = _worst_proven(pool, openings) if adversary.needs_proof else min(pool, key=_worst_first)
    if not repeats_itself:  # The search has picked for bad luck as well as for a bad instance.
        plays = _FINAL_PLAYS
    if adversary.needs_proof or not repeats_itself:
        (worst,) = trials([worst.instance], plays, lambda batch: batch.optima().found)
    return _Found(worst, tried, plays)


def _worst_proven(pool: list[Trial], openings: list[Trial]) -> Trial:
    """Return the worst trial whose optimum is proven, from among the pool's worst few and the openings.

    A replay goes by an upper bound, so it shows the same ratio only where the optimum is proven. That of a single
    request always is, and there is one among the openings.
    """
    best_few = sorted(pool, key=_worst_first)[:_MOST_UNPROVEN]
    candidates = sorted([*best_few, *openings], key=_worst_first)
    return next(trial for trial in candidates if known_optimum(trial.instance, _SECONDS_TO_PROVE).optimal)


def _worst_first(trial: Trial) -> tuple[float, int]:
    """Return the key that sorts trials from the worst. Among equals, the shorter instance is the clearer."""
    return -trial.ratio, len(trial.instance)
