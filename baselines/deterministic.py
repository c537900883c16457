"""The paper's deterministic algorithms without predictions: each is a price curve, a ratio and a window."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from baselines import theory
from baselines.threshold import ThresholdPolicy, rising_price_ratio
from okp_gym import checks
from okp_gym.bounds import Bounds
from okp_gym.kernels.curves import Curve, curve_prices
from okp_gym.kernels.rules import TIE
from okp_gym.policy import Posting
from okp_gym.ratios import nearly_full_ratio
from okp_gym.window import Window


def _along(curve: Curve, utilization: Any) -> Any:
    z = np.array(utilization, float)
    return curve_prices(z.ravel(), curve).reshape(z.shape)[()]


@lru_cache
def _zcl_curve(bounds: Bounds) -> Curve:
    return *bounds, -math.inf, theory.optimal_ratio(bounds)


def zcl_price(bounds: Bounds, utilization: Any) -> Any:
    """Φ(z) = (Ue/L)^z·(L/e), which is below L, and so admits everything, up to z = 1/(ln(U/L) + 1)."""
    return _along(_zcl_curve(bounds), utilization)


class _FlatThenRising(ThresholdPolicy):
    """Admits everything up to utilization α, and then asks U·exp(k(z - 1)). An α that ZCL already meets gives ZCL."""

    alpha: float

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.fraction("alpha", self.alpha)

    @property
    @abstractmethod
    def competitive_ratio(self) -> float: ...

    @property
    def _rate(self) -> float:
        """k."""
        return self.competitive_ratio

    def price(self, utilization: Any) -> Any:
        return _along(self._curve, utilization)

    @cached_property
    def fair_window(self) -> Window:
        return Window(0.0, max(float(self.alpha), 1 / theory.optimal_ratio(self.bounds)))

    def finite_weight_ratio(self, max_weight: float) -> float:
        """The proven ratio when no item that fits weighs more than `max_weight` of the capacity."""
        return rising_price_ratio(self.bounds, self.competitive_ratio, self.fair_window.end, self._curve[3], max_weight)

    def posting(self, count: int) -> Posting | None:
        posting = super().posting(count)
        return posting._replace(curve=self._curve) if posting and type(self).price is ZCL.price else posting

    @cached_property
    def _curve(self) -> Curve:
        if self.alpha * theory.optimal_ratio(self.bounds) <= 1:
            return _zcl_curve(self.bounds)
        return *self.bounds, float(self.alpha), self._rate


@dataclass(frozen=True)
class ZCL(_FlatThenRising):
    """Zhou, Chakrabarty and Lukose's price Φ(z) = (Ue/L)^z·(L/e): the best ratio possible, ln(U/L) + 1."""

    bounds: Bounds
    alpha = 0.0

    @cached_property
    def competitive_ratio(self) -> float:
        return theory.optimal_ratio(self.bounds)


@dataclass(frozen=True)
class ECT(_FlatThenRising):
    """Flat price L up to utilization α, then U·exp(β(z - 1)): β-competitive and α-CTIF, the best trade-off."""

    bounds: Bounds
    alpha: float

    @cached_property
    def competitive_ratio(self) -> float:
        return theory.pareto_ratio(self.bounds, self.alpha)


@dataclass(frozen=True)
class StretchedZCL(_FlatThenRising):
    """The paper's baseline: price L up to utilization α, then Φ((z - ℓ)/(1 - ℓ)), which goes on from L to U."""

    bounds: Bounds
    alpha: float

    @cached_property
    def competitive_ratio(self) -> float:
        return theory.stretched_ratio(self.bounds, self.alpha)

    @property
    def _rate(self) -> float:
        return math.log(self.bounds.spread) / (1 - self.alpha) if self.alpha < 1 else math.inf


class ConstantPrice(ThresholdPolicy):
    """One price throughout: wholly fair, but U/L-competitive at best, and unbounded above L."""

    fair_window = Window(0.0, 1.0)

    def __init__(self, bounds: tuple[float, float], price: float) -> None:
        super().__init__(bounds)
        self._price = checks.non_negative("price", price)

    def price(self, utilization: Any = 0.0) -> Any:
        return self._price + np.zeros(np.shape(utilization))

    @property
    def competitive_ratio(self) -> float:
        return self.finite_weight_ratio(0.0)

    def finite_weight_ratio(self, max_weight: float) -> float:
        return constant_price_ratio(self.bounds, self._price, max_weight)

    def __repr__(self) -> str:
        return f"ConstantPrice(bounds={self.bounds!r}, price={self._price})"


def constant_price_ratio(bounds: Bounds, price: Any, max_weight: float) -> float:
    return nearly_full_ratio(bounds, max_weight) if price <= bounds.low * (1 + TIE) else math.inf
