"""The wrapper that penalises, and can enforce, conditional time-independent fairness."""

from __future__ import annotations

from typing import Literal

from gymnasium.utils import RecordConstructorArgs
from numpy.typing import ArrayLike

from okp_gym import checks
from okp_gym.arrays import Bools, Ints
from okp_gym.envs.interface import Knapsack
from okp_gym.envs.wrappers.calibration import calibration_episodes
from okp_gym.envs.wrappers.guarding import GuardedEnv, GuardedVectorEnv, Guarding
from okp_gym.envs.wrappers.wrapping import AnyEnv, count_of, knapsack_in, or_vector
from okp_gym.guards.fairness import FairnessRule
from okp_gym.problem.hindsight.tuning import tuned_price
from okp_gym.problem.window import Window


class Penalising(Guarding, RecordConstructorArgs):
    """What the single and the vector `CTIFPenalty` share."""

    flag = "ctif_violation"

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
    ) -> None:
        RecordConstructorArgs.__init__(
            self, alpha=alpha, start=start, penalty=penalty, price=price, enforce=enforce, straddle=straddle
        )
        knapsack = knapsack_in(env)
        count = count_of(env)
        self.fair_window = Window.of(alpha, start)
        self.penalty = checks.finite("penalty", checks.non_negative("penalty", penalty))
        if isinstance(price, str):
            price = _named_price(price, knapsack)
        self.terms = {"alpha": alpha, "start": start, "price": price, "enforce": enforce, "straddle": straddle}
        self._attach(env, FairnessRule(knapsack.bounds, self.fair_window, price, enforce, straddle).guard(count))
        for row in range(count):
            knapsack.draw_window(row, self.fair_window)

    def replay_rule(self) -> FairnessRule:
        terms = self.terms
        return FairnessRule(self.bounds, self.guard.window, terms["price"], terms["enforce"], terms["straddle"])

    def _review(self, actions: ArrayLike) -> tuple[Ints, Bools]:
        taken, violations = super()._review(actions)
        if self.env.render_mode:
            for row in violations.nonzero()[0].tolist():
                self._knapsack.draw_violation(row)
        return taken, violations


def _named_price(name: str, knapsack: Knapsack) -> float:
    if name != "tuned":
        raise ValueError(f'price must be a density, "tuned" or None, not {name!r}')
    return tuned_price(calibration_episodes(knapsack), knapsack.bounds)


class _VectorCTIFPenalty(Penalising, GuardedVectorEnv):
    """`CTIFPenalty` on a vector environment."""


@or_vector(_VectorCTIFPenalty)
class CTIFPenalty(Penalising, GuardedEnv):
    """Penalises, or reverses, the decisions that break conditional time-independent fairness (CTIF).

    The fair window is the range of utilization from `start` to `start + alpha`. An item is judged if it fits and lies
    wholly inside it. An unfair decision is a violation: `penalty` comes off the reward, and `info["ctif_violation"]` is
    set.

    The wrapper appends five numbers to the observation. They say whether this item is judged, whether a judged item has
    been accepted and the lowest such level, and whether one has been rejected and the highest such level. Around a
    `Shield`, it judges what the agent asks for, and the shield has the last word.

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

    Raises:
        ValueError: The window passes the capacity, or something beneath changes observations or actions.
        TypeError: `env` is no online knapsack.

    >>> import gymnasium as gym
    >>> CTIFPenalty(gym.make("OnlineKnapsack-v0"), alpha=0.66).observation_space.shape
    (9,)
    """
