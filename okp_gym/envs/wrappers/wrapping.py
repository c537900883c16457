"""What this project's wrappers share: finding the knapsack beneath them, and passing on what it offers."""

import warnings
from collections.abc import Callable
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorRewardWrapper, VectorWrapper
from gymnasium.wrappers import vector as vector_wrappers

from okp_gym import checks
from okp_gym.arrays import Bools, Floats
from okp_gym.envs.single_base import SingleEnv
from okp_gym.envs.vector import OnlineKnapsackVectorEnv
from okp_gym.envs.vector_calls import call_by_row
from okp_gym.guards.protocol import FIXED_TERMS, WrapperRule, refuse_assignment
from okp_gym.kernels.columns import Names
from okp_gym.policies.env_settings import names_in, wrappers_of
from okp_gym.problem.bounds import Bounds
from okp_gym.sources.protocol import Source

AnyEnv = gym.Env[Floats, Any] | VectorEnv
Knapsack = SingleEnv | OnlineKnapsackVectorEnv
"""The environment inside all wrappers. `SingleEnv` explains the methods that both forms have for them."""
_SETTINGS = FIXED_TERMS | {"penalty", "predictor"}
_RESCALERS = (gym.RewardWrapper, gym.wrappers.NormalizeReward, VectorRewardWrapper, vector_wrappers.NormalizeReward)


def knapsack_in(env: AnyEnv) -> Knapsack:
    inside = getattr(env, "unwrapped", env)
    if isinstance(inside, Knapsack):
        return inside
    hint = "; in a SyncVectorEnv or AsyncVectorEnv, wrap each sub-environment" if isinstance(inside, VectorEnv) else ""
    raise TypeError(f"this wrapper needs OnlineKnapsack-v0, not {type(inside).__name__}{hint}")


def name_of(wrapper: object) -> str:
    """Return the name by which users know a wrapper, single or vector."""
    return type(wrapper).__name__.removeprefix("_Vector")


def assignable(name: str, check: Callable[[str, Any], float]) -> Any:
    """Return a property for an argument that may be assigned later. A new value must pass the `check`."""
    return property(
        lambda wrapper: vars(wrapper).get(name, 0.0),
        lambda wrapper, value: wrapper._assign(name, check(name, value)),
        doc="It may be assigned at any time.",
    )


class Wrapping(RecordConstructorArgs):
    """A wrapper reads the truth from `_knapsack`, whatever lies between."""

    env: Any
    _knapsack: Any
    _rescales_reward = False

    def _wrap(self, env: Any, **arguments: Any) -> None:
        """Go around an environment, and record the arguments from which a spec builds this wrapper again."""
        self._knapsack = knapsack_in(env)
        self._rows = np.arange(env.num_envs if isinstance(env, VectorEnv) else 1)
        RecordConstructorArgs.__init__(self, **{name: _plain(value) for name, value in arguments.items()})
        wrapper: Any = VectorWrapper if isinstance(env, VectorEnv) else gym.Wrapper
        wrapper.__init__(self, env)
        for layer in wrappers_of(env) if self._rescales_reward else ():
            if isinstance(layer, _RESCALERS) or (isinstance(layer, Wrapping) and layer._rescales_reward):
                self._warn_of_rewards(name_of(layer))

    def _assign(self, name: str, value: float) -> None:
        """Give an argument a new value, in the spec too."""
        vars(self)[name] = value
        if name in getattr(self, "_saved_kwargs", ()):
            self._saved_kwargs: dict[str, Any] = self._saved_kwargs | {name: value}

    def _warn_of_rewards(self, culprit: str) -> None:
        own = name_of(self)
        warnings.warn(
            f"{own} needs the environment's own reward, less any penalty, but {culprit} beneath it changes that. Put "
            f"one RegretReward or MarginReward directly on the environment, as in {own}(env), and put any wrapper that "
            "scales rewards around it.",
            stacklevel=4,
        )

    def __setattr__(self, name: str, value: Any) -> None:
        """Give a setting to the outermost of this project's wrappers that has it. Refuse it if it is fixed there."""
        holder = self
        if name in _SETTINGS and "env" in vars(self):
            holders = (layer for layer in wrappers_of(self) if isinstance(layer, Wrapping) and hasattr(layer, name))
            holder = next(holders, self)
            is_assignable = isinstance(getattr(type(holder), name, None), property)
            if not is_assignable and getattr(holder, name, value) != value:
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

    def replay_rule(self) -> WrapperRule | Any:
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


class SingleWrapping(Wrapping, gym.Wrapper[Floats, Any, Floats, Any]):
    """The class that users name. Given a vector environment, it builds its `_vector_form` instead."""

    _knapsack: SingleEnv
    _vector_form: ClassVar[type]

    def __new__(cls, env: AnyEnv | None = None, *args: Any, **kwargs: Any) -> Any:
        if not isinstance(env, VectorEnv):
            return super().__new__(cls)
        if "_vector_form" not in vars(cls):
            warnings.warn(
                f"the methods of {cls.__name__} are for a single environment, and will not run on a vector one. To "
                f'keep them, use gym.make_vec(..., vectorization_mode="sync", wrappers=[{cls.__name__}]).',
                stacklevel=2,
            )
        return cls._vector_form(env, *args, **kwargs)

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        """How to build it again. Gymnasium would keep the first answer, although `source` and `penalty` may change."""
        self._cached_spec = None
        return super().spec


class VectorWrapping(Wrapping, VectorWrapper):
    _knapsack: OnlineKnapsackVectorEnv

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Return one entry for each environment, as `SyncVectorEnv` does."""
        return call_by_row(self, name, *args, **kwargs)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)


def _plain(value: Any) -> Any:
    """Return numpy's numbers and truth values as Python's, which JSON can hold."""
    if isinstance(value, dict):
        return {name: _plain(part) for name, part in value.items()}
    if isinstance(value, np.generic):
        return value.item()
    return float(value) if checks.is_number(value) and not isinstance(value, int) else value
