"""The wrapper that penalises, and can enforce, conditional time-independent fairness."""

from typing import Any

from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv

from okp_gym import checks
from okp_gym.envs.wrappers.guarding import GuardedEnv, GuardedVectorEnv, Guarding
from okp_gym.envs.wrappers.wrapping import AnyEnv, count_of, knapsack_in
from okp_gym.guards.fairness import FairnessGuard
from okp_gym.problem.window import Window


class _Penalising(Guarding, RecordConstructorArgs):
    flag = "ctif_violation"

    def __init__(
        self,
        env: AnyEnv,
        alpha: float,
        start: float = 0.0,
        penalty: float = 0.01,
        price: float | None = None,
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
        self.terms = {"alpha": alpha, "start": start, "price": price, "enforce": enforce, "straddle": straddle}
        self._attach(env, FairnessGuard(count, knapsack.bounds, self.fair_window, price, enforce, straddle))
        for row in range(count):
            knapsack.draw_window(row, self.fair_window)


class CTIFPenalty(_Penalising, GuardedEnv):
    """Takes `penalty` off the reward for each unfair decision in the window [start, start + alpha].

    An item is judged when it fits and lies wholly inside the window. `info["ctif_violation"]` flags the step. Around a
    `Shield` it judges what the agent asks for, and the shield has the last word.

    Five numbers are appended to the observation: whether this item is judged; whether a judged item was accepted, and
    the lowest such level; whether one was rejected, and the highest such level.

    Args:
        env: A single or a vector environment. For the second, this returns a vector wrapper.
        alpha: The window's length, as a share of the capacity.
        start: The utilization at which it begins.
        penalty: What a violation costs, in the reward's units.
        price: With one, a violation is any decision other than "accept exactly when density >= price". Without, it is
            accepting a density no higher than one rejected earlier in the window, or rejecting one no lower than one
            accepted.
        enforce: Whether a violation is also reversed.
        straddle: Whether an item that merely ends inside the window is judged, which is the paper's literal condition.

    Raises:
        ValueError: The window passes the capacity, or something beneath changes observations or actions.
        TypeError: `env` is no online knapsack.

    >>> import gymnasium as gym
    >>> CTIFPenalty(gym.make("OnlineKnapsack-v0"), alpha=0.66).observation_space.shape
    (9,)
    """

    def __new__(cls, env: AnyEnv | None = None, *args: Any, **kwargs: Any) -> Any:
        return _VectorCTIFPenalty(env, *args, **kwargs) if isinstance(env, VectorEnv) else super().__new__(cls)


class _VectorCTIFPenalty(_Penalising, GuardedVectorEnv):
    """`CTIFPenalty` on a vector environment."""
