"""What this project's wrappers share: finding the knapsack beneath them, and passing on what it offers."""

from typing import Any

import gymnasium as gym
from gymnasium.vector import VectorEnv, VectorWrapper

from okp_gym.arrays import Bools, Floats
from okp_gym.envs.interface import Knapsack
from okp_gym.envs.single_base import SingleEnv
from okp_gym.envs.vector import OnlineKnapsackVectorEnv
from okp_gym.envs.vector_calls import call_by_row
from okp_gym.problem.bounds import Bounds
from okp_gym.sources.protocol import Source

AnyEnv = gym.Env[Floats, Any] | VectorEnv


def knapsack_in(env: AnyEnv) -> Knapsack:
    inside = getattr(env, "unwrapped", env)
    if isinstance(inside, SingleEnv | OnlineKnapsackVectorEnv):
        return inside
    hint = "; in a SyncVectorEnv or AsyncVectorEnv, wrap each sub-environment" if isinstance(inside, VectorEnv) else ""
    raise TypeError(f"this wrapper needs OnlineKnapsack-v0, not {type(inside).__name__}{hint}")


def count_of(env: AnyEnv) -> int:
    return env.num_envs if isinstance(env, VectorEnv) else 1


class Wrapping:
    """A wrapper reads the truth from `_knapsack`, whatever lies between."""

    env: Any

    def _wrap(self, env: Any) -> None:
        self._knapsack = knapsack_in(env)
        wrapper: Any = VectorWrapper if isinstance(env, VectorEnv) else gym.Wrapper
        wrapper.__init__(self, env)

    @property
    def source(self) -> Source:
        """The environment's. It can be set here too."""
        return self._knapsack.source

    @source.setter
    def source(self, source: Source) -> None:
        self._knapsack.source = source

    @property
    def bounds(self) -> Bounds:
        """The environment's lowest and highest density."""
        return self._knapsack.bounds

    def action_masks(self) -> Bools:
        """Which actions are possible for the item now on offer.

        Returns:
            Two booleans, for rejecting and accepting; for a vector environment, a row of them for each.
        """
        return self._knapsack.action_masks()


class VectorWrapping(Wrapping, VectorWrapper):
    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """One entry for each environment, as from `SyncVectorEnv`."""
        return call_by_row(self, name, *args, **kwargs)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)
