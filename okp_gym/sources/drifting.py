"""Demand that changes from one episode to the next."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Floats
from okp_gym.kernels.draws import draw_key, power_law_items
from okp_gym.kernels.generators import drift
from okp_gym.problem.instance import Instance
from okp_gym.sources.power_law import PowerLaw, power_law


@dataclass(frozen=True)
class Drifting:
    """Power-law episodes whose load and tail wander, so that prediction has something to find.

    Two hidden standard normals a and b keep a correlation of `persistence` from episode to episode. An
    episode has items·exp(0.6a) items and exponent 2 + 0.3b. Its context is (a, b) plus normal noise with
    standard deviation `noise`.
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

    def sample(self, rng: np.random.Generator) -> Instance:
        return next(self.stream(rng))

    def stream(self, rng: np.random.Generator) -> Iterator[Instance]:
        return _Drift(self, rng, rng.standard_normal(2))


@dataclass
class _Drift(Iterator[Instance]):
    source: Drifting
    rng: np.random.Generator
    hidden: Floats

    def __next__(self) -> Instance:
        source, rng = self.source, self.rng
        context = np.empty(2)
        items, exponent = drift(rng, self.hidden, context, drift_settings(source))
        law = power_law(source.bounds, exponent, source.max_weight)
        return Instance(*power_law_items(draw_key(rng), items, law), context=context)


def drift_settings(source: Drifting) -> tuple[int, float, float]:
    return int(source.items), float(source.persistence), float(source.noise)
