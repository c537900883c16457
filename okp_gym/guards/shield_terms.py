"""What a shield promises: its ratio, its window and its bound for finite weights. See docs/proofs/shield.md."""

import math

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Floats
from okp_gym.guards.shield_floor import JUST_ABOVE_LOW, ExactFloor, SmallItemFloor, at_low
from okp_gym.kernels.columns import EXACT_SHIELD_NAMES, SMALL_ITEM_SHIELD_NAMES, Names
from okp_gym.kernels.rules import TIE
from okp_gym.policies.prediction import AdaptedPredictor, EpisodeInfo, Predictions, Predictor, checked_prediction
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.window import Window
from okp_gym.upgrades import pickles


class RatioTooSmall(ValueError):
    """No shield keeps the ratio that was asked for."""


class ShieldTerms:
    """A checked choice of ratio c, window length α, window price p and largest weight ε.

    With a predictor for a price, the default c is the least that serves every price in [L, U], and a smaller
    c lowers `highest_price`, at which predictions are capped. `max_weight` is None for small items.
    """

    __setstate__ = pickles.shield_terms

    def __init__(
        self,
        bounds: Bounds,
        ratio: float | None,
        alpha: float,
        price: float | Predictor | None,
        max_weight: float | None = None,
    ) -> None:
        self.bounds = bounds
        self.alpha = checks.fraction("alpha", alpha)
        self.max_weight: float | None = None
        if max_weight is not None and checks.fraction("max_weight", max_weight) > 0:
            self.max_weight = float(max_weight)
        if self.max_weight == 1:
            raise ValueError("max_weight must be below 1: where one item can fill the knapsack, no ratio is bounded")
        checked = checked_prediction(bounds.low if price is None else price, bounds, "price")
        self.price: float | Predictor = checked if alpha > 0 else bounds.low
        if callable(self.price):
            lowest = min(JUST_ABOVE_LOW, bounds.spread)
            highest = bounds.spread if ratio is None else lowest
        else:
            lowest = self.price / bounds.low
            highest = lowest
        if alpha == 1 and not at_low(highest):
            raise ValueError("with alpha = 1 and a price above L no ratio is bounded: lower alpha, or use the price L")
        least = self._floor_for(math.inf).least_ratio(lowest, highest)
        if ratio is not None and checks.positive("ratio", ratio) < least * (1 - TIE):
            weights = f", at weights up to {self.max_weight:g}" if self.max_weight else ""
            raise RatioTooSmall(
                f"no shield keeps ratio {ratio:g} with this window and price{weights}; the least is {least!r}"
            )
        self.ratio = least if ratio is None else max(float(ratio), least)
        self.floor = self._floor_for(self.ratio)
        highest_price = min(bounds.low * self.floor.highest_price, bounds.high)
        self.highest_price = highest_price if callable(self.price) else self.price

    @property
    def names(self) -> Names:
        """Those of the columns that the shield appends."""
        return SMALL_ITEM_SHIELD_NAMES if self.max_weight is None else EXACT_SHIELD_NAMES

    def _floor_for(self, ratio: float) -> SmallItemFloor | ExactFloor:
        if self.max_weight is None:
            return SmallItemFloor(self.bounds, self.alpha, ratio)
        return ExactFloor(self.bounds, self.alpha, ratio, self.max_weight)

    def __deepcopy__(self, memo: dict[int, object]) -> "ShieldTerms":
        return self  # Terms never change, and a predictor may be costly to copy.

    def capped(self, prices: Floats) -> Floats:
        return np.clip(prices, self.bounds.low, self.highest_price)

    def predictions(self, briefing: EpisodeInfo) -> Predictions:
        """The window's price in each episode."""
        predicted = AdaptedPredictor(self.price).predictions(briefing, self.alpha, self.bounds)
        return predicted._replace(prices=self.capped(predicted.prices))

    def window(self, price: float | Floats) -> Window:
        """[a, a + α], which starts where the floor reaches the price."""
        reaches_price = np.vectorize(self.floor.start, [float])(price / self.bounds.low)
        start = np.minimum(reaches_price, 1 - self.alpha)
        return Window(start, start + self.alpha) if start.ndim else Window.of(self.alpha, float(start))

    def finite_weight_ratio(self, max_weight: float) -> float:
        """The proven ratio when no item that fits weighs more than `max_weight` of the capacity."""
        return self.floor.ratio_at(checks.fraction("max_weight", max_weight), self.highest_price / self.bounds.low)
