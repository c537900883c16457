"""The state of the fairness rule, for any number of episodes at once."""

import math

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Bools, Floats, Ints, Records
from okp_gym.kernels import ctif
from okp_gym.kernels.columns import CTIF_NAMES
from okp_gym.kernels.rules import TIE, cutoff
from okp_gym.problem.bounds import Bounds, scale_of
from okp_gym.problem.window import Window


def blank_memories(count: int) -> Records:
    memories = np.zeros(count, ctif.MEMORY)
    ctif.forget(memories, np.arange(count))
    return memories


class FairnessGuard:
    """Flags violations in the window and, with `enforce`, reverses them."""

    names = CTIF_NAMES

    def __init__(
        self, count: int, bounds: Bounds, window: Window, price: float | None, enforce: bool, straddle: bool
    ) -> None:
        scale = scale_of(bounds)
        _, _, span = scale
        self._cut = math.nan if price is None else cutoff(checks.positive("price", price), scale)
        self._tie = TIE / span
        self._window = window
        self._straddle = bool(straddle)
        self.overrules = bool(enforce)
        self._memories = blank_memories(count)

    def __len__(self) -> int:
        return len(self._memories)

    def restart(self, rows: Ints) -> None:
        ctif.forget(self._memories, rows)

    def show(self, rows: Ints, obs: Floats, room: Bools, requests: Floats | None = None) -> Floats:
        return ctif.show(self._memories, rows, obs, room, self._window.start, self._window.end, self._straddle)

    def review(self, actions: Ints) -> tuple[Ints, Bools]:
        return ctif.review(self._memories, actions, self._cut, self._tie, self.overrules)
