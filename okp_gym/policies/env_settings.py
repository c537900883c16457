"""What an environment says of itself: its wrappers, its columns, and the settings that a model saves with it."""

from collections.abc import Iterator
from typing import Any, NamedTuple, TypeVar

import gymnasium as gym
from gymnasium.vector import VectorEnv, VectorWrapper

from okp_gym.kernels.columns import Names
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.progress import Timekeeping
from okp_gym.problem.shapes import Problem

_SETTINGS = "okp_gym_settings"
_NAMES = "okp_gym_names"
_RULES = "okp_gym_rules"
_Holder = TypeVar("_Holder")


class EnvSettings(NamedTuple):
    """What gives an environment's observations their meaning.

    rules: a description of each wrapper that appends columns, the innermost first.
    """

    bounds: Bounds
    timekeeping: Timekeeping
    problem: Problem | None = None
    names: Names | None = None
    rules: tuple[str, ...] = ()


def with_settings(space: _Holder, settings: EnvSettings | None) -> _Holder:
    """Attach the settings to a space, which a model saves with itself. They are plain data, which loads anywhere."""
    if settings is not None:
        problem = settings.problem and settings.problem.value
        setattr(space, _SETTINGS, (tuple(settings.bounds), tuple(settings.timekeeping), problem))
        setattr(space, _NAMES, settings.names)
        setattr(space, _RULES, settings.rules)
    return space


def settings_of(space: object) -> EnvSettings | None:
    if not hasattr(space, _SETTINGS):
        return None
    bounds, timekeeping, problem = getattr(space, _SETTINGS)
    names = getattr(space, _NAMES, None)
    rules = getattr(space, _RULES, ())
    return EnvSettings(Bounds.of(bounds), Timekeeping.restored(timekeeping), problem and Problem(problem), names, rules)


def single_space(env: Any) -> Any:
    return env.single_observation_space if isinstance(env, VectorEnv) else env.observation_space


def wrappers_of(env: Any) -> Iterator[Any]:
    """Yield an environment's wrappers, from the outermost inward."""
    while isinstance(env, gym.Wrapper | VectorWrapper):
        yield env
        env = env.env


def names_in(env: Any) -> Names:
    """Return the names of an environment's columns. Those that other people's code has added are only numbered."""
    layers = (*wrappers_of(env), env.unwrapped)
    declared = next(layer.observation_names for layer in layers if hasattr(type(layer), "observation_names"))
    width = gym.spaces.flatdim(single_space(env))
    known = tuple(declared) if len(declared) <= width else ()
    return known + tuple(f"column_{column}" for column in range(len(known), width))
