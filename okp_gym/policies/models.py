"""A Stable-Baselines3 model as a policy. Nothing here imports that library."""

import warnings
from contextlib import suppress
from typing import Any

import gymnasium as gym
import numpy as np

from okp_gym.arrays import Floats
from okp_gym.kernels.rules import COLUMNS, PROGRESS, UTILIZATION
from okp_gym.policies.functions import coins
from okp_gym.policies.transforms import gymnasium_env, settings_of, transforms_in
from okp_gym.problem.progress import HIDDEN, Timekeeping
from okp_gym.problem.shapes import Problem

_HARMLESS = ("VecMonitor", "VecNormalize", "VecCheckNan", "VecVideoRecorder")
_NEEDS_STATISTICS = (
    "Load it with its statistics, as in PPO.load(path, env=VecNormalize.load(file, envs)), or pass a function that "
    "transforms the observations and asks the model."
)


class Model:
    """A model, shown what it saw in training.

    How its environment was set up is read from its observation space, or else from the environment if it still has
    one, or else guessed from the last observations that it was given. With `rewrapped`, the caller repeats whatever
    wrappers did to those.
    """

    def __init__(self, model: Any, name: str, rewrapped: bool = False) -> None:
        self.given = model
        self._normalizer = model.get_vec_normalize_env()
        self.last_seen = None if rewrapped else self._last_observations()
        self.doubts: list[str] = []
        settings = settings_of(model.observation_space)
        self.bounds = settings.bounds if settings else self._environments("bounds")
        self.timekeeping: Timekeeping | None = settings.timekeeping if settings else self._environments("timekeeping")
        self.problem: Problem | None = settings.problem if settings else None
        self.reveal_horizon = bool(getattr(model, "reveal_horizon", self._saw_time()))
        if not rewrapped:
            self._check_wrappers(name)
            self._check_scaling(name)

    @staticmethod
    def is_one(given: object) -> bool:
        return all(hasattr(type(given), name) for name in ("get_vec_normalize_env", "learn", "predict"))

    def predict(
        self, observation: Floats, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        model = self.given
        if self._normalizer is not None:
            observation = self._normalizer.normalize_obs(observation)
        explores = not deterministic and hasattr(model, "exploration_rate")
        actions, state = model.predict(
            observation, state=state, episode_start=episode_start, deterministic=deterministic or explores
        )
        if explores:  # DQN itself tosses one coin for a whole batch, but these rows are separate episodes.
            actions = np.where(coins(model.exploration_rate, len(actions)), coins(0.5, len(actions)), actions)
        return actions, state

    def _last_observations(self) -> Floats | None:
        last = self.given._last_obs if self._normalizer is None else vars(self._normalizer).get("old_obs")
        is_batch = isinstance(last, np.ndarray) and last.ndim == 2 and last.shape[1] >= COLUMNS
        return last if is_batch else None

    def _environments(self, attribute: str) -> Any:
        """None if the model has no environment, or that has been closed."""
        with suppress(AttributeError, EOFError, OSError):
            return self.given.get_env().get_attr(attribute)[0]
        return None

    def _saw_time(self) -> bool:
        if self.timekeeping is not None:
            return self.timekeeping != HIDDEN
        seen = self.last_seen
        # With the time in view, some has passed wherever something has been packed.
        return seen is None or bool(seen[:, PROGRESS].any() or not seen[:, UTILIZATION].any())

    def _check_wrappers(self, name: str) -> None:
        envs = self.given.get_env()
        env = gymnasium_env(envs)
        transforms = [] if env is None else list(transforms_in(env).values())
        if transforms:
            raise ValueError(
                f"{name} trained under {transforms[0].name}, which changes its observations. Pass "
                "baselines.under_wrappers(model, model.get_env()), which repeats that."
            )
        if envs is None:
            in_doubt = not hasattr(self.given, "reveal_horizon")  # This project's own models have it.
        else:
            in_doubt = bool(unknown_vec_wrappers(envs)) or (env is None and _may_be_transformed(envs))
        if in_doubt:
            self.doubts.append(
                "is given the environment's own observations, since its wrappers in training cannot be checked. If "
                "one of them changed the observations, use baselines.under_wrappers(model, env)."
            )
        if self.bounds is None:
            self.doubts.append("does not record the bounds that it trained with. They were taken to be these.")

    def _check_scaling(self, name: str) -> None:
        model = self.given
        if self.last_seen is not None and not (abs(self.last_seen[:, :COLUMNS] - 0.5) <= 0.5).all():
            raise ValueError(
                f"{name} trained on normalised or rescaled observations, and would get raw ones. {_NEEDS_STATISTICS}"
            )
        space = model.observation_space
        rescaled = not (hasattr(space, "low") and (space.low == 0).all() and (space.high == 1).all())
        # An on-policy model keeps original observations only under VecNormalize.
        kept_originals = hasattr(model, "rollout_buffer") and model._last_original_obs is not None
        if self._normalizer is None and (rescaled or kept_originals):
            message = f"{name} may have trained on transformed observations. If so: {_NEEDS_STATISTICS}"
            warnings.warn(message, stacklevel=5)


def unknown_vec_wrappers(envs: Any) -> list[str]:
    """The names of those wrappers of a `VecEnv` that may change observations."""
    names = []
    while "venv" in getattr(envs, "__dict__", ()):
        names.append(type(envs).__name__)
        envs = envs.venv
    return [name for name in names if name not in _HARMLESS]


def _may_be_transformed(envs: Any) -> bool:
    """For environments in other processes."""
    with suppress(AttributeError, EOFError, OSError):
        return any(envs.env_is_wrapped(gym.ObservationWrapper))
    return True
