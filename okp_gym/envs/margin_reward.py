"""The wrapper whose rewards a stock agent can learn from."""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike

from okp_gym import checks
from okp_gym.arrays import Floats
from okp_gym.envs.interface import Offers
from okp_gym.envs.vector_calls import Step
from okp_gym.envs.wrapping import AnyEnv, VectorWrapping, Wrapping
from okp_gym.kernels.rules import PROGRESS, UTILIZATION
from okp_gym.problem.hindsight import tuned_price
from okp_gym.problem.instance import Instance, not_for_jobs, sizes
from okp_gym.problem.progress import HIDDEN
from okp_gym.problem.shapes import Problem
from okp_gym.sources.protocol import draws

# The draws on which the price is tuned. No test seed is as large as this one.
_EPISODES = 200
_ITEMS = 1_000_000
_SEED = 2**40


class _Margins(Wrapping, RecordConstructorArgs):
    def __init__(self, env: AnyEnv, price: float | None = None) -> None:
        RecordConstructorArgs.__init__(self, price=price)
        self._wrap(env)
        if self._knapsack.problem is not Problem.ITEMS:
            raise not_for_jobs("MarginReward")
        self._sees_time = self._knapsack.timekeeping != HIDDEN
        episodes = draws(self.source, np.random.default_rng(_SEED), _EPISODES, _ITEMS)
        self.price = tuned_price(episodes, self.bounds) if price is None else checks.positive("price", price)
        self.scale = self.bounds.high / self.price / _mean_share(episodes)

    def _worth(self, offers: Offers) -> Floats:
        """Of the room that is left, in the plain reward's units. It is 0 at the end, so no charge comes in one lump."""
        room = 1 - offers.observations[:, UTILIZATION]
        if self._sees_time:
            room = 2 * np.sqrt(room * (1 - offers.observations[:, PROGRESS]))
        return room * (self.price / self.bounds.high)


def _mean_share(episodes: list[Instance]) -> float:
    shares = np.concatenate([sizes(episode) / episode.capacity for episode in episodes])
    shares = shares[shares > 0]
    return float(np.minimum(shares, 1).mean()) if len(shares) else 1.0


class MarginReward(_Margins, gym.Wrapper[Floats, Any, Floats, Any]):
    """Pays for an acceptance its value less the worth of its room, and charges for room as it goes unused.

    Room is worth the reference `price` while the utilization z keeps pace with the time t, and price·√((1 - t)/(1 - z))
    in general. A return is `scale` times the plain one less a constant, so at discount 1 the best policy is unchanged,
    while a short-sighted agent falls back on that price. `scale` makes the room of an average item worth 1.

    Args:
        env: A single or a vector environment of items that stay. For the second, this returns a vector wrapper.
        price: A density; by default the best fixed price on draws from the source.

    Raises:
        ValueError: The items are jobs that leave.
        TypeError: `env` is no online knapsack.

    >>> env = MarginReward(gym.make("OnlineKnapsack-v0"), price=14)
    >>> obs, info = env.reset(seed=0)
    >>> round(env.step(0)[1], 1)
    -0.1
    """

    def __new__(cls, env: AnyEnv | None = None, *args: Any, **kwargs: Any) -> Any:
        return _VectorMarginReward(env, *args, **kwargs) if isinstance(env, VectorEnv) else super().__new__(cls)

    def step(self, action: Any) -> tuple[Floats, SupportsFloat, bool, bool, dict[str, Any]]:
        before = self._knapsack.status()
        obs, reward, terminated, truncated, info = self.env.step(action)
        after = self._knapsack.status()
        if terminated:
            change = -self._worth(before.offers)[0]
        elif after.resets == before.resets:
            change = self._worth(after.offers)[0] - self._worth(before.offers)[0]
        else:  # A wrapper beneath has started a new episode.
            change = 0.0
        return obs, float((reward + change) * self.scale), terminated, truncated, info


class _VectorMarginReward(_Margins, VectorWrapping):
    """`MarginReward` on a vector environment."""

    def step(self, actions: ArrayLike) -> Step:
        before = self._knapsack.status()
        worth_before = self._worth(before.offers)
        obs, rewards, terminated, truncated, infos = self.env.step(actions)
        after = self._knapsack.status()
        worth_after = self._worth(after.offers)
        if after.final is not None:
            worth_after[terminated | truncated] = self._worth(after.final)
        worth_after[terminated] = 0.0
        change = worth_after - worth_before
        change[before.waiting] = 0.0
        return obs, (rewards + change) * self.scale, terminated, truncated, infos
