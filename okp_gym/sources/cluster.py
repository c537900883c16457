"""Generated jobs that leave, in the image of the cloud traces."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from okp_gym import checks
from okp_gym.kernels.sampling.cluster_jobs import QUANTILES, JobLaw, drawn_jobs
from okp_gym.kernels.sampling.draws import draw_key, power_law_quantiles
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import Instance
from okp_gym.problem.shapes import Shape
from okp_gym.sources.cloud import CLOUD_SIZES, CLOUD_UNITS, CloudJobs, duration_law


@dataclass(frozen=True)
class ClusterJobs:
    """The jobs of `CloudJobs`, arriving at random times and leaving again.

    Args:
        items: The number of jobs in an episode.
        theta: θ, the highest density. A density is uniform from 1 to θ.
        durations: The shortest and the longest duration. Between them, durations follow a power law.
        load: The room that the jobs would take on average if all were accepted, in capacities.

    Raises:
        ValueError: If `load` is not positive, or `CloudJobs` would refuse the other arguments.
    """

    items: int = 4000
    theta: float = 10.0
    durations: tuple[float, float] = (10, 500)
    load: float = 3.0

    departures = True
    shape = Shape(departures=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "durations", CloudJobs(self.items, self.theta, self.durations).durations)
        checks.positive("load", self.load)

    @property
    def bounds(self) -> Bounds:
        """The lowest and the highest density, L and U."""
        return Bounds(1.0, float(self.theta))

    @property
    def max_weight(self) -> float:
        """The largest share of the capacity that an item takes."""
        return max(CLOUD_SIZES) / CLOUD_UNITS

    def sample(self, rng: np.random.Generator) -> Instance:
        """Draw one episode.

        Args:
            rng: The only source of randomness.

        Returns:
            Its jobs, with arrivals and durations, in a knapsack of capacity 1.
        """
        return drawn_episode(self, draw_key(rng))


@cache
def job_law(source: ClusterJobs) -> JobLaw:
    durations = power_law_quantiles(QUANTILES, duration_law(CloudJobs(durations=source.durations)))
    weights = np.resize(CLOUD_SIZES, QUANTILES) / CLOUD_UNITS
    gaps = -np.log((np.arange(QUANTILES) + 0.5) / QUANTILES)
    gaps *= durations.mean() * weights.mean() / source.load / gaps.mean()
    return np.array([gaps, durations, weights]), float(source.theta)


def drawn_episode(source: ClusterJobs, key: int) -> Instance:
    values, weights, arrivals, durations = drawn_jobs(key, source.items, job_law(source))
    return Instance(values, weights, arrivals=arrivals, durations=durations)
