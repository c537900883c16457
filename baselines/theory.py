"""The bounds of Lechowicz et al. (ICLR 2024) as functions, which hold as the weights tend to zero; and one more."""

import math

from okp_gym import checks
from okp_gym.problem import Bounds, finite_weight_lower_bound, optimal_ratio, pareto_ratio

__all__ = [
    "consistency",
    "constant_price_lower_bound",
    "fair_consistency_lower_bound",
    "fair_price_lower_bound",
    "finite_weight_lower_bound",
    "optimal_ratio",
    "oracle_ratio",
    "pareto_ratio",
    "robust_fair_consistency_lower_bound",
    "robustness",
    "semi_online_lower_bound",
    "stretched_ratio",
]


def stretched_ratio(bounds: tuple[float, float], alpha: float) -> float:
    """The stretched baseline's ratio: U·c/(L·α·c + (U - L)(1 - ℓ)), with c = ln(U/L) + 1.

    Args:
        bounds: The lowest and the highest density, L and U.
        alpha: The length of the fair window, as a share of the capacity.

    Returns:
        The limit on OPT/ALG.

    Raises:
        ValueError: An argument is out of its range.
    """
    c = optimal_ratio(bounds)
    spread = Bounds.of(bounds).spread
    if checks.fraction("alpha", alpha) * c <= 1:
        return c
    return spread / (alpha + (spread - 1) * (1 - alpha) / (c - 1))  # 1 - ℓ = (1 - α)·c/(c - 1).


def fair_price_lower_bound(bounds: tuple[float, float], alpha: float) -> float:
    """W(U(1 - α)e^(1/α)/(Lα))/(1 - α) - 1/α: the best that α-CTIF allows, if deterministic with a price above L.

    Args:
        bounds: The lowest and the highest density, L and U.
        alpha: The length of the fair window, as a share of the capacity.

    Returns:
        The least ratio that can be promised.

    Raises:
        ValueError: An argument is out of its range.
    """
    from scipy.special import wrightomega

    if checks.fraction("alpha", alpha) in (0, 1):
        return math.inf if alpha else optimal_ratio(bounds)
    # W(e^x) without forming e^x, which overflows for small α.
    x = math.log(Bounds.of(bounds).spread * (1 - alpha) / alpha) + 1 / alpha
    return float(wrightomega(x).real / (1 - alpha) - 1 / alpha)


def consistency(gamma: float) -> float:
    """2/γ: LA-ECT's ratio when its prediction is d*_γ.

    Args:
        gamma: The length of the fair window at the prediction.

    Returns:
        The limit on OPT/ALG.

    Raises:
        ValueError: An argument is out of its range.
    """
    return oracle_ratio(gamma, 0.0)


def robustness(bounds: tuple[float, float], gamma: float) -> float:
    """(ln(U/L) + 1)/(1 - γ): LA-ECT's ratio under any prediction.

    Args:
        bounds: The lowest and the highest density, L and U.
        gamma: The length of the fair window at the prediction.

    Returns:
        The limit on OPT/ALG, which is infinite at γ = 1.

    Raises:
        ValueError: An argument is out of its range.
    """
    return optimal_ratio(bounds) / (1 - gamma) if checks.fraction("gamma", gamma) < 1 else math.inf


def oracle_ratio(gamma: float, max_weight: float) -> float:
    """2/(γ - ε): the semi-online ORACLE's ratio with weights up to ε.

    Args:
        gamma: The size of its knapsack.
        max_weight: ε, as a share of the capacity.

    Returns:
        The limit on OPT/ALG, which is infinite unless ε < γ.

    Raises:
        ValueError: An argument is out of its range.
    """
    room = checks.fraction("gamma", gamma) - checks.fraction("max_weight", max_weight)
    return 2 / room if room > 0 else math.inf


def constant_price_lower_bound(bounds: tuple[float, float]) -> float:
    """U/L: no deterministic constant price does better.

    Args:
        bounds: The lowest and the highest density, L and U.

    Returns:
        The least ratio that can be promised.

    Raises:
        ValueError: An argument is out of its range.
    """
    return Bounds.of(bounds).spread


def semi_online_lower_bound(bounds: tuple[float, float]) -> float:
    """2 - L/U: no deterministic 1-CTIF algorithm does better, even knowing the items but not their order.

    Args:
        bounds: The lowest and the highest density, L and U.

    Returns:
        The least ratio that can be promised.

    Raises:
        ValueError: An argument is out of its range.
    """
    return 2 - 1 / Bounds.of(bounds).spread


def fair_consistency_lower_bound(bounds: tuple[float, float]) -> float:
    """(2 - ε²)/(1 + ε), with ε = √(L/U): no 1-CTIF algorithm has a better consistency.

    Args:
        bounds: The lowest and the highest density, L and U.

    Returns:
        The least ratio that can be promised.

    Raises:
        ValueError: An argument is out of its range.
    """
    epsilon = Bounds.of(bounds).spread ** -0.5
    return float((2 - epsilon**2) / (1 + epsilon))


def robust_fair_consistency_lower_bound(bounds: tuple[float, float]) -> float:
    """2√(U/L) - 1: a 1-CTIF algorithm with bounded robustness has a worse consistency than this.

    Args:
        bounds: The lowest and the highest density, L and U.

    Returns:
        The least ratio that can be promised.

    Raises:
        ValueError: An argument is out of its range.
    """
    return 2 * math.sqrt(Bounds.of(bounds).spread) - 1
