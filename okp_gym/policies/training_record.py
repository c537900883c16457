"""Which environments a Stable-Baselines3 model has, and a record in the model of those that it last trained in.

A model keeps and saves the observation space of its first environment, whatever it trains in later. That library tells
an environment nothing of the model, but `learn` resets it. So `reset` looks for `learn` among its callers, and writes
the record, which is saved with the model.
"""

import sys
from collections.abc import Iterable
from contextlib import suppress
from types import FrameType, SimpleNamespace
from typing import Any

from okp_gym.policies.env_settings import EnvSettings, settings_of, with_settings
from okp_gym.problem.bounds import Bounds

_RECORD = "okp_gym_training"
_OUT_OF_REACH = (AttributeError, EOFError, OSError)  # There is no environment, or it has been closed.


def is_model(given: object) -> bool:
    return all(hasattr(type(given), name) for name in ("get_vec_normalize_env", "learn", "predict"))


def present_settings(model: Any) -> EnvSettings | None:
    """Return the settings of a model's environments. A loaded `VecNormalize` has an older space, so look beneath it."""
    with suppress(*_OUT_OF_REACH):
        envs = model.get_env().unwrapped
        stated = settings_of(envs.observation_space)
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
    """If a model's `learn` is among the callers, record in it which environments it has now."""
    frame: FrameType | None = sys._getframe() if "stable_baselines3" in sys.modules else None
    while frame is not None and not (frame.f_code.co_name == "learn" and is_model(frame.f_locals.get("self"))):
        frame = frame.f_back
    model = frame.f_locals["self"] if frame else None
    if model is not None and record_of(model) is None:
        record = SimpleNamespace(start_time=model.start_time, members=bounds_of_members(model.get_env()))
        setattr(model, _RECORD, with_settings(record, present_settings(model)))


def record_of(model: Any) -> Any:
    """Return the record of a model's latest training, which has the settings and the `members`' bounds, or None.

    Environments in other processes cannot write one.
    """
    record = getattr(model, _RECORD, None)
    return record if record and record.start_time == model.start_time else None
