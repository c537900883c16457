"""The instances behind the paper's lower bounds."""

import math
from dataclasses import dataclass

import numpy as np

from okp_gym import checks
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import Instance


@dataclass(frozen=True)
class NonDecreasing:
    """The paper's worst cases: batches of items whose density rises, each large enough to fill the knapsack.

    Args:
        bounds: The lowest and the highest density, (L, U).
        steps: Densities climb from L in steps of (U - L)/`steps`.
        batch: The number of items at each density. Each weighs 1/`batch`.
        peak: The density at which every episode stops. Without one, each stops at a step drawn uniformly.

    Raises:
        ValueError: If the bounds are not valid, `steps` or `batch` is not a positive whole number, or `peak` is
            outside the bounds.
    """

    bounds: tuple[float, float] = (1, 500)
    steps: int = 100
    batch: int = 100
    peak: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "bounds", Bounds.of(self.bounds))
        checks.whole("steps", self.steps)
        checks.whole("batch", self.batch)
        if self.peak is not None:
            self._steps_to(self.peak)

    @property
    def max_weight(self) -> float:
        """The largest share of the capacity that an item takes."""
        return 1 / self.batch

    def instance(self, peak: float) -> Instance:
        """The paper's instance I_x.

        Args:
            peak: x, a density.

        Returns:
            The episode that ends with the first batch at least that dense.

        Raises:
            ValueError: If `peak` is outside the bounds.
        """
        return self._climb(self._steps_to(peak))

    def sample(self, rng: np.random.Generator) -> Instance:
        """Draw one episode, which stops at `peak` or else at a random step.

        Args:
            rng: The only source of randomness.

        Returns:
            Its items, in a knapsack of capacity 1.
        """
        if self.peak is not None:
            return self.instance(self.peak)
        return self._climb(int(rng.integers(self.steps + 1)))

    def _steps_to(self, peak: float) -> int:
        low, high = self.bounds
        if not low <= checks.positive("peak", peak) <= high:
            raise ValueError(f"peak must lie within the bounds {self.bounds}, not {peak}")
        return math.ceil((peak - low) / (high - low) * self.steps - 1e-9) if high > low else 0

    def _climb(self, steps: int) -> Instance:
        densities = np.repeat(np.linspace(*self.bounds, self.steps + 1)[: steps + 1], self.batch)
        return Instance(densities / self.batch, np.full(len(densities), 1 / self.batch))
