"""A Stable-Baselines3 model as a policy. Nothing here imports that library."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import gymnasium as gym
import numpy as np

from okp_gym.arrays import Floats
from okp_gym.kernels.columns import COLUMNS, PROGRESS, UTILIZATION, extremes
from okp_gym.policies.env_settings import (
    EnvSettings,
    bounds_of_members,
    on_mixed_bounds,
    present_settings,
    record_of,
    settings_of,
)
from okp_gym.policies.seeding import coins
from okp_gym.policies.transforms import gymnasium_env, not_repeatable, transforms_in
from okp_gym.problem.progress import HIDDEN

_HARMLESS = ("VecMonitor", "VecNormalize", "VecCheckNan", "VecVideoRecorder")
_NEEDS_STATISTICS = (
    "Load it with its statistics, as in PPO.load(path, env=VecNormalize.load(file, envs)), or pass a function that "
    "transforms the observations and asks the model."
)

_WRAPPERS_UNKNOWN = (
    "is given the environment's own observations, since its wrappers in training cannot be checked. If one of them "
    "changed the observations, use baselines.under_wrappers(model, env)."
)


class Model:
    """A model, shown what it saw in training.

    How its environment is set up is read from the one that it has now, or else from what it was saved with, or else
    guessed from the last observations that it was given. With `rewrapped`, the caller repeats whatever wrappers and
    `VecNormalize` did to those.
    """

    def __init__(self, model: Any, name: str, rewrapped: bool = False) -> None:
        self.given = model
        self._name = name
        self._normalizer = None if rewrapped else model.get_vec_normalize_env()
        self._is_ours = hasattr(model, "reveal_horizon")
        self.last_seen = None if rewrapped else self._last_observations()
        self.doubts: list[str] = []
        settings = self._settings()
        self.bounds = settings.bounds if settings else None
        self.timekeeping = settings.timekeeping if settings else None
        self.problem = settings.problem if settings else None
        self.observation_names = settings.names if settings and not rewrapped else None
        self.reveal_horizon = bool(getattr(model, "reveal_horizon", self._saw_time()))
        if not rewrapped:
            self._check_wrappers()
            self._check_scaling()

    @property
    def training_seeds(self) -> set[int]:
        """The seeds of the environments that it trained in, as far as is known. Copies take s, s + 1 and so on."""
        model = self.given
        if self._is_ours or not model.num_timesteps:  # The built-in trainer's are beyond a user's.
            return set()
        seeds = set() if model.seed is None else set(range(model.seed, model.seed + model.n_envs))
        with suppress(AttributeError, EOFError, OSError):  # It has no environment, or that has been closed.
            seeds.update(model.get_env().get_attr("np_random_seed"))
        return seeds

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

    def compare_wrappers(self, space: gym.Space[Any]) -> None:
        """Take the wrappers that give this observation space for its own, and note it if it trained under others."""
        model = self.given
        envs = model.get_env()
        if envs is None and _WRAPPERS_UNKNOWN in self.doubts:
            self.doubts.remove(_WRAPPERS_UNKNOWN)
        has_trained_in_present = envs is not None and model._last_obs is not None
        trained = present_settings(model) if has_trained_in_present else self._trained_settings()
        given = settings_of(space)
        if trained and trained.rules and given and given.rules != trained.rules:
            before = " and ".join(trained.rules)
            now = " and ".join(given.rules) or "no such wrapper"
            self.doubts.append(
                f"was built under {before}, but plays under {now}. Give under_wrappers the wrappers that it trained "
                "under, built on its training episodes."
            )

    def _last_observations(self) -> Floats | None:
        last = self.given._last_obs if self._normalizer is None else vars(self._normalizer).get("old_obs")
        is_batch = isinstance(last, np.ndarray) and last.ndim == 2 and last.shape[1] >= COLUMNS
        return last if is_batch else None

    def _trained_settings(self) -> EnvSettings | None:
        """Return the settings that it recorded when it last trained, or else those of its first environment."""
        return settings_of(record_of(self.given)) or settings_of(self.given.observation_space)

    def _settings(self) -> EnvSettings | None:
        """Return its present environment's settings, or else those that it trained with."""
        model = self.given
        record = record_of(model)
        trained = self._trained_settings()
        present = present_settings(model)
        has_moved = trained and present and trained[:2] != present[:2]
        if trained and has_moved and model.num_timesteps and model._last_obs is None:
            self.doubts.append(
                "is taken to be for its present environment, but has not trained there. An earlier one "
                f"had bounds {trained.bounds} and told it {trained.timekeeping}."
            )
        if trained and not (present or record or self._is_ours) and model.num_timesteps:
            self.doubts.append(
                f"is taken to be for its first environment, with bounds {trained.bounds}. If it went on to train in "
                "another, load it with that as env=."
            )
        members = record.members if record else bounds_of_members(model.get_env())
        if len(members) > 1:
            self._warn(f"trained in {on_mixed_bounds(members)}")
        return present or trained

    def _saw_time(self) -> bool:
        if self.timekeeping is not None:
            return self.timekeeping != HIDDEN
        seen = self.last_seen
        # With the time in view, some has passed wherever something has been packed.
        return seen is None or bool(seen[:, PROGRESS].any() or not seen[:, UTILIZATION].any())

    def _check_wrappers(self) -> None:
        envs = self.given.get_env()
        env = gymnasium_env(envs)
        transforms = [] if env is None else list(transforms_in(env).values())
        if transforms:
            raise ValueError(
                f"{self._name} trained under {transforms[0].name}, which changes its observations. Pass "
                "baselines.under_wrappers(model, model.get_env()), which repeats that."
            )
        if len(self.given.observation_space.shape or ()) != 1:
            raise not_repeatable(f"that {self._name} trained under")
        if envs is None:
            in_doubt = not self._is_ours
        else:
            in_doubt = bool(unknown_vec_wrappers(envs)) or (env is None and _may_be_transformed(envs))
        if in_doubt:
            self.doubts.append(_WRAPPERS_UNKNOWN)
        if self.bounds is None:
            self.doubts.append("does not record the bounds that it trained with. They were taken to be these.")

    def _check_scaling(self) -> None:
        if self.last_seen is not None and not (abs(self.last_seen[:, :COLUMNS] - 0.5) <= 0.5).all():
            raise ValueError(
                f"{self._name} trained on normalised or rescaled observations, and would get raw ones. "
                f"{_NEEDS_STATISTICS}"
            )
        space = self.given.observation_space
        if self._normalizer is not None:
            check_statistics(self._normalizer)
        elif not _has_our_extremes(space):
            self._warn_of_transforms()
        else:
            self.check_needs_no_statistics()

    def check_needs_no_statistics(self) -> None:
        """Warn if it may have trained under a `VecNormalize`, which leaves its original observations in the model."""
        model = self.given
        if model._last_original_obs is None or self._is_ours:
            return
        # An off-policy model always keeps those. Only its last ones tell, and a new environment erases them.
        last = model._last_obs
        if hasattr(model, "rollout_buffer") or last is None or (last < model.observation_space.low).any():
            self._warn_of_transforms()

    def _warn_of_transforms(self) -> None:
        self._warn(f"may have trained on transformed observations. If so: {_NEEDS_STATISTICS}")

    def _warn(self, doubt: str) -> None:
        self.doubts.append(doubt)
        warnings.warn(f"{self._name} {doubt}", stacklevel=7)


def _has_our_extremes(space: Any) -> bool:
    """Whether a space's columns have the ranges that this project's environments and wrappers give them."""
    if not hasattr(space, "low"):
        return False
    settings = settings_of(space)
    lows, highs = extremes(settings.names) if settings and settings.names else ([0.0], [1.0])
    return len(lows) in (1, space.low.size) and bool((space.low == lows).all() and (space.high == highs).all())


def check_statistics(normalizer: Any) -> None:
    """Warn of a `VecNormalize` that has seen no more than one reset."""
    if normalizer.norm_obs and normalizer.obs_rms.count < normalizer.num_envs + 1:
        message = (
            f"this VecNormalize has seen no steps, so its statistics are not those of training. {_NEEDS_STATISTICS}"
        )
        warnings.warn(message, stacklevel=6)


def vec_wrappers(envs: Any) -> Iterator[Any]:
    """Yield the wrappers of a `VecEnv`, from the outermost inward."""
    while "venv" in getattr(envs, "__dict__", ()):
        yield envs
        envs = envs.venv


def unknown_vec_wrappers(envs: Any) -> list[str]:
    """Return the names of a `VecEnv`'s wrappers that may change observations."""
    names = [type(wrapper).__name__ for wrapper in vec_wrappers(envs)]
    return [name for name in names if name not in _HARMLESS]


def _may_be_transformed(envs: Any) -> bool:
    """Whether environments that are out of reach may change observations. Only a `SubprocVecEnv` can be asked."""
    if hasattr(envs.unwrapped, "envs"):
        return True
    with suppress(AttributeError, EOFError, OSError):
        return any(envs.env_is_wrapped(gym.ObservationWrapper))
    return True
