"""The episodes of a vector environment of version 0.2 or 0.3 on `Drifting`, `CloudJobs` or `NonDecreasing`.

Each of these had a compiled loader, which drew ahead. From its attributes, the functions here find the episode that a
row is playing, and those that follow.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pkgutil import resolve_name
from typing import Any

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.kernels.sampling.draws import Law, power_law_items

Episode = Any  # An `Instance`, whose module imports this package.


@dataclass
class _DrawnAhead(Iterator[Episode]):
    """The episodes that `build` makes of what had been drawn, and then the `later` ones."""

    drawn: list[Any]
    build: Callable[[Any], Episode]
    later: Iterator[Episode]

    def __next__(self) -> Episode:
        return self.build(self.drawn.pop(0)) if self.drawn else next(self.later)


def episodes_from(loader: Any, row: int, length: int) -> Iterator[Episode]:
    """Return a row's episodes, beginning with the one that the loader last gave it, which has so many items."""
    source = loader._source
    independent = partial(resolve_name("okp_gym.sources.protocol:episodes_of"), source)
    if type(source).__name__ == "CloudJobs":
        cloud = loader.clouds[row]
        beginning, following = (independent(_generator(cloud[at], cloud["increment"])) for at in ("first", "next"))
        return _DrawnAhead([beginning], next, following)

    ring = loader._ring[row]
    unspent = ring[loader._spent[row] % len(ring) :].tolist()
    rng = loader._rngs[row]
    if type(source).__name__ == "NonDecreasing":
        return _DrawnAhead([length, *unspent], partial(_beginning, loader.values, loader.weights), independent(rng))
    later = resolve_name("okp_gym.sources.drifting:_Drift")(source, rng, loader._hidden[row])
    return _DrawnAhead([loader.drifts[row].tolist(), *unspent], partial(_drifting, loader.law), later)


def _generator(state: np.ndarray, increment: np.ndarray) -> np.random.Generator:
    """Return numpy's generator at a place in its stream. Both numbers are given as a high and a low word."""
    joined = [int(high) << 64 | int(low) for high, low in (state, increment)]
    bits = np.random.PCG64()
    bits.state = {**bits.state, "state": {"state": joined[0], "inc": joined[1]}}
    return np.random.Generator(bits)


def _beginning(values: Floats, weights: Floats, length: int) -> Episode:
    return resolve_name("okp_gym:Instance")(values[:length], weights[:length])


def _drifting(law: Law, drawn: tuple[Any, ...]) -> Episode:
    key, length, power, growth, context = drawn
    low, high, _, _, weight_steps = law
    values, weights = power_law_items(key, length, (low, high, power, growth, weight_steps))
    return resolve_name("okp_gym:Instance")(values, weights, context=np.array(context))
