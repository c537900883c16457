"""A policy as it played inside an environment's wrappers, for use without them."""

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from baselines.wrappers.shielded import Shielded, UnderCTIF
from okp_gym.envs import Guarding
from okp_gym.guards import FairnessGuard
from okp_gym.policies import (
    Answer,
    Briefing,
    Player,
    PolicyLike,
    Problem,
    State,
    Transform,
    as_answer,
    gymnasium_env,
    observation_space,
    single_space,
    transforms_in,
    unknown_vec_wrappers,
    wrappers_of,
)
from okp_gym.problem import EXACT


def under_wrappers(policy: PolicyLike, env: Any) -> PolicyLike:
    """The policy as it plays inside an environment's wrappers, for use without them.

    It gets the columns and the rules of `Shield` and `CTIFPenalty`, the work of any `ObservationWrapper`, and the time
    as the environment tells it.

    Args:
        policy: A model, a torch module, a function or anything with `predict`.
        env: What it trained in: a single or vector environment, or a `DummyVecEnv` or `SB3VecEnv`. It is left as it is.

    Returns:
        A policy that takes the bare environment's observations.

    Raises:
        ValueError: A wrapper or subclass changes actions, or changes observations by more than each one alone shows.
        TypeError: `env` holds no online knapsack that can be reached.

    >>> import gymnasium as gym, okp_gym as okp
    >>> env = okp.Shield(okp.CTIFPenalty(gym.make("OnlineKnapsack-v0"), 0.5), max_weight=0.05)
    >>> round(under_wrappers(lambda obs: obs[:, 0] > 0.4, env).finite_weight_ratio(0.05), 3)
    8.971
    """
    unknown = unknown_vec_wrappers(env)
    if unknown:
        raise ValueError(f"what {unknown[0]} does to observations cannot be repeated: make that change in the policy")
    inside = gymnasium_env(env)
    if inside is None:
        raise TypeError(
            f"under_wrappers finds no online knapsack in this {type(env).__name__}: give it one environment, with "
            "the wrappers that the policy trained under"
        )
    knapsack = inside.unwrapped
    transforms = transforms_in(inside)
    (width,) = single_space(inside).shape
    player = Player.of(policy, rewrapped_to=width if transforms else None)
    if player.is_function and player.takes(width):  # It might take others too, and misread them.
        player = Player.of(policy, rewrapped_to=width)
    if player.problem is None and knapsack.problem is Problem.BOOKINGS and not transforms:
        player = replace(player, problem=knapsack.problem)
    # An observation's fourth number is the time only until a transform has had it.
    reveal_horizon = bool(transforms) or (player.reveal_horizon and knapsack.reveal_horizon)
    timekeeping = player.timekeeping if knapsack.timekeeping == EXACT else knapsack.timekeeping
    wrapped: PolicyLike = replace(player, timekeeping=timekeeping, reveal_horizon=reveal_horizon)
    for place, wrapper in enumerate(wrappers_of(inside)):
        if place in transforms:
            wrapped = _Observing(wrapped, transforms[place], knapsack)
        elif isinstance(wrapper, Guarding):
            kind = UnderCTIF if isinstance(wrapper.guard, FairnessGuard) else Shielded
            wrapped = kind(wrapped, wrapper.bounds, **wrapper.terms)
    if not isinstance(wrapped, Player):
        return wrapped
    return policy if knapsack.timekeeping == EXACT else _Observing(wrapped, None, knapsack)


class _Observing:
    """A policy that sees each observation as a wrapper would have changed it, if there was one."""

    def __init__(self, policy: PolicyLike, transform: Transform | None, knapsack: Any) -> None:
        self.bounds = knapsack.bounds
        self.timekeeping = knapsack.timekeeping
        self.reveal_horizon = knapsack.reveal_horizon
        self.inner_player = Player.of(policy, self.bounds)
        self.problem = knapsack.problem
        self.about = self.inner_player.about
        self.role = self.inner_player.role
        self.is_oracle = self.inner_player.is_oracle
        columns = self.inner_player.columns if transform is None else transform.takes.shape[0]
        self.observation_space = None if columns is None else observation_space(columns)
        self._transform = transform

    def for_episodes(self, briefing: Briefing) -> Self:
        briefed = copy.copy(self)
        briefed.inner_player = self.inner_player.for_episodes(briefing)
        return briefed

    def predict(
        self,
        observation: ArrayLike,
        state: State = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
        action_masks: ArrayLike | None = None,
    ) -> Answer:
        rows = np.array(observation, float, ndmin=2)
        if self._transform is not None:
            rows = self._transform(rows)
        actions, state = self.inner_player.predict(rows, state, episode_start, deterministic)
        return as_answer(observation, actions, action_masks), state
