"""The evolution strategy that tunes and searches price rules."""

from collections.abc import Callable

import numpy as np

from okp_gym.arrays import Floats

Cost = Callable[[Floats], float]


def evolved(
    start: Floats,
    moves: Floats,
    cost_in: Callable[[int], Cost],
    generations: int,
    rng: np.random.Generator,
    population: int = 14,
    on_progress: Callable[[float], None] = lambda _: None,
) -> Floats:
    """Weights found by CMA-ES: the mean of its last quarter of steps, which evens out the luck of each generation.

    Each column of `moves` is a usual first step. `cost_in` gives the cost function of each generation.
    """
    from cmaes import CMA

    strategy = CMA(np.zeros(moves.shape[1]), 1.0, seed=int(rng.integers(2**32)), population_size=population)
    means = []
    for generation in range(generations):
        steps = [strategy.ask() for _ in range(population)]
        cost = cost_in(generation)
        strategy.tell([(step, cost(start + moves @ step)) for step in steps])
        means.append(start + moves @ strategy.mean)
        on_progress((generation + 1) / generations)
    return np.mean(means[-(generations // 4) :], axis=0)
