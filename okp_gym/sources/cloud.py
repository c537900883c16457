"""Generated jobs in the image of the cloud traces."""

from dataclasses import dataclass

import numpy as np

from okp_gym import checks
from okp_gym.kernels.sampling.draws import Law, draw_key, power_law_items, power_law_quantiles
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import Instance
from okp_gym.sources.power_law import power_law
from okp_gym.sources.protocol import ItemLaw

CLOUD_UNITS = 100
CLOUD_SIZES = (1, 3, 5)
_DURATION_EXPONENT = 1.65  # Brings the mean density of both published sets of traces within 10%.


@dataclass(frozen=True)
class CloudJobs:
    """Independent jobs of weight 0.01, 0.03 or 0.05, with density duration × uniform(1, theta).

    The defaults resemble the authors' traces for θ = 10, and `theta=50, durations=(10, 1000)` those for θ = 50.
    A job that is packed stays; those of `ClusterJobs` leave.

    Args:
        items: The number of jobs in an episode.
        theta: θ, the most that a job pays for a unit of room and time. The least is 1.
        durations: The shortest and the longest duration. Between them, durations follow a power law.

    Raises:
        ValueError: If `items` is not a positive whole number, `theta` is below 1, or `durations` is not a pair of
            positive numbers in rising order.
    """

    items: int = 5000
    theta: float = 10.0
    durations: tuple[float, float] = (10, 500)

    def __post_init__(self) -> None:
        checks.whole("items", self.items)
        object.__setattr__(self, "durations", Bounds.of(self.durations))
        if checks.positive("theta", self.theta) < 1:
            raise ValueError(f"theta must be at least 1, not {self.theta}")

    @property
    def bounds(self) -> Bounds:
        """The lowest and the highest density, L and U."""
        shortest, longest = self.durations
        return Bounds(shortest, longest * self.theta)

    @property
    def max_weight(self) -> float:
        """The largest share of the capacity that an item takes."""
        return max(CLOUD_SIZES) / CLOUD_UNITS

    def sample(self, rng: np.random.Generator) -> Instance:
        """Draw one episode.

        Args:
            rng: The only source of randomness.

        Returns:
            Its items, in a knapsack of capacity 1.
        """
        # The durations are the densities of power-law items.
        drawn_values, drawn_weights = power_law_items(draw_key(rng), self.items, duration_law(self))
        durations = drawn_values / drawn_weights
        weights = rng.choice(CLOUD_SIZES, self.items) / CLOUD_UNITS
        factors = rng.uniform(1, self.theta, self.items)
        return Instance(durations * factors * weights, weights)

    def item_law(self) -> ItemLaw:
        """The distribution of an item, which the Bellman policy needs.

        Returns:
            The number of items, their possible sizes, and 400,000 equally likely densities.
        """
        factors = 1 + (self.theta - 1) * (np.arange(200) + 0.5) / 200
        densities = np.outer(power_law_quantiles(2000, duration_law(self)), factors).ravel()
        return ItemLaw(self.items, CLOUD_UNITS, 1 / CLOUD_UNITS, CLOUD_SIZES, densities)


def duration_law(source: CloudJobs) -> Law:
    return power_law(source.durations, _DURATION_EXPONENT)
