"""The wrapper whose rewards a stock agent can learn from."""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import AutoresetMode, VectorEnv
from numpy.typing import ArrayLike

from okp_gym import checks
from okp_gym.arrays import Floats
from okp_gym.envs.vector import Seeds, Step
from okp_gym.envs.wrapping import AnyEnv, VectorWrapping, Wrapping
from okp_gym.kernels.rules import PROGRESS, UTILIZATION
from okp_gym.problem.hindsight import tuned_price
from okp_gym.problem.instance import contested, not_for_jobs
from okp_gym.sources.protocol import draws

_EPISODES, _ITEMS, _SEED = 200, 1_000_000, 2**40


class _Margins(Wrapping, RecordConstructorArgs):
    def __init__(self, env: AnyEnv, price: float | None = None) -> None:
        RecordConstructorArgs.__init__(self, price=price)
        self._wrap(env)
        if self._base.departures:
            raise not_for_jobs("MarginReward")
        episodes = draws(self.source, np.random.default_rng(_SEED), _EPISODES, _ITEMS)
        self.price = tuned_price(episodes, self.bounds) if price is None else checks.positive("price", price)
        shares = np.concatenate([contested(one)[1] / one.capacity for one in episodes])
        self.scale = self.bounds.high / self.price / float(np.minimum(shares, 1).mean() if len(shares) else 1)

    def _worth(self, obs: Floats) -> Any:
        """Of the room that is left, in the plain reward's units. It is 0 at the end, so no charge comes in one lump."""
        room = 1 - obs[..., UTILIZATION]
        if self._base.reveal_horizon:
            room = 2 * np.sqrt(room * (1 - obs[..., PROGRESS]))
        return room * (self.price / self.bounds.high)


class MarginReward(_Margins, gym.Wrapper[Floats, Any, Floats, Any]):
    """Pays for an acceptance its value less the worth of its room, and charges for room as it goes unused.

    Room is worth the reference `price` while the utilization z keeps pace with the time t, and price·√((1 - t)/(1 - z))
    in general. A return is `scale` times the plain one less a constant, so at discount 1 the best policy is unchanged,
    while a short-sighted agent falls back on that price. `scale` makes the room of an average item worth 1.
    `price=None` tunes it on draws from the source. Given a vector environment, this returns a vector wrapper.

    >>> env = MarginReward(gym.make("OnlineKnapsack-v0"), price=14)
    >>> obs, info = env.reset(seed=0)
    >>> round(env.step(0)[1], 1)
    -0.1
    """

    def __new__(cls, env: AnyEnv | None = None, *args: Any, **kwargs: Any) -> Any:
        return _VectorMarginReward(env, *args, **kwargs) if isinstance(env, VectorEnv) else super().__new__(cls)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        result = self.env.reset(seed=seed, options=options)
        self._before = self._worth(self._base._shown)
        return result

    def step(self, action: Any) -> tuple[Floats, SupportsFloat, bool, bool, dict[str, Any]]:
        starts = self._base._starts
        obs, reward, terminated, truncated, info = self.env.step(action)
        before, self._before = self._before, self._worth(self._base._shown)
        change = -before if terminated else self._before - before if self._base._starts == starts else 0.0
        return obs, float((reward + change) * self.scale), terminated, truncated, info


class _VectorMarginReward(_Margins, VectorWrapping):
    """`MarginReward` on a vector environment."""

    def reset(self, *, seed: Seeds = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        result = self.env.reset(seed=seed, options=options)
        self._before = self._worth(self._base._shown)
        return result

    def step(self, actions: ArrayLike) -> Step:
        base, restarting = self._base, self._base._ended
        obs, rewards, terminated, truncated, infos = self.env.step(actions)
        before, self._before = self._before, self._worth(base._shown)
        after = self._before.copy()
        if base.autoreset_mode is AutoresetMode.SAME_STEP and (ended := terminated | truncated).any():
            after[ended] = self._worth(base._last_shown)
        change = np.where(terminated, 0.0, after) - before
        change[restarting] = 0.0
        return obs, (rewards + change) * self.scale, terminated, truncated, infos
