"""Which ratios a shield can keep, and where its window then lies. See docs/shield.md. Prices are in units of L."""

import math
from dataclasses import dataclass

from okp_gym.kernels.rules import TIE
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.worst_case import grown, least_that, nearly_full_ratio, optimal_ratio, pareto_ratio

JUST_ABOVE_LOW = 1 + 2 * TIE
_NO_KNEE = -1.0


def at_low(price: float) -> bool:
    return price <= 1 + TIE


@dataclass(frozen=True)
class SmallItemFloor:
    """The floor that keeps `ratio` as the weights tend to zero."""

    bounds: Bounds
    alpha: float
    ratio: float

    @property
    def rate(self) -> float:
        """k: how fast the floor's logarithm may rise."""
        return self.ratio

    @property
    def brim(self) -> float:
        """The utilization from which items may not fit, and by which the floor must reach U."""
        return 1.0

    def knee(self, price: float) -> float:
        """The utilization up to which the floor is the straight line cLz."""
        return _NO_KNEE

    def start(self, price: float) -> float:
        """Where the window begins: where the floor reaches the price."""
        return 0.0 if at_low(price) else (1 + math.log(price)) / self.ratio

    @property
    def highest_price(self) -> float:
        """The highest price whose window this ratio serves, if it serves any above L."""
        return grown(1.0, self.ratio * (1 - self.alpha) - 1)

    def least_ratio(self, lowest: float, highest: float) -> float:
        """The least c for every price between the two: c(1 - α) + ln(1 + cα) >= ln(U/L) + 1 and a + α <= 1."""
        if at_low(highest):
            return pareto_ratio(self.bounds, self.alpha)
        from scipy.optimize import brentq

        alpha, free = self.alpha, optimal_ratio(self.bounds)
        reaches_top = brentq(
            lambda c: c * (1 - alpha) + math.log1p(c * alpha) - free, free / 2, 2 * free / (1 - alpha), xtol=1e-14
        )
        return float(max(reaches_top, (1 + math.log(highest)) / (1 - alpha)))

    def ratio_at(self, max_weight: float, highest: float) -> float:
        """The proven ratio for weights up to `max_weight`, with window prices up to `highest`."""
        c, epsilon = self.ratio, max_weight
        lag = 1 - math.log1p(c * epsilon) / (c * epsilon) if epsilon else 0.0
        with_room = c if at_low(highest) else grown(c, lag * (math.log(highest) + c * epsilon))
        out_of_room = nearly_full_ratio(self.bounds, epsilon)
        if epsilon <= 1 - 1 / c:
            forced = min(1 - 1 / c, 1 - self.alpha + 2 * epsilon)
            out_of_room = min(out_of_room, grown(c, c * epsilon + lag * c * forced))
        return max(with_room, out_of_room)


@dataclass(frozen=True)
class ExactFloor:
    """The floor that keeps `ratio` for weights up to `max_weight`, with the members of `SmallItemFloor`.

    It is curved where that serves. For large weights the straight line throughout serves a smaller ratio.
    """

    bounds: Bounds
    alpha: float
    ratio: float
    max_weight: float

    @property
    def rate(self) -> float:
        return math.log1p(self.ratio * self.max_weight) / self.max_weight

    @property
    def brim(self) -> float:
        return 1 - self.max_weight

    def knee(self, price: float) -> float:
        if self._goes_straight(price):
            return math.inf
        return self.alpha if self.alpha and at_low(price) else _NO_KNEE

    def start(self, price: float) -> float:
        if at_low(price):
            return 0.0
        return price / self.ratio if self._goes_straight(price) else 1 / self.ratio + math.log(price) / self.rate

    @property
    def highest_price(self) -> float:
        curved = grown(1.0, self.rate * (min(1 - self.alpha, self.brim) - 1 / self.ratio))
        straight = self.ratio * (1 - self.alpha)
        return max(curved * self._curve_serves(JUST_ABOVE_LOW), straight * self._line_serves(JUST_ABOVE_LOW), 1.0)

    def least_ratio(self, lowest: float, highest: float) -> float:
        def curve_serves(ratio: float) -> bool:
            return all(
                map(ExactFloor(self.bounds, self.alpha, ratio, self.max_weight)._curve_serves, (lowest, highest))
            )

        straight = max(self.bounds.spread / self.brim, 1.0 if at_low(highest) else highest / (1 - self.alpha))
        return least_that(curve_serves, 1.0, straight)

    def ratio_at(self, max_weight: float, highest: float) -> float:
        return self.ratio if max_weight <= self.max_weight * (1 + TIE) else math.inf

    def _goes_straight(self, price: float) -> bool:
        return self._line_serves(price) and not self._curve_serves(price)

    def _line_serves(self, price: float) -> bool:
        c = self.ratio * (1 + 4 * TIE)
        return c * self.brim >= self.bounds.spread and (at_low(price) or price <= c * (1 - self.alpha))

    def _curve_serves(self, price: float) -> bool:
        """Whether the floor reaches U by the brim, with the window inside the knapsack."""
        c, k, alpha, brim, climb = self.ratio, self.rate, self.alpha, self.brim, math.log(self.bounds.spread)
        if at_low(price):
            knee = max(min(alpha, brim), 1 / c)
            return k * (brim - 1 / c) >= climb and math.log(c * knee) + k * (brim - knee) >= climb
        a = 1 / c + math.log(price) / k
        if a > min(1 - alpha, brim):
            return False
        return math.log(price) + math.log1p(k * min(alpha, brim - a)) + k * max(brim - a - alpha, 0) >= climb
