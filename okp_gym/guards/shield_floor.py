"""Which ratios a shield can keep, and where its window then lies. Prices are in units of L."""

import math
from dataclasses import dataclass, replace

from okp_gym.kernels.rules import TIE
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.worst_case import grown, least_that, nearly_full_ratio, optimal_ratio, pareto_ratio

JUST_ABOVE_LOW = 1 + 2 * TIE
_NEVER_LINEAR = -1.0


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
    def saturation(self) -> float:
        """The utilization from which items may not fit, and by which the floor must reach U."""
        return 1.0

    def linear_end(self, price: float) -> float:
        """The utilization up to which the floor is the straight line cLz."""
        return _NEVER_LINEAR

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

        alpha = self.alpha
        optimal = optimal_ratio(self.bounds)
        reaches_top = brentq(
            lambda c: c * (1 - alpha) + math.log1p(c * alpha) - optimal,
            optimal / 2,
            2 * optimal / (1 - alpha),
            xtol=1e-14,
        )
        return float(max(reaches_top, (1 + math.log(highest)) / (1 - alpha)))

    def ratio_at(self, max_weight: float, highest: float) -> float:
        """The proven ratio for weights up to `max_weight`, with window prices up to `highest`."""
        c = self.ratio
        epsilon = max_weight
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
    def saturation(self) -> float:
        return 1 - self.max_weight

    def linear_end(self, price: float) -> float:
        if self._goes_straight(price):
            return math.inf
        return self.alpha if self.alpha and at_low(price) else _NEVER_LINEAR

    def start(self, price: float) -> float:
        if at_low(price):
            return 0.0
        if self._goes_straight(price):
            return price / self.ratio
        return 1 / self.ratio + math.log(price) / self.rate

    @property
    def highest_price(self) -> float:
        highest = 1.0
        if self._curve_serves(JUST_ABOVE_LOW):
            latest_start = min(1 - self.alpha, self.saturation)
            highest = max(highest, grown(1.0, self.rate * (latest_start - 1 / self.ratio)))
        if self._line_serves(JUST_ABOVE_LOW):
            highest = max(highest, self.ratio * (1 - self.alpha))
        return highest

    def least_ratio(self, lowest: float, highest: float) -> float:
        def curve_serves(ratio: float) -> bool:
            floor = replace(self, ratio=ratio)
            return floor._curve_serves(lowest) and floor._curve_serves(highest)

        straight = max(self.bounds.spread / self.saturation, 1.0 if at_low(highest) else highest / (1 - self.alpha))
        return least_that(curve_serves, 1.0, straight)

    def ratio_at(self, max_weight: float, highest: float) -> float:
        return self.ratio if max_weight <= self.max_weight * (1 + TIE) else math.inf

    def _goes_straight(self, price: float) -> bool:
        return self._line_serves(price) and not self._curve_serves(price)

    def _line_serves(self, price: float) -> bool:
        c = self.ratio * (1 + 4 * TIE)
        return c * self.saturation >= self.bounds.spread and (at_low(price) or price <= c * (1 - self.alpha))

    def _curve_serves(self, price: float) -> bool:
        """Whether the floor reaches U by the saturation point, with the window inside the knapsack."""
        c = self.ratio
        k = self.rate
        alpha = self.alpha
        saturation = self.saturation
        span = math.log(self.bounds.spread)
        if at_low(price):
            linear_end = max(min(alpha, saturation), 1 / c)
            rise_without_window = k * (saturation - 1 / c)
            rise_with_window = math.log(c * linear_end) + k * (saturation - linear_end)
            return rise_without_window >= span and rise_with_window >= span
        start = 1 / c + math.log(price) / k
        if start > min(1 - alpha, saturation):
            return False
        rise_in_window = math.log1p(k * min(alpha, saturation - start))
        rise_after_window = k * max(saturation - start - alpha, 0)
        return math.log(price) + rise_in_window + rise_after_window >= span
