"""The rule of `CTIFPenalty`, and its state for any number of episodes at once."""

import math
from dataclasses import dataclass, replace

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Bools, Floats, Ints, Records
from okp_gym.guards.protocol import WrapperRule
from okp_gym.kernels import ctif
from okp_gym.kernels.columns import CTIF_NAMES
from okp_gym.kernels.rules import TIE, cutoff
from okp_gym.policies.traits import Traits
from okp_gym.problem.bounds import Bounds, scale_of
from okp_gym.problem.window import Window
from okp_gym.upgrades import pickles


@dataclass(frozen=True)
class FairnessRule(WrapperRule):
    """The arguments are those of `CTIFPenalty`."""

    bounds: Bounds
    window: Window
    price: float | None
    enforce: bool
    straddle: bool

    names = CTIF_NAMES

    def guard(self, count: int) -> "FairnessGuard":
        return FairnessGuard(count, self)

    def traits(self, inner: Traits) -> Traits:
        """The policy gains the window, and keeps its guarantee unless it may be overruled."""
        is_proven = bool(self.enforce) and self.price is not None
        traits = replace(super().traits(inner), fair_window=self.window, window_is_proven=is_proven)
        return traits if self.enforce else replace(traits, finite_weight_ratio=inner.finite_weight_ratio)


class FairnessGuard:
    """Flags violations in the window and, if it `overrules`, reverses them."""

    names = CTIF_NAMES
    __setstate__ = pickles.fairness_guard

    def __init__(self, count: int, rule: FairnessRule) -> None:
        scale = scale_of(rule.bounds)
        _, _, span = scale
        price_level = math.nan if rule.price is None else cutoff(checks.positive("price", rule.price), scale)
        self.overrules = bool(rule.enforce)
        self.terms = ctif.Terms(
            rule.window.start, rule.window.end, bool(rule.straddle), price_level, TIE / span, self.overrules
        )
        self._memories = blank_memories(count)

    def __len__(self) -> int:
        return len(self._memories)

    def restart(self, rows: Ints) -> None:
        ctif.forget(self._memories, rows)

    def show(self, rows: Ints, obs: Floats, room: Bools, requests: Floats | None = None) -> Floats:
        return ctif.show(self._memories, (*self.terms,), rows, obs, room)

    def review(self, actions: Ints) -> tuple[Ints, Bools]:
        return ctif.review(self._memories, (*self.terms,), actions)


def blank_memories(count: int) -> Records:
    memories = np.zeros(count, ctif.MEMORY)
    ctif.forget(memories, np.arange(count))
    return memories
