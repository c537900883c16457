"""What this project's wrappers share: finding the knapsack beneath them, and passing on what it offers."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import gymnasium as gym
from gymnasium.vector import VectorEnv, VectorWrapper

from okp_gym.arrays import Bools, Floats
from okp_gym.envs.interface import Knapsack
from okp_gym.envs.single_base import SingleEnv
from okp_gym.envs.vector import OnlineKnapsackVectorEnv
from okp_gym.envs.vector_calls import call_by_row
from okp_gym.guards.protocol import FIXED_TERMS, WrapperRule, refuse_assignment
from okp_gym.kernels.columns import Names
from okp_gym.policies.env_settings import names_in, wrappers_of
from okp_gym.problem.bounds import Bounds
from okp_gym.sources.protocol import Source

AnyEnv = gym.Env[Floats, Any] | VectorEnv
_Kind = TypeVar("_Kind", bound=type)
_SETTINGS = FIXED_TERMS | {"penalty"}


def knapsack_in(env: AnyEnv) -> Knapsack:
    inside = getattr(env, "unwrapped", env)
    if isinstance(inside, SingleEnv | OnlineKnapsackVectorEnv):
        return inside
    hint = "; in a SyncVectorEnv or AsyncVectorEnv, wrap each sub-environment" if isinstance(inside, VectorEnv) else ""
    raise TypeError(f"this wrapper needs OnlineKnapsack-v0, not {type(inside).__name__}{hint}")


def count_of(env: AnyEnv) -> int:
    return env.num_envs if isinstance(env, VectorEnv) else 1


def or_vector(vector: type) -> Callable[[_Kind], _Kind]:
    """Has a wrapper's class build its `vector` form around a vector environment."""

    def decorate(single: _Kind) -> _Kind:
        @functools.wraps(single.__init__, assigned=())  # type: ignore[misc]  # So that `help` shows those arguments.
        def __new__(cls: type, env: AnyEnv | None = None, *args: Any, **kwargs: Any) -> Any:
            return vector(env, *args, **kwargs) if isinstance(env, VectorEnv) else object.__new__(cls)

        single.__new__ = staticmethod(__new__)  # type: ignore[assignment, method-assign]
        return single

    return decorate


class Wrapping:
    """A wrapper reads the truth from `_knapsack`, whatever lies between."""

    env: Any
    _adjustable: tuple[str, ...] = ("penalty",)

    def _wrap(self, env: Any) -> None:
        self._knapsack = knapsack_in(env)
        wrapper: Any = VectorWrapper if isinstance(env, VectorEnv) else gym.Wrapper
        wrapper.__init__(self, env)

    def __setattr__(self, name: str, value: Any) -> None:
        """A setting goes to the outermost of this project's wrappers that has it, or is refused."""
        holder = self
        if name in _SETTINGS and "env" in vars(self):
            holders = (layer for layer in wrappers_of(self) if isinstance(layer, Wrapping) and hasattr(layer, name))
            holder = next(holders, self)
            if name not in holder._adjustable and hasattr(holder, name) and getattr(holder, name) != value:
                refuse_assignment(self, name)
                holder = self
        object.__setattr__(holder, name, value)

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

    @property
    def observation_names(self) -> Names:
        """The name of each number in an observation."""
        return names_in(self.env)

    def replay_rule(self) -> WrapperRule | None:
        """For `baselines.under_wrappers`: what this wrapper does to observations and actions.

        Returns:
            Its rule, or None if it leaves both alone.
        """
        return None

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
