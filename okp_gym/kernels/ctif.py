"""The one statement of what a violation of conditional time-independent fairness is."""

import math

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints, Record, Records
from okp_gym.kernels.columns import CTIF_NAMES, LEVEL, SHARE, UTILIZATION
from okp_gym.kernels.jit import in_place_kernel, index, kernel, rule
from okp_gym.kernels.rules import copy_row, in_window

MEMORY = np.dtype([("lowest_accepted", "f8"), ("highest_rejected", "f8"), ("level", "f8"), ("judged", "?")], align=True)
_APPENDED = len(CTIF_NAMES)


@rule
def violates(memory: Record, level: float, accept: bool, cut: float, tie: float) -> bool:
    """Whether a judged decision breaks the price `cut` or, where that is NaN, an earlier decision."""
    if not math.isnan(cut):
        return accept != (level >= cut)
    # `&` and `|` do not branch, and an exploring agent's actions defeat the branch predictor.
    accepts_too_low = accept & (level <= memory.highest_rejected + tie)
    rejects_too_high = (not accept) & (level >= memory.lowest_accepted - tie)
    return bool(accepts_too_low | rejects_too_high)


@rule
def remember(memory: Record, level: float, accept: bool) -> None:
    memory.lowest_accepted = min(memory.lowest_accepted, level if accept else math.inf)
    memory.highest_rejected = max(memory.highest_rejected, -math.inf if accept else level)


@in_place_kernel
def forget(memories: Records, rows: Ints) -> None:
    for row in rows:
        memories[row].lowest_accepted = math.inf
        memories[row].highest_rejected = -math.inf


@kernel
def review(memories: Records, actions: Ints, cut: float, tie: float, enforce: bool) -> tuple[Ints, Bools]:
    """Judge the actions on the items last shown. Returns the actions to take, and the violations."""
    taken = actions.copy()
    violations = np.zeros(len(actions), np.bool_)
    queue = np.empty(len(actions), np.int64)
    queued = 0
    for row in range(len(actions)):  # No branch predictor could guess which rows are judged.
        queue[index(queued)] = row
        queued += memories[row].judged
    for turn in range(queued):
        at = index(queue[turn])
        memory = memories[at]
        accept = actions[at] == 1
        violations[at] = violates(memory, memory.level, accept, cut, tie)
        if enforce:
            accept = accept != violations[at]
            taken[at] = accept
        remember(memory, memory.level, accept)
    return taken, violations


@kernel
def show(memories: Records, rows: Ints, obs: Floats, room: Bools, start: float, end: float, straddle: bool) -> Floats:
    """Note the items on offer, and return their observations with the memory appended."""
    width = obs.shape[1]
    wide = np.empty((len(rows), width + _APPENDED))
    for i in range(len(rows)):
        copy_row(obs, wide, i)
        memory = memories[index(rows[i])]
        appended = wide[i, width:]
        memory.level = obs[i, LEVEL]
        memory.judged = room[i] & in_window(obs[i, UTILIZATION], obs[i, SHARE], start, end, straddle)
        appended[0] = memory.judged
        appended[1] = memory.lowest_accepted <= 1.0
        appended[2] = min(memory.lowest_accepted, 1.0)
        appended[3] = memory.highest_rejected >= 0.0
        appended[4] = max(memory.highest_rejected, 0.0)
    return wide
