"""The price that the shield for jobs and bookings falls back on, as a policy of its own."""

from baselines.wrappers.shielded import ShieldedBookings
from baselines.zcl import ZCL
from okp_gym.guards import Limits
from okp_gym.problem import Bounds, rounded_up


class PrimalDual(ShieldedBookings):
    """Accepts a request exactly when its value exceeds Σ share·∫φ(load), over its resources and its stay.

    φ is exponential in the load, as in Sun et al. (arXiv:2209.11934). It has the guarantee of the shield for jobs and
    bookings, and like that it plays only in `evaluate` and `Admission`.

    Args:
        bounds: The lowest and the highest density, L and U.
        limits: What requests keep to, stated or `Limits.of` a source.
        ratio: The limit on OPT/ALG to keep; by default the least that the proof gives.

    Raises:
        ValueError: One request can take a whole resource, or no price keeps this ratio.

    >>> from okp_gym import Limits
    >>> round(PrimalDual((1, 10), Limits(0.05, 5000, grid=1)).competitive_ratio, 1)
    16.8
    """

    about = "accepts what is worth more than its room, at a price that is exponential in the load over its stay"

    def __init__(self, bounds: tuple[float, float], limits: Limits, ratio: float | None = None) -> None:
        # The advice is never heard. Being a curve, it lets the whole be played in compiled code.
        super().__init__(ZCL(Bounds.of(bounds)), bounds, ratio, limits=limits)
        terms = self.booking_terms
        self.booking_terms = terms._replace(tariff=terms.tariff._replace(advised=False))

    def __repr__(self) -> str:
        return f"PrimalDual({self.bounds}, {self.booking_terms.limits}, {rounded_up(self.competitive_ratio, '.4g')})"
