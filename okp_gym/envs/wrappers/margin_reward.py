"""The wrapper whose rewards a stock agent can learn from."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from okp_gym import checks
from okp_gym.arrays import Bools, Floats
from okp_gym.envs.interface import Offers, Status
from okp_gym.envs.vector_calls import SingleStep, Step
from okp_gym.envs.wrappers.calibration import calibration_episodes
from okp_gym.envs.wrappers.deposits import Deposits
from okp_gym.envs.wrappers.wrapping import AnyEnv, SingleWrapping, VectorWrapping, Wrapping
from okp_gym.kernels.columns import PROGRESS, RESOURCE_LOAD, UTILIZATION, of_each_resource
from okp_gym.problem.hindsight.tuning import tuned_price
from okp_gym.problem.instance import Instance, sizes, times
from okp_gym.problem.progress import HIDDEN
from okp_gym.problem.quantities import room_and_time
from okp_gym.problem.shapes import Problem
from okp_gym.upgrades import pickles


class _Margins(Wrapping):
    """The arguments of `MarginReward`, single or vector, and the worth of what is left of each row's episode."""

    _rescales_reward = True
    __setstate__ = pickles.margin_reward

    def __init__(self, env: AnyEnv, price: float | None = None) -> None:
        self._wrap(env, price=price)
        episodes = calibration_episodes(self._knapsack)
        vars(self)["price"] = tuned_price(episodes, self.bounds) if price is None else checks.positive("price", price)
        self.scale = self.bounds.high / self.price / _mean_share(episodes)
        self._sees_time = self._knapsack.timekeeping != HIDDEN
        self._deposits = Deposits(len(self._rows), episodes) if self._knapsack.departures else None

    @property
    def price(self) -> float:
        """It may be assigned. The `scale` follows, so that the wrapper is the one that its spec builds."""
        return vars(self)["price"]

    @price.setter
    def price(self, price: float) -> None:
        self.scale *= self.price / checks.positive("price", price)
        self._assign("price", float(price))

    def _before_step(self) -> tuple[Status, Floats]:
        """Return the status, and each row's worth."""
        status = self._knapsack.status()
        if self._deposits is not None:
            self._deposits.note(self._knapsack, status)
        return status, self._worth(status.offers)

    def _rise(self, before: Status, worth_before: Floats, terminated: Bools | bool) -> Floats:
        """Return how far the step has raised each row's worth, which is 0 once an episode has ended."""
        after = self._knapsack.status()
        offers = after.offers_after_step()
        if self._deposits is not None:
            self._deposits.settle(after.actions, offers)
        worth_after = np.where(terminated, 0.0, self._worth(offers))
        return np.where(after.decided_since(before), worth_after - worth_before, 0.0)

    def _worth(self, offers: Offers) -> Floats:
        if self._deposits is None:
            return self._worth_of_room(offers)
        return -self._deposits.held * (self.price / self.bounds.high)

    def _worth_of_room(self, offers: Offers) -> Floats:
        """Return the worth where nothing leaves, in the plain reward's units. It fades, so no charge is one lump."""
        obs = offers.observations
        problem, resources = self._knapsack.layout
        loads = of_each_resource(RESOURCE_LOAD, resources) if problem is Problem.BOOKINGS else [UTILIZATION]
        room = 1 - obs[:, loads]
        if self._sees_time:
            room = 2 * np.sqrt(room * (1 - obs[:, PROGRESS, None]))
        return room.mean(axis=1) * (self.price / self.bounds.high)


class MarginReward(_Margins, SingleWrapping):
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

    def step(self, action: Any) -> SingleStep:
        """Step, add the rise in the worth to the reward, and scale that."""
        before, worth = self._before_step()
        obs, reward, terminated, truncated, info = self.env.step(action)
        rise = self._rise(before, worth, terminated).item()
        return obs, (float(reward) + rise) * self.scale, terminated, truncated, info


class _VectorMarginReward(_Margins, VectorWrapping):
    """`MarginReward` on a vector environment."""

    def step(self, actions: ArrayLike) -> Step:
        before, worth = self._before_step()
        obs, rewards, terminated, truncated, infos = self.env.step(actions)
        return obs, (rewards + self._rise(before, worth, terminated)) * self.scale, terminated, truncated, infos


MarginReward._vector_form = _VectorMarginReward


def _mean_share(episodes: list[Instance]) -> float:
    """Return the share that an average item takes of all that its episode has to sell."""
    shares = np.concatenate([sizes(one) * times(one)[1] / room_and_time(one) for one in episodes])
    shares = shares[shares > 0]
    return float(np.minimum(shares, 1).mean()) if len(shares) else 1.0
