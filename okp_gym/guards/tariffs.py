"""The price, the caps and the ratio of the shield for bookings, from its limits."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from okp_gym import checks
from okp_gym.guards.limits import Limits, has_times, most_by_size, shortest_stay, takes_whole_resource
from okp_gym.kernels.rules import TIE
from okp_gym.kernels.shield.bookings import Tariff
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.rounding import rounded_up

# The range of ln(λδ/P) that is searched. For ε > (1 - α)/2 the ratio falls for ever as λ grows, by less and less.
_LOG_SCALES = np.linspace(-200.0, 14.0, 215)
_LEAST_RISE = 1e-6  # Of the load over which the price climbs from 0 to P. Less would overflow.


class _Timing(NamedTuple):
    """δ, κ and h."""

    shortest: float
    overlap: float
    padding: float


class _Family(NamedTuple):
    """The tariffs for some limits, a window and one way to treat time. A member is told by ln(λδ/P)."""

    bounds: Bounds
    limits: Limits
    alpha: float
    timing: _Timing

    def scale(self, log_scale: float) -> float:
        return math.exp(log_scale) * self.limits.max_price / self.timing.shortest

    def rate(self, log_scale: float) -> float:
        """The γ at which δ·φ(1 - ε - α) = P."""
        return math.log1p(math.exp(-log_scale)) / (1 - self.limits.max_weight - self.alpha)

    def ratio(self, log_scale: float) -> float:
        epsilon = self.limits.max_weight
        kappa = self.timing.overlap
        k = math.expm1(min(self.rate(log_scale) * epsilon, 300.0)) / epsilon
        return max(kappa * k, 1.0) + kappa**2 * k * self.scale(log_scale) / self.bounds.low

    def best(self) -> float:
        from scipy.optimize import minimize_scalar

        rough = min(_LOG_SCALES.tolist(), key=self.ratio)
        around = (rough - 1, min(rough + 1, _LOG_SCALES[-1]))
        return float(minimize_scalar(self.ratio, bounds=around, method="bounded", options={"xatol": 1e-9}).x)

    def least_within(self, ratio: float) -> float:
        """The member with the least λ that keeps a ratio."""
        low = float(_LOG_SCALES[0])
        high = self.best()
        for _ in range(60):
            middle = (low + high) / 2
            if self.ratio(middle) <= ratio:
                high = middle
            else:
                low = middle
        return high


def _timings(limits: Limits) -> list[_Timing]:
    if not has_times(limits):
        return [_Timing(shortest=1.0, overlap=1.0, padding=0.0)]
    shortest = shortest_stay(limits)
    padded = _Timing(shortest, overlap=2.0, padding=shortest)
    if limits.grid is None:
        return [padded]
    return [_Timing(limits.grid, overlap=1.0, padding=0.0), padded]


@lru_cache(maxsize=64)
def tariff_for(bounds: Bounds, limits: Limits, ratio: float | None = None, alpha: float = 0.0) -> Tariff:
    """The tariff that keeps a ratio, which by default is the least that the proof gives."""
    if takes_whole_resource(limits):
        raise ValueError("no shield has a guarantee here, since one request can take a whole resource (max_weight=1)")
    longest = 1 - limits.max_weight
    if alpha and alpha > longest - _LEAST_RISE:
        raise ValueError(
            f"alpha={alpha:g} leaves no guarantee: it must be below {longest:.6g}, which is 1 less the largest "
            f"share of a request (max_weight={limits.max_weight:g})"
        )
    families = [_Family(bounds, limits, alpha, timing) for timing in _timings(limits)]
    family = min(families, key=lambda one: one.ratio(one.best()))
    log_scale = family.best()
    least = family.ratio(log_scale)
    if ratio is not None:
        if checks.positive("ratio", ratio) < least * (1 - TIE):
            window = f" at alpha={alpha:g}" if alpha else ""
            raise ValueError(
                f"the least ratio that the shield keeps within these limits{window} is {rounded_up(least, '.4g')}, "
                f"not {ratio:g}"
            )
        log_scale = family.least_within(ratio)

    whole = limits.resources * bounds.high
    cap_rate = whole
    cap_ends = whole * family.timing.padding + 2 * limits.resources * most_by_size(limits)
    if not has_times(limits):  # All stays are the same unit of time, so any cap is on them all.
        cap_rate = 0.0
        cap_ends = whole
    return Tariff(
        scale=family.scale(log_scale),
        rate=family.rate(log_scale),
        ratio=max(least, float(ratio or 0.0)),
        overlap=family.timing.overlap,
        padding=family.timing.padding,
        cap_rate=cap_rate,
        cap_ends=cap_ends,
        advised=True,
        alpha=alpha,
    )
