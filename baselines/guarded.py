"""Policies around other policies: the shield, and the fairness wrapper's memory."""

import copy
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Self

import numpy as np

from baselines.stepping import altered, as_rows, have_room, keep, like, resume
from okp_gym import checks
from okp_gym.arrays import Floats, Ints
from okp_gym.bounds import Bounds
from okp_gym.guards import FairnessGuard, Guard, ShieldGuard
from okp_gym.policy import Policy, Posting, briefed, check_is_policy, columns_of, posting_of
from okp_gym.prediction import Briefing, Predictor, is_oracle
from okp_gym.shield_terms import ShieldTerms
from okp_gym.window import Window


class _Guarded(ABC):
    """Does for a policy what a wrapper does for an environment. Its state is changed in place."""

    def __init__(self, policy: Policy, bounds: tuple[float, float]) -> None:
        self.policy, self.bounds = policy, Bounds.of(bounds)
        check_is_policy(policy, self.bounds, "the wrapped policy")

    @abstractmethod
    def _guard(self, count: int) -> Any: ...

    def _restart(self, guard: Any, rows: Ints) -> None:
        guard.restart(rows)

    def for_episodes(self, briefing: Briefing) -> Self:
        return altered(self, policy=briefed(self.policy, briefing))

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        rows = as_rows(observation)
        state, starts = resume(self, rows, state, episode_start)
        guard, inner_state = state or (self._guard(len(rows)), None)
        if starts.any():
            self._restart(guard, np.flatnonzero(starts))
        wanted, inner_state = self.policy.predict(
            self._show(guard, rows), state=inner_state, episode_start=starts, deterministic=deterministic
        )
        actions, _ = guard.review(checks.actions(wanted, len(rows)))
        return like(observation, actions), keep(self, rows, (guard, inner_state))

    def _show(self, guard: Guard, rows: Floats) -> Floats:
        """Only a policy that trained under the wrapper gets the wrapper's columns."""
        wide = guard.show(np.arange(len(rows)), rows, have_room(rows))
        return wide if columns_of(self.policy) == wide.shape[1] else rows

    def _advice(self, observation: Floats, state: Any) -> tuple[Any, float | None]:
        """A copy of the guard, shown the observation, and the inner policy's price for it."""
        guard, inner_state = (copy.deepcopy(state[0]), state[1]) if state else (self._guard(1), None)
        shown = self._show(guard, observation)
        return guard, self.policy.quote(shown, inner_state) if hasattr(self.policy, "quote") else None

    @cached_property
    def is_oracle(self) -> bool:
        return is_oracle(self.policy)

    @property
    def needs_horizon(self) -> bool:
        return bool(getattr(self.policy, "needs_horizon", False))

    @property
    def about(self) -> str:
        return str(getattr(self.policy, "about", ""))


class Shielded(_Guarded):
    """Any policy, overridden only where its choice would break the `ratio` or the fair window.

    The arguments are those of `okp_gym.Shield`, and an agent that trained under it is given the shield's
    columns here too.

    >>> from baselines import ConstantPrice
    >>> policy = Shielded(ConstantPrice((1, 500), 14), (1, 500), alpha=0.33, price=14)
    >>> round(policy.competitive_ratio, 2), str(policy.fair_window)
    (8.74, '[0.416, 0.746]')
    """

    def __init__(
        self,
        policy: Policy,
        bounds: tuple[float, float],
        ratio: float | None = None,
        alpha: float = 0.0,
        price: float | Predictor | None = None,
    ) -> None:
        super().__init__(policy, bounds)
        self._terms = ShieldTerms(self.bounds, ratio, alpha, price)
        self._prices: Any = None if callable(self._terms.price) else self._terms.price

    @property
    def competitive_ratio(self) -> float:
        return self._terms.ratio

    @property
    def fair_window(self) -> Window | None:
        """It moves with the price, so it is None until a predictor has been asked."""
        return None if self._prices is None else self._terms.window(self._prices)

    @cached_property
    def is_oracle(self) -> bool:
        return is_oracle(self.policy) or is_oracle(self._terms.price)

    def finite_weight_ratio(self, max_weight: float) -> float:
        """The proven ratio when no item that fits weighs more than `max_weight` of the capacity."""
        return self._terms.finite_weight_ratio(max_weight)

    def for_episodes(self, briefing: Briefing) -> Self:
        prices = self._predicted(briefing) if self._prices is None else self._prices
        return altered(super().for_episodes(briefing), _prices=prices)

    def posting(self, count: int) -> Posting | None:
        advice = posting_of(self.policy, count) if type(self).predict is Shielded.predict else None
        return None if advice is None or advice.shield else Posting(advice.prices, shield=self._guard(count))

    def quote(self, observation: Floats, state: Any) -> float | None:
        guard, advised = self._advice(observation, state)
        return None if advised is None else guard.quote(advised)

    def __repr__(self) -> str:
        terms = self._terms
        return f"Shielded({self.policy!r}, ratio={terms.ratio:.4g}, alpha={terms.alpha:g}, price={terms.price!r})"

    def _predicted(self, briefing: Briefing) -> Floats:
        return self._terms.capped(briefing.ask(self._terms.price, self._terms.alpha, self.bounds))

    def _guard(self, count: int) -> ShieldGuard:
        guard = ShieldGuard(count, self._terms)
        if isinstance(self._prices, np.ndarray):
            guard.set_prices(np.arange(count), self._prices)
        return guard

    def _restart(self, guard: ShieldGuard, rows: Ints) -> None:
        if self._prices is None:
            guard.set_prices(rows, self._predicted(Briefing(len(rows))))


class UnderCTIF(_Guarded):
    """A policy as it behaves under `okp_gym.CTIFPenalty` with these arguments, for use without the wrapper.

    An agent that trained there is given the wrapper's columns, and `enforce` reverses violations.
    """

    def __init__(
        self,
        policy: Policy,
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
        self._guard(1)

    def quote(self, observation: Floats, state: Any) -> float | None:
        return None if self._enforce else self._advice(observation, state)[1]

    def _guard(self, count: int) -> FairnessGuard:
        return FairnessGuard(count, self.bounds, self.fair_window, self._price, self._enforce, self._straddle)
