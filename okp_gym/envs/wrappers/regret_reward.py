"""The wrapper that charges each decision what it costs in hindsight."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from okp_gym.envs.vector_calls import SingleStep, Step
from okp_gym.envs.wrappers.calibration import calibration_episodes
from okp_gym.envs.wrappers.shortlist import as_played
from okp_gym.envs.wrappers.wrapping import AnyEnv, SingleWrapping, VectorWrapping, Wrapping
from okp_gym.kernels.rules import TIE
from okp_gym.problem.hindsight.cells import contested_values
from okp_gym.problem.hindsight.regret import HindsightBound
from okp_gym.problem.quantities import room_and_time


class _Regrets(Wrapping):
    """What `RegretReward`, single or vector, keeps of each row's episode, and the formula of its reward."""

    _rescales_reward = True
    _has_warned = False

    def __init__(self, env: AnyEnv) -> None:
        self._wrap(env)
        episodes = as_played(calibration_episodes(self._knapsack), env)
        values = np.concatenate([contested_values(episode) for episode in episodes])
        self.unit = float(values[values > 0].mean()) if values.any() else 1.0
        self._hindsight = HindsightBound(len(self._rows))
        self._plain_units = np.ones(len(self._rows))  # The value for which each row's own reward is 1.

    def _start(self, row: int) -> None:
        """Look at the whole of a row's new episode."""
        episode = self._knapsack.episode(row)
        self._hindsight.start(row, episode)
        self._plain_units[row] = self.bounds.high * room_and_time(episode)

    def _reward(self, regret: Any, forgone: Any, paid: Any, earned: Any, value: Any) -> Any:
        """Return the reward, for one number or an array of each, all in the values' units.

        An early end has `forgone` the rest of the bound. Whatever the layers beneath have `paid` beyond the value
        `earned`, such as a penalty, is kept, unless it is only the rounding of the episode's `value`.
        """
        others = paid - earned
        return (regret - forgone + others * (abs(others) > TIE * value)) / self.unit

    def _warn_of_bonus(self) -> None:
        """Warn once of a reward above 0, which no regret and no penalty can give."""
        if not self._has_warned:
            self._has_warned = True
            self._warn_of_rewards("a wrapper or a subclass")


class RegretReward(_Regrets, SingleWrapping):
    """Charges each decision, at once, what it costs in hindsight.

    The wrapper looks at the rest of the episode, and keeps a bound Φ on what can still be earned. A step's reward is
    (value packed + Φ after - Φ before) / `unit`, where the `unit` is the mean value of a request. So the right decision
    gets 0, and a wrong one gets what it lost. A return is (ALG - Φ at the start) / `unit`. Without a `Shortlist`
    beneath, train on it with a discount (`gamma`) of 0.

    The reward reads the future, so it is for training only. Observations and `info` stay as they are. A penalty from a
    wrapper beneath is kept, and is scaled as the values are. Any other change to the reward goes around this wrapper,
    which warns of one beneath it.

    Args:
        env: A single or a vector environment. For the second, this returns a vector wrapper.

    Raises:
        ValueError: At a step, if a wrapper beneath has skipped items.
        TypeError: `env` is no online knapsack.

    >>> import gymnasium as gym
    >>> from okp_gym import Instance, Traces
    >>> env = RegretReward(gym.make("OnlineKnapsack-v0", source=Traces([Instance([1, 3], [1, 1])])))
    >>> obs, info = env.reset(seed=0)
    >>> round(env.step(1)[1] * env.unit, 9)  # Taking the 1 shuts out the 3.
    -2.0
    """

    def step(self, action: Any) -> SingleStep:
        """Step, and replace the value packed by the decision's regret."""
        knapsack = self._knapsack
        before = knapsack.single_status()
        if before.position == 0 and before.resets:
            self._start(0)
        if before.position != self._hindsight.positions.item():
            raise _missed_steps()
        value_before = knapsack.value if before.position else 0.0

        obs, reward, terminated, truncated, info = self.env.step(action)
        after = knapsack.single_status()
        if after.steps > before.steps + 1:
            raise _missed_steps()

        value = knapsack.value
        if after.resets != before.resets:  # A wrapper beneath has begun the next episode.
            value = knapsack.status().values_after_step(knapsack.packed_values()).item()
        decided = after.steps > before.steps
        regret = self._hindsight.advance_one(before.fits and after.accepted) if decided else 0.0
        forgone = max(self._hindsight.bounds.item(), 0.0) if terminated else 0.0
        earned = value - value_before if decided else 0.0
        reward = self._reward(regret, forgone, float(reward) * self._plain_units.item(), earned, value)
        if reward > 0:
            self._warn_of_bonus()
        return obs, reward, terminated, truncated, info


class _VectorRegretReward(_Regrets, VectorWrapping):
    """`RegretReward` on a vector environment."""

    def step(self, actions: ArrayLike) -> Step:
        knapsack = self._knapsack
        before = knapsack.status()
        positions = knapsack.positions()
        for row in np.flatnonzero(positions == 0).tolist() if before.resets else ():
            self._start(row)
        if (positions != self._hindsight.positions).any():
            raise _missed_steps()
        values_before = knapsack.packed_values()

        obs, rewards, terminated, truncated, infos = self.env.step(actions)
        after = knapsack.status()
        if after.steps > before.steps + 1:
            raise _missed_steps()

        values = after.values_after_step(knapsack.packed_values())
        decided = after.decided_since(before)
        regrets = self._hindsight.advance(decided, before.offers.fits & (after.actions == 1)).regrets
        forgone = np.where(terminated, np.maximum(self._hindsight.bounds, 0.0), 0.0)
        earned = np.where(decided, values - values_before, 0.0)
        rewards = self._reward(regrets, forgone, rewards * self._plain_units, earned, values)
        if rewards.max() > 0:
            self._warn_of_bonus()
        return obs, rewards, terminated, truncated, infos


RegretReward._vector_form = _VectorRegretReward


def _missed_steps() -> ValueError:
    return ValueError(
        "RegretReward must see every decision of an episode, but the environment beneath it has taken steps without "
        "it. Call reset() after wrapping, and put any wrapper that skips items around RegretReward."
    )
