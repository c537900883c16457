"""Demand that changes from one episode to the next."""

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Floats
from okp_gym.kernels.sampling.draws import draw_key, power_law_items
from okp_gym.problem.instance import Instance
from okp_gym.sources.power_law import PowerLaw, power_law


@dataclass(frozen=True)
class Drifting:
    """Power-law episodes whose load and tail wander, so that prediction has something to find.

    Two hidden standard normals a and b move from episode to episode. An episode has items·exp(0.6a) items and
    exponent 2 + 0.3b. Its context is (a, b) plus normal noise.

    Args:
        items: The median number of items in an episode.
        bounds: The lowest and the highest density, (L, U).
        persistence: The correlation of a, and of b, between one episode and the next, from 0 to 1.
        noise: The standard deviation of the noise in the context.
        max_weight: The largest weight, as in `PowerLaw`.

    Raises:
        ValueError: If `persistence` is outside [0, 1], `noise` is negative, or `PowerLaw` would refuse the other
            arguments.
    """

    items: int = 500
    bounds: tuple[float, float] = (1, 500)
    persistence: float = 0.9
    noise: float = 0.5
    max_weight: float = 0.05

    def __post_init__(self) -> None:
        object.__setattr__(self, "bounds", PowerLaw(self.items, self.bounds, max_weight=self.max_weight).bounds)
        checks.fraction("persistence", self.persistence)
        checks.non_negative("noise", self.noise)

    @property
    def block_length(self) -> int:
        """The episodes over which the hidden numbers lose all but 1% of their correlation. Intervals count blocks."""
        if self.persistence == 1:
            return sys.maxsize
        return round(5 / (1 - self.persistence)) if self.persistence else 1

    def sample(self, rng: np.random.Generator) -> Instance:
        """Draw one episode, unrelated to any other.

        Args:
            rng: The only source of randomness.

        Returns:
            Its items and its context, in a knapsack of capacity 1.
        """
        return next(self.stream(rng))

    def stream(self, rng: np.random.Generator) -> Iterator[Instance]:
        """Draw episodes that follow one another.

        Args:
            rng: The only source of randomness.

        Returns:
            An endless iterator, which can be pickled.
        """
        return _Drift(self, rng, rng.standard_normal(2))


@dataclass
class _Drift(Iterator[Instance]):
    source: Drifting
    rng: np.random.Generator
    hidden: Floats

    def __next__(self) -> Instance:
        source = self.source
        shocks = math.sqrt(1 - source.persistence**2) * self.rng.standard_normal(2)
        self.hidden = source.persistence * self.hidden + shocks
        context = self.hidden + source.noise * self.rng.standard_normal(2)
        load, tail = self.hidden.tolist()
        items = max(round(source.items * math.exp(0.6 * load)), 1)
        law = power_law(source.bounds, 2 + 0.3 * tail, source.max_weight)
        values, weights = power_law_items(draw_key(self.rng), items, law)
        return Instance(values, weights, context=context)
