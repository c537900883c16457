"""The wrapper that penalises, and can ensure, conditional time-independent fairness.

What a violation is stands in `kernels/ctif.py`, and what a blind window hides in `guards/fairness.py`. The checks on
what lies beneath the wrapper, and the appending of its columns, are in `wrappers/guarding.py`.
"""

from __future__ import annotations

from typing import Any, Literal

from numpy.typing import ArrayLike

from okp_gym import checks
from okp_gym.arrays import Floats, Ints
from okp_gym.envs.interface import Offers, SingleStatus
from okp_gym.envs.vector_calls import SingleStep, Step
from okp_gym.envs.wrappers.calibration import calibration_episodes
from okp_gym.envs.wrappers.guarding import GuardedEnv, GuardedVectorEnv, Guarding
from okp_gym.envs.wrappers.shortlist import shortlist_in
from okp_gym.envs.wrappers.wrapping import AnyEnv, assignable
from okp_gym.guards.fairness import BLIND_AND_OVERRULED, BlindRule, FairnessGuard, FairnessRule, fairness_rule
from okp_gym.kernels import ctif
from okp_gym.kernels.columns import LEVEL, SHARE, UTILIZATION
from okp_gym.policies.env_settings import names_in, wrappers_of
from okp_gym.problem.hindsight.tuning import tuned_price


class Penalising(Guarding):
    """The arguments of `CTIFPenalty`, single or vector."""

    flag = "ctif_violation"
    penalty = assignable("penalty", checks.amount)  # A property that checks each new value.
    guard: FairnessGuard
    _blind_rule: BlindRule

    def __init__(
        self,
        env: AnyEnv,
        alpha: float,
        start: float = 0.0,
        penalty: float = 0.01,
        price: float | Literal["tuned"] | None = None,
        enforce: bool = False,
        *,
        straddle: bool = False,
        blind: bool = False,
    ) -> None:
        terms: dict[str, Any] = {"alpha": alpha, "start": start, "price": price}
        terms |= {"enforce": enforce, "straddle": straddle, "blind": blind}
        self._wrap(env, penalty=penalty, **terms)
        self.penalty = penalty
        terms["price"] = self._price_for(price)
        self._blanks = bool(blind)
        self._set_rule(terms)
        if isinstance(rule := self.replay_rule(), BlindRule):
            self._blind_rule = rule
            if any(layer.guard.overrules for layer in self._guards_beneath):
                raise ValueError(BLIND_AND_OVERRULED)

    def _price_for(self, price: float | str | None) -> float | None:
        """Return the window's price. A shortlist rejects the items below its floor, so no price can be lower."""
        shortlist = shortlist_in(self.env)
        floor = shortlist.floor if shortlist and shortlist.floor > self.bounds.low else 0.0
        if isinstance(price, str):
            if price != "tuned":
                raise ValueError(f'price must be a density, "tuned" or None, not {price!r}')
            return max(tuned_price(calibration_episodes(self._knapsack), self.bounds), floor)
        if price is not None and checks.positive("price", price) < floor:
            raise ValueError(
                f"the price {price:g} is below the shortlist's floor, {floor:g}, under which every item is rejected: "
                "raise the price, or the shortlist's depth"
            )
        return price

    def replay_rule(self) -> FairnessRule:
        # Only this project's own names are known to mean what they say.
        ours = set(self._knapsack.layout.names)
        ours.update(*(layer.guard.names for layer in wrappers_of(self.env) if isinstance(layer, Guarding)))
        shown = tuple(name if name in ours else "" for name in names_in(self.env))
        return fairness_rule(self.bounds, shown, **self.terms)

    def _entries(self, flags: Any, info: dict[str, Any]) -> dict[str, Any]:
        """Add the cost to the flag, unless other people's code beneath has its own use for that key."""
        if "cost" in info and self.flag not in info:
            return {self.flag: flags}
        return {self.flag: flags, "cost": flags * 1.0}


class CTIFPenalty(Penalising, GuardedEnv):
    """Penalises the decisions that break conditional time-independent fairness (CTIF), and can rule them out.

    The fair window is the range of utilization from `start` to `start + alpha`. An item is judged if it fits and lies
    wholly inside it. An unfair decision is a violation: `penalty` comes off the reward, `info["ctif_violation"]` is
    set, and `info["cost"]` is 1.0 in place of 0.0.

    The wrapper appends five numbers to the observation. They say whether the item on offer is judged, whether a judged
    item has been accepted and the lowest such level (or 1), and whether one has been rejected and the highest such
    level (or 0). A level is a density on a logarithmic scale from 0 to 1. Around a `Shield`, the wrapper judges what
    the agent asks for, and the shield has the last word.

    Args:
        env: A single or a vector environment. For the second, this returns a vector wrapper.
        alpha: The window's length, as a share of the capacity.
        start: The utilization at which it begins.
        penalty: What a violation costs, in the reward's units. It is the one argument that may be assigned later.
        price: With one, a violation is any decision other than "accept exactly when density >= price". Without, it is
            accepting a density no higher than one rejected earlier in the window, or rejecting one no lower than one
            accepted. "tuned" stands for the best fixed price on draws from the source, which `.price` then holds.
        enforce: Whether a violation is also reversed.
        straddle: Whether an item that merely ends inside the window is judged, which is the paper's literal condition.
        blind: Whether the agent sees only the density of a judged item. Every column is then 0 but `level`, `rarity`,
            `ctif_judged` and those of a `Forecast`, and the four of memory are always 0. Any agent that remembers
            nothing is then fair, at a price of its own.

    Raises:
        ValueError: The window passes the capacity; something beneath changes observations or actions; the price is
            below a shortlist's floor; or the window is blind, and there is a shield or `enforce`.
        TypeError: `env` is no online knapsack.

    >>> import gymnasium as gym
    >>> CTIFPenalty(gym.make("OnlineKnapsack-v0"), alpha=0.66).observation_space.shape
    (9,)
    """

    # One episode is judged in plain Python, which is quicker than a call of compiled code. So its memory is kept here,
    # and the `guard` supplies only the `ctif.Terms`.
    _memory: ctif.Memory

    def step(self, action: Any) -> SingleStep:
        """Judge the action, step, subtract the penalty, and note the next item while appending the memory to it."""
        wanted, before = self._before_step(action)
        accept, violation = ctif.judge(self._memory, self.guard.terms, wanted)
        if violation:
            self._knapsack.draw_violation(row=0)  # The bare environment marks it when it renders.

        obs, reward, terminated, truncated, info = self.env.step(int(accept))
        after = self._after_step(before, accept)

        violation &= after.steps > before.steps  # An automatic reset beneath decides nothing.
        if violation:
            reward -= self.penalty
        self._report(violation, info)
        return self._show_next(obs, after), reward, terminated, truncated, info

    def _show_next(self, obs: Floats, status: SingleStatus, seeded: bool = False) -> Floats:
        wide = super()._show_next(obs, status, seeded)
        return self._blind_rule.blanked(wide) if self._blanks else wide

    def _begin_episode(self, seeded: bool) -> None:
        self._memory = ctif.Memory()

    def _note_offer(self, status: SingleStatus) -> tuple[float, ...]:
        """Note the item on offer for the next step to judge, and return the five numbers to append."""
        obs = status.observation
        ctif.note(self._memory, self.guard.terms, obs[LEVEL], obs[SHARE], obs[UTILIZATION], status.fits)
        return ctif.columns(self._memory)


class _VectorCTIFPenalty(Penalising, GuardedVectorEnv):
    """`CTIFPenalty` on a vector environment. Its `guard` applies the same rule to every row, in compiled code."""

    def step(self, actions: ArrayLike) -> Step:
        wanted, before = self._before_step(actions)
        taken, violations = self.guard.review(wanted)
        violations[before.waiting] = False  # These rows restart, and decide nothing.
        for row in violations.nonzero()[0].tolist() if self.env.render_mode else ():
            self._knapsack.draw_violation(row)

        obs, rewards, terminated, truncated, infos = self.env.step(self._safe_to_pass(taken))
        after = self._after_step(before, taken)

        rewards = rewards - self.penalty * violations
        self._report(violations, infos)
        return self._show_next(obs, infos, before, after), rewards, terminated, truncated, infos

    def _show(self, rows: Ints, obs: ArrayLike, offers: Offers) -> Floats:
        wide = super()._show(rows, obs, offers)
        return self._blind_rule.blanked(wide) if self._blanks else wide


CTIFPenalty._vector_form = _VectorCTIFPenalty
