"""Policies around other policies: the shield, and the fairness wrapper's memory."""

import copy
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from okp_gym.arrays import Floats, Ints
from okp_gym.guards import FairnessGuard, Guard, ShieldGuard, ShieldTerms
from okp_gym.policies import (
    COLUMNS,
    JOB_COLUMNS,
    SHARE,
    Briefing,
    Forecaster,
    LastState,
    Player,
    PolicyLike,
    Posting,
    Predictor,
    State,
    Verdict,
    as_rows,
    check_state,
    have_room,
    like,
    observation_space,
)
from okp_gym.problem import Bounds, Timekeeping, Window, not_for_jobs, rounded_up, too_heavy, weighs_more

_Guard = TypeVar("_Guard", bound=Guard)
_JOB_WIDTHS = JOB_COLUMNS, JOB_COLUMNS + FairnessGuard.columns


class _Wrapped(ABC, Generic[_Guard]):
    """Does for a policy what a wrapper does for an environment. Its state is changed in place."""

    _kind: type[_Guard]

    def __init__(self, policy: PolicyLike, bounds: tuple[float, float]) -> None:
        self.bounds, self._last = Bounds.of(bounds), LastState()
        self.policy = policy

    @property
    def policy(self) -> PolicyLike:
        return self._inner.policy

    @policy.setter
    def policy(self, policy: PolicyLike) -> None:
        self._inner = Player.of(policy, self.bounds, "the wrapped policy")

    @abstractmethod
    def _guard(self, count: int) -> _Guard: ...

    def _restart(self, guard: _Guard, rows: Ints) -> None:
        guard.restart(rows)

    def for_episodes(self, briefing: Briefing) -> Self:
        briefed = copy.copy(self)
        briefed._inner, briefed._last = self._inner.for_episodes(briefing), LastState()
        return briefed

    def predict(
        self,
        observation: ArrayLike,
        state: State = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
        action_masks: ArrayLike | None = None,
    ) -> Verdict:
        rows = self._checked(observation, state)
        state, starts = self._last.resume(rows, state, episode_start)
        guard, inner_state = state or (self._guard(len(rows)), None)
        if starts.any():
            self._restart(guard, np.flatnonzero(starts))
        wanted, inner_state = self._inner.predict(
            self._show(guard, rows, action_masks), inner_state, starts, deterministic
        )
        actions, _ = guard.review(wanted)
        return like(observation, actions, action_masks), self._last.keep(rows, (guard, inner_state))

    def _show(self, guard: Guard, rows: Floats, action_masks: ArrayLike | None = None) -> Floats:
        """Only a policy that trained under the wrapper gets the wrapper's columns."""
        wide = guard.show(np.arange(len(rows)), rows, have_room(rows, action_masks))
        return wide if self._inner.columns == wide.shape[1] else rows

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
        guard, inner_state = (copy.deepcopy(state[0]), state[1]) if state else (self._guard(1), None)
        shown = self._show(guard, observation)
        return guard, self._inner.quote(shown, inner_state)

    @cached_property
    def is_oracle(self) -> bool:
        return self._inner.is_oracle

    @property
    def observation_space(self) -> gym.Space[Any] | None:
        """What is left for the caller to supply, once this wrapper has added its columns."""
        columns = self._inner.columns
        return None if columns is None else observation_space(columns - self._columns * self._adds_columns)

    @property
    def last_seen(self) -> Floats | None:
        seen = self._inner.last_seen
        return seen[:, : -self._columns] if seen is not None and self._adds_columns else seen

    @cached_property
    def _columns(self) -> int:
        return self._guard(1).columns

    @property
    def _adds_columns(self) -> bool:
        return (self._inner.columns or 0) - self._columns >= COLUMNS

    @property
    def needs_horizon(self) -> bool:
        return self._inner.needs_horizon

    @property
    def reads_time(self) -> bool:
        return self._inner.reads_time

    @property
    def timekeeping(self) -> Timekeeping | None:
        return self._inner.timekeeping

    @property
    def inner_player(self) -> Player:
        return self._inner

    @property
    def method(self) -> str:
        return self._inner.method

    @property
    def max_weight(self) -> float | None:
        return self._inner.max_weight

    @property
    def is_shielded(self) -> bool:
        return self._kind is ShieldGuard or self._inner.is_shielded

    @property
    def role(self) -> str:
        return self._inner.role

    @property
    def about(self) -> str:
        return self._inner.about


class Shielded(_Wrapped[ShieldGuard]):
    """Any policy, overridden only where its choice would break the `ratio` or the fair window.

    The arguments are those of `okp_gym.Shield`, and an agent that trained under it is given the shield's
    columns here too.

    >>> from baselines import ConstantPrice
    >>> policy = Shielded(ConstantPrice((1, 500), 14), (1, 500), max_weight=0.05)
    >>> round(policy.competitive_ratio, 2)
    8.97
    """

    _kind = ShieldGuard

    def __init__(
        self,
        policy: PolicyLike,
        bounds: tuple[float, float],
        ratio: float | None = None,
        alpha: float = 0.0,
        price: float | Predictor | None = None,
        *,
        max_weight: float | None = None,
    ) -> None:
        super().__init__(policy, bounds)
        self._terms = ShieldTerms(self.bounds, ratio, alpha, price, max_weight)
        self._clip = False
        self._prices: Floats | float | None = None if callable(self._terms.price) else self._terms.price

    @property
    def competitive_ratio(self) -> float:
        return self._terms.ratio

    @property
    def fair_window(self) -> Window | None:
        """It moves with the price, so it is None until a predictor has been asked."""
        return None if self._prices is None else self._terms.window(self._prices)

    @cached_property
    def is_oracle(self) -> bool:
        return self._inner.is_oracle or Forecaster(self._terms.price).is_oracle

    @property
    def max_weight(self) -> float | None:
        return min(filter(None, (self._terms.max_weight, self._inner.max_weight)), default=None)

    def finite_weight_ratio(self, max_weight: float) -> float:
        """The proven ratio when no item that fits weighs more than `max_weight` of the capacity."""
        return self._terms.finite_weight_ratio(max_weight)

    def for_episodes(self, briefing: Briefing) -> Self:
        prices = self._terms.prices(briefing) if self._prices is None else self._prices
        briefed = super().for_episodes(briefing)
        briefed._prices, briefed._clip = prices, briefing.clip
        return briefed

    def posting(self, count: int) -> Posting | None:
        advice = self._inner.posting(count)
        return None if advice is None or advice.shield else Posting(advice.prices, shield=self._guard(count))

    def quote(self, observation: Floats, state: State) -> float | None:
        guard, advised = self._advice(observation, state)
        return None if advised is None else guard.quote(advised)

    def marks(self, state: State) -> int:
        return state[0].marks if state else 0

    def __repr__(self) -> str:
        terms = self._terms
        ratio = rounded_up(terms.ratio, ".4g")
        settings = f"ratio={ratio}, alpha={terms.alpha:g}, price={terms.price!r}, max_weight={terms.max_weight}"
        return f"Shielded({self.policy!r}, {settings})"

    def _show(self, guard: Guard, rows: Floats, action_masks: ArrayLike | None = None) -> Floats:
        if rows.shape[1] in _JOB_WIDTHS and isinstance(guard, ShieldGuard) and guard.room_came_back(rows):
            raise not_for_jobs("the shield")
        if (limit := self._terms.max_weight) is not None and not self._clip:
            shares = rows[:, SHARE]
            fitting = (shares < 1) | (False if action_masks is None else have_room(rows, action_masks))
            # A share of 1 may be an item that never fits, and any share may have been through float32.
            if len(heavy := shares[weighs_more(shares, limit * (1 + 2.0**-23)) & fitting]):
                raise too_heavy("the item on offer", heavy[0], limit)
        return super()._show(guard, rows, action_masks)

    def _guard(self, count: int) -> ShieldGuard:
        guard = ShieldGuard(count, self._terms)
        if isinstance(self._prices, np.ndarray):
            guard.set_prices(np.arange(count), self._prices)
        return guard

    def _restart(self, guard: ShieldGuard, rows: Ints) -> None:
        if self._prices is None:
            Forecaster(self._terms.price).check_unbriefed(not self._last.has_played, self._terms.alpha)
            guard.set_prices(rows, self._terms.prices(Briefing(len(rows))))


class UnderCTIF(_Wrapped[FairnessGuard]):
    """A policy as it behaves under `okp_gym.CTIFPenalty` with these arguments, for use without the wrapper.

    An agent that trained there is given the wrapper's columns, and `enforce` reverses violations.
    """

    _kind = FairnessGuard

    def __init__(
        self,
        policy: PolicyLike,
        bounds: tuple[float, float],
        alpha: float,
        start: float = 0.0,
        price: float | None = None,
        enforce: bool = False,
        *,
        straddle: bool = False,
    ) -> None:
        super().__init__(policy, bounds)
        self.fair_window = Window.of(alpha, start)
        self._price, self._enforce, self._straddle = price, enforce, straddle
        self.window_is_proven = bool(enforce) and price is not None
        seen = self._inner.last_seen
        if self._adds_columns and seen is not None and not np.isin(seen[:, [-5, -4, -2]], (0, 1)).all():
            raise ValueError(
                "the last five numbers that this policy saw in training were not CTIFPenalty's. The environment's "
                "outermost wrapper goes innermost around the policy, as baselines.under_wrappers(policy, env) does."
            )

    def finite_weight_ratio(self, max_weight: float) -> float | None:
        """The wrapped policy's, as long as its decisions stand."""
        return None if self._enforce else self._inner.finite_weight_ratio(max_weight)

    def quote(self, observation: Floats, state: State) -> float | None:
        return None if self._enforce else self._advice(observation, state)[1]

    def _guard(self, count: int) -> FairnessGuard:
        return FairnessGuard(count, self.bounds, self.fair_window, self._price, self._enforce, self._straddle)
