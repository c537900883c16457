"""The paper's deterministic algorithms without predictions: each is a price curve, a ratio and a window."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from baselines import theory
from baselines.threshold import ThresholdPolicy, rising_price_ratio
from okp_gym import checks
from okp_gym.bounds import Bounds
from okp_gym.kernels.rules import EDGE, TIE
from okp_gym.ratios import nearly_full_ratio
from okp_gym.window import Window


def zcl_price(bounds: Bounds, utilization: Any) -> Any:
    """Φ(z) = (Ue/L)^z·(L/e), which is below L, and so admits everything, up to z = 1/(ln(U/L) + 1)."""
    return bounds.high * np.exp((math.log(bounds.spread) + 1) * np.subtract(utilization, 1))


@dataclass(frozen=True)
class ZCL(ThresholdPolicy):
    """Zhou, Chakrabarty and Lukose's exponential price: the best ratio possible, ln(U/L) + 1."""

    bounds: Bounds

    def price(self, utilization: Any) -> Any:
        return zcl_price(self.bounds, utilization)

    @cached_property
    def competitive_ratio(self) -> float:
        return theory.optimal_ratio(self.bounds)

    @property
    def fair_window(self) -> Window:
        return Window(0.0, 1 / self.competitive_ratio)

    def finite_weight_ratio(self, max_weight: float) -> float:
        c = self.competitive_ratio
        return rising_price_ratio(self.bounds, c, 1 / c, c, max_weight)


@dataclass(frozen=True)
class _FlatThenRising(ThresholdPolicy):
    """Admits everything up to utilization α. An α that ZCL already meets gives ZCL."""

    bounds: Bounds
    alpha: float

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.fraction("alpha", self.alpha)

    @cached_property
    def fair_window(self) -> Window:
        return Window(0.0, max(float(self.alpha), 1 / theory.optimal_ratio(self.bounds)))

    @cached_property
    def _is_zcl(self) -> bool:
        return self.alpha * theory.optimal_ratio(self.bounds) <= 1


@dataclass(frozen=True)
class ECT(_FlatThenRising):
    """Flat price L up to utilization α, then U·exp(β(z - 1)): β-competitive and α-CTIF, the best trade-off."""

    def price(self, utilization: Any) -> Any:
        if self._is_zcl:
            return zcl_price(self.bounds, utilization)
        rising = self.bounds.high * np.exp(self.competitive_ratio * np.subtract(utilization, 1))
        return np.where(np.less_equal(utilization, self.alpha + EDGE), self.bounds.low, rising)[()]

    @cached_property
    def competitive_ratio(self) -> float:
        return theory.pareto_ratio(self.bounds, self.alpha)

    def finite_weight_ratio(self, max_weight: float) -> float:
        beta = self.competitive_ratio
        return rising_price_ratio(self.bounds, beta, self.fair_window.end, beta, max_weight)


@dataclass(frozen=True)
class StretchedZCL(_FlatThenRising):
    """The paper's baseline: Φ((z - ℓ)/(1 - ℓ)), with ℓ set so that the price reaches L at z = α."""

    def price(self, utilization: Any) -> Any:
        if self._is_zcl:
            return zcl_price(self.bounds, utilization)
        if self.alpha == 1:
            return np.full(np.shape(utilization), self.bounds.low)[()]
        # A sum that is rounded to just past α must not lift a steep curve off L.
        past = np.subtract(utilization, self.alpha)
        return self.bounds.low * np.exp(self._rate * np.where(np.abs(past) <= EDGE, 0.0, past))

    @cached_property
    def competitive_ratio(self) -> float:
        return theory.stretched_ratio(self.bounds, self.alpha)

    def finite_weight_ratio(self, max_weight: float) -> float:
        return rising_price_ratio(self.bounds, self.competitive_ratio, self.fair_window.end, self._rate, max_weight)

    @cached_property
    def _rate(self) -> float:
        if self._is_zcl:
            return self.competitive_ratio
        return math.log(self.bounds.spread) / (1 - self.alpha) if self.alpha < 1 else math.inf


class ConstantPrice(ThresholdPolicy):
    """One price throughout: wholly fair, but U/L-competitive at best, and unbounded above L."""

    fair_window = Window(0.0, 1.0)

    def __init__(self, bounds: tuple[float, float], price: float) -> None:
        super().__init__(bounds)
        self._price: Any = checks.non_negative("price", price)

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
    return nearly_full_ratio(bounds, max_weight) if np.max(price) <= bounds.low * (1 + TIE) else math.inf
