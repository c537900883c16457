"""The wrapper that charges each decision what it costs in hindsight."""

from __future__ import annotations

import numpy as np
from gymnasium.utils import RecordConstructorArgs

from okp_gym.arrays import Bools, Floats
from okp_gym.envs.interface import Status
from okp_gym.envs.wrappers.calibration import calibration_episodes
from okp_gym.envs.wrappers.watching import Transition, WatchedEnv, WatchedVectorEnv, Watching
from okp_gym.envs.wrappers.wrapping import AnyEnv, count_of, or_vector
from okp_gym.kernels.rules import TIE
from okp_gym.problem.hindsight.cells import contested_values
from okp_gym.problem.hindsight.regret import HindsightBound
from okp_gym.problem.quantities import room_and_time


class _Regrets(Watching, RecordConstructorArgs):
    def __init__(self, env: AnyEnv) -> None:
        RecordConstructorArgs.__init__(self)
        self._wrap(env)
        values = np.concatenate([contested_values(episode) for episode in calibration_episodes(self._knapsack)])
        self.unit = float(values[values > 0].mean()) if values.any() else 1.0
        self._hindsight = HindsightBound(count_of(env))
        self._plain_units = np.ones(count_of(env))  # The value for which each row's own reward is 1.

    def _before_step(self, status: Status) -> None:
        positions = self._knapsack.positions()
        for row in np.flatnonzero(positions == 0).tolist() if status.resets else ():
            episode = self._knapsack.episode(row)
            self._hindsight.start(row, episode)
            self._plain_units[row] = self.bounds.high * room_and_time(episode)
        if (positions != self._hindsight.positions).any():
            raise _missed_steps()
        self._values_before = self._knapsack.packed_values()

    def _rewards(self, step: Transition) -> Floats:
        if step.after.steps > step.before.steps + 1:
            raise _missed_steps()
        decided = step.decided
        packed = step.before.offers.fits & (step.after.actions == 1)
        regrets = self._hindsight.advance(decided, packed).regrets
        forgone = np.where(step.terminated, np.maximum(self._hindsight.bounds, 0.0), 0.0)
        return (regrets - forgone + self._other_rewards(step, decided)) / self.unit

    def _other_rewards(self, step: Transition, decided: Bools) -> Floats:
        """What the reward from beneath holds beyond the value packed, such as a penalty, in the values' units."""
        values = self._values_after(step)
        earned = np.where(decided, values - self._values_before, 0.0)
        others = step.rewards * self._plain_units - earned
        return np.where(np.abs(others) > TIE * values, others, 0.0)


def _missed_steps() -> ValueError:
    return ValueError(
        "RegretReward must see every decision of an episode, but the environment beneath it has taken steps without "
        "it. Call reset() after wrapping, and put any wrapper that skips items around RegretReward."
    )


class _VectorRegretReward(_Regrets, WatchedVectorEnv):
    """`RegretReward` on a vector environment."""


@or_vector(_VectorRegretReward)
class RegretReward(_Regrets, WatchedEnv):
    """Charges each decision, at once, what it costs in hindsight. Train on it with a discount (`gamma`) of 0.

    The wrapper looks at the rest of the episode, and keeps a bound Φ on what can still be earned. A step's reward is
    (value packed + Φ after - Φ before) / `unit`, where the `unit` is the mean value of a request. So the right decision
    gets 0, and a wrong one gets what it lost. A return is (ALG - Φ at the start) / `unit`.

    The reward reads the future, so it is for training only. Observations and `info` stay as they are. A penalty from a
    wrapper beneath is kept, and is scaled as the values are.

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
