"""What an environment says of itself: its wrappers, its columns, and the settings that a model saves with it."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from types import FrameType, SimpleNamespace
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
_RECORD = "okp_gym_training"
_OUT_OF_REACH = (AttributeError, EOFError, OSError)  # A model has no environment, or that has been closed.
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


def is_model(given: object) -> bool:
    return all(hasattr(type(given), name) for name in ("get_vec_normalize_env", "learn", "predict"))


def present_settings(model: Any) -> EnvSettings | None:
    """Return the settings of a model's environments. A loaded `VecNormalize` has an older space, so look beneath it."""
    with suppress(*_OUT_OF_REACH):
        envs = model.get_env().unwrapped
        is_as_wide = envs.observation_space.shape == model.observation_space.shape
        stated = settings_of(envs.observation_space) if is_as_wide else None
        return stated or EnvSettings(envs.get_attr("bounds")[0], envs.get_attr("timekeeping")[0])
    return None


def bounds_of_members(envs: Any) -> list[tuple[float, float]]:
    """Return the different bounds in a `VecEnv`."""
    with suppress(*_OUT_OF_REACH):
        if envs.has_attr("bounds"):
            return sorted({(low, high) for low, high in envs.get_attr("bounds")})
    return []


def on_mixed_bounds(bounds: Iterable[tuple[float, float]]) -> str:
    listed = " and ".join(str(Bounds.of(one)) for one in bounds)
    return (
        f"environments with different bounds, {listed}, in which one level stands for different prices. Give all their "
        "sources the same bounds=."
    )


def record_training() -> None:
    """If a Stable-Baselines3 model that begins to learn is among the callers, record in it which environments it has.

    A model keeps and saves the observation space of its first environment, whatever it trains in later. That library
    tells an environment nothing of the model, but `learn` resets it. So `reset` calls this.
    """
    frame: FrameType | None = sys._getframe() if "stable_baselines3" in sys.modules else None
    while frame is not None and frame.f_code.co_name != "_setup_learn":
        frame = frame.f_back
    model: Any = frame.f_locals.get("self") if frame else None
    if is_model(model) and record_of(model) is None:
        record = SimpleNamespace(start_time=model.start_time, members=bounds_of_members(model.get_env()))
        setattr(model, _RECORD, with_settings(record, present_settings(model)))


def record_of(model: Any) -> Any:
    """Return the record of a model's latest training, which has the settings and the `members`' bounds, or None.

    Environments in other processes cannot write one.
    """
    record = getattr(model, _RECORD, None)
    return record if record and record.start_time == model.start_time else None
