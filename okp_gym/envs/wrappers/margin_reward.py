"""The wrapper whose rewards a stock agent can learn from."""

from __future__ import annotations

import numpy as np
from gymnasium.utils import RecordConstructorArgs

from okp_gym import checks
from okp_gym.arrays import Floats
from okp_gym.envs.interface import Offers, Status
from okp_gym.envs.wrappers.calibration import calibration_episodes
from okp_gym.envs.wrappers.deposits import Deposits
from okp_gym.envs.wrappers.watching import Transition, WatchedEnv, WatchedVectorEnv, Watching
from okp_gym.envs.wrappers.wrapping import AnyEnv, count_of, knapsack_in, or_vector
from okp_gym.kernels.columns import PROGRESS, RESOURCE_LOAD, UTILIZATION, of_each_resource
from okp_gym.problem.hindsight.tuning import tuned_price
from okp_gym.problem.instance import Instance, sizes, times
from okp_gym.problem.progress import HIDDEN
from okp_gym.problem.quantities import room_and_time
from okp_gym.problem.shapes import Problem


class _Margins(Watching, RecordConstructorArgs):
    """A step's reward is changed by the rise in a worth, which is 0 once an episode has ended."""

    _adjustable = ("price",)

    def __init__(self, env: AnyEnv, price: float | None = None) -> None:
        RecordConstructorArgs.__init__(self, price=price)
        knapsack = knapsack_in(env)
        episodes = calibration_episodes(knapsack)
        self.price = tuned_price(episodes, knapsack.bounds) if price is None else checks.positive("price", price)
        self.scale = knapsack.bounds.high / self.price / _mean_share(episodes)
        self._sees_time = knapsack.timekeeping != HIDDEN
        self._deposits = Deposits(count_of(env), episodes) if knapsack.departures else None
        self._wrap(env)

    def _before_step(self, status: Status) -> None:
        if self._deposits is not None:
            self._deposits.note(self._knapsack, status)
        self._worth_before = self._worth(status.offers)

    def _rewards(self, step: Transition) -> Floats:
        offers = step.after.offers_after_step()
        if self._deposits is not None:
            self._deposits.settle(step.after.actions, offers)
        worth_after = np.where(step.terminated, 0.0, self._worth(offers))
        change = np.where(step.decided, worth_after - self._worth_before, 0.0)
        return (step.rewards + change) * self.scale

    def _worth(self, offers: Offers) -> Floats:
        if self._deposits is None:
            return self._worth_of_room(offers)
        return -self._deposits.held * (self.price / self.bounds.high)

    def _worth_of_room(self, offers: Offers) -> Floats:
        """Where nothing leaves, in the plain reward's units. It falls to 0 with the time, so no charge is one lump."""
        obs = offers.observations
        problem, resources = self._knapsack.layout
        loads = of_each_resource(RESOURCE_LOAD, resources) if problem is Problem.BOOKINGS else [UTILIZATION]
        room = 1 - obs[:, loads]
        if self._sees_time:
            room = 2 * np.sqrt(room * (1 - obs[:, PROGRESS, None]))
        return room.mean(axis=1) * (self.price / self.bounds.high)


def _mean_share(episodes: list[Instance]) -> float:
    """Of all that an episode has to sell, for an average item."""
    shares = np.concatenate([sizes(one) * times(one)[1] / room_and_time(one) for one in episodes])
    shares = shares[shares > 0]
    return float(np.minimum(shares, 1).mean()) if len(shares) else 1.0


class _VectorMarginReward(_Margins, WatchedVectorEnv):
    """`MarginReward` on a vector environment."""


@or_vector(_VectorMarginReward)
class MarginReward(_Margins, WatchedEnv):
    """Rewards an item with its value less an estimate of what its room is worth. It does not read the future.

    At utilization z and progress t, a unit of room is worth price·√((1 - t)/(1 - z)), and room that goes unused is
    charged for. A return is `scale` times the plain one, less a constant, so the best policy is unchanged. Where stays
    end, an acceptance is charged the `price` for its room and time, and that is paid back as time passes.

    Args:
        env: A single or a vector environment. For the second, this returns a vector wrapper.
        price: A density; by default the best fixed price on draws from the source.

    Raises:
        ValueError: The price is not positive.
        TypeError: `env` is no online knapsack.

    >>> import gymnasium as gym
    >>> env = MarginReward(gym.make("OnlineKnapsack-v0"), price=14)
    >>> obs, info = env.reset(seed=0)
    >>> round(env.step(0)[1], 1)
    -0.1
    """
