"""The vector environment in Stable-Baselines3's terms. Importing this module loads torch."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from okp_gym.extras import require

require("train", "okp_gym.sb3", "stable_baselines3")

from stable_baselines3.common.vec_env import VecEnv  # noqa: E402

__all__ = ["SB3VecEnv"]


class SB3VecEnv(VecEnv):
    """Adapts `gym.make_vec("OnlineKnapsack-v0", n, autoreset_mode="SameStep")`, wrapped or not.

    It works under `VecMonitor` and `VecNormalize`, and gives `MaskablePPO` its masks. As Stable-Baselines3
    expects, the step that ends an episode returns the next one's first observation, and its info holds the
    last one as `terminal_observation`.
    """

    def __init__(self, envs: VectorEnv) -> None:
        if not isinstance(envs, VectorEnv) or envs.metadata.get("autoreset_mode") is not AutoresetMode.SAME_STEP:
            raise ValueError('SB3VecEnv needs gym.make_vec("OnlineKnapsack-v0", n, autoreset_mode="SameStep")')
        self.envs: Any = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> np.ndarray:
        if any(options != self._options[0] for options in self._options):
            raise ValueError("the environments of an SB3VecEnv share one set of reset options")
        seeds = None if all(seed is None for seed in self._seeds) else self._seeds
        obs, infos = self.envs.reset(seed=seeds, options=self._options[0] or None)
        self.reset_infos = _by_row(infos, slice(None))
        self._reset_seeds()
        self._reset_options()
        return obs

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        obs, rewards, terminated, truncated, infos = self.envs.step(self._actions)
        dones, rows = terminated | truncated, _by_row(infos, slice(None))
        if "final_obs" in infos:
            ended = np.flatnonzero(dones)
            for row, last in zip(ended.tolist(), _by_row(infos["final_info"], ended), strict=True):
                last["terminal_observation"] = infos["final_obs"][row]
                last["TimeLimit.truncated"] = bool(truncated[row] and not terminated[row])
                self.reset_infos[row], rows[row] = rows[row], last
        return obs, rewards.astype(np.float32), dones, rows

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> list[np.ndarray | None]:
        return list(self.envs.render())

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self._holder(attr_name), attr_name)] * len(list(self._get_indices(indices)))

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise ValueError("the environments of an SB3VecEnv share their attributes, so set them for all")
        setattr(self._holder(attr_name), attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        """Call a method of the vector environment that returns one entry for each environment."""
        entries = getattr(self._holder(method_name), method_name)(*args, **kwargs)
        return list(entries) if indices is None else [entries[row] for row in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _holder(self, name: str) -> Any:
        """The outermost wrapper that has an attribute."""
        env = self.envs
        while not hasattr(env, name) and hasattr(env, "env"):
            env = env.env
        return env


def _by_row(infos: dict[str, Any], rows: Any) -> list[dict[str, Any]]:
    """One dictionary an environment, from Gymnasium's one array a key."""
    keys = [
        key for key, column in infos.items() if isinstance(column, np.ndarray) and key[0] != "_" and key != "final_obs"
    ]
    result: list[dict[str, Any]] = [{} for _ in range(len(infos[keys[0]][rows]))]
    for key in keys:
        column = infos[key][rows]
        for info, entry in zip(result, column.tolist() if column.ndim == 1 else column, strict=True):
            info[key] = entry
    return result
