"""The price that the shield for jobs and bookings falls back on, as a policy of its own."""

from baselines.wrappers.shielded import Shielded
from baselines.zcl import ZCL
from okp_gym.guards import BookingShieldRule, Limits, as_limits
from okp_gym.problem import Bounds, rounded_up


class PrimalDual(Shielded):
    """A policy for jobs and bookings that has a guarantee. It accepts what is worth more than its room.

    The price of room is exponential in the load, as in Sun et al. (arXiv:2209.11934), and is summed over the request's
    resources and its stay. It needs each request's times, so it plays in `evaluate`, `audit`, `stress` and `Admission`,
    but not in your own loop.

    Args:
        bounds: The lowest and the highest density, L and U.
        limits: What requests keep to, stated or `Limits.of` a source.
        ratio: The limit on OPT/ALG to keep; by default the least that the proof gives.
        alpha: The length of a fair window. A request is always accepted if the highest load that it meets, plus its
            largest share, is at most this.

    Raises:
        ValueError: One request can take a whole resource, `alpha` leaves no guarantee, or no price keeps this ratio.

    >>> from okp_gym import Limits
    >>> round(PrimalDual((1, 10), Limits(0.05, 5000, grid=1)).competitive_ratio, 1)
    16.8
    """

    about = "accepts what is worth more than its room, at a price that is exponential in the load over its stay"

    def __init__(
        self, bounds: tuple[float, float], limits: Limits, ratio: float | None = None, alpha: float = 0.0
    ) -> None:
        # The advice is never heard. Being a curve, it lets the whole be played in compiled code.
        super().__init__(ZCL(Bounds.of(bounds)), bounds, ratio, alpha, limits=as_limits(limits))
        terms = self._rule.terms
        self._put(self._inner, BookingShieldRule(terms._replace(tariff=terms.tariff._replace(advised=False))))

    def __repr__(self) -> str:
        ratio = rounded_up(self.competitive_ratio, ".4g")
        return f"PrimalDual({self.bounds}, {self._rule.terms.limits}, {ratio}{self._alpha_shown})"
