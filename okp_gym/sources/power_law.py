"""The paper's experiment."""

import math
from dataclasses import dataclass

import numpy as np

from okp_gym import checks
from okp_gym.kernels.rules import EDGE
from okp_gym.kernels.sampling.draws import WEIGHT_STEPS, Law, draw_key, power_law_items, power_law_quantiles
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import Instance
from okp_gym.sources.protocol import ItemLaw


@dataclass(frozen=True)
class PowerLaw:
    """The default source. Its items are independent, and high densities are rare, by a power law on [L, U].

    Args:
        items: The number of items in an episode.
        bounds: The lowest and the highest density, (L, U).
        exponent: The higher it is, the rarer are dense items.
        max_weight: The largest weight. Weights are uniform over 50 equal steps up to it, and the capacity is 1.

    Raises:
        ValueError: If `items` is not a positive whole number, the bounds are not valid, `max_weight` is outside
            (0, 1], or the exponent is not finite or too far below zero for the bounds.
    """

    items: int = 500
    bounds: tuple[float, float] = (1, 500)
    exponent: float = 2.0
    max_weight: float = 0.05

    def __post_init__(self) -> None:
        checks.whole("items", self.items)
        checks.fraction("max_weight", checks.positive("max_weight", self.max_weight))
        object.__setattr__(self, "bounds", Bounds.of(self.bounds))
        power_law(self.bounds, self.exponent)  # Checks the exponent.

    def sample(self, rng: np.random.Generator) -> Instance:
        """Draw one episode.

        Args:
            rng: The only source of randomness.

        Returns:
            Its items, in a knapsack of capacity 1.
        """
        return drawn_instance(self, draw_key(rng))

    def item_law(self) -> ItemLaw:
        """The distribution of an item, which the Bellman policy needs.

        Returns:
            The number of items, their possible sizes, and 200,000 equally likely densities.
        """
        law = law_of(self)
        sizes = tuple(range(1, WEIGHT_STEPS + 1))
        _, _, _, _, steps = law
        units = int(steps * (1 + EDGE))
        return ItemLaw(self.items, units, 1 / steps, sizes, power_law_quantiles(200_000, law))


def power_law(bounds: tuple[float, float], exponent: float, max_weight: float = 1.0) -> Law:
    """The constants that kernels draw from."""
    low, high = map(float, bounds)
    power = 1.0 - checks.finite("exponent", exponent)
    if power * math.log(high / low) > 700:
        raise ValueError(f"exponent {exponent} is too far below zero for these bounds")
    growth = math.expm1(power * math.log(high / low))
    steps = WEIGHT_STEPS / max_weight
    return low, high, power, growth, steps


def law_of(source: PowerLaw) -> Law:
    return power_law(source.bounds, source.exponent, source.max_weight)


def drawn_instance(source: PowerLaw, key: int) -> Instance:
    return Instance(*power_law_items(key, source.items, law_of(source)))
