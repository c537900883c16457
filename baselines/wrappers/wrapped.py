"""What the policies around other policies share: running a guard, and passing on what the inner policy states."""

import copy
from abc import abstractmethod
from functools import cached_property
from operator import attrgetter
from typing import Any, Generic, NamedTuple, Self, TypeVar

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from baselines.base.policy import BasePolicy
from okp_gym.arrays import Floats, Ints
from okp_gym.guards import FIXED_TERMS, Guard, ShieldGuard, refuse_assignment
from okp_gym.policies import (
    COLUMNS,
    AdaptedPolicy,
    Answer,
    EpisodeInfo,
    LastState,
    Names,
    PolicyLike,
    State,
    as_answer,
    as_rows,
    check_state,
    have_room,
    is_ours,
    observation_space,
)
from okp_gym.problem import Bounds

_Guard = TypeVar("_Guard", bound=Guard)


class WrappedState(NamedTuple):
    guard: Any
    inner: State


def _of_inner(name: str) -> Any:
    return property(attrgetter(f"_inner.{name}"))


class Wrapped(BasePolicy, Generic[_Guard]):
    """Does for a policy what a wrapper does for an environment. Its state is changed in place."""

    _kind: type[_Guard]
    _added_names: Any
    _prices: Floats | float | None = None  # Of a shield's window, once they are known.
    needs_horizon = _of_inner("needs_horizon")
    reads_time = _of_inner("reads_time")
    timekeeping = _of_inner("timekeeping")
    problem = _of_inner("problem")
    method = _of_inner("method")
    max_weight = _of_inner("max_weight")
    role = _of_inner("role")
    about = _of_inner("about")

    def __init__(self, policy: PolicyLike, bounds: tuple[float, float]) -> None:
        self.bounds = Bounds.of(bounds)
        self._last = LastState()
        self.policy = policy

    def __setattr__(self, name: str, value: Any) -> None:
        if name in FIXED_TERMS and is_ours(type(self)):  # A subclass may keep its arguments so.
            refuse_assignment(self, name)
        super().__setattr__(name, value)

    @property
    def policy(self) -> PolicyLike:
        return self._inner.policy

    @policy.setter
    def policy(self, policy: PolicyLike) -> None:
        self._inner = AdaptedPolicy.of(policy, self.bounds, "the wrapped policy")

    @abstractmethod
    def _guard(self, count: int) -> _Guard: ...

    def _restart(self, guard: _Guard, rows: Ints) -> None:
        guard.restart(rows)

    def for_episodes(self, briefing: EpisodeInfo) -> Self:
        """For `evaluate` and `Admission`: get ready for some episodes.

        Args:
            briefing: What may be known before those episodes.

        Returns:
            A copy with its predictions and draws made.
        """
        briefed = copy.copy(self)
        briefed._inner = self._inner.for_episodes(briefing)
        briefed._last = LastState()
        return briefed

    def predict(
        self,
        observation: ArrayLike,
        state: State = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
        action_masks: ArrayLike | None = None,
    ) -> Answer:
        rows = self._checked(observation, state)
        state, starts = self._last.resume(rows, state, episode_start)
        guard, inner_state = state or (self._guard(len(rows)), None)
        if starts.any():
            self._restart(guard, np.flatnonzero(starts))
        shown = self._show(guard, rows, action_masks)
        wanted, inner_state = self._inner.predict(shown, inner_state, starts, deterministic)
        actions, _ = guard.review(wanted)
        return as_answer(observation, actions, action_masks), self._last.keep(rows, WrappedState(guard, inner_state))

    def _for_one_episode(self, row: int) -> Self:
        alone = copy.copy(self)
        alone._inner = self._inner.alone(row)
        alone._prices = self._prices[[row]] if isinstance(self._prices, np.ndarray) else self._prices
        return alone

    def _show(self, guard: Guard, rows: Floats, action_masks: ArrayLike | None = None) -> Floats:
        """Only a policy that trained under the wrapper gets the wrapper's columns."""
        wide = guard.show(np.arange(len(rows)), rows, have_room(rows, action_masks))
        return wide if self._appends_to(rows.shape[1]) else rows

    def _appends_to(self, columns: int) -> bool:
        """By the policy's names; or else only if it cannot do without."""
        names = self._inner.observation_names
        if names is not None:
            return names[columns:] == self._added_names
        return not self._inner.takes(columns) and self._inner.takes(columns + self.added_columns)

    def _checked(self, observation: ArrayLike, state: State) -> Floats:
        rows = as_rows(observation)
        check_state(state, self._kind, len(rows))
        if not (len(rows) and rows[:, :COLUMNS].min() >= 0 and rows[:, :COLUMNS].max() <= 1):
            raise ValueError(
                f"{type(self).__name__} needs the environment's own observations, whose first four numbers lie in "
                "[0, 1]. Normalise them inside the wrapped policy, if it needs that."
            )
        return rows

    def _advice(self, observation: Floats, state: State) -> tuple[_Guard, float | None]:
        """A copy of the guard, shown the observation, and the inner policy's price for it."""
        observation = self._checked(observation, state)
        guard, inner_state = state or (self._guard(1), None)
        guard = copy.deepcopy(guard)
        shown = self._show(guard, observation)
        return guard, self._inner.quote(shown, inner_state)

    @cached_property
    def is_oracle(self) -> bool:
        return self._inner.is_oracle

    @property
    def observation_names(self) -> Names | None:
        """What is left for the caller to supply, once this wrapper has added its columns."""
        names = self._inner.observation_names
        has_added = names is not None and names[-self.added_columns :] == self._added_names
        return names[: -self.added_columns] if names and has_added else names

    @property
    def observation_space(self) -> gym.Space[Any] | None:
        """The same as a space. Of a policy that states only a width, it is the narrowest that may do."""
        columns = len(self.observation_names or ()) or self._inner.columns
        if columns and self.observation_names is None and columns - self.added_columns >= COLUMNS:
            columns -= self.added_columns
        return observation_space(columns) if columns else None

    @property
    def last_seen(self) -> Floats | None:
        seen = self._inner.last_seen
        space = self.observation_space
        return None if seen is None or space is None else seen[:, : gym.spaces.flatdim(space)]

    @cached_property
    def added_columns(self) -> int:
        return len(self._added_names)

    @property
    def inner_player(self) -> AdaptedPolicy:
        return self._inner

    @property
    def is_shielded(self) -> bool:
        return self._kind is ShieldGuard or self._inner.is_shielded
