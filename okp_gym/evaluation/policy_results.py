"""What one policy claims, and what it did."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.problem.window import Window


@dataclass(frozen=True)
class Claims:
    """What a policy says of itself. A window that moves with a prediction is given at its mean position."""

    competitive_ratio: float | None = None
    finite_weight_ratio: float | None = None
    window: Window | None = None
    in_expectation: bool = False
    oracle: bool = False
    about: str = ""


@dataclass(frozen=True, eq=False)
class PolicyResults:
    """One policy's episodes. `acceptance` counts accepted and offered items by density level and utilization."""

    values: Floats
    optimum: Floats
    violations: Ints
    claims: Claims
    acceptance: Floats | None = None

    @cached_property
    def ratios(self) -> Floats:
        """OPT/ALG: infinite where nothing was packed, and 1 where nothing could be."""
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.where(self.optimum > 0, self.optimum / self.values, 1.0)
        # The same items, summed in another order, can differ in the last digits.
        return np.where((ratios < 1) & (ratios > 1 - 1e-10), 1.0, ratios)
