"""What the single and the vector environment have in common: their source, their spec and their number type."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, fields, replace
from enum import Enum
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import DTypeLike

from okp_gym import storage
from okp_gym.envs.rendering.bookings import BookingViewer
from okp_gym.envs.rendering.knapsack import Viewer
from okp_gym.kernels.columns import Names
from okp_gym.policies.env_settings import EnvSettings, with_settings
from okp_gym.policies.stepping import observation_space
from okp_gym.problem.bounds import check_built_for
from okp_gym.problem.demand import price_unit
from okp_gym.problem.instance import Instance
from okp_gym.problem.progress import CLOCK, HIDDEN, Timekeeping, checked_horizon
from okp_gym.problem.ranges import breaks_bounds
from okp_gym.problem.shapes import ENVIRONMENTS, Layout, Problem, Shape
from okp_gym.readers.source_spec import SourceLike, description_of, source_from
from okp_gym.sources.airline import Airline
from okp_gym.sources.cluster import ClusterJobs
from okp_gym.sources.power_law import PowerLaw
from okp_gym.sources.protocol import (
    Source,
    bounds_of,
    clips,
    expected_length,
    has_departures,
    resource_names,
    shape_of,
    stated_shape,
)
from okp_gym.sources.registry import GENERATOR_TYPES
from okp_gym.sources.traces import Traces, has_clock

Shortener = Callable[[int, Instance], Instance]
"""Given a row and the episode that it is about to start, it returns what to play in its place."""
_DTYPES = ("float32", "float64", np.float32, np.float64, float)
_DEFAULT_SOURCES: dict[Problem, Callable[[], Source]] = {
    Problem.ITEMS: PowerLaw,
    Problem.JOBS: ClusterJobs,
    Problem.BOOKINGS: Airline,
}


def refuse_unknown(arguments: dict[str, Any]) -> None:
    if arguments:
        raise TypeError(
            f"the environment takes no {next(iter(arguments))}=. The bounds, the capacity and the items belong to its "
            "source: give source=, such as source=okp_gym.PowerLaw(items=200, bounds=(1, 100))"
        )


def fixed_by_task(id: str, argument: str, problem: Problem) -> ValueError:
    return ValueError(
        f"{id} gives its training episodes, and takes no {argument}=. For other episodes, use the general id, as in "
        f"gym.make({ENVIRONMENTS[problem]!r}, source=task.train, horizon=task.horizon). To test, use task.evaluate."
    )


class Setup:
    """The arguments that every environment takes, checked."""

    problem = Problem.ITEMS
    metadata: dict[str, Any]
    _spec: EnvSpec | None = None
    _shape = Shape()
    _shorten: Shortener | None = None

    def __init__(
        self, source: SourceLike, reveal_horizon: bool, horizon: int | None, clip: bool, dtype: DTypeLike
    ) -> None:
        if dtype not in _DTYPES:
            raise ValueError(f'dtype must be "float64" or "float32", not {dtype!r}')
        self.dtype = np.dtype(dtype)
        self.reveal_horizon = bool(reveal_horizon)
        self.horizon = checked_horizon(horizon, reveal_horizon)
        self._source = _DEFAULT_SOURCES[self.problem]() if source is None else source_from(source)
        if self.problem is Problem.BOOKINGS:
            self._shape = shape_of(self._source)
            if self.horizon is None and self.reveal_horizon:
                self.horizon = expected_length(self._source)
        self._check_source(self._source)
        self._asked_to_clip = bool(clip)
        self.bounds = bounds_of(self._source)

    @property
    def source(self) -> Source:
        """Setting it changes the episodes that have not started yet. The bounds must stay as they are."""
        return self._source

    @source.setter
    def source(self, given: SourceLike) -> None:
        if self._spec is not None and "task" in self._spec.kwargs:
            raise fixed_by_task(self._spec.id, "source", self.problem)
        source = _DEFAULT_SOURCES[self.problem]() if given is None else source_from(given)
        self._check_source(source)
        check_built_for(self.bounds, bounds_of(source), "the environment")
        self._source = source
        self._change_source()
        if self._spec is not None:
            self.spec = replace(self._spec, kwargs={**self._spec.kwargs, "source": given})

    @property
    def departures(self) -> bool:
        """Whether its items give their room back."""
        return self.problem is Problem.JOBS or self._shape.departures

    @property
    def layout(self) -> Layout:
        """Its `problem`, its number of `resources`, and the `columns` of an observation."""
        return Layout(self.problem, self._shape.resources)

    @property
    def observation_names(self) -> Names:
        """The name of each number in an observation."""
        return self.layout.names

    @property
    def timekeeping(self) -> Timekeeping:
        """What the fourth number of an observation tells."""
        if not self.reveal_horizon:
            return HIDDEN
        return CLOCK if has_clock(self._source) else Timekeeping.counting(self.horizon)

    @property
    def spec(self) -> EnvSpec | None:
        """How `gym.make` built it. With a built-in source it survives `to_json`."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None and not all(isinstance(x, str | int | float | None) for x in spec.kwargs.values()):
            spec = _DescribedSpec(**{field.name: getattr(spec, field.name) for field in fields(spec) if field.init})
        self._spec = spec

    @contextmanager
    def shortening(self, shorten: Shortener) -> Iterator[None]:
        """For wrappers: play only part of each episode that starts meanwhile.

        Args:
            shorten: Given a row and its next episode, it returns what to play.

        Returns:
            A context, after which episodes start whole again.
        """
        self._shorten = shorten
        try:
            yield
        finally:
            self._shorten = None

    @property
    def _clip(self) -> bool:
        return self._asked_to_clip or clips(self._source)

    def _observation_space(self) -> gym.Space[Any]:
        space = observation_space(self.layout.columns, self.dtype)
        return with_settings(space, EnvSettings(self.bounds, self.timekeeping, self.problem, self.layout.names))

    def _viewer_for(self, render_mode: str) -> Viewer:
        fps = self.metadata["render_fps"]
        if self.problem is Problem.BOOKINGS:
            names = resource_names(self._source, self.layout.resources)
            unit = price_unit(self._source, self._source.time_unit) if isinstance(self._source, Traces) else None
            return BookingViewer(render_mode, self.bounds, fps, resources=names, departures=self.departures, unit=unit)
        return Viewer(render_mode, self.bounds, fps)

    def _check_source(self, source: Source) -> None:
        """One that does not say what its episodes are is checked episode by episode."""
        shape = stated_shape(source)
        if shape is None and self.problem is Problem.BOOKINGS:
            return
        if shape is None and (hasattr(source, "departures") or type(source) in GENERATOR_TYPES):
            shape = Shape(departures=has_departures(source))
        if shape is not None:
            self.layout.check(shape)

    def _instance_in(self, options: dict[str, Any] | None) -> Instance | None:
        """The instance that `reset`'s options ask for, if any."""
        instance = (options or {}).get("instance")
        if instance is None:
            return None
        if not isinstance(instance, Instance):
            raise TypeError(f"options['instance'] must be an Instance, not {type(instance).__name__}")
        return self._checked(instance)

    def _checked(self, instance: Instance) -> Instance:
        self.layout.check(instance)
        breaks_bounds(instance, self.bounds, self._clip)
        return instance

    def _change_source(self) -> None:
        raise NotImplementedError


@dataclass(eq=False)
class _DescribedSpec(EnvSpec):
    """A spec that holds objects, and writes their descriptions into its JSON."""

    def to_json(self) -> str:
        kwargs = {key: _plain(key, value) for key, value in self.kwargs.items()}
        return EnvSpec.to_json(replace(self, kwargs=storage.plain(kwargs)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EnvSpec) and asdict(self) == asdict(other)


def _plain(key: str, value: Any) -> object:
    if key == "source" and not isinstance(value, str | os.PathLike | dict | None):
        return description_of(value)
    if key == "dtype":
        return np.dtype(value).name
    return value.value if isinstance(value, Enum) else value
