"""Stable-Baselines3's calling convention: one observation or a batch, with a state passed along."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.kernels.rollout import meet_prices
from okp_gym.kernels.rules import COLUMNS, PROGRESS, SHARE, UTILIZATION, in_window
from okp_gym.policies.player import State
from okp_gym.problem.bounds import Bounds, scale_of


def observation_space(columns: int = COLUMNS) -> gym.Space[Any]:
    return gym.spaces.Box(0.0, 1.0, (columns,), np.float64)


def as_rows(observation: ArrayLike) -> Floats:
    obs = np.ascontiguousarray(observation, dtype=np.float64)
    if obs.ndim not in (1, 2) or obs.shape[-1] < COLUMNS:
        raise ValueError(f"expected an observation of at least {COLUMNS} numbers, or a batch, not shape {obs.shape}")
    return obs.reshape(-1, obs.shape[-1])


def like(observation: ArrayLike, actions: Ints) -> Ints | np.int64:
    """One action for one observation, and an array for a batch."""
    return actions[0] if np.ndim(observation) == 1 else actions


def have_room(rows: Floats) -> Bools:
    """Whether each item fits, as far as the observation tells."""
    return np.asarray(in_window(rows[:, UTILIZATION], rows[:, SHARE], 0.0, 1.0, False))  # type: ignore[arg-type]


def admitted(rows: Floats, prices: Floats, bounds: Bounds) -> Ints:
    """1 for each item whose density is at least its price."""
    return meet_prices(rows, prices, scale_of(bounds))


class LastState:
    """The state that a policy last returned, for the many loops that never pass it back."""

    def __init__(self) -> None:
        self._rows, self._state = 0, None

    def of(self, count: int) -> State:
        """The state, if it was for so many rows."""
        return self._state if count == self._rows else None

    def resume(self, rows: Floats, state: State, episode_start: ArrayLike | None) -> tuple[State, Bools]:
        """The state to go on from, None for a new one, and which rows start an episode.

        Where a loop does not flag starts either, an empty knapsack with nothing yet seen counts as one.
        """
        if episode_start is not None:
            starts = np.broadcast_to(np.asarray(episode_start, bool), len(rows))
        elif state is not None:
            starts = np.zeros(len(rows), bool)
        else:
            starts = (rows[:, UTILIZATION] == 0) & (rows[:, PROGRESS] == 0)
        if state is None and not starts.all():
            state = self.of(len(rows))
        return state, starts if state is not None else np.ones(len(rows), bool)

    def keep(self, rows: Floats, state: State) -> State:
        self._rows, self._state = len(rows), state
        return state
