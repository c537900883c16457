"""The vector environment in Stable-Baselines3's terms. Importing this module loads torch."""

import warnings
from itertools import compress
from typing import Any

import numpy as np
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv

from okp_gym.arrays import Ints
from okp_gym.envs.vector_calls import call_by_row, holder_of
from okp_gym.extras import require
from okp_gym.policies.env_settings import bounds_of_members, on_mixed_bounds, record_training, wrappers_of
from okp_gym.sources.traces import warn_of_lockstep

require("train", "okp_gym.sb3", "stable_baselines3")

from stable_baselines3.common.vec_env import VecEnv  # noqa: E402

__all__ = ["SB3VecEnv"]

_BY_ROW = ("observation_space", "action_space", "np_random_seed")


class SB3VecEnv(VecEnv):
    """Adapts `gym.make_vec("OnlineKnapsack-v0", n, autoreset_mode="SameStep")`, wrapped or not.

    It works under `VecMonitor` and `VecNormalize`, and gives `MaskablePPO` its masks. As Stable-Baselines3
    expects, the step that ends an episode returns the next one's first observation, and its info holds the
    last one as `terminal_observation`.

    Args:
        envs: The vector environment. Its members share their reset options, and their attributes too unless it is a
            `SyncVectorEnv`.

    Raises:
        ValueError: If `envs` is not a vector environment that resets in the same step.
    """

    def __init__(self, envs: VectorEnv) -> None:
        if not isinstance(envs, VectorEnv) or envs.metadata.get("autoreset_mode") is not AutoresetMode.SAME_STEP:
            raise ValueError('SB3VecEnv needs gym.make_vec("OnlineKnapsack-v0", n, autoreset_mode="SameStep")')
        self.envs: Any = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self.metadata = {**envs.metadata}
        warn_of_lockstep([getattr(env.unwrapped, "source", None) for env in getattr(envs.unwrapped, "envs", ())])
        bounds = bounds_of_members(self)
        if len(bounds) > 1:
            warnings.warn(f"these are {on_mixed_bounds(bounds)}", stacklevel=2)

    def reset(self) -> np.ndarray:
        if any(options != self._options[0] for options in self._options):
            raise ValueError("the environments of an SB3VecEnv share one set of reset options")
        record_training()
        seeds = None if all(seed is None for seed in self._seeds) else self._seeds
        obs, infos = self.envs.reset(seed=seeds, options=self._options[0] or None)
        self.reset_infos = _by_row(infos, np.arange(self.num_envs))
        self._reset_seeds()
        self._reset_options()
        return obs

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        obs, rewards, terminated, truncated, infos = self.envs.step(self._actions)
        dones = terminated | truncated
        rows = _by_row(infos, np.arange(self.num_envs))
        if "final_obs" in infos:
            ended = np.flatnonzero(dones)
            for row, last in zip(ended.tolist(), _by_row(infos["final_info"], ended), strict=True):
                last["terminal_observation"] = infos["final_obs"][row]
                last["TimeLimit.truncated"] = bool(truncated[row] and not terminated[row])
                # What wrappers add of an episode that ended, such as its statistics, they put beside the new one's.
                last |= {key: rows[row].pop(key) for key in list(rows[row]) if key not in last}
                self.reset_infos[row] = rows[row]
                rows[row] = last
        return obs, rewards.astype(np.float32), dones, rows

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> list[np.ndarray | None]:
        return list(self.envs.render())

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        if attr_name in _BY_ROW:
            entries = call_by_row(self.envs, attr_name)
        elif self._members_hold(attr_name):
            if not all(self.envs.unwrapped.call("has_wrapper_attr", attr_name)):  # Asking would end a worker.
                raise AttributeError(f"these environments have no attribute {attr_name!r}")
            entries = self.envs.unwrapped.call("get_wrapper_attr", attr_name)
        else:
            entries = (getattr(holder_of(self.envs, attr_name), attr_name),) * self.num_envs
        return [entries[row] for row in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        self._set(list(self._get_indices(indices)), attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        rows = list(self._get_indices(indices))
        if method_name == "reset":
            return self._reset_some(rows, *args, **kwargs)
        if method_name == "set_wrapper_attr":
            return self._set(rows, *args, **kwargs)
        if method_name == "get_wrapper_attr":
            (name,) = (*args, *kwargs.values())
            return self.get_attr(name, rows)
        if method_name == "has_wrapper_attr":
            return [self.has_attr(*args, *kwargs.values())] * len(rows)
        if self._members_hold(method_name):
            return self._call_members(rows, method_name, *args, **kwargs)
        entries = call_by_row(self.envs, method_name, *args, **kwargs)
        return [entries[row] for row in rows]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        inside = self.envs.unwrapped
        wrapped = [False] * self.num_envs  # The native vector environment has no members to wrap.
        if isinstance(inside, SyncVectorEnv):
            wrapped = [any(isinstance(layer, wrapper_class) for layer in wrappers_of(env)) for env in inside.envs]
        elif isinstance(inside, AsyncVectorEnv):  # A worker can tell only their names, as in <Monitor<OrderEnforcing<.
            names = _names_of_kinds(wrapper_class)
            wrapped = [not names.isdisjoint(text.split("<")) for text in inside.call("__str__")]
        return [wrapped[row] for row in self._get_indices(indices)]

    def _members_hold(self, name: str) -> bool:
        """Whether this is an attribute of separate single environments, and of no wrapper around them."""
        return isinstance(holder_of(self.envs, name), SyncVectorEnv | AsyncVectorEnv)

    def _call_members(self, rows: list[int], method: str, /, *args: Any, **kwargs: Any) -> list[Any]:
        inside = self.envs.unwrapped
        if isinstance(inside, SyncVectorEnv):
            return [inside.envs[row].get_wrapper_attr(method)(*args, **kwargs) for row in rows]
        self._check_all(rows)
        return list(inside.call(method, *args, **kwargs))

    def _set(self, rows: list[int], name: str, value: Any, *, force: bool = True) -> list[bool]:
        """As Gymnasium's `set_wrapper_attr`, which tells whether it set anything."""
        if self._members_hold(name):
            return self._call_members(rows, "set_wrapper_attr", name, value, force=force)
        self._check_all(rows)
        holder = holder_of(self.envs, name)
        is_set = force or hasattr(holder, name)
        if is_set:
            setattr(holder, name, value)
        return [is_set] * len(rows)

    def _check_all(self, rows: list[int]) -> None:
        if set(rows) != set(range(self.num_envs)):
            raise ValueError("the environments of an SB3VecEnv share their attributes, so set them for all")

    def _reset_some(self, rows: list[int], *, seed: int | None = None, options: Any = None) -> list[Any]:
        chosen = np.zeros(self.num_envs, bool)
        chosen[rows] = True
        seeds = [seed if one else None for one in chosen]
        obs, infos = self.envs.reset(seed=seeds, options={**(options or {}), "reset_mask": chosen})
        return list(zip(obs[rows], _by_row(infos, np.array(rows)), strict=True))


def _names_of_kinds(kind: type) -> set[str]:
    """Return the names of a class and of all that derive from it."""
    return {kind.__name__}.union(*map(_names_of_kinds, kind.__subclasses__()))


def _by_row(infos: dict[str, Any], rows: Ints) -> list[dict[str, Any]]:
    """One dictionary an environment, from Gymnasium's one array, or nested dictionary, and one mask a key."""
    result: list[dict[str, Any]] = [{} for _ in range(len(rows))]
    for key, column in infos.items():
        if key.startswith("_") or key in ("final_obs", "final_info"):
            continue
        present = infos[f"_{key}"][rows] if f"_{key}" in infos else np.ones(len(rows), bool)
        holders = result
        chosen = rows
        if not present.all():
            holders = list(compress(result, present))
            chosen = rows[present]
        if isinstance(column, dict):
            entries = _by_row(column, chosen)
        else:
            entries = column[chosen].tolist() if column.ndim == 1 else column[chosen]
        for info, entry in zip(holders, entries, strict=True):
            info[key] = entry
    return result
