"""The lower bounds that both the shield and the baselines are built to meet."""

import math
from collections.abc import Callable

from okp_gym import checks
from okp_gym.kernels.rules import TIE
from okp_gym.problem.bounds import Bounds


def optimal_ratio(bounds: tuple[float, float]) -> float:
    """ln(U/L) + 1: the best competitive ratio of any online algorithm, randomized or not."""
    return math.log(Bounds.of(bounds).spread) + 1


def pareto_ratio(bounds: tuple[float, float], alpha: float) -> float:
    """β = W(U(1 - α)/(Lα))/(1 - α): the best ratio of any deterministic α-CTIF algorithm.

    Fairness costs nothing up to α = 1/(ln(U/L) + 1), and β rises to U/L at α = 1.
    """
    from scipy.special import lambertw

    spread, free = Bounds.of(bounds).spread, optimal_ratio(bounds)
    if checks.fraction("alpha", alpha) * free <= 1:
        return free
    return spread if alpha == 1 else float(lambertw(spread * (1 - alpha) / alpha).real / (1 - alpha))


def finite_weight_lower_bound(bounds: tuple[float, float], max_weight: float) -> float:
    """No deterministic algorithm has a better ratio when weights may be as large as `max_weight` of the capacity.

    With m = ceil(1/max_weight), it is the least c for which m - 1 rounds of V += max(L, cV)/m reach cV >= U.

    >>> round(finite_weight_lower_bound((1, 500), 0.05), 3)
    8.954
    """
    spread = Bounds.of(bounds).spread
    if checks.fraction("max_weight", max_weight) == 0:
        return optimal_ratio(bounds)
    if (m := items_to_fill(max_weight)) == 1:
        return math.inf

    def reaches_top(c: float) -> bool:
        at_low = min(math.ceil(m / c), m - 1)
        return math.log(c * at_low / m) + (m - 1 - at_low) * math.log1p(c / m) >= math.log(spread)

    return least_that(reaches_top, 1.0, spread * m / (m - 1))


def items_to_fill(max_weight: float) -> int:
    """The fewest equal items, of at most this weight, that fill the knapsack exactly."""
    return math.ceil(1 / max_weight * (1 - TIE / 2))


def least_that(holds: Callable[[float], bool], low: float, high: float) -> float:
    """The least number in (low, high) from which on something holds, or else `high`."""
    while low < (middle := math.sqrt(low) * math.sqrt(high)) < high:
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def is_trivial(ratio: float, bounds: Bounds, max_weight: float) -> bool:
    """Whether a finite bound is no better than that of accepting everything."""
    return nearly_full_ratio(bounds, max_weight) * (1 - 1e-9) <= ratio < math.inf


def nearly_full_ratio(bounds: Bounds, max_weight: float) -> float:
    """U/(L(1 - ε)): the ratio of any packing that leaves less than ε of the knapsack empty."""
    return bounds.spread / (1 - max_weight) if checks.fraction("max_weight", max_weight) < 1 else math.inf


def grown(ratio: float, exponent: float) -> float:
    """ratio·exp(exponent), which is infinite where a float cannot hold it."""
    return ratio * math.exp(exponent) if exponent < 700 else math.inf


def holds(bound: float | None, observed: float) -> bool:
    """Whether there is a bound, and an observed ratio keeps to it. Sums in another order differ in the last digits."""
    return bound is not None and observed <= bound * (1 + 1e-9)
