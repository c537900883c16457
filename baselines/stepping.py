"""Stable-Baselines3's calling convention: one observation or a batch, with a state passed along."""

import copy
from typing import Any, TypeVar

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.kernels.rules import COLUMNS, PROGRESS, SHARE, UTILIZATION, in_window

_Policy = TypeVar("_Policy")


def as_rows(observation: Any) -> Floats:
    obs = np.ascontiguousarray(observation, dtype=np.float64)
    if obs.ndim not in (1, 2) or obs.shape[-1] < COLUMNS:
        raise ValueError(f"expected an observation of at least {COLUMNS} numbers, or a batch, not shape {obs.shape}")
    return obs.reshape(-1, obs.shape[-1])


def like(observation: Any, actions: Ints) -> Any:
    """One action for one observation, and an array for a batch."""
    return actions[0] if np.ndim(observation) == 1 else actions


def have_room(rows: Floats) -> Bools:
    """Whether each item fits, as far as the observation tells."""
    return np.asarray(in_window(rows[:, UTILIZATION], rows[:, SHARE], 0.0, 1.0, False))  # type: ignore[arg-type]


def resume(policy: object, rows: Floats, state: Any, episode_start: Any) -> tuple[Any, Bools]:
    """The state to go on from, None for a new one, and which rows start an episode.

    Many loops never pass the state back. They get the one that the policy last returned, and where they do
    not flag starts either, an empty knapsack with nothing yet seen counts as one.
    """
    if episode_start is not None:
        starts = np.broadcast_to(np.asarray(episode_start, bool), len(rows))
    elif state is not None:
        starts = np.zeros(len(rows), bool)
    else:
        starts = (rows[:, UTILIZATION] == 0) & (rows[:, PROGRESS] == 0)
    if state is None and not starts.all():
        state = vars(policy).get("_last_states", {}).get(len(rows))
    return state, starts if state is not None else np.ones(len(rows), bool)


def keep(policy: object, rows: Floats, state: Any) -> Any:
    """Note the state for `resume`, even on a frozen policy, and return it."""
    vars(policy)["_last_states"] = {len(rows): state}
    return state


def altered(policy: _Policy, /, **attributes: Any) -> _Policy:
    """A copy with some attributes replaced and unchecked, so that a number can become one for each episode."""
    clone = copy.copy(policy)
    vars(clone).update(attributes, _last_states={})
    return clone
