"""Gymnasium's conventions for vector environments: seeds, reset masks, infos, and calls by row."""

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from okp_gym import checks
from okp_gym.arrays import Bools, Floats, Ints

Seeds = int | Sequence[int | None] | None
Step = tuple[Floats, Floats, Bools, Bools, dict[str, Any]]
"""Observations, rewards, terminated, truncated and infos."""
SingleStep = tuple[Floats, Any, bool, bool, dict[str, Any]]
"""The same, of a single environment."""


def row_seeds(seed: Seeds, count: int) -> list[int | None]:
    if seed is None:
        return [None] * count
    if not isinstance(seed, Sequence | np.ndarray):
        first = checks.whole("seed", seed, 0)
        return list(range(first, first + count))
    if len(seed) != count:
        raise ValueError(f"expected one seed or {count}, not {len(seed)}")
    return [None if one is None else checks.whole("seed", one, 0) for one in seed]


def holder_of(envs: VectorEnv, name: str) -> VectorEnv:
    """Return the outermost wrapper that has an attribute, or else the environment."""
    while not hasattr(envs, name) and isinstance(envs, VectorWrapper):
        envs = envs.env
    return envs


def call_by_row(envs: VectorEnv, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
    if name == "get_wrapper_attr":
        return (getattr(holder_of(envs, *args), *args),) * envs.num_envs
    if name in ("observation_space", "action_space"):
        name = f"single_{name}"
    found = getattr(holder_of(envs, name), name)
    if name == "np_random_seed":
        return tuple(row_seeds(found, envs.num_envs))
    if name in ("action_masks", "render"):
        entries = found(*args, **kwargs)
        return (None,) * envs.num_envs if entries is None else tuple(entries)
    if name in ("reset", "step", "close"):
        raise ValueError(f"{name} acts on all environments together: call it on the vector environment itself")
    return (found(*args, **kwargs) if inspect.ismethod(found) else found,) * envs.num_envs


def reset_mask(options: dict[str, Any] | None, count: int) -> Bools:
    """Return which environments `reset`'s options ask to reset."""
    mask = np.asarray((options or {}).get("reset_mask", np.ones(count, bool)))
    if mask.shape != (count,) or mask.dtype != bool:
        raise ValueError(f"reset_mask must be {count} booleans, not {mask.dtype} of shape {mask.shape}")
    return mask


def spread_info(info: dict[str, Any], rows: Ints, present: Bools) -> dict[str, Any]:
    """Return the info of some rows in Gymnasium's form: zeros elsewhere, and a mask for each key."""
    infos = {}
    for key, column in info.items():
        infos[key] = np.zeros((len(present), *column.shape[1:]), column.dtype)
        infos[key][rows] = column
        infos[f"_{key}"] = present.copy()
    return infos


def masked_info(info: dict[str, Any], present: Bools) -> dict[str, Any]:
    """Add Gymnasium's masks to columns that already have an entry for every row."""
    return info | {f"_{key}": present.copy() for key in info}
