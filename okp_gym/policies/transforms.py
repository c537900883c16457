"""What users' wrappers make of observations, so that it can be repeated without the environment."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorObservationWrapper, VectorRewardWrapper, VectorWrapper

from okp_gym.arrays import Floats
from okp_gym.policies.env_settings import single_space, wrappers_of
from okp_gym.policies.inheritance import is_ours, overridden

_STEPS = 60
# These are known to leave observations and actions alone. Some hold open files, and could not be copied to be tried.
_HARMLESS = {
    *("Monitor", "RecordEpisodeStatistics", "RecordVideo", "RenderCollection", "HumanRendering", "DataCollector"),
    *("TimeLimit", "Autoreset", "OrderEnforcing", "PassiveEnvChecker", "ActionMasker", "DictInfoToList"),
}


def gymnasium_env(env: Any) -> Any:
    """Return the environment inside a vector of single ones or inside a `VecEnv`, or None if it is out of reach."""
    inner = getattr(getattr(env, "unwrapped", None), "envs", None)
    if inner is not None:
        outer = [one for one in wrappers_of(env) if not _is_harmless(one)]
        return None if outer else gymnasium_env(inner[0] if isinstance(inner, list) else inner)
    return env if hasattr(getattr(env, "unwrapped", None), "reveal_horizon") else None


class Transform:
    """The work of an observation wrapper or a `VecNormalize`, for any number of rows and without its environment."""

    _normalizes = False

    def __init__(self, wrapper: Any) -> None:
        self.name = type(wrapper).__name__
        self._normalizes = not isinstance(wrapper, gym.Wrapper | VectorWrapper)
        self.takes = wrapper.observation_space if self._normalizes else single_space(wrapper.env)
        self._wrapper = wrapper

    def __call__(self, rows: Floats) -> Floats:
        wrapper = self._wrapper
        rows = rows.astype(self.takes.dtype)
        if self._normalizes:
            return np.array(wrapper.normalize_obs(rows), float)
        if isinstance(wrapper, gym.ObservationWrapper):
            return np.array([wrapper.observation(row) for row in rows], float)
        # A vector wrapper may insist on as many rows as it has environments.
        size = wrapper.num_envs
        padded = np.resize(rows, (-(-len(rows) // size), size, rows.shape[1]))
        return np.concatenate([np.array(wrapper.observations(part), float) for part in padded])[: len(rows)]


def transforms_in(env: Any) -> dict[int, Transform]:
    """Find what other people's wrappers do to observations, by playing a copy. Keys are places in `wrappers_of`.

    Raises ValueError for a change that cannot be repeated without the environment.
    """
    wrappers = list(wrappers_of(env))
    if is_ours(type(env.unwrapped)) and all(_tells_its_rule(one) or _is_harmless(one) for one in wrappers):
        return {}
    base, layers = _tapped_copy(env.unwrapped, wrappers)
    _play(list(layers.values())[-1] if layers else base)
    if not _same(base.observations, base.true_observations):
        raise ValueError(
            f"{type(env.unwrapped).__name__} changes the observations, and that cannot be repeated without it. "
            "Make the change in a gymnasium.ObservationWrapper, or in the policy."
        )
    transforms = {}
    beneath = base
    for place, tap in layers.items():
        if not _tells_its_rule(tap.env):
            _check_actions(tap, beneath)
            if not _same(tap.observations, beneath.observations):
                transforms[place] = _checked_transform(tap, beneath)
        beneath = tap
    return transforms


def _tells_its_rule(wrapper: Any) -> bool:
    """Whether its `replay_rule` is all that it does to observations and actions. A subclass's own step may do more."""
    return hasattr(type(wrapper), "replay_rule") and not {"step", "reset"}.intersection(overridden(wrapper))


def _is_harmless(wrapper: Any) -> bool:
    kind = type(wrapper)
    known = kind.__name__ in _HARMLESS and kind.__module__.startswith(("gymnasium", "stable_base", "sb3_", "minari"))
    return known or isinstance(wrapper, gym.RewardWrapper | VectorRewardWrapper)


class _Tap:
    """Records what goes into an environment and what comes out."""

    env: Any

    def __init__(self, env: Any) -> None:
        super().__init__(env)  # type: ignore[call-arg]
        self.actions: list[Any] = []
        self.observations: list[Any] = []
        self.true_observations: list[Any] = []

    def reset(self, **options: Any) -> Any:
        return self._recorded(self.env.reset(**options))

    def step(self, action: Any) -> Any:
        self.actions.append(np.array(action))
        return self._recorded(self.env.step(action))

    def _recorded(self, result: Any) -> Any:
        self.observations.append(copy.deepcopy(result[0]))
        offers = self.env.unwrapped.status().offers
        true = offers.observations if isinstance(self.env, VectorEnv) else offers.observations[0]
        self.true_observations.append(true.copy())
        return result

    def __getattr__(self, name: str) -> Any:
        if name == "env":
            raise AttributeError(name)
        return getattr(self.env, name)


class _SingleTap(_Tap, gym.Wrapper[Any, Any, Any, Any]):
    pass


class _VectorTap(_Tap, VectorWrapper):
    pass


def _tapped_copy(knapsack: Any, wrappers: list[Any]) -> tuple[_Tap, dict[int, _Tap]]:
    """Copy the environment and, from the innermost outward, each wrapper that matters, and put a tap on each."""
    tap: type[_Tap] = _VectorTap if isinstance(knapsack, VectorEnv) else _SingleTap
    copies: dict[int, Any] = {}
    layers = {}
    try:
        top = base = tap(copy.deepcopy(knapsack, copies))
        for place, wrapper in reversed(list(enumerate(wrappers))):
            if not _is_harmless(wrapper):
                twin = copy.deepcopy(wrapper, copies | {id(wrapper.env): top})
                copies[id(wrapper)] = twin
                top = layers[place] = tap(twin)
    except Exception as error:
        raise ValueError(
            f"the environment cannot be copied ({error}), so what its wrappers do to observations is unknown. "
            "Leave out those that only record or log."
        ) from error
    return base, layers


def _play(env: Any) -> None:
    rng = np.random.default_rng(0)
    env.reset(seed=0)
    for _ in range(_STEPS):
        actions = rng.integers(2, size=env.num_envs) if isinstance(env, VectorEnv) else int(rng.integers(2))
        _, _, terminated, truncated, _ = env.step(actions)
        if np.any(terminated | truncated):
            env.reset()


def _same(first: list[Any], second: list[Any]) -> bool:
    """Whether two recordings are equal, to within float32's rounding."""
    try:
        return np.shape(first) == np.shape(second) and np.allclose(first, second, rtol=1e-6, atol=1e-7)
    except (TypeError, ValueError):  # They are no arrays of numbers.
        return False


def _check_actions(tap: _Tap, beneath: _Tap) -> None:
    if not _same(tap.actions, beneath.actions):
        raise ValueError(
            f"the wrapper {type(tap.env).__name__} changes the actions, and that cannot be repeated without the "
            "environment. Make the change in the policy."
        )


def _checked_transform(tap: _Tap, beneath: _Tap) -> Transform:
    """Return a wrapper's transform, unless the observations in reverse show that it remembers or reads other things."""
    transform = Transform(tap.env)
    is_flat = len(single_space(tap.env).shape or ()) == 1
    if is_flat and isinstance(tap.env, gym.ObservationWrapper | VectorObservationWrapper):
        given = np.vstack(beneath.observations)[::-1]
        if _same(list(transform(given)), list(np.vstack(tap.observations)[::-1])):
            return transform
    raise not_repeatable(transform.name)


def not_repeatable(wrapper: str) -> ValueError:
    return ValueError(
        f"the wrapper {wrapper} changes the observations in a way that cannot be repeated without the "
        "environment. Only an ObservationWrapper that turns each observation alone into a flat array can be; freeze "
        "any running statistics (update_running_mean = False), or make the change in the policy."
    )
