"""What a source is, and how its episodes follow one another."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Floats
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import Instance
from okp_gym.problem.shapes import Shape

_LENGTH_DRAWS = 32
_LENGTH_ITEMS = 100_000
_USUAL_BLOCK_LENGTH = 50


class Source(Protocol):
    """Anything with density bounds that can draw an episode, using no randomness but `rng`.

    A source whose episodes depend on one another also has `stream(rng)`, an iterator over them that can
    be pickled, and may state its `block_length`. A source of independent items may have `item_law()`, which the Bellman
    policy needs. One that knows its largest weight, as a share of the capacity, may state it as `max_weight`. One whose
    jobs leave says so with `departures = True`. One of bookings may name its `resources`, and state its `limits` for a
    shield.
    """

    @property
    def bounds(self) -> tuple[float, float]: ...

    def sample(self, rng: np.random.Generator) -> Instance: ...


class ItemLaw(NamedTuple):
    """Episodes of `items` independent items in a knapsack of capacity 1, which holds `units` steps of `step`.

    An item's size in steps is equally likely to be any of `sizes`, and independently its density is equally
    likely to be any of `densities`.
    """

    items: int
    units: int
    step: float
    sizes: tuple[int, ...]
    densities: Floats


def bounds_of(source: Source) -> Bounds:
    if not (hasattr(source, "bounds") and hasattr(source, "sample")):
        raise TypeError(
            f"a source has .bounds and .sample(rng), and {type(source).__name__} does not. "
            "Read a file with okp_gym.load_traces(path), or wrap instances in okp_gym.Traces([...])."
        )
    return Bounds.of(source.bounds)


def clips(source: Source) -> bool:
    """Whether items outside the bounds are clipped, where they would otherwise be an error."""
    return bool(getattr(source, "clip", False))


def has_departures(source: Source) -> bool:
    return bool(getattr(source, "departures", False))


def stated_shape(source: Source) -> Shape | None:
    shape = getattr(source, "shape", None)
    return shape if isinstance(shape, Shape) else None


def shape_of(source: Source) -> Shape:
    """Return the shape that a source states, or else that of a draw."""
    return stated_shape(source) or Shape.of(next(episodes_of(source, np.random.default_rng(0))))


def resource_names(source: Source, count: int) -> tuple[str, ...]:
    names = getattr(source, "resources", ())
    if isinstance(names, Sequence) and len(names) == count:
        return tuple(map(str, names))
    return tuple(f"resource {number}" for number in range(1, count + 1))


def expected_length(source: Source) -> int:
    """The mean number of items in recorded episodes, or in a few draws."""
    if isinstance(source, Sequence):
        episodes = list(source)
    else:
        episodes = draws(source, np.random.default_rng(0), _LENGTH_DRAWS, _LENGTH_ITEMS)
    return round(sum(map(len, episodes)) / len(episodes))


def notes_of(source: Source) -> tuple[str, ...]:
    """What a reader of results should know about the data."""
    return tuple(getattr(source, "notes", ()))


def max_weight_of(source: Source) -> float | None:
    return getattr(source, "max_weight", None)


def block_length_of(source: Source) -> int:
    """The fewest consecutive episodes whose mean hardly depends on the next block's. It is 1 for independent ones."""
    usual = _USUAL_BLOCK_LENGTH if hasattr(source, "stream") else 1
    return checks.whole("block_length", getattr(source, "block_length", usual))


def item_law_of(source: Source) -> ItemLaw | None:
    return source.item_law() if hasattr(source, "item_law") else None


def episodes_of(source: Source, rng: np.random.Generator) -> Iterator[Instance]:
    """The endless run of episodes that an environment with this generator meets."""
    return source.stream(rng) if hasattr(source, "stream") else _Independent(source, rng)


def draws(source: Source, rng: np.random.Generator, count: int, most_items: int) -> list[Instance]:
    """Up to `count` episodes; fewer where they are long."""
    episodes = []
    items = 0
    for episode in itertools.islice(episodes_of(source, rng), count):
        episodes.append(episode)
        items += len(episode)
        if items >= most_items and len(episodes) >= 8:
            break
    return episodes


@dataclass
class _Independent(Iterator[Instance]):
    source: Source
    rng: np.random.Generator

    def __next__(self) -> Instance:
        instance = self.source.sample(self.rng)
        if not isinstance(instance, Instance):
            raise TypeError(f"a source's sample() must return an Instance, not {type(instance).__name__}")
        return instance
