"""A policy as it played inside an environment's wrappers, for use without them."""

import copy
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from baselines.wrappers.shielded import Shielded
from baselines.wrappers.under_ctif import UnderCTIF
from okp_gym.envs import Guarding
from okp_gym.guards import FairnessGuard
from okp_gym.policies import (
    AdaptedPolicy,
    Answer,
    EpisodeInfo,
    Model,
    PolicyLike,
    Problem,
    State,
    Transform,
    as_answer,
    check_statistics,
    gymnasium_env,
    names_in,
    observation_space,
    single_space,
    transforms_in,
    unknown_vec_wrappers,
    vec_wrappers,
    wrappers_of,
)
from okp_gym.problem import EXACT


def under_wrappers(policy: PolicyLike, env: Any) -> PolicyLike:
    """Prepare a policy that trained inside wrappers, so that it can be judged without them.

    The result repeats the columns and the rules of `Shield` and `CTIFPenalty`, and the work of any `ObservationWrapper`
    or `VecNormalize`. It is told the time as it was in that environment.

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
    normalizers = _normalizers(policy, env)
    is_transformed = bool(transforms or normalizers)
    (width,) = single_space(inside).shape
    adapted = AdaptedPolicy.of(policy, rewrapped=is_transformed)
    if isinstance(adapted.adapter, Model) and transforms and not normalizers:
        adapted.adapter.check_needs_no_statistics()
    is_made_for_it = adapted.columns == width or (adapted.is_function and adapted.takes(width))
    if is_made_for_it and adapted.observation_names is None and not is_transformed:
        adapted = replace(adapted, observation_names=names_in(inside))  # It might take others too, and misread them.
    if adapted.problem is None and knapsack.problem is Problem.BOOKINGS and not is_transformed:
        adapted = replace(adapted, problem=knapsack.problem)
    # An observation's fourth number is the time only until a transform has had it.
    reveal_horizon = is_transformed or (adapted.reveal_horizon and knapsack.reveal_horizon)
    timekeeping = adapted.timekeeping if knapsack.timekeeping == EXACT else knapsack.timekeeping
    wrapped: PolicyLike = replace(adapted, timekeeping=timekeeping, reveal_horizon=reveal_horizon)
    for normalizer in normalizers:
        wrapped = _Observing(wrapped, Transform(normalizer), knapsack)
    for place, wrapper in enumerate(wrappers_of(inside)):
        if place in transforms:
            wrapped = _Observing(wrapped, transforms[place], knapsack)
        elif isinstance(wrapper, Guarding):
            kind = UnderCTIF if isinstance(wrapper.guard, FairnessGuard) else Shielded
            wrapped = kind(wrapped, wrapper.bounds, **wrapper.terms)
    if not isinstance(wrapped, AdaptedPolicy):
        return wrapped
    return policy if knapsack.timekeeping == EXACT else _Observing(wrapped, None, knapsack)


def _normalizers(policy: PolicyLike, env: Any) -> list[Any]:
    """Each `VecNormalize` around the environment, the outermost first. If it has none, a model brings its own."""
    found = [wrapper for wrapper in vec_wrappers(env) if hasattr(type(wrapper), "normalize_obs")]
    if not found and Model.is_one(policy):
        found = [own] if (own := cast(Any, policy).get_vec_normalize_env()) else []
    for normalizer in found:
        check_statistics(normalizer)
    return found


class _Observing:
    """A policy that sees each observation as a wrapper would have changed it, if there was one."""

    def __init__(self, policy: PolicyLike, transform: Transform | None, knapsack: Any) -> None:
        self.bounds = knapsack.bounds
        self.timekeeping = knapsack.timekeeping
        self.reveal_horizon = knapsack.reveal_horizon
        self.inner_player = AdaptedPolicy.of(policy, self.bounds)
        self.problem = knapsack.problem
        self.about = self.inner_player.about
        self.role = self.inner_player.role
        self.is_oracle = self.inner_player.is_oracle
        self.observation_names = self.inner_player.observation_names if transform is None else None
        columns = self.inner_player.columns if transform is None else transform.takes.shape[0]
        self.observation_space = None if columns is None else observation_space(columns)
        self._transform = transform

    def for_episodes(self, briefing: EpisodeInfo) -> Self:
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
