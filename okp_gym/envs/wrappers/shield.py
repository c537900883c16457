"""The wrapper that gives any agent a worst-case guarantee and a fair window."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from okp_gym import checks
from okp_gym.arrays import Ints
from okp_gym.envs.vector_calls import SingleStep, Step
from okp_gym.envs.wrappers.guarding import GuardedEnv, GuardedVectorEnv, Guarding
from okp_gym.envs.wrappers.histories import Histories, briefing_for
from okp_gym.envs.wrappers.shortlist import shortlist_in
from okp_gym.envs.wrappers.wrapping import AnyEnv, assignable
from okp_gym.guards.limits import Limits, as_limits
from okp_gym.guards.shield_rules import BookingShieldRule, ShieldRule, shield_rule
from okp_gym.guards.shortlist import SHORTLIST_AND_SHIELD
from okp_gym.policies.prediction import Predictor
from okp_gym.problem.instance import not_for_items
from okp_gym.problem.shapes import Problem, Shape


class _Shielding(Guarding):
    """The arguments of `Shield`, single or vector, and what it does when an episode begins."""

    flag = "shield_override"
    penalty = assignable("penalty", checks.amount)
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
        penalty: float = 0.0,
    ) -> None:
        terms: dict[str, Any] = {"ratio": ratio, "alpha": alpha, "price": price, "max_weight": max_weight}
        self._wrap(env, **terms, limits=limits and asdict(as_limits(limits)), penalty=penalty)
        self.penalty = penalty
        if shortlist_in(env):
            raise ValueError(SHORTLIST_AND_SHIELD)
        knapsack = self._knapsack
        if knapsack.problem is not Problem.ITEMS:
            terms["limits"] = as_limits(limits or Limits.of(knapsack.source))
        elif limits is not None:
            raise not_for_items("a shield with limits=")
        promises = self._set_rule(terms)
        vars(self).update(competitive_ratio=promises.competitive_ratio, max_weight=promises.max_weight)
        self._histories: Histories = {}
        if self.limits is not None:
            self.guard.terms.check_shape(Shape(knapsack.layout.resources, knapsack.departures))
            if self._guards_beneath:
                raise ValueError("the shield for jobs and bookings goes innermost: put CTIFPenalty around it")
        if any(wrapper.guard.overrules for wrapper in self._guards_beneath):
            raise ValueError(
                "a Shield or an enforcing CTIFPenalty beneath this shield would overrule it, and void its guarantee. "
                "Put the shield innermost; for a fair window, give it alpha."
            )

    def replay_rule(self) -> ShieldRule | BookingShieldRule:
        return shield_rule(self.bounds, **self.terms)

    def finite_weight_ratio(self, max_weight: float) -> float:
        """The proven worst case at some weights.

        Args:
            max_weight: The largest share of the capacity that an item that fits takes.

        Returns:
            A limit on OPT/ALG, which is infinite where there is none.
        """
        return self.guard.terms.finite_weight_ratio(max_weight)

    def _begin(self, rows: Ints, seeded: Ints) -> None:
        """Refuse episodes that the guarantee does not cover, and ask any predictor for their prices."""
        if self._foreign_layers and self._knapsack.positions()[rows].any():  # A reset beneath has skipped items.
            raise self._disturbed("the number of steps")
        self.guard.restart(rows)
        terms = self.guard.terms
        if self.limits is not None:
            self._knapsack.check_limits(rows, self.limits)
            return
        if terms.max_weight is not None:
            self._knapsack.check_weights(rows, terms.max_weight)
        for row in rows.tolist() if callable(terms.price) else ():
            self._predict_price(row, is_seeded=row in seeded)

    def _predict_price(self, row: int, is_seeded: bool) -> None:
        terms = self.guard.terms
        briefing = briefing_for(self._knapsack.episode(row), row, self._histories, is_seeded)
        prices = terms.predictions(briefing).prices_with_warning()
        self.guard.set_prices(self._rows[row : row + 1], prices)
        self._knapsack.draw_window(row, terms.window(float(prices[0])))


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
        penalty: What an override costs, in the reward's units. It is the one argument that may be assigned later.

    Raises:
        ValueError: No shield keeps this ratio; something beneath changes observations or actions, or is a `Shortlist`;
            or, at a reset, an item is heavier than `max_weight` or outside the `limits`, and the environment does not
            clip.
        TypeError: `env` is no online knapsack.

    >>> import gymnasium as gym
    >>> round(Shield(gym.make("OnlineKnapsack-v0"), max_weight=0.05).competitive_ratio, 3)
    8.971
    """

    def step(self, action: Any) -> SingleStep:
        """Overrule the action if the guarantee needs that, step, and append the shield's state."""
        wanted, before = self._before_step(action)
        taken, overrides = self.guard.review(np.array([wanted], np.int64))

        obs, reward, terminated, truncated, info = self.env.step(taken.item())
        after = self._after_step(before, taken.item())

        overruled = overrides.item() and after.steps > before.steps  # An automatic reset beneath decides nothing.
        if overruled:
            reward -= self.penalty
        self._report(overruled, info)
        return self._show_next(obs, after), reward, terminated, truncated, info


class _VectorShield(_Shielding, GuardedVectorEnv):
    """`Shield` on a vector environment."""

    def step(self, actions: ArrayLike) -> Step:
        wanted, before = self._before_step(actions)
        taken, overrides = self.guard.review(wanted)
        overrides[before.waiting] = False  # These rows restart, and decide nothing.

        obs, rewards, terminated, truncated, infos = self.env.step(self._safe_to_pass(taken))
        after = self._after_step(before, taken)

        if self.penalty:
            rewards = rewards - self.penalty * overrides
        self._report(overrides, infos)
        return self._show_next(obs, infos, before, after), rewards, terminated, truncated, infos


Shield._vector_form = _VectorShield
