"""Recorded episodes."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, overload

import numpy as np

from okp_gym.kernels.draws import draw_key, trace_index
from okp_gym.problem.batch import Batch
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import (
    Instance,
    all_depart,
    all_have_clocks,
    breaks_bounds,
    departs,
    heaviest,
    infer_bounds,
    not_for_jobs,
    shuffled,
)
from okp_gym.sources.traces_file import save_traces
from okp_gym.storage import StrPath


class Traces(Sequence[Instance]):
    """A fixed sequence of instances. A slice is a `Traces` with the same bounds.

    An environment draws a trace at random for each episode or, with `replay`, takes them in order, from the
    first after each seeded reset. `shuffle` gives each episode's items a new order. Bounds that are not
    given are the tightest around the items that fit. An item outside given bounds is an error unless `clip`.
    `notes` is what a reader of the results should know about this data.
    """

    def __init__(
        self,
        instances: Iterable[Instance],
        bounds: tuple[float, float] | None = None,
        *,
        replay: bool = False,
        shuffle: bool = False,
        clip: bool = False,
        notes: Iterable[str] = (),
    ) -> None:
        self._instances = (instances,) if isinstance(instances, Instance) else tuple(instances)
        if not self._instances:
            raise ValueError("Traces needs at least one instance, and the selection is empty")
        for instance in self._instances:
            if not isinstance(instance, Instance):
                raise TypeError(f"Traces holds Instance objects, not {type(instance).__name__}")
        if all_depart(self._instances) and shuffle:
            raise not_for_jobs("shuffling")
        all_have_clocks(self._instances)
        self._bounds = infer_bounds(self._instances) if bounds is None else Bounds.of(bounds)
        self.replay, self.shuffle, self.clip, self.notes = replay, shuffle, clip, tuple(notes)
        if bounds is None:
            self.notes += (
                f"The bounds {self.bounds} were inferred from the data, which an online policy could not do.",
            )
        else:
            for instance in self._instances:
                breaks_bounds(instance, self.bounds, clip)

    @property
    def bounds(self) -> Bounds:
        return self._bounds

    @property
    def departures(self) -> bool:
        """Whether the items are jobs that leave."""
        return departs(self._instances[0])

    @cached_property
    def max_weight(self) -> float:
        """The largest share of the capacity that an item takes, among those that fit."""
        return max(map(heaviest, self._instances))

    def sample(self, rng: np.random.Generator) -> Instance:
        return next(Picks(self, rng, in_order=False))

    def stream(self, rng: np.random.Generator) -> "Picks":
        return Picks(self, rng, in_order=self.replay)

    def save(self, path: StrPath) -> None:
        """Write one CSV file, from which `load_traces` takes the items, capacities, context, times and bounds."""
        save_traces(self, self.bounds, path)

    @cached_property
    def _batch(self) -> Batch:
        return Batch(self._instances, self.bounds, self.clip)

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
        return Traces(chosen, self.bounds, replay=self.replay, shuffle=self.shuffle, clip=self.clip, notes=self.notes)

    def __repr__(self) -> str:
        return f"Traces({len(self)} instances, bounds={self.bounds})"

    def __deepcopy__(self, memo: dict[int, Any]) -> "Traces":
        return self  # Gymnasium deep-copies an environment's arguments; the data must stay shared.

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_batch"}


def has_clock(source: object) -> bool:
    """Whether a source is known, without drawing from it, to state its items' progress."""
    return isinstance(source, Traces) and source[0].progress is not None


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
        choice, order = draw_key(self.rng), draw_key(self.rng)
        trace = self.traces[trace_index(choice, self.count, len(self.traces), self.in_order)]
        self.count += 1
        return shuffled(trace, order) if self.traces.shuffle else trace
