"""The wrapper that gives any agent a worst-case guarantee and a fair window."""

from __future__ import annotations

from collections import deque
from dataclasses import asdict
from typing import Any

from gymnasium.utils import RecordConstructorArgs

from okp_gym.arrays import Ints
from okp_gym.envs.interface import OnCalendar
from okp_gym.envs.wrappers.guarding import GuardedEnv, GuardedVectorEnv, Guarding
from okp_gym.envs.wrappers.wrapping import AnyEnv, count_of, knapsack_in, or_vector
from okp_gym.guards.booking_shield import BookingShield, BookingTerms
from okp_gym.guards.limits import Limits, as_limits
from okp_gym.guards.protocol import WrapperRule
from okp_gym.guards.shield import ShieldGuard
from okp_gym.guards.shield_rules import shield_rule
from okp_gym.guards.shield_terms import ShieldTerms
from okp_gym.policies.prediction import HISTORY, EpisodeInfo, Predictor
from okp_gym.problem.instance import Instance, not_for_items
from okp_gym.problem.shapes import Problem, Shape
from okp_gym.problem.window import Window


class _Shielding(Guarding, RecordConstructorArgs):
    flag = "shield_override"
    limits: Limits | None = None

    def __init__(
        self,
        env: AnyEnv,
        ratio: float | None = None,
        alpha: float = 0.0,
        price: float | Predictor | None = None,
        *,
        max_weight: float | None = None,
        limits: Limits | None = None,
    ) -> None:
        self.terms = {"ratio": ratio, "alpha": alpha, "price": price, "max_weight": max_weight}
        stated: dict[str, Any] = {} if limits is None else {"limits": asdict(as_limits(limits))}
        RecordConstructorArgs.__init__(self, **self.terms, **stated)
        if knapsack_in(env).problem is not Problem.ITEMS:
            self._guard_calendar(env, limits)
        elif limits is not None:
            raise not_for_items("a shield with limits=")
        else:
            self._guard_knapsack(env)
        if self.fair_window is not None and alpha > 0:
            for row in range(count_of(env)):
                self._knapsack.draw_window(row, self.fair_window)

    def _guard_calendar(self, env: AnyEnv, limits: Limits | None) -> None:
        knapsack = knapsack_in(env)
        terms = BookingTerms.of(knapsack.bounds, limits or Limits.of(knapsack.source), **self.terms)
        terms.check_shape(Shape(knapsack.layout.resources, knapsack.departures))
        self.terms["limits"] = terms.limits
        self.limits = terms.limits
        self.competitive_ratio = terms.tariff.ratio
        self.max_weight: float | None = terms.limits.max_weight
        self.fair_window: Window | None = terms.window
        self._attach(env, BookingShield(count_of(env), terms))
        if self._guards_beneath:
            raise ValueError("the shield for jobs and bookings goes innermost: put CTIFPenalty around it")

    def _guard_knapsack(self, env: AnyEnv) -> None:
        knapsack = knapsack_in(env)
        terms = ShieldTerms(knapsack.bounds, **self.terms)
        self.competitive_ratio = terms.ratio
        self.max_weight = terms.max_weight
        self.fair_window = None if callable(terms.price) else terms.window(terms.price)
        self._shield = ShieldGuard(count_of(env), terms)
        self._histories: dict[int, deque[Instance]] = {}
        self._attach(env, self._shield)
        if any(wrapper.guard.overrules for wrapper in self._guards_beneath):
            raise ValueError(
                "a Shield or an enforcing CTIFPenalty beneath this shield would overrule it, and void its guarantee. "
                "Put the shield innermost; for a fair window, give it alpha."
            )

    def finite_weight_ratio(self, max_weight: float) -> float:
        """The proven worst case at some weights.

        Args:
            max_weight: The largest share of the capacity that an item that fits takes.

        Returns:
            A limit on OPT/ALG, which is infinite where there is none.
        """
        if isinstance(self.guard, BookingShield):
            return self.guard.terms.ratio_at(max_weight)
        return self._shield.terms.finite_weight_ratio(max_weight)

    def replay_rule(self) -> WrapperRule:
        return shield_rule(self.bounds, **self.terms)

    def _begin(self, rows: Ints, seeded: Ints) -> None:
        if self.limits is not None and isinstance(self._knapsack, OnCalendar):
            self._knapsack.check_limits(rows, self.limits)
            self.guard.restart(rows)
            return
        terms = self._shield.terms
        if terms.max_weight is not None:
            self._knapsack.check_weights(rows, terms.max_weight)
        if callable(terms.price):
            for row in rows.tolist():
                self._predict_price(row, starts_anew=row in seeded)

    def _predict_price(self, row: int, starts_anew: bool) -> None:
        if starts_anew or row not in self._histories:
            self._histories[row] = deque(maxlen=HISTORY)
        terms = self._shield.terms
        history = self._histories[row]
        episode = self._knapsack.episode(row)
        prices = terms.prices(EpisodeInfo(1, [episode], tuple(history)))
        self._shield.set_prices(self._rows[row : row + 1], prices)
        self._knapsack.draw_window(row, terms.window(float(prices[0])))
        history.append(episode)


class _VectorShield(_Shielding, GuardedVectorEnv):
    """`Shield` on a vector environment."""


@or_vector(_VectorShield)
class Shield(_Shielding, GuardedEnv):
    """Gives any agent a worst-case guarantee, by overruling the actions that would put it at risk.

    `info["shield_override"]` is set when that happens. The wrapper appends its state to the observation, under the
    names in `observation_names`. To run the trained agent under the same rules without the wrapper, use
    `baselines.Shielded`.

    For jobs and bookings, every request in the fair window is accepted.

    Args:
        env: A single or a vector environment. For the second, this returns a vector wrapper.
        ratio: The limit on OPT/ALG to keep; by default the least possible.
        alpha: The length of a fair window, inside which an item is accepted exactly when it meets the `price`.
        price: A density, a predictor, or None for L. For jobs and bookings it is always L.
        max_weight: The largest share of the capacity that an item takes. With it the ratio holds exactly, and without
            it only for small items.
        limits: For jobs and bookings, in place of the last two. By default they are read off the source.

    Raises:
        ValueError: No shield keeps this ratio; something beneath changes observations or actions; or, at a reset, an
            item is heavier than `max_weight` or outside the `limits`, and the environment does not clip.
        TypeError: `env` is no online knapsack.

    >>> import gymnasium as gym
    >>> round(Shield(gym.make("OnlineKnapsack-v0"), max_weight=0.05).competitive_ratio, 3)
    8.971
    """
