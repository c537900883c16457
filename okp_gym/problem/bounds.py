"""The range [L, U] of value densities, which every algorithm is told in advance."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from okp_gym import checks
from okp_gym.arrays import Numbers
from okp_gym.kernels.rules import TIE, Scale, density_level


class Bounds(NamedTuple):
    """The lowest and the highest density, L and U. Wherever bounds are asked for, a plain pair will do.

    Args:
        low: L, the least value that an item may have for each unit of its weight.
        high: U, the most.
    """

    low: float
    high: float

    @classmethod
    def of(cls, pair: Sequence[float]) -> "Bounds":
        """Check a pair (L, U).

        Args:
            pair: The lowest and the highest density.

        Returns:
            The same two numbers, as floats in a `Bounds`.

        Raises:
            ValueError: Unless they are two numbers with 0 < L <= U and a finite U/L.
        """
        try:
            low, high = pair
        except (TypeError, ValueError):
            raise ValueError(f"bounds must be a pair (L, U), not {pair!r}") from None
        bounds = cls(checks.positive("the lower bound L", low), checks.positive("the upper bound U", high))
        if not 1 <= bounds.spread < math.inf:
            raise ValueError(f"bounds need L <= U with a finite U/L, not {bounds}")
        return bounds

    @property
    def spread(self) -> float:
        """U/L."""
        return self.high / self.low

    def __str__(self) -> str:
        return f"({self.low:.13g}, {self.high:.13g})"  # Enough digits that they are accepted when typed back.


def is_one_density(bounds: Bounds) -> bool:
    """Whether no price can tell items apart, as in a log without values."""
    return bounds.spread <= 1 + TIE


def scale_of(bounds: Bounds) -> Scale:
    """What kernels need to turn densities into levels. Where L = U every level is 0, so any width serves."""
    return bounds.low, bounds.high, math.log(bounds.spread) or 1.0


def level_of(density: float, bounds: Bounds) -> float:
    return density_level(density, scale_of(bounds))


def density_at(level: Numbers, bounds: Bounds) -> Numbers:
    """The inverse of `level_of`, for a number or an array."""
    return bounds.low * bounds.spread**level


def check_built_for(own: Sequence[float] | None, bounds: Bounds, name: str) -> None:
    """Refuse a policy or predictor that states other bounds: it would misread every observation."""
    if own is not None and not all(math.isclose(a, b, rel_tol=TIE) for a, b in zip(own, bounds, strict=True)):
        low, high = map(float, own)
        raise ValueError(
            f"{name} was built for bounds {Bounds(low, high)}, but is used with bounds {bounds}. "
            f"Build it for these, or give the source its bounds (--bounds {low!r} {high!r})."
        )
