"""The wrapper whose rewards a stock agent can learn from."""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike

from okp_gym import checks
from okp_gym.arrays import Floats
from okp_gym.envs.interface import Offers, Status
from okp_gym.envs.vector_calls import Step
from okp_gym.envs.wrappers.deposits import Deposits
from okp_gym.envs.wrappers.wrapping import AnyEnv, VectorWrapping, Wrapping, count_of
from okp_gym.kernels.rules import BOOKING_COLUMNS, PROGRESS, UTILIZATION
from okp_gym.problem.hindsight.tuning import tuned_price
from okp_gym.problem.instance import Instance, room_and_time, sizes, times
from okp_gym.problem.progress import HIDDEN
from okp_gym.sources.protocol import draws

# The draws on which the price is tuned. No test seed is as large as this one.
_EPISODES = 200
_EPISODES_WITH_STAYS = 30
_ITEMS = 1_000_000
_SEED = 2**40


class _Margins(Wrapping, RecordConstructorArgs):
    """A step's reward is changed by the rise in a worth, which is 0 once an episode has ended."""

    def __init__(self, env: AnyEnv, price: float | None = None) -> None:
        RecordConstructorArgs.__init__(self, price=price)
        self._wrap(env)
        self._sees_time = self._knapsack.timekeeping != HIDDEN
        episodes = draws(self.source, np.random.default_rng(_SEED), _EPISODES, _ITEMS)
        if self._knapsack.departures:  # Each costs a linear programme, and holds thousands of requests.
            episodes = episodes[:_EPISODES_WITH_STAYS]
        self.price = tuned_price(episodes, self.bounds) if price is None else checks.positive("price", price)
        self.scale = self.bounds.high / self.price / _mean_share(episodes)
        self._deposits = Deposits(count_of(env), episodes) if self._knapsack.departures else None

    def _before_step(self, status: Status) -> Floats:
        """The worth now."""
        if self._deposits is None:
            return self._worth_of_room(status.offers)
        self._deposits.note(self._knapsack, status)
        return -self._deposits.held * (self.price / self.bounds.high)

    def _after_step(self, status: Status, offers: Offers) -> Floats:
        """The worth at these offers, which follow in the same episodes."""
        if self._deposits is None:
            return self._worth_of_room(offers)
        self._deposits.settle(status.actions, offers)
        return -self._deposits.held * (self.price / self.bounds.high)

    def _worth_of_room(self, offers: Offers) -> Floats:
        """Where nothing leaves, in the plain reward's units. It falls to 0 with the time, so no charge is one lump."""
        obs = offers.observations
        loads = obs[:, BOOKING_COLUMNS + 1 :: 2] if obs.shape[1] > BOOKING_COLUMNS else obs[:, UTILIZATION, None]
        room = 1 - loads
        if self._sees_time:
            room = 2 * np.sqrt(room * (1 - obs[:, PROGRESS, None]))
        return room.mean(axis=1) * (self.price / self.bounds.high)


def _mean_share(episodes: list[Instance]) -> float:
    """Of all that an episode has to sell, for an average item."""
    shares = np.concatenate([sizes(one) * times(one)[1] / room_and_time(one) for one in episodes])
    shares = shares[shares > 0]
    return float(np.minimum(shares, 1).mean()) if len(shares) else 1.0


class MarginReward(_Margins, gym.Wrapper[Floats, Any, Floats, Any]):
    """Pays for an acceptance its value less the worth of its room, and charges for room as it goes unused.

    Room is worth the reference `price` while the utilization z keeps pace with the time t, and price·√((1 - t)/(1 - z))
    in general. A return is `scale` times the plain one less a constant, so at discount 1 the best policy is unchanged,
    while a short-sighted agent falls back on that price. `scale` makes the room of an average item worth 1.

    Several resources are each treated so. Where stays end, an acceptance is charged the `price` for its room and time,
    and that comes back in small parts as time passes.

    Args:
        env: A single or a vector environment. For the second, this returns a vector wrapper.
        price: A density; by default the best fixed price on draws from the source.

    Raises:
        ValueError: The price is not positive.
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
        worth_before = self._before_step(before)[0]
        obs, reward, terminated, truncated, info = self.env.step(action)
        after = self._knapsack.status()
        if terminated:
            change = -worth_before
        elif after.resets == before.resets:
            change = self._after_step(after, after.offers)[0] - worth_before
        else:  # A wrapper beneath has started a new episode.
            change = 0.0
        return obs, float((reward + change) * self.scale), terminated, truncated, info


class _VectorMarginReward(_Margins, VectorWrapping):
    """`MarginReward` on a vector environment."""

    def step(self, actions: ArrayLike) -> Step:
        before = self._knapsack.status()
        worth_before = self._before_step(before)
        obs, rewards, terminated, truncated, infos = self.env.step(actions)
        after = self._knapsack.status()
        offers = after.offers if after.final is None else after.offers.but(terminated | truncated, after.final)
        worth_after = self._after_step(after, offers)
        worth_after[terminated] = 0.0
        change = worth_after - worth_before
        change[before.waiting] = 0.0
        return obs, (rewards + change) * self.scale, terminated, truncated, infos
