"""What this project's wrappers share: finding the knapsack beneath them, and passing on what it offers."""

from typing import Any

import gymnasium as gym
from gymnasium.vector import VectorEnv, VectorWrapper

from okp_gym.arrays import Bools, Floats
from okp_gym.envs.single import OnlineKnapsackEnv
from okp_gym.envs.vector import OnlineKnapsackVectorEnv, call_by_row
from okp_gym.policies.memory import is_ours
from okp_gym.policies.surroundings import wrappers_of
from okp_gym.problem.bounds import Bounds
from okp_gym.readers.described import SourceLike
from okp_gym.sources.protocol import Source

AnyEnv = gym.Env[Floats, Any] | VectorEnv


def base_of(env: AnyEnv) -> OnlineKnapsackEnv | OnlineKnapsackVectorEnv:
    base = getattr(env, "unwrapped", env)
    if isinstance(base, OnlineKnapsackEnv | OnlineKnapsackVectorEnv):
        return base
    hint = "; in a SyncVectorEnv or AsyncVectorEnv, wrap each sub-environment" if isinstance(base, VectorEnv) else ""
    raise TypeError(f"this wrapper needs OnlineKnapsack-v0, not {type(base).__name__}{hint}")


def count_of(env: AnyEnv) -> int:
    return env.num_envs if isinstance(env, VectorEnv) else 1


class Wrapping:
    """`_base` is the knapsack. A wrapper reads the truth there, whatever lies between."""

    env: Any
    _base: Any

    def _wrap(self, env: Any) -> None:
        self._base = base_of(env)
        (VectorWrapper if isinstance(env, VectorEnv) else gym.Wrapper).__init__(self, env)  # type: ignore[arg-type]
        self._strangers = [type(one).__name__ for one in wrappers_of(env) if not isinstance(one, Wrapping)]
        if not is_ours(type(self._base)):
            self._strangers.append(type(self._base).__name__)
        self._base._watched |= bool(self._strangers)

    @property
    def source(self) -> Source:
        return self._base.source

    @source.setter
    def source(self, source: SourceLike) -> None:
        self._base.source = source

    @property
    def bounds(self) -> Bounds:
        return self._base.bounds

    def action_masks(self) -> Bools:
        """Which of (reject, accept) are possible for the item now on offer, in each environment."""
        return self._base.action_masks()


class VectorWrapping(Wrapping, VectorWrapper):
    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """One entry for each environment, as from `SyncVectorEnv`."""
        return call_by_row(self, name, *args, **kwargs)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)
