"""What the single and the vector environment have in common: their source, their spec and their number type."""

import os
from dataclasses import asdict, dataclass, fields, replace
from enum import Enum
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import DTypeLike

from okp_gym import storage
from okp_gym.arrays import Floats
from okp_gym.envs.job_feed import wrong_id
from okp_gym.kernels.rules import COLUMNS
from okp_gym.kernels.stays import JOB_COLUMNS
from okp_gym.policies.memory import is_ours
from okp_gym.policies.stepping import observation_space
from okp_gym.policies.surroundings import EnvSettings, marked
from okp_gym.problem.bounds import check_built_for
from okp_gym.problem.instance import Instance, breaks_bounds, departs
from okp_gym.problem.progress import CLOCK, HIDDEN, Timekeeping, checked_horizon
from okp_gym.readers.described import GENERATORS, SourceLike, description_of, source_from
from okp_gym.sources.cluster import ClusterJobs
from okp_gym.sources.protocol import Source, bounds_of, clips, has_departures
from okp_gym.sources.traces import has_clock


class Setup:
    """Wrappers read `_shown`, the latest observation in float64, and once `_watched` it is never handed out."""

    _shown: Floats
    _spec: EnvSpec | None = None
    _watched, _steps, _starts = False, 0, 0
    departures = False

    def _set_up(
        self, source: SourceLike, reveal_horizon: bool, horizon: int | None, clip: bool, dtype: DTypeLike
    ) -> None:
        self.horizon = checked_horizon(horizon, reveal_horizon)
        self._source, self._asked_to_clip = self._suited(source), bool(clip)
        self.bounds, self.reveal_horizon = bounds_of(self._source), bool(reveal_horizon)
        if dtype not in ("float32", "float64", np.float32, np.float64, float):
            raise ValueError(f'dtype must be "float64" or "float32", not {dtype!r}')
        self.dtype = np.dtype(dtype)
        self._watched = self.dtype != np.float64 or not is_ours(type(self))

    @property
    def source(self) -> Source:
        """Setting it changes the episodes that have not started yet. The bounds must stay as they are."""
        return self._source

    @source.setter
    def source(self, given: SourceLike) -> None:
        source = self._suited(given)
        check_built_for(self.bounds, bounds_of(source), "the environment")
        self._source = source
        self._change_source()
        if self._spec is not None:
            self.spec = replace(self._spec, kwargs={**self._spec.kwargs, "source": given})

    @property
    def timekeeping(self) -> Timekeeping:
        """What the fourth number of an observation tells."""
        if not self.reveal_horizon:
            return HIDDEN
        return CLOCK if has_clock(self._source) else Timekeeping.counting(self.horizon)

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None and not all(isinstance(x, str | int | float | None) for x in spec.kwargs.values()):
            spec = _Spec(**{field.name: getattr(spec, field.name) for field in fields(spec) if field.init})
        self._spec = spec

    @property
    def _clip(self) -> bool:
        return self._asked_to_clip or clips(self._source)

    def _space(self) -> gym.Space[Any]:
        space = observation_space(JOB_COLUMNS if self.departures else COLUMNS, self.dtype)
        return marked(space, EnvSettings(self.bounds, self.timekeeping))

    def _suited(self, given: SourceLike) -> Source:
        """A source that does not say whether its jobs leave is checked episode by episode."""
        source = ClusterJobs() if given is None and self.departures else source_from(given)
        known = hasattr(source, "departures") or type(source) in (kind for kind, _ in GENERATORS.values())
        if known and has_departures(source) != self.departures:
            raise wrong_id(not self.departures)
        return source

    def _chosen(self, options: dict[str, Any] | None) -> Instance | None:
        """The instance that `reset`'s options ask for, if any."""
        instance = (options or {}).get("instance")
        if instance is not None:
            if not isinstance(instance, Instance):
                raise TypeError(f"options['instance'] must be an Instance, not {type(instance).__name__}")
            self._check(instance)
        return instance

    def _check(self, instance: Instance) -> None:
        if departs(instance) != self.departures:
            raise wrong_id(not self.departures)
        breaks_bounds(instance, self.bounds, self._clip)

    def _stay(self, row: int) -> tuple[float, float] | None:
        """The arrival and the departure of the job on offer, if jobs leave."""
        return None

    def _change_source(self) -> None:
        raise NotImplementedError


@dataclass(eq=False)
class _Spec(EnvSpec):
    """A spec that holds objects, and writes their descriptions into its JSON."""

    def to_json(self) -> str:
        kwargs = {key: _plain(key, value) for key, value in self.kwargs.items()}
        return EnvSpec.to_json(replace(self, kwargs=storage.plain(kwargs)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EnvSpec) and asdict(self) == asdict(other)


def _plain(key: str, value: Any) -> object:
    if key == "source" and not isinstance(value, str | os.PathLike | dict | None):
        return description_of(value)
    return np.dtype(value).name if key == "dtype" else value.value if isinstance(value, Enum) else value
