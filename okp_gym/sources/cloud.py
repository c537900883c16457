"""Generated jobs in the image of the cloud traces."""

from dataclasses import dataclass

import numpy as np

from okp_gym import checks
from okp_gym.kernels.draws import Law, draw_key, power_law_items, power_law_quantiles
from okp_gym.kernels.generators import CLOUD_SIZES, CLOUD_UNITS
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import Instance
from okp_gym.sources.power_law import power_law
from okp_gym.sources.protocol import ItemLaw

_DURATION_EXPONENT = 1.65  # Brings the mean density of both published sets of traces within 10%.


@dataclass(frozen=True)
class CloudJobs:
    """Independent jobs of weight 0.01, 0.03 or 0.05, with density duration × uniform(1, theta).

    Durations follow a power law. The defaults resemble the authors' traces for θ = 10, and
    `theta=50, durations=(10, 1000)` those for θ = 50.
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
        return Bounds(self.durations[0], self.durations[1] * self.theta)

    @property
    def max_weight(self) -> float:
        return max(CLOUD_SIZES) / CLOUD_UNITS

    def sample(self, rng: np.random.Generator) -> Instance:
        durations = np.divide(*power_law_items(draw_key(rng), self.items, duration_law(self)))
        weights = rng.choice(CLOUD_SIZES, self.items) / CLOUD_UNITS
        return Instance(durations * rng.uniform(1, self.theta, self.items) * weights, weights)

    def item_law(self) -> ItemLaw:
        factors = 1 + (self.theta - 1) * (np.arange(200) + 0.5) / 200
        densities = np.outer(power_law_quantiles(2000, duration_law(self)), factors).ravel()
        return ItemLaw(self.items, CLOUD_UNITS, 1 / CLOUD_UNITS, CLOUD_SIZES, densities)


def duration_law(source: CloudJobs) -> Law:
    return power_law(source.durations, _DURATION_EXPONENT)
