"""What a shield promises: its ratio, its window and its bound for finite weights. See docs/shield.md."""

import math

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Floats
from okp_gym.kernels.rules import TIE
from okp_gym.policies.prediction import Briefing, Forecaster, Predictor, checked_prediction
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.window import Window
from okp_gym.problem.worst_case import grown, nearly_full_ratio, optimal_ratio, pareto_ratio


class ShieldTerms:
    """A checked choice of ratio c, window length α and window price p.

    With a predictor for a price, the default c is the least that serves every price in [L, U], and a smaller
    c lowers `highest_price`, at which predictions are capped.
    """

    def __init__(self, bounds: Bounds, ratio: float | None, alpha: float, price: float | Predictor | None) -> None:
        self.bounds, self.alpha = bounds, checks.fraction("alpha", alpha)
        checked = checked_prediction(bounds.low if price is None else price, bounds, "price")
        self.price: float | Predictor = checked if alpha > 0 else bounds.low
        if not callable(self.price):
            least = least_ratio(bounds, alpha, self.price)
        else:
            least = least_ratio(bounds, alpha, bounds.high if ratio is None else bounds.low * (1 + 2 * TIE))
        if ratio is not None and checks.positive("ratio", ratio) < least * (1 - TIE):
            raise ValueError(f"no shield keeps ratio {ratio:g} with this window and price; the least is {least!r}")
        self.ratio = least if ratio is None else max(float(ratio), least)
        if callable(self.price):
            self.highest_price = min(grown(bounds.low, self.ratio * (1 - alpha) - 1), bounds.high)
        else:
            self.highest_price = self.price

    def __deepcopy__(self, memo: dict[int, object]) -> "ShieldTerms":
        return self  # Terms never change, and a predictor may be costly to copy.

    def capped(self, prices: Floats) -> Floats:
        return np.clip(prices, self.bounds.low, self.highest_price)

    def prices(self, briefing: Briefing) -> Floats:
        """The window's price in each episode."""
        return self.capped(Forecaster(self.price).prices(briefing, self.alpha, self.bounds))

    def window(self, price: float | Floats) -> Window:
        """[a, a + α] with a = (1 + ln(p/L))/c, or a = 0 at p = L."""
        above = np.asarray(price) / self.bounds.low
        start = np.minimum(np.where(above > 1 + TIE, (1 + np.log(above)) / self.ratio, 0.0), 1 - self.alpha)
        return Window(start, start + self.alpha) if start.ndim else Window.of(self.alpha, float(start))

    def finite_weight_ratio(self, max_weight: float) -> float:
        """The proven ratio when no item that fits weighs more than `max_weight` of the capacity."""
        c, epsilon = self.ratio, checks.fraction("max_weight", max_weight)
        lag = 1 - math.log1p(c * epsilon) / (c * epsilon) if epsilon else 0.0
        above = self.highest_price / self.bounds.low
        with_room = grown(c, lag * (math.log(above) + c * epsilon)) if above > 1 + TIE else c
        out_of_room = nearly_full_ratio(self.bounds, epsilon)
        if epsilon <= 1 - 1 / c:
            forced = min(1 - 1 / c, 1 - self.alpha + 2 * epsilon)
            out_of_room = min(out_of_room, grown(c, c * epsilon + lag * c * forced))
        return max(with_room, out_of_room)


def least_ratio(bounds: Bounds, alpha: float, price: float) -> float:
    """The least c with c(1 - α) + ln(1 + cα) >= ln(U/L) + 1 and a + α <= 1; at p = L, ECT's β."""
    if alpha == 0 or min(price, bounds.high) <= bounds.low * (1 + TIE):
        return pareto_ratio(bounds, alpha)
    if alpha == 1:
        raise ValueError("with alpha = 1 and a price above L no ratio is bounded: lower alpha, or use the price L")
    from scipy.optimize import brentq

    free = optimal_ratio(bounds)
    reaches_top = brentq(
        lambda c: c * (1 - alpha) + math.log1p(c * alpha) - free, free / 2, 2 * free / (1 - alpha), xtol=1e-14
    )
    return float(max(reaches_top, (1 + math.log(price / bounds.low)) / (1 - alpha)))
