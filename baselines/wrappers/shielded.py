"""Any policy under a shield."""

from __future__ import annotations

from baselines.wrappers.replay import Replay, WrappedState
from okp_gym.guards import BookingShieldRule, Limits, ShieldRule, shield_rule
from okp_gym.policies import PolicyLike, Predictor, State
from okp_gym.problem import Bounds, rounded_up


class Shielded(Replay, replays=(ShieldRule, BookingShieldRule)):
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
        rule = shield_rule(Bounds.of(bounds), limits, ratio=ratio, alpha=alpha, price=price, max_weight=max_weight)
        super().__init__(policy, bounds, rule)

    def marks(self, state: State) -> int:
        """For `Admission`: which refusals it must save.

        Args:
            state: What `predict` last returned.

        Returns:
            A count that rises whenever the shield remembers an item, even one that it refused.
        """
        return WrappedState(*state).guard.marks if state else 0

    def __repr__(self) -> str:
        terms = self._rule.terms
        if isinstance(self._rule, ShieldRule):
            settings = f", alpha={terms.alpha:g}, price={terms.price!r}, max_weight={terms.max_weight}"
        else:
            settings = f"{self._alpha_shown}, limits={terms.limits}"
        return f"Shielded({self.policy!r}, ratio={rounded_up(self.competitive_ratio, '.4g')}{settings})"

    @property
    def _alpha_shown(self) -> str:
        return f", alpha={self.fair_window.alpha:g}" if self.fair_window else ""
