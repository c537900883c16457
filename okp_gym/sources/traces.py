"""Recorded episodes."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, overload

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Ints
from okp_gym.kernels.sampling.draws import draw_key, trace_index
from okp_gym.problem.batch import Batch
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import Instance, all_have_clocks, departs, not_for_jobs
from okp_gym.problem.ranges import breaks_bounds, heaviest, infer_bounds
from okp_gym.problem.shapes import Shape
from okp_gym.problem.variants import items_digest, original, shuffled
from okp_gym.sources.airline import Airline
from okp_gym.sources.traces_file import save_traces
from okp_gym.storage import StrPath


class Traces(Sequence[Instance]):
    """Recorded episodes, to be used as a source. A slice of them keeps the same bounds.

    Args:
        instances: The episodes.
        bounds: The lowest and the highest density, (L, U). By default, the tightest around the items that fit.
        replay: Whether an environment takes the traces in order, from the first after each seeded reset. Otherwise it
            draws one at random for each episode. With it, copies of an environment all play the same episodes at once.
        shuffle: Whether each episode's items get a new order.
        clip: Whether an item outside the bounds is allowed, which voids the guarantees.
        notes: What a reader of the results should know about this data.
        time_unit: For jobs that leave, the seconds in one unit of their times, if that is known. Reports then show
            prices by the hour or the day too.
        resources: The names of several resources, for reports.
        block_length: For episodes that depend on those before them, the number after which that has faded. Intervals
            then count blocks of at least so many, and not single episodes.

    Raises:
        TypeError: If something in `instances` is not an `Instance`.
        ValueError: If there is no instance, they differ in their resources or their kinds of time, jobs are to be
            shuffled, the bounds are not valid or cannot be inferred, or an item lies outside them without `clip`.
    """

    time_unit: float | None = None  # For traces that were pickled without one.
    resources: tuple[str, ...] = ()
    block_length = 1

    def __init__(
        self,
        instances: Iterable[Instance],
        bounds: tuple[float, float] | None = None,
        *,
        replay: bool = False,
        shuffle: bool = False,
        clip: bool = False,
        notes: Iterable[str] = (),
        time_unit: float | None = None,
        resources: Iterable[str] = (),
        block_length: int = 1,
    ) -> None:
        self._instances = (instances,) if isinstance(instances, Instance) else tuple(instances)
        if not self._instances:
            raise ValueError("Traces needs at least one instance, and the selection is empty")
        for instance in self._instances:
            if not isinstance(instance, Instance):
                raise TypeError(f"Traces holds Instance objects, not {type(instance).__name__}")
        if Shape.shared_by(self._instances).departures and shuffle:
            raise not_for_jobs("shuffling")
        all_have_clocks(self._instances)  # Refuses a mixture.
        self._bounds = infer_bounds(self._instances) if bounds is None else Bounds.of(bounds)
        self.replay = replay
        self.shuffle = shuffle
        self.clip = clip
        self.notes = tuple(notes)
        self.time_unit = None if time_unit is None else checks.positive("time_unit", time_unit)
        self.resources = tuple(map(str, resources))
        self.block_length = checks.whole("block_length", block_length)
        if self.resources and len(self.resources) != self.shape.resources:
            raise ValueError(f"there are {self.shape.resources} resource(s), but {len(self.resources)} names for them")
        if bounds is None:
            self.notes += (
                f"The bounds {self.bounds} were inferred from the data, which an online policy could not do.",
            )
        else:
            for instance in self._instances:
                breaks_bounds(instance, self.bounds, clip)

    @property
    def bounds(self) -> Bounds:
        """The lowest and the highest density, L and U."""
        return self._bounds

    @property
    def departures(self) -> bool:
        """Whether the items are jobs that leave."""
        return departs(self._instances[0])

    @property
    def shape(self) -> Shape:
        """The number of `resources`, whether there are `departures`, and whether stays are booked `ahead`."""
        return Shape.of(self._instances[0])

    @cached_property
    def max_weight(self) -> float:
        """The largest share of the capacity that an item takes, among those that fit."""
        return max(map(heaviest, self._instances))

    def sample(self, rng: np.random.Generator) -> Instance:
        """Draw one trace at random, whatever `replay` says.

        Args:
            rng: The only source of randomness.

        Returns:
            The trace, in a new order with `shuffle`.
        """
        return next(Picks(self, rng, in_order=False))

    def stream(self, rng: np.random.Generator) -> "Picks":
        """The episodes that an environment meets: in order with `replay`, and otherwise at random.

        Args:
            rng: The only source of randomness.

        Returns:
            An endless iterator, which can be pickled.
        """
        return Picks(self, rng, in_order=self.replay)

    def save(self, path: StrPath) -> None:
        """Write one CSV file, from which `load_traces` takes the episodes, their bounds and their block length.

        Args:
            path: The file to write.

        Raises:
            ValueError: If the traces' contexts differ in length.
            OSError: If the file cannot be written.
        """
        save_traces(self, self.bounds, self.time_unit, self.resources, self.block_length, path)

    @cached_property
    def _batch(self) -> Batch:
        return Batch(self._instances, self.bounds, self.clip)

    @cached_property
    def _places(self) -> dict[int, int]:
        """The first place of each trace, and of what it is a shuffle of, by identity."""
        last_first = list(enumerate(self._instances))[::-1]
        return {id(original(one)): place for place, one in last_first} | {id(one): place for place, one in last_first}

    @cached_property
    def _distinct(self) -> Ints:
        # The sum of the values' bits ignores their order, and spares most traces the slower digest.
        sums = [int(trace.values.view(np.int64).sum()) for trace in self]
        counts = Counter(sums)
        keys = [items_digest(trace) if counts[total] > 1 else total for trace, total in zip(self, sums, strict=True)]
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        return np.array([numbers[key] for key in keys])

    def __len__(self) -> int:
        return len(self._instances)

    @overload
    def __getitem__(self, index: int) -> Instance: ...
    @overload
    def __getitem__(self, index: slice) -> "Traces": ...
    def __getitem__(self, index: int | slice) -> "Instance | Traces":
        if not isinstance(index, slice):
            return self._instances[index]
        chosen = self._instances[index]
        return Traces(
            chosen,
            self.bounds,
            replay=self.replay,
            shuffle=self.shuffle,
            clip=self.clip,
            notes=self.notes,
            time_unit=self.time_unit,
            resources=self.resources,
            block_length=self.block_length,
        )

    def __repr__(self) -> str:
        return f"Traces({len(self)} instances, bounds={self.bounds})"

    def __deepcopy__(self, memo: dict[int, Any]) -> "Traces":
        return self  # Gymnasium deep-copies an environment's arguments; the data must stay shared.

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_batch", "_places")}


def has_clock(source: object) -> bool:
    """Whether a source is known, without drawing from it, to state its items' progress."""
    return isinstance(source, Airline) or (isinstance(source, Traces) and source[0].progress is not None)


def episodes_before(episode: Instance, traces: Traces, most: int) -> tuple[Instance, ...] | None:
    """Return the last few traces before an episode, which may be a copy or a shuffle. None if it is not among them."""
    place = traces._places.get(id(episode), traces._places.get(id(original(episode))))
    if place is None:
        place = next((place for place, trace in enumerate(traces) if trace == original(episode)), None)
    return None if place is None else traces._instances[max(place - most, 0) : place]


def distinct_numbers(traces: Traces) -> Ints:
    """Number the traces from 0. One with the items of an earlier one, in whatever order, gets that one's number."""
    return traces._distinct


def warn_of_lockstep(sources: Sequence[object]) -> None:
    """Warn if the sources of environments that are stepped side by side replay the same episodes."""
    replayed = [source for source in sources if isinstance(source, Traces) and source.replay and len(source) > 1]
    if any(source[0] == replayed[0][0] for source in replayed[1:]):
        warnings.warn(
            "with replay=True, these environments all play the same episodes at the same time. Leave it out to have "
            "each draw its own.",
            stacklevel=3,
        )


def batch_of(traces: Traces) -> Batch:
    """All the traces end to end, built once and shared by every environment and evaluation."""
    return traces._batch


@dataclass
class Picks(Iterator[Instance]):
    """The run of episodes from some traces. Each takes two keys: one picks the trace, and one its order."""

    traces: Traces
    rng: np.random.Generator
    in_order: bool
    count: int = 0

    def __next__(self) -> Instance:
        choice = draw_key(self.rng)
        order = draw_key(self.rng)
        trace = self.traces[trace_index(choice, self.count, len(self.traces), self.in_order)]
        self.count += 1
        return shuffled(trace, order) if self.traces.shuffle else trace
