"""The two lower bounds that both the shield and the baselines are built to meet."""

import math

from okp_gym import checks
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


def nearly_full_ratio(bounds: Bounds, max_weight: float) -> float:
    """U/(L(1 - ε)): the ratio of any packing that leaves less than ε of the knapsack empty."""
    return bounds.spread / (1 - max_weight) if checks.fraction("max_weight", max_weight) < 1 else math.inf


def grown(ratio: float, exponent: float) -> float:
    """ratio·exp(exponent), which is infinite where a float cannot hold it."""
    return ratio * math.exp(exponent) if exponent < 700 else math.inf
