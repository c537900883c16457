"""Holding a ratio that a user's class states against one that was seen."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from okp_gym.evaluation.results.policy_results import Claims
from okp_gym.policies.traits import Traits
from okp_gym.problem.rounding import rounded_down, rounded_up
from okp_gym.problem.worst_case import grown, holds

LIGHT = 0.005  # Up to this weight, a claim for small items is tested even if there is another for these weights.
_FALSE_ALARM_RATE = 0.001


class _RatioClaim(NamedTuple):
    """The `promise` is "ratio" or "consistency". At the weights in hand, a `stated` number allows up to `limit`."""

    promise: str
    stated: float
    limit: float

    def is_passed_by(self, ratio: float, plays: int | None, tries: int) -> bool:
        """Whether a ratio refutes it. With `plays`, that is the worst of `tries` estimates of OPT/E[ALG]."""
        if holds(self.limit, ratio):
            return False
        if plays is None or self.limit < 1:
            return True
        from scipy.special import rel_entr

        # Hoeffding's bound on the chance of so low a mean, since each play earns between 0 and 1 of the optimum.
        seen = 1 / ratio
        claimed = 1 / self.limit
        divergence = rel_entr(seen, claimed) + rel_entr(1 - seen, 1 - claimed)
        return math.exp(-plays * divergence) * tries < _FALSE_ALARM_RATE

    def refutation(self, ratio: float, where: str) -> str:
        claim = f"It claims a {self.promise} of {self.stated:.4g}"
        if self.limit != self.stated:
            claim += f" for small items, which allows {rounded_up(self.limit, '.4g')} at these weights"
        seen = f"OPT/ALG was {rounded_down(ratio, '.4g')}" if math.isfinite(ratio) else "it earned nothing"
        return f"{claim}, but {seen} {where}."


def held_against(
    claims: Claims, policy: Traits, max_weight: float, ratio: float, where: str, plays: int | None, tries: int = 1
) -> Claims:
    """Return a policy's claims with each one refuted that the worst ratio seen passes. `where` says where that was."""
    for claim in _testable(policy, max_weight):
        if claim.is_passed_by(ratio, plays, tries):
            claims = claims.refuted(claim.promise, claim.refutation(ratio, where))
    return claims


def _testable(policy: Traits, max_weight: float) -> Iterator[_RatioClaim]:
    """Yield the claims of a briefed policy that episodes with these weights can test."""
    if "ratio" in policy.claimed_promises:
        for_these_weights = policy.finite_weight_ratio(max_weight)
        if for_these_weights is not None:
            yield _RatioClaim("ratio", for_these_weights, for_these_weights)
        small = policy.competitive_ratio
        if small is not None and (for_these_weights is None or max_weight <= LIGHT):
            yield _RatioClaim("ratio", small, allowed_at(small, max_weight))
    consistency = policy.consistency_in_force
    if "consistency" in policy.claimed_promises and consistency is not None:
        yield _RatioClaim("consistency", consistency, allowed_at(consistency, max_weight))


def allowed_at(ratio: float, max_weight: float) -> float:
    """r·exp(2rε)/(1 - ε): how far items of weight ε may push a ratio r that holds only as the weights tend to zero.

    No finite episode strictly refutes such a ratio. This margin covers what is proven of the paper's algorithms, in
    docs/proofs/finite-weights.md.
    """
    return grown(ratio, 2 * ratio * max_weight) / (1 - max_weight) if max_weight < 1 else math.inf
