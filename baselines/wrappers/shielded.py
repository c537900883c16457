"""Policies around other policies: the shield, and the fairness wrapper's memory."""

import copy
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Generic, NamedTuple, Self, TypeVar

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from okp_gym.arrays import Floats, Ints
from okp_gym.guards import BookingTerms, FairnessGuard, Guard, Limits, ShieldGuard, ShieldTerms
from okp_gym.policies import (
    COLUMNS,
    SHARE,
    Answer,
    Briefing,
    Forecaster,
    LastState,
    Player,
    PolicyLike,
    Posting,
    Predictor,
    Problem,
    State,
    as_answer,
    as_rows,
    check_state,
    have_room,
    observation_space,
)
from okp_gym.problem import Bounds, Timekeeping, Window, not_for_jobs, rounded_up, too_heavy, weighs_more

_Guard = TypeVar("_Guard", bound=Guard)
# Counted from the end, the columns of `CTIFPenalty` that are 0 or 1.
_CTIF_FLAGS = [-5, -4, -2]
_FLOAT32_STEP = 2.0**-23
_NO_LOOP = (
    "the shield for jobs and bookings needs each request's times, which predict is not given: put okp_gym.Shield on "
    "the environment, or give Shielded limits= and pass it, outermost, to evaluate or Admission"
)


class _State(NamedTuple):
    guard: Any
    inner: State


class _Wrapped(ABC, Generic[_Guard]):
    """Does for a policy what a wrapper does for an environment. Its state is changed in place."""

    _kind: type[_Guard]

    def __init__(self, policy: PolicyLike, bounds: tuple[float, float]) -> None:
        self.bounds = Bounds.of(bounds)
        self._last = LastState()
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
        """Decide, as a Stable-Baselines3 model does.

        Args:
            observation: One, or a batch with a row for each episode.
            state: What the last call returned, or None.
            episode_start: For each row, whether an episode starts with it.
            deterministic: Whether a policy that could sample its actions should not.
            action_masks: The environment's. What they forbid is rejected.

        Returns:
            The action, or one for each row, and the state.

        Raises:
            ValueError: The observation or the state has the wrong shape.
        """
        rows = self._checked(observation, state)
        state, starts = self._last.resume(rows, state, episode_start)
        guard, inner_state = state or (self._guard(len(rows)), None)
        if starts.any():
            self._restart(guard, np.flatnonzero(starts))
        shown = self._show(guard, rows, action_masks)
        wanted, inner_state = self._inner.predict(shown, inner_state, starts, deterministic)
        actions, _ = guard.review(wanted)
        return as_answer(observation, actions, action_masks), self._last.keep(rows, _State(guard, inner_state))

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
        guard, inner_state = state or (self._guard(1), None)
        guard = copy.deepcopy(guard)
        shown = self._show(guard, observation)
        return guard, self._inner.quote(shown, inner_state)

    @cached_property
    def is_oracle(self) -> bool:
        return self._inner.is_oracle

    @property
    def observation_space(self) -> gym.Space[Any] | None:
        """What is left for the caller to supply, once this wrapper has added its columns."""
        columns = self._inner.columns
        if columns is None:
            return None
        return observation_space(columns - self.added_columns if self._adds_columns else columns)

    @property
    def last_seen(self) -> Floats | None:
        seen = self._inner.last_seen
        return seen[:, : -self.added_columns] if seen is not None and self._adds_columns else seen

    @cached_property
    def added_columns(self) -> int:
        return self._guard(1).columns

    @property
    def _adds_columns(self) -> bool:
        columns = self._inner.columns or 0
        if self.problem is Problem.BOOKINGS:  # Their own width is odd, with a shield's columns or without.
            return columns % 2 == 0
        return columns - self.added_columns >= COLUMNS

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
    def problem(self) -> Problem | None:
        return self._inner.problem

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

    An agent that trained under `okp_gym.Shield` is given the shield's columns here too.

    With `limits` this is the shield for jobs and bookings. That needs each request's times, so it plays in `evaluate`
    and `Admission`, and in no loop around `predict`: there, put `okp_gym.Shield` on the environment.

    Args:
        policy: Anything that `evaluate` takes.
        bounds: The lowest and the highest density, L and U.
        ratio: The limit on OPT/ALG to keep; by default the least possible.
        alpha: The length of a fair window, inside which an item is accepted exactly when it meets the `price`.
        price: A density, a predictor, or None for L.
        max_weight: The largest share of the capacity that an item takes. With it the ratio holds exactly, and without
            it only for small items.
        limits: For jobs and bookings, in place of the last three: `okp_gym.Limits`, stated or `of` a source.

    Raises:
        ValueError: No shield keeps this ratio, or the policy was built for other bounds.

    >>> from baselines import ConstantPrice
    >>> policy = Shielded(ConstantPrice((1, 500), 14), (1, 500), max_weight=0.05)
    >>> round(policy.competitive_ratio, 3)
    8.971
    """

    _kind = ShieldGuard

    def __new__(cls, *args: Any, limits: Limits | None = None, **kwargs: Any) -> Any:
        return super().__new__(ShieldedBookings if limits is not None and cls is Shielded else cls)

    def __init__(
        self,
        policy: PolicyLike,
        bounds: tuple[float, float],
        ratio: float | None = None,
        alpha: float = 0.0,
        price: float | Predictor | None = None,
        *,
        max_weight: float | None = None,
        limits: Limits | None = None,
    ) -> None:
        super().__init__(policy, bounds)
        if limits is not None:
            raise ValueError("a subclass of Shielded is for one knapsack, and takes no limits: change the inner policy")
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
        """The proven worst case at some weights.

        Args:
            max_weight: The largest share of the capacity that an item that fits takes.

        Returns:
            A limit on OPT/ALG, which is infinite or None where none is proven.
        """
        return self._terms.finite_weight_ratio(max_weight)

    def for_episodes(self, briefing: Briefing) -> Self:
        prices = self._terms.prices(briefing) if self._prices is None else self._prices
        briefed = super().for_episodes(briefing)
        briefed._prices = prices
        briefed._clip = briefing.clip
        return briefed

    def posting(self, count: int) -> Posting | None:
        """For `evaluate`: the short cut past `predict`.

        Args:
            count: The number of episodes.

        Returns:
            Its prices by utilization, or None if it must be asked item by item.
        """
        advice = self._inner.posting(count)
        return None if advice is None or advice.shield else Posting(advice.prices, shield=self._guard(count))

    def quote(self, observation: Floats, state: State) -> float | None:
        """For `Admission`: the price now.

        Args:
            observation: A batch of one, whose density is ignored.
            state: What `predict` last returned.

        Returns:
            The lowest density that would be accepted, or None if there is no such price.
        """
        guard, advised = self._advice(observation, state)
        return None if advised is None else guard.quote(advised)

    def marks(self, state: State) -> int:
        """For `Admission`: which refusals it must save.

        Args:
            state: What `predict` last returned.

        Returns:
            A count that rises whenever the shield remembers an item, even one that it refused.
        """
        return _State(*state).guard.marks if state else 0

    def __repr__(self) -> str:
        terms = self._terms
        ratio = rounded_up(terms.ratio, ".4g")
        settings = f"ratio={ratio}, alpha={terms.alpha:g}, price={terms.price!r}, max_weight={terms.max_weight}"
        return f"Shielded({self.policy!r}, {settings})"

    def _show(self, guard: Guard, rows: Floats, action_masks: ArrayLike | None = None) -> Floats:
        # A user's loop does not say what it plays. Jobs have more columns, and their room comes back.
        if rows.shape[1] > COLUMNS and isinstance(guard, ShieldGuard) and guard.room_came_back(rows):
            raise not_for_jobs("a shield without limits=")
        if self._terms.max_weight is not None and not self._clip:
            _check_weights(rows, action_masks, self._terms.max_weight)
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


class ShieldedBookings(Shielded):
    """What `Shielded` makes of `limits`. Whoever plays it runs the shield of its `booking_terms`."""

    fair_window = None
    _adds_columns = False

    def __init__(
        self,
        policy: PolicyLike,
        bounds: tuple[float, float],
        ratio: float | None = None,
        alpha: float = 0.0,
        price: float | Predictor | None = None,
        *,
        max_weight: float | None = None,
        limits: Limits | None = None,
    ) -> None:
        _Wrapped.__init__(self, policy, bounds)
        self.booking_terms = BookingTerms.of(self.bounds, limits, ratio, alpha, price, max_weight)
        if self._inner.booking_terms is not None:
            raise ValueError("this policy has a shield already: give the new one the policy inside it")

    @property
    def competitive_ratio(self) -> float:
        return self.booking_terms.tariff.ratio

    @cached_property
    def is_oracle(self) -> bool:
        return self._inner.is_oracle

    @property
    def is_shielded(self) -> bool:
        return self._inner.is_shielded

    @property
    def max_weight(self) -> float:
        return self.booking_terms.limits.max_weight

    def finite_weight_ratio(self, max_weight: float) -> float:
        return self.booking_terms.ratio_at(max_weight)

    def for_episodes(self, briefing: Briefing) -> Self:
        return _Wrapped.for_episodes(self, briefing)

    def posting(self, count: int) -> Posting | None:
        return None

    def _checked(self, observation: ArrayLike, state: State) -> Floats:
        raise ValueError(_NO_LOOP)

    def __repr__(self) -> str:
        ratio = rounded_up(self.competitive_ratio, ".4g")
        return f"Shielded({self.policy!r}, ratio={ratio}, limits={self.booking_terms.limits})"


def _check_weights(rows: Floats, action_masks: ArrayLike | None, max_weight: float) -> None:
    """A share of 1 may be an item that never fits, and any share may have been through float32."""
    shares = rows[:, SHARE]
    could_fit = shares < 1
    if action_masks is not None:
        could_fit |= have_room(rows, action_masks)
    heavy = shares[could_fit & weighs_more(shares, max_weight * (1 + _FLOAT32_STEP))]
    if len(heavy):
        raise too_heavy("the item on offer", heavy[0], max_weight)


class UnderCTIF(_Wrapped[FairnessGuard]):
    """A policy as it behaves under `okp_gym.CTIFPenalty` with these arguments, for use without the wrapper.

    An agent that trained there is given the wrapper's columns.

    Args:
        policy: Anything that `evaluate` takes.
        bounds: The lowest and the highest density, L and U.
        alpha: The length of the fair window, as a share of the capacity.
        start: The utilization at which it begins.
        price: The density that decisions in the window are held to; without it, to one another.
        enforce: Whether violations are reversed.
        straddle: Whether an item that merely ends inside the window is judged.

    Raises:
        ValueError: The policy was built for other bounds, or trained under other wrappers.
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
        self._price = price
        self._enforce = enforce
        self._straddle = straddle
        self.window_is_proven = bool(enforce) and price is not None
        seen = self._inner.last_seen
        if self._adds_columns and seen is not None and not np.isin(seen[:, _CTIF_FLAGS], (0, 1)).all():
            raise ValueError(
                "the last five numbers that this policy saw in training were not CTIFPenalty's. The environment's "
                "outermost wrapper goes innermost around the policy, as baselines.under_wrappers(policy, env) does."
            )

    def finite_weight_ratio(self, max_weight: float) -> float | None:
        """The proven worst case at some weights.

        Args:
            max_weight: The largest share of the capacity that an item that fits takes.

        Returns:
            A limit on OPT/ALG, which is infinite or None where none is proven.
        """
        return None if self._enforce else self._inner.finite_weight_ratio(max_weight)

    def quote(self, observation: Floats, state: State) -> float | None:
        """For `Admission`: the price now.

        Args:
            observation: A batch of one, whose density is ignored.
            state: What `predict` last returned.

        Returns:
            The lowest density that would be accepted, or None if there is no such price.
        """
        return None if self._enforce else self._advice(observation, state)[1]

    def _guard(self, count: int) -> FairnessGuard:
        return FairnessGuard(count, self.bounds, self.fair_window, self._price, self._enforce, self._straddle)
