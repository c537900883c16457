"""Stable-Baselines3's calling convention: one observation or a batch, with a state passed along."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.kernels.columns import COLUMNS, PROGRESS, SHARE, UTILIZATION
from okp_gym.kernels.knapsack.rollout import meet_prices
from okp_gym.kernels.rules import in_window
from okp_gym.policies.protocol import State
from okp_gym.problem.bounds import Bounds, scale_of

# Half a float32 step, for the level, the weight and the utilization.
_IN_FAVOUR = 1 + np.array([1, -1, -1]) * 2.0**-24


def observation_space(columns: int = COLUMNS, dtype: Any = np.float64) -> gym.Space[Any]:
    return gym.spaces.Box(0.0, 1.0, (columns,), np.dtype(dtype).type)


def as_rows(observation: ArrayLike) -> Floats:
    """Return a batch in float64. Where rounding to float32 may have moved a tie, it falls in the item's favour."""
    given = np.asarray(observation)
    if given.ndim not in (1, 2) or given.shape[-1] < COLUMNS:
        raise ValueError(f"expected an observation of at least {COLUMNS} numbers, or a batch, not shape {given.shape}")
    if given.dtype == np.float16:
        raise ValueError("observations in float16 are too coarse to decide by: use float32 or float64")
    rows = np.ascontiguousarray(given, dtype=np.float64).reshape(-1, given.shape[-1])
    if given.dtype == np.float32:
        first = rows[:, :PROGRESS]
        first[:] = np.where(first == 1, 1.0, first * _IN_FAVOUR)
    return rows


def as_answer(observation: ArrayLike, actions: Ints, action_masks: ArrayLike | None = None) -> Ints | np.int64:
    """Return one action for one observation, and an array for a batch. What the masks forbid is rejected."""
    if action_masks is not None:
        actions = actions * _allowed(action_masks, len(actions))
    return actions[0] if np.ndim(observation) == 1 else actions


def have_room(rows: Floats, action_masks: ArrayLike | None = None) -> Bools:
    """Whether each item fits: by the masks, or as far as the observation tells."""
    if action_masks is not None:
        return _allowed(action_masks, len(rows))
    return (rows[:, SHARE] > 0) & in_window(rows[:, UTILIZATION], rows[:, SHARE], 0.0, 1.0, False)  # type: ignore[arg-type]


def _allowed(action_masks: ArrayLike, count: int) -> Bools:
    masks = np.asarray(action_masks, bool)
    if masks.size != 2 * count:
        raise ValueError(f"action_masks must have shape ({count}, 2), not {masks.shape}")
    return masks.reshape(count, 2)[:, 1].copy()


def check_state(state: State, kind: type, count: int) -> None:
    """Refuse a state that is no tuple whose first part has an entry for each row. Compiled code trusts that."""
    if state is not None and not (isinstance(state, tuple) and state and isinstance(state[0], kind)):
        raise ValueError("state must be None, or what this policy's predict last returned")
    if state is not None and len(state[0]) != count:
        raise ValueError(f"this state is for {len(state[0])} observation(s), but there are {count}: start with None")


def admitted(rows: Floats, prices: Floats, bounds: Bounds) -> Ints:
    """Return 1 for each item whose density is at least its price."""
    return meet_prices(rows, prices, scale_of(bounds))


class LastState:
    """The state that a policy last returned, for the many loops that never pass it back."""

    _progress: Floats | float = 0.0  # For states that were pickled without it.

    def __init__(self) -> None:
        self._rows = 0
        self._state: State = None
        self._progress = np.empty(0)

    @property
    def has_played(self) -> bool:
        return self._rows > 0

    def of(self, count: int) -> State:
        """Return the state, if it was for so many rows."""
        return self._state if count == self._rows else None

    def resume(self, rows: Floats, state: State, episode_start: ArrayLike | None) -> tuple[State, Bools]:
        """Return the state to go on from, None for a new one, and which rows start an episode.

        Where a loop does not flag starts either, an empty knapsack counts as one if no time has passed or the
        clock has gone back.
        """
        if episode_start is not None:
            starts = np.broadcast_to(np.asarray(episode_start, bool), len(rows))
        elif state is not None:
            starts = np.zeros(len(rows), bool)
        else:
            before = self._progress if len(rows) == self._rows else 0.0
            starts = (rows[:, UTILIZATION] == 0) & ((rows[:, PROGRESS] == 0) | (rows[:, PROGRESS] < before))
        if state is None and not starts.all():
            state = self.of(len(rows))
        if state is None:
            return None, np.ones(len(rows), bool)
        return state, starts

    def keep(self, rows: Floats, state: State) -> State:
        self._rows = len(rows)
        self._state = state
        self._progress = rows[:, PROGRESS].copy()
        return state
