"""Any policy under a shield."""

from __future__ import annotations

from functools import cached_property, update_wrapper
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from baselines.wrappers.wrapped import Wrapped, WrappedState
from okp_gym.arrays import Floats, Ints
from okp_gym.guards import BookingTerms, Guard, Limits, ShieldGuard, ShieldTerms
from okp_gym.policies import (
    BOOKING_SHIELD_NAMES,
    COLUMNS,
    SHARE,
    AdaptedPredictor,
    EpisodeInfo,
    Names,
    PolicyLike,
    Predictor,
    PriceFunction,
    State,
    have_room,
)
from okp_gym.problem import Window, not_for_jobs, rounded_up, too_heavy, weighs_more

_FLOAT32_STEP = 2.0**-23
_NO_LOOP = (
    "the shield for jobs and bookings needs each request's times, which predict is not given: put okp_gym.Shield on "
    "the environment, or give Shielded limits= and pass it, outermost, to evaluate or Admission"
)


class Shielded(Wrapped[ShieldGuard]):
    """Gives any policy a worst-case guarantee, by overruling it only where that would be at risk.

    An agent that trained under `okp_gym.Shield` gets the shield's columns here too.

    With `limits`, this is the shield for jobs and bookings. That needs each request's times, so it plays in `evaluate`,
    `audit`, `stress` and `Admission`. In your own loop, put `okp_gym.Shield` on the environment instead.

    Args:
        policy: Anything that `evaluate` takes.
        bounds: The lowest and the highest density, L and U.
        ratio: The limit on OPT/ALG to keep; by default the least possible.
        alpha: The length of a fair window, inside which an item is accepted exactly when it meets the `price`.
        price: A density, a predictor, or None for L. For jobs and bookings it is always L.
        max_weight: The largest share of the capacity that an item takes. With it the ratio holds exactly, and without
            it only for small items.
        limits: For jobs and bookings, in place of the last two: `okp_gym.Limits`, stated or `of` a source.

    Raises:
        ValueError: No shield keeps this ratio, or the policy was built for other bounds.

    >>> from baselines import ConstantPrice
    >>> policy = Shielded(ConstantPrice((1, 500), 14), (1, 500), max_weight=0.05)
    >>> round(policy.competitive_ratio, 3)
    8.971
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
        limits: Limits | None = None,
    ) -> None:
        super().__init__(policy, bounds)
        if limits is not None:
            raise ValueError("a subclass of Shielded is for one knapsack, and takes no limits: change the inner policy")
        self._terms = ShieldTerms(self.bounds, ratio, alpha, price, max_weight)
        self._clip = False
        self._prices = None if callable(self._terms.price) else self._terms.price

    def __new__(cls, *args: Any, limits: Limits | None = None, **kwargs: Any) -> Any:
        return super().__new__(ShieldedBookings if limits is not None and cls is Shielded else cls)

    update_wrapper(__new__, __init__, assigned=())  # So that `help` shows those arguments.

    @property
    def competitive_ratio(self) -> float:
        return self._terms.ratio

    @property
    def fair_window(self) -> Window | None:
        """It moves with the price, so it is None until a predictor has been asked."""
        return None if self._prices is None else self._terms.window(self._prices)

    @cached_property
    def is_oracle(self) -> bool:
        return self._inner.is_oracle or AdaptedPredictor(self._terms.price).is_oracle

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

    def for_episodes(self, briefing: EpisodeInfo) -> Self:
        prices = self._terms.prices(briefing) if self._prices is None else self._prices
        briefed = super().for_episodes(briefing)
        briefed._prices = prices
        briefed._clip = briefing.clip
        return briefed

    def posting(self, count: int) -> PriceFunction | None:
        """For `evaluate`: the short cut past `predict`.

        Args:
            count: The number of episodes.

        Returns:
            Its prices by utilization, or None if it must be asked item by item.
        """
        advice = self._inner.posting(count)
        return None if advice is None or advice.shield else PriceFunction(advice.prices, shield=self._guard(count))

    def quote(self, observation: Floats, state: State) -> float | None:
        guard, advised = self._advice(observation, state)
        return None if advised is None else guard.quote(advised)

    def marks(self, state: State) -> int:
        """For `Admission`: which refusals it must save.

        Args:
            state: What `predict` last returned.

        Returns:
            A count that rises whenever the shield remembers an item, even one that it refused.
        """
        return WrappedState(*state).guard.marks if state else 0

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

    @cached_property
    def _added_names(self) -> Names:
        return ShieldGuard(1, self._terms).names

    def _restart(self, guard: ShieldGuard, rows: Ints) -> None:
        if self._prices is None:
            AdaptedPredictor(self._terms.price).check_unbriefed(not self._last.has_played, self._terms.alpha)
            guard.set_prices(rows, self._terms.prices(EpisodeInfo(len(rows))))


class ShieldedBookings(Shielded):
    """What `Shielded` makes of `limits`. Whoever plays it runs the shield of its `booking_terms`."""

    _added_names = BOOKING_SHIELD_NAMES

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
        Wrapped.__init__(self, policy, bounds)
        self.booking_terms = BookingTerms.of(self.bounds, limits, ratio, alpha, price, max_weight)
        if self._inner.booking_terms is not None:
            raise ValueError("this policy has a shield already: give the new one the policy inside it")

    @property
    def competitive_ratio(self) -> float:
        return self.booking_terms.tariff.ratio

    @property
    def fair_window(self) -> Window | None:
        return self.booking_terms.window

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

    def for_episodes(self, briefing: EpisodeInfo) -> Self:
        return Wrapped.for_episodes(self, briefing)

    def posting(self, count: int) -> PriceFunction | None:
        return None

    def _checked(self, observation: ArrayLike, state: State) -> Floats:
        raise ValueError(_NO_LOOP)

    def __repr__(self) -> str:
        ratio = rounded_up(self.competitive_ratio, ".4g")
        return f"Shielded({self.policy!r}, ratio={ratio}{self._alpha_shown}, limits={self.booking_terms.limits})"

    @property
    def _alpha_shown(self) -> str:
        return f", alpha={self.fair_window.alpha:g}" if self.fair_window else ""


def _check_weights(rows: Floats, action_masks: ArrayLike | None, max_weight: float) -> None:
    """A share of 1 may be an item that never fits, and any share may have been through float32."""
    shares = rows[:, SHARE]
    could_fit = shares < 1
    if action_masks is not None:
        could_fit |= have_room(rows, action_masks)
    heavy = shares[could_fit & weighs_more(shares, max_weight * (1 + _FLOAT32_STEP))]
    if len(heavy):
        raise too_heavy("the item on offer", heavy[0], max_weight)
