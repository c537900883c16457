"""The paper's deterministic algorithms without predictions: each is a price curve, a ratio and a window."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from baselines import theory
from baselines.base.threshold import Prices, ThresholdPolicy, rising_price_ratio
from okp_gym import checks
from okp_gym.policies import Curve, Posting, in_step_with
from okp_gym.problem import EDGE, TIE, Bounds, Window, nearly_full_ratio


def phi(bounds: Bounds, z: ArrayLike) -> Prices:
    """Φ(z) = (Ue/L)^z·(L/e), which is below L, and so admits everything, up to z = 1/(ln(U/L) + 1)."""
    L, U = bounds
    return np.power(U * math.e / L, z) * (L / math.e)


class _FlatThenRising(ThresholdPolicy):
    """Admits everything up to utilization α, and then asks a price that grows exponentially to U.

    Beside its `price`, each algorithm states that price's `_growth`: the k in U·exp(k(z - 1)). The bound for finite
    weights needs it, and with it compiled code follows the price unaided.
    """

    alpha: float

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.fraction("alpha", self.alpha)

    @property
    @abstractmethod
    def competitive_ratio(self) -> float: ...

    @property
    @abstractmethod
    def _growth(self) -> float: ...

    @cached_property
    def fair_window(self) -> Window:
        return Window(0.0, max(float(self.alpha), 1 / theory.optimal_ratio(self.bounds)))

    def finite_weight_ratio(self, max_weight: float) -> float:
        """The proven worst case at some weights.

        Args:
            max_weight: The largest share of the capacity that an item that fits takes.

        Returns:
            A limit on OPT/ALG, which is infinite or None where none is proven.
        """
        return rising_price_ratio(
            self.bounds, self.competitive_ratio, self.fair_window.end, self._curve.rate, max_weight
        )

    def posting(self, count: int) -> Posting | None:
        return Posting(self._prices, self._curve if in_step_with(self, "_growth", "price") else None)

    @cached_property
    def _is_zcl(self) -> bool:
        """Whether ZCL is already as fair as α asks, and so takes the algorithm's place."""
        return self.alpha * theory.optimal_ratio(self.bounds) <= 1

    @cached_property
    def _curve(self) -> Curve:
        if self._is_zcl:
            return Curve(*self.bounds, flat=-math.inf, rate=theory.optimal_ratio(self.bounds))
        return Curve(*self.bounds, flat=float(self.alpha), rate=self._growth)


@dataclass(frozen=True)
class ZCL(_FlatThenRising):
    """Zhou, Chakrabarty and Lukose's price Φ(z) = (Ue/L)^z·(L/e): the best ratio possible, ln(U/L) + 1.

    Args:
        bounds: The lowest and the highest density, L and U.

    Raises:
        ValueError: The bounds are no pair with 0 < L <= U.
    """

    bounds: Bounds
    alpha = 0.0

    def price(self, utilization: ArrayLike) -> Prices:
        return phi(self.bounds, utilization)

    @cached_property
    def competitive_ratio(self) -> float:
        return theory.optimal_ratio(self.bounds)

    @property
    def _growth(self) -> float:
        return self.competitive_ratio


@dataclass(frozen=True)
class StretchedZCL(_FlatThenRising):
    """The paper's baseline: price L up to utilization α, then Φ((z - ℓ)/(1 - ℓ)), which goes on from L to U.

    Args:
        bounds: The lowest and the highest density, L and U.
        alpha: The length of the fair window, as a share of the capacity.

    Raises:
        ValueError: The bounds are no pair with 0 < L <= U, or a share is not from 0 to 1.
    """

    bounds: Bounds
    alpha: float

    def price(self, utilization: ArrayLike) -> Prices:
        L, U = self.bounds
        alpha = self.alpha
        z = np.asarray(utilization, float)
        if self._is_zcl:
            return phi(self.bounds, z)
        ell = alpha + (alpha - 1) / math.log(U / L)
        with np.errstate(divide="ignore", invalid="ignore"):  # At α = 1, ℓ is 1 too, and the flat part is all.
            return np.where(z <= alpha + EDGE, L, phi(self.bounds, (z - ell) / (1 - ell)))[()]

    @cached_property
    def competitive_ratio(self) -> float:
        return theory.stretched_ratio(self.bounds, self.alpha)

    @property
    def _growth(self) -> float:
        return math.log(self.bounds.spread) / (1 - self.alpha) if self.alpha < 1 else math.inf


@dataclass(frozen=True)
class ECT(_FlatThenRising):
    """Flat price L up to utilization α, then U·exp(β(z - 1)): β-competitive and α-CTIF, the best trade-off.

    Args:
        bounds: The lowest and the highest density, L and U.
        alpha: The length of the fair window, as a share of the capacity.

    Raises:
        ValueError: The bounds are no pair with 0 < L <= U, or a share is not from 0 to 1.
    """

    bounds: Bounds
    alpha: float

    def price(self, utilization: ArrayLike) -> Prices:
        L, U = self.bounds
        beta = self.competitive_ratio
        z = np.asarray(utilization, float)
        if self._is_zcl:
            return phi(self.bounds, z)
        return np.where(z <= self.alpha + EDGE, L, U * np.exp(beta * (z - 1)))[()]

    @cached_property
    def competitive_ratio(self) -> float:
        return theory.pareto_ratio(self.bounds, self.alpha)

    @property
    def _growth(self) -> float:
        return self.competitive_ratio


class ConstantPrice(ThresholdPolicy):
    """One price throughout: wholly fair, but U/L-competitive at best, and unbounded above L.

    Args:
        bounds: The lowest and the highest density, L and U.
        price: The lowest density that is accepted.

    Raises:
        ValueError: The price is negative.
    """

    fair_window = Window(0.0, 1.0)

    def __init__(self, bounds: tuple[float, float], price: float) -> None:
        super().__init__(bounds)
        self._price = checks.non_negative("price", price)

    def price(self, utilization: ArrayLike = 0.0) -> Prices:
        return self._price + np.zeros(np.shape(utilization))

    @property
    def competitive_ratio(self) -> float:
        return self.finite_weight_ratio(0.0)

    def finite_weight_ratio(self, max_weight: float) -> float:
        """The proven worst case at some weights.

        Args:
            max_weight: The largest share of the capacity that an item that fits takes.

        Returns:
            A limit on OPT/ALG, which is infinite or None where none is proven.
        """
        return constant_price_ratio(self.bounds, self._price, max_weight)

    def __repr__(self) -> str:
        return f"ConstantPrice(bounds={self.bounds!r}, price={self._price})"


def constant_price_ratio(bounds: Bounds, price: float, max_weight: float) -> float:
    return nearly_full_ratio(bounds, max_weight) if price <= bounds.low * (1 + TIE) else math.inf
