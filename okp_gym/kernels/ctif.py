"""The one statement of what a violation of conditional time-independent fairness is.

The rules are about one episode, and `CTIFPenalty` calls them as plain Python. The kernels below them apply the same
rules to many episodes. A level is a density on a logarithmic scale from 0 to 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints, Records, record_type
from okp_gym.kernels.columns import CTIF_NAMES, LEVEL, SHARE, UTILIZATION
from okp_gym.kernels.jit import in_place_kernel, index, kernel, rule
from okp_gym.kernels.rules import copy_row, in_window

_APPENDED = len(CTIF_NAMES)


class Terms(NamedTuple):
    """The settings of the rule.

    start, end, straddle: the window, and whether an item that merely ends inside it is judged.
    price_level: the lowest level that the price admits, or NaN if there is no price.
    tolerance: how far apart two levels may be, and still count as equal.
    enforce: whether a violation is reversed.
    """

    start: float
    end: float
    straddle: bool
    price_level: float
    tolerance: float
    enforce: bool


class Memory:
    """The extreme levels of an episode's judged decisions; and the item on offer's level, and whether it is judged."""

    lowest_accepted = math.inf
    highest_rejected = -math.inf
    level = 0.0
    judged = False


MEMORY = record_type(
    [("lowest_accepted", "f8"), ("highest_rejected", "f8"), ("level", "f8"), ("judged", "?")], align=True
)
"""The same fields, for an array with an entry for each episode."""


@rule
def note(memory: Memory, terms: Terms, level: float, share: float, z: float, fits: bool) -> None:
    """Note the item on offer. It is judged if it fits and, at utilization `z`, lies in the window."""
    memory.level = level
    memory.judged = fits & in_window(z, share, terms.start, terms.end, terms.straddle)


@rule
def judge(memory: Memory, terms: Terms, accept: bool) -> tuple[bool, bool]:
    """Judge the agent's decision on the item last noted, and remember what is done with the item.

    Returns whether to accept it after any reversal, and whether the agent's own decision was a violation.
    """
    if not memory.judged:
        return accept, False
    violation = violates(memory, memory.level, accept, terms.price_level, terms.tolerance)
    accept = accept != (violation & terms.enforce)  # Enforcing reverses a violation.
    remember(memory, memory.level, accept)
    return accept, violation


@rule
def violates(memory: Memory, level: float, accept: bool, price_level: float, tolerance: float) -> bool:
    """Whether a judged decision breaks the price or, where there is none, an earlier decision."""
    if not math.isnan(price_level):
        return accept != (level >= price_level)
    # `&` and `|` do not branch, and an exploring agent's actions defeat the branch predictor.
    accepts_too_low = accept & (level <= memory.highest_rejected + tolerance)
    rejects_too_high = (not accept) & (level >= memory.lowest_accepted - tolerance)
    return bool(accepts_too_low | rejects_too_high)


@rule
def remember(memory: Memory, level: float, accept: bool) -> None:
    memory.lowest_accepted = min(memory.lowest_accepted, level if accept else math.inf)
    memory.highest_rejected = max(memory.highest_rejected, -math.inf if accept else level)


@rule
def columns(memory: Memory) -> tuple[bool, bool, float, bool, float]:
    """Return the numbers that the agent is shown, in the order of `CTIF_NAMES`."""
    any_accepted = memory.lowest_accepted <= 1.0
    any_rejected = memory.highest_rejected >= 0.0
    lowest_accepted = min(memory.lowest_accepted, 1.0)
    highest_rejected = max(memory.highest_rejected, 0.0)
    return memory.judged, any_accepted, lowest_accepted, any_rejected, highest_rejected


@in_place_kernel
def forget(memories: Records, rows: Ints) -> None:
    for row in rows:
        memories[row].lowest_accepted = math.inf
        memories[row].highest_rejected = -math.inf


@kernel
def review(memories: Records, plain_terms: tuple[Any, ...], actions: Ints) -> tuple[Ints, Bools]:
    """Judge the actions on the items last shown. Returns the actions to take, and the violations."""
    terms = Terms(*plain_terms)  # Numba takes a plain tuple much faster than a named one.
    taken = actions.copy()
    violations = np.zeros(len(actions), np.bool_)
    queue = np.empty(len(actions), np.int64)
    queued = 0
    for row in range(len(actions)):  # No branch predictor could guess which rows are judged.
        queue[index(queued)] = row
        queued += memories[row].judged
    for turn in range(queued):
        at = index(queue[turn])
        taken[at], violations[at] = judge(memories[at], terms, actions[at] == 1)
    return taken, violations


@kernel
def show(memories: Records, plain_terms: tuple[Any, ...], rows: Ints, obs: Floats, room: Bools) -> Floats:
    """Note the items on offer, and return their observations with the memory appended."""
    terms = Terms(*plain_terms)
    width = obs.shape[1]
    wide = np.empty((len(rows), width + _APPENDED))
    for i in range(len(rows)):
        copy_row(obs, wide, i)
        memory = memories[index(rows[i])]
        note(memory, terms, obs[i, LEVEL], obs[i, SHARE], obs[i, UTILIZATION], room[i])
        appended = wide[i, width:]
        appended[0], appended[1], appended[2], appended[3], appended[4] = columns(memory)
    return wide
