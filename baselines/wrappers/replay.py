"""A policy under any wrapper's rule, without the environment."""

import copy
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from baselines.base.policy import BasePolicy
from okp_gym.arrays import Floats, Ints
from okp_gym.guards import FIXED_TERMS, WrapperRule, refuse_assignment
from okp_gym.policies import (
    COLUMNS,
    AdaptedPolicy,
    Answer,
    EpisodeInfo,
    LastState,
    PolicyLike,
    PriceFunction,
    State,
    Traits,
    as_answer,
    as_rows,
    check_state,
    is_ours,
)
from okp_gym.problem import Bounds, Window
from okp_gym.upgrades import pickles


class WrappedState(NamedTuple):
    guard: Any
    inner: State


class Replay(BasePolicy):
    """Does for a policy what a wrapper does for an environment. Its state is changed in place.

    The rule works out the traits of the whole from the inner policy's. Each is an attribute, through `_Derived`.
    """

    _named: ClassVar[dict[type, type["Replay"]]] = {}
    __setstate__ = pickles.replay

    competitive_ratio: Any
    fair_window: Window | None

    def __init__(self, policy: PolicyLike, bounds: tuple[float, float], rule: WrapperRule) -> None:
        self.bounds = Bounds.of(bounds)
        self._last = LastState()
        self._put(AdaptedPolicy.of(policy, self.bounds, "the wrapped policy"), rule)

    def __init_subclass__(cls, replays: tuple[type, ...] = (), **options: Any) -> None:
        """Let a subclass give its name to the replays of some kinds of rule, since users and saved desks know it."""
        super().__init_subclass__(**options)
        Replay._named.update(dict.fromkeys(replays, cls))

    def predict(
        self,
        observation: ArrayLike,
        state: State = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
        action_masks: ArrayLike | None = None,
    ) -> Answer:
        rule = self._rule
        if not rule.has_state:
            actions, state = self._ask(self._rows_of(observation), state, episode_start, deterministic)
            return as_answer(observation, actions, action_masks), state
        rows = self._checked(observation, state)
        state, starts = self._last.resume(rows, state, episode_start)
        guard, inner_state = state or (rule.guard(len(rows)), None)
        if starts.any():
            rule.restart(guard, np.flatnonzero(starts), self._last.has_played)
        shown = self._wanted_of(rule.show(guard, rows, action_masks), rows)
        wanted, inner_state = self._inner.predict(shown, inner_state, starts, deterministic)
        actions, _ = guard.review(wanted)
        return as_answer(observation, actions, action_masks), self._last.keep(rows, WrappedState(guard, inner_state))

    def quote(self, observation: Floats, state: State) -> float | None:
        rule = self._rule
        if not self._inner.quotes:
            return None
        if rule.has_state:
            rows = self._checked(observation, state)
            guard, state = state or (rule.guard(1), None)
            guard = copy.deepcopy(guard)  # Asking changes nothing.
            shown = rule.show(guard, rows, None)
        else:
            rows = self._rows_of(observation)
            guard = None
            shown = rule.observe(rows)
        advised = self._inner.quote(self._wanted_of(shown, rows), state)
        return None if advised is None else rule.quote(guard, advised)

    def for_episodes(self, briefing: EpisodeInfo) -> Self:
        """For `evaluate` and `Admission`: get ready for some episodes.

        Args:
            briefing: What may be known before those episodes.

        Returns:
            A copy with its predictions and draws made.
        """
        rule = self._rule.for_episodes(briefing)
        return self._with(self._inner.for_episodes(briefing), rule)

    def finite_weight_ratio(self, max_weight: float) -> float | None:
        """The proven worst case at some weights.

        Args:
            max_weight: The largest share of the capacity that an item that fits takes.

        Returns:
            A limit on OPT/ALG, which is infinite or None where none is proven.
        """
        inner = self._inner.reread(self.policy)  # It may have been changed since it was wrapped.
        return self._rule.traits(inner).finite_weight_ratio(max_weight)

    def posting(self, count: int) -> PriceFunction | None:
        """For `evaluate`: the short cut past `predict`.

        Args:
            count: The number of episodes.

        Returns:
            Its prices by utilization, or None if it must be asked item by item.
        """
        return self._traits.posting(count)

    @property
    def policy(self) -> PolicyLike:
        return self._inner.policy

    @policy.setter
    def policy(self, policy: PolicyLike) -> None:
        Replay.__init__(self, policy, self.bounds, self._rule)

    @property
    def inner_player(self) -> AdaptedPolicy:
        return self._inner

    @property
    def added_columns(self) -> int:
        return len(self._rule.names)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in FIXED_TERMS and is_ours(type(self)):  # A subclass may keep its arguments so.
            refuse_assignment(self, name)
        super().__setattr__(name, value)

    def _put(self, inner: AdaptedPolicy, rule: WrapperRule) -> None:
        self._inner = inner
        self._rule: Any = rule
        self._traits = rule.traits(inner)

    def _with(self, inner: AdaptedPolicy, rule: WrapperRule) -> Self:
        """Return a copy that has played nothing, with another inner policy and rule."""
        other = copy.copy(self)
        other._last = LastState()
        other._put(inner, rule)
        return other

    def _for_one_episode(self, row: int) -> Self:
        return self._with(self._inner.alone(row), self._rule.alone(row))

    def _ask(
        self, rows: Floats, state: State, episode_start: ArrayLike | None, deterministic: bool
    ) -> tuple[Ints, State]:
        """Ask the policy, under a rule that has no state."""
        if self._traits.blind_when_judged and state is None:
            episode_start = np.ones(len(rows), bool)  # It would tell the time, to a policy that has nothing to forget.
        shown = self._wanted_of(self._rule.observe(rows), rows)
        return self._inner.predict(shown, state, episode_start, deterministic)

    def _wanted_of(self, shown: Floats, rows: Floats) -> Floats:
        """Cut the rule's columns off what it shows, unless the policy trained with them."""
        columns = rows.shape[1]
        return shown if not self.added_columns or self._appends_to(columns) else shown[:, :columns].copy()

    def _appends_to(self, columns: int) -> bool:
        """Whether the policy names the rule's columns or, if it names none, cannot do without them."""
        names = self._inner.observation_names
        if names is not None:
            return bool(names[columns:] == self._rule.names)
        return not self._inner.takes(columns) and self._inner.takes(columns + self.added_columns)

    @cached_property
    def _guard_type(self) -> type:
        return type(self._rule.alone(0).guard(1))

    def _checked(self, observation: ArrayLike, state: State) -> Floats:
        rows = self._rows_of(observation)
        check_state(state, self._guard_type, len(rows))
        return rows

    def _rows_of(self, observation: ArrayLike) -> Floats:
        """Return a batch. A rule that appends to it reads it too, and so needs the environment's own numbers."""
        if not (self._rule.has_state or self.added_columns):
            return np.array(observation, float, ndmin=2)
        rows = as_rows(observation)
        if not (len(rows) and rows[:, :COLUMNS].min() >= 0 and rows[:, :COLUMNS].max() <= 1):
            raise ValueError(
                f"{type(self).__name__} needs the environment's own observations, whose first four numbers lie in "
                "[0, 1]. Normalise them inside the wrapped policy, if it needs that."
            )
        return rows


@dataclass(frozen=True)
class _Derived:
    """An attribute that gives one of a replay's traits. Unlike a property, it lets a subclass assign its own."""

    name: str

    def __get__(self, replay: Replay | None, owner: type) -> Any:
        return self if replay is None else getattr(replay._traits, self.name)


for _trait in fields(Traits):
    if _trait.name not in ("bounds", "memoryless") and not callable(_trait.default):
        setattr(Replay, _trait.name, _Derived(_trait.name))


def replayed(policy: PolicyLike, bounds: tuple[float, float], rule: WrapperRule) -> Replay:
    """Put a policy under any rule. The named classes add only a constructor, which builds a rule, so it is skipped."""
    replay = object.__new__(Replay._named.get(type(rule), Replay))
    Replay.__init__(replay, policy, bounds, rule)
    return replay
