"""The lower bounds that both the shield and the baselines are built to meet."""

import math
from collections.abc import Callable

from okp_gym import checks
from okp_gym.kernels.rules import TIE
from okp_gym.problem.bounds import Bounds


def optimal_ratio(bounds: tuple[float, float]) -> float:
    """The best competitive ratio of any online algorithm, randomized or not.

    Args:
        bounds: The lowest and the highest density, (L, U).

    Returns:
        ln(U/L) + 1.

    Raises:
        ValueError: If the bounds are not valid.
    """
    return math.log(Bounds.of(bounds).spread) + 1


def pareto_ratio(bounds: tuple[float, float], alpha: float) -> float:
    """The best competitive ratio of any deterministic α-CTIF algorithm.

    Args:
        bounds: The lowest and the highest density, (L, U).
        alpha: α, the length of the fair window as a share of the capacity.

    Returns:
        β = W(U(1 - α)/(Lα))/(1 - α), which rises to U/L at α = 1. Up to α = 1/(ln(U/L) + 1) fairness costs nothing,
        and the result is ln(U/L) + 1.

    Raises:
        ValueError: If the bounds are not valid, or `alpha` is outside [0, 1].
    """
    from scipy.special import lambertw

    spread = Bounds.of(bounds).spread
    optimal = optimal_ratio(bounds)
    if checks.fraction("alpha", alpha) * optimal <= 1:
        return optimal
    if alpha == 1:
        return spread
    return float(lambertw(spread * (1 - alpha) / alpha).real / (1 - alpha))


def finite_weight_lower_bound(bounds: tuple[float, float], max_weight: float) -> float:
    """The ratio that no deterministic algorithm beats when items need not be small.

    Args:
        bounds: The lowest and the highest density, (L, U).
        max_weight: The largest weight of an item, as a share of the capacity.

    Returns:
        With m = ceil(1/max_weight), the least c for which m - 1 rounds of V += max(L, cV)/m reach cV >= U. It is
        `optimal_ratio` for a `max_weight` of 0, and infinite for one of 1.

    Raises:
        ValueError: If the bounds are not valid, or `max_weight` is outside [0, 1].

    >>> round(finite_weight_lower_bound((1, 500), 0.05), 3)
    8.954
    """
    spread = Bounds.of(bounds).spread
    if checks.fraction("max_weight", max_weight) == 0:
        return optimal_ratio(bounds)
    m = items_to_fill(max_weight)
    if m == 1:
        return math.inf

    def reaches_top(c: float) -> bool:
        at_low = min(math.ceil(m / c), m - 1)
        return math.log(c * at_low / m) + (m - 1 - at_low) * math.log1p(c / m) >= math.log(spread)

    return least_that(reaches_top, 1.0, spread * m / (m - 1))


def items_to_fill(max_weight: float) -> int:
    """The fewest equal items, of at most this weight, that fill the knapsack exactly."""
    return math.ceil(1 / max_weight * (1 - TIE / 2))


def least_that(condition: Callable[[float], bool], low: float, high: float) -> float:
    """The least number in (low, high) from which on something holds, or else `high`."""
    while True:
        middle = math.sqrt(low) * math.sqrt(high)
        if not low < middle < high:
            return high
        if condition(middle):
            high = middle
        else:
            low = middle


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
