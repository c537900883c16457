"""The wrapper that gives any agent a worst-case guarantee and a fair window."""

from collections import deque
from typing import Any

from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv

from okp_gym.arrays import Ints
from okp_gym.envs.guarding import GuardedEnv, GuardedVectorEnv, Guarding
from okp_gym.envs.wrapping import AnyEnv, base_of, count_of
from okp_gym.guards.shield import ShieldGuard
from okp_gym.guards.shield_terms import ShieldTerms
from okp_gym.policies.prediction import HISTORY, Briefing, Predictor
from okp_gym.problem.instance import Instance, breaks_weight, not_for_jobs


class _Shielding(Guarding, RecordConstructorArgs):
    flag = "shield_override"

    def __init__(
        self,
        env: AnyEnv,
        ratio: float | None = None,
        alpha: float = 0.0,
        price: float | Predictor | None = None,
        *,
        max_weight: float | None = None,
    ) -> None:
        RecordConstructorArgs.__init__(self, ratio=ratio, alpha=alpha, price=price, max_weight=max_weight)
        base, count = base_of(env), count_of(env)
        if base.departures:
            raise not_for_jobs("the shield")
        terms = ShieldTerms(base.bounds, ratio, alpha, price, max_weight)
        self.competitive_ratio, self.max_weight = terms.ratio, terms.max_weight
        self.fair_window = None if callable(terms.price) else terms.window(terms.price)
        self._shield = ShieldGuard(count, terms)
        self.terms = {"ratio": ratio, "alpha": alpha, "price": price, "max_weight": max_weight}
        self._histories: dict[int, deque[Instance]] = {}
        self._attach(env, self._shield)
        if self._overruled:
            raise ValueError(
                "a Shield or an enforcing CTIFPenalty beneath this shield would overrule it, and void its guarantee. "
                "Put the shield innermost; for a fair window, give it alpha."
            )
        if self.fair_window is not None and alpha > 0:
            for row in range(count):
                base._mark_window(row, self.fair_window)

    def finite_weight_ratio(self, max_weight: float) -> float:
        """The proven ratio when no item that fits weighs more than `max_weight` of the capacity."""
        return self._shield.terms.finite_weight_ratio(max_weight)

    def _begin(self, rows: Ints, seeded: Ints) -> None:
        terms, base = self._shield.terms, self._base
        if terms.max_weight is not None and not base._clip:
            for row in base._may_outweigh(rows, terms.max_weight).tolist():
                breaks_weight(base._playing(row), terms.max_weight, clip=False)
        if not callable(terms.price):
            return
        for i, row in enumerate(rows.tolist()):
            if row in seeded or row not in self._histories:
                self._histories[row] = deque(maxlen=HISTORY)
            history, episode = self._histories[row], base._playing(row)
            prices = terms.prices(Briefing(1, [episode], tuple(history)))
            self._shield.set_prices(rows[i : i + 1], prices)
            base._mark_window(row, terms.window(float(prices[0])))
            history.append(episode)


class Shield(_Shielding, GuardedEnv):
    """Lets the agent decide whenever both choices keep the competitive `ratio`, and overrides it otherwise.

    `max_weight` is the largest share of the capacity that an item takes. With it the ratio holds exactly, and an
    episode with a heavier item is an error unless the environment clips. Without it the ratio is for small items.

    With `alpha` > 0 there is also a fair window of that length, inside which an item is accepted exactly when
    its density is at least `price`: a number, a predictor, or None for L. `ratio=None` takes the least
    possible. `baselines.Shielded` runs the trained agent under the same rules.

    `info["shield_override"]` flags the step. Four numbers are appended to the observation: the level of the floor,
    the value packed over U·B, the level of the window's price, and the reserve, which is the share of the guarantee
    not yet spoken for. Without `max_weight` there is no reserve, and the first is the level of the earned price.
    Given a vector environment, this returns a vector wrapper.

    >>> import gymnasium as gym
    >>> round(Shield(gym.make("OnlineKnapsack-v0"), max_weight=0.05).competitive_ratio, 2)
    8.97
    """

    def __new__(cls, env: AnyEnv | None = None, *args: Any, **kwargs: Any) -> Any:
        return _VectorShield(env, *args, **kwargs) if isinstance(env, VectorEnv) else super().__new__(cls)


class _VectorShield(_Shielding, GuardedVectorEnv):
    """`Shield` on a vector environment."""
