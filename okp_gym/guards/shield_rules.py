"""The rules of `Shield` and `Shielded`: one for the paper's knapsack, and one for jobs and bookings."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from okp_gym.arrays import Floats, Ints
from okp_gym.guards.booking_shield import BookingShield, BookingTerms
from okp_gym.guards.protocol import WrapperRule
from okp_gym.guards.shield import ShieldGuard
from okp_gym.guards.shield_terms import ShieldTerms
from okp_gym.kernels.columns import BOOKING_SHIELD_NAMES, COLUMNS, SHARE, Names
from okp_gym.policies.prediction import AdaptedPredictor, EpisodeInfo, Predictions
from okp_gym.policies.protocol import PriceFunction
from okp_gym.policies.stepping import have_room
from okp_gym.policies.traits import Traits
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import not_for_jobs
from okp_gym.problem.ranges import too_heavy, weighs_more

_FLOAT32_STEP = 2.0**-23


def shield_rule(bounds: Bounds, limits: Any = None, **arguments: Any) -> "ShieldRule | BookingShieldRule":
    """Return the rule for a shield's arguments. With `limits`, it is the one for jobs and bookings."""
    if limits is not None:
        return BookingShieldRule(BookingTerms.of(bounds, limits, **arguments))
    terms = ShieldTerms(bounds, **arguments)
    return ShieldRule(terms, None if callable(terms.price) else terms.price)


@dataclass(frozen=True, eq=False)
class ShieldRule(WrapperRule):
    """`prices` is the window's price, or each episode's, or None until a predictor has been asked.

    With `clip`, it plays on through items that are too heavy for its guarantee.
    """

    terms: ShieldTerms
    prices: Floats | float | None
    clip: bool = False
    predicted: Predictions | None = None

    @property
    def names(self) -> Names:  # type: ignore[override]
        return self.terms.names

    def guard(self, count: int) -> ShieldGuard:
        guard = ShieldGuard(count, self.terms)
        if isinstance(self.prices, np.ndarray):
            guard.set_prices(np.arange(count), self.prices)
        return guard

    def traits(self, inner: Traits) -> Traits:
        terms = self.terms
        return replace(
            super().traits(inner),
            is_shielded=True,
            predicted=self.predicted or inner.predicted,
            is_oracle=inner.is_oracle or AdaptedPredictor(terms.price).is_oracle,
            max_weight=min(filter(None, (terms.max_weight, inner.max_weight)), default=None),
            competitive_ratio=terms.ratio,
            finite_weight_ratio=terms.finite_weight_ratio,
            fair_window=None if self.prices is None else terms.window(self.prices),
            posting=partial(self._posting, inner),
        )

    def _posting(self, inner: Traits, count: int) -> PriceFunction | None:
        advice = inner.posting(count)
        return None if advice is None or advice.shield else PriceFunction(advice.prices, shield=self.guard(count))

    def for_episodes(self, briefing: EpisodeInfo) -> Self:
        if self.prices is not None:
            return replace(self, clip=briefing.clip)
        predicted = self.terms.predictions(briefing)
        return replace(self, prices=predicted.prices, clip=briefing.clip, predicted=predicted)

    def alone(self, row: int) -> Self:
        return replace(self, prices=self.prices[[row]]) if isinstance(self.prices, np.ndarray) else self

    def restart(self, guard: ShieldGuard, rows: Ints, has_played: bool) -> None:
        if self.prices is None:
            AdaptedPredictor(self.terms.price).check_unbriefed(not has_played, self.terms.alpha)
            guard.set_prices(rows, self.terms.predictions(EpisodeInfo(len(rows))).prices_with_warning())

    def show(self, guard: ShieldGuard, observations: Floats, action_masks: ArrayLike | None) -> Floats:
        # A user's loop does not say what it plays. Jobs have more columns, and their room comes back.
        if observations.shape[1] > COLUMNS and guard.room_came_back(observations):
            raise not_for_jobs("a shield without limits=")
        if self.terms.max_weight is not None and not self.clip:
            _check_weights(observations, action_masks, self.terms.max_weight)
        return super().show(guard, observations, action_masks)

    def quote(self, guard: ShieldGuard, advised: float) -> float:
        return guard.quote(advised)


@dataclass(frozen=True)
class BookingShieldRule(WrapperRule):
    """Its guard needs each request's times. So whoever plays a policy under it runs the shield of its `terms`."""

    terms: BookingTerms

    names = BOOKING_SHIELD_NAMES

    def guard(self, count: int) -> BookingShield:
        return BookingShield(count, self.terms)

    def traits(self, inner: Traits) -> Traits:
        if inner.booking_terms is not None:
            raise ValueError("this policy has a shield already: give the new one the policy inside it")
        return replace(
            super().traits(inner),
            booking_terms=self.terms,
            max_weight=self.terms.limits.max_weight,
            competitive_ratio=self.terms.tariff.ratio,
            finite_weight_ratio=self.terms.finite_weight_ratio,
            fair_window=self.terms.window,
        )

    def show(self, guard: BookingShield, observations: Floats, action_masks: ArrayLike | None) -> Floats:
        raise ValueError(
            "the shield for jobs and bookings needs each request's times, which predict is not given: put "
            "okp_gym.Shield on the environment, or give Shielded limits= and pass it, outermost, to evaluate or "
            "Admission"
        )


def _check_weights(rows: Floats, action_masks: ArrayLike | None, max_weight: float) -> None:
    """Refuse a heavy item. A share of 1 may be one that never fits, and any share may have been through float32."""
    shares = rows[:, SHARE]
    could_fit = shares < 1
    if action_masks is not None:
        could_fit |= have_room(rows, action_masks)
    heavy = shares[could_fit & weighs_more(shares, max_weight * (1 + _FLOAT32_STEP))]
    if len(heavy):
        raise too_heavy("the item on offer", heavy[0], max_weight)
