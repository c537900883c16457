"""The state of the fairness rule and of the shield, for any number of episodes at once.

A guard is shown each observation, which it returns with its state appended, and then reviews the actions.
Single environments, vector environments and policies all drive it in this way.
"""

import math
from typing import Protocol

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.bounds import Bounds, scale_of
from okp_gym.kernels import ctif, shield
from okp_gym.kernels.rules import TIE, cutoff
from okp_gym.shield_terms import ShieldTerms
from okp_gym.window import Window


class Guard(Protocol):
    columns: int

    def restart(self, rows: Ints) -> None: ...

    def show(self, rows: Ints, obs: Floats, room: Bools) -> Floats: ...

    def review(self, actions: Ints) -> tuple[Ints, Bools]: ...


def blank_memories(count: int) -> np.ndarray:
    memories = np.zeros(count, ctif.MEMORY)
    ctif.forget(memories, np.arange(count))
    return memories


class FairnessGuard:
    """Flags violations in the window and, with `enforce`, reverses them."""

    columns = ctif.MEMORY_COLUMNS

    def __init__(
        self, count: int, bounds: Bounds, window: Window, price: float | None, enforce: bool, straddle: bool
    ) -> None:
        scale = scale_of(bounds)
        self._cut = math.nan if price is None else cutoff(checks.positive("price", price), scale)
        self._tie, self._window = TIE / scale[2], window
        self._enforce, self._straddle = bool(enforce), bool(straddle)
        self._memories = blank_memories(count)

    def restart(self, rows: Ints) -> None:
        ctif.forget(self._memories, rows)

    def show(self, rows: Ints, obs: Floats, room: Bools) -> Floats:
        return ctif.show(self._memories, rows, obs, room, self._window.start, self._window.end, self._straddle)

    def review(self, actions: Ints) -> tuple[Ints, Bools]:
        return ctif.review(self._memories, actions, self._cut, self._tie, self._enforce)


class ShieldGuard:
    """Overrides the actions that would break the ratio or the window."""

    columns = shield.LEDGER_COLUMNS

    def __init__(self, count: int, terms: ShieldTerms) -> None:
        self.terms = terms
        self.ledgers, self.heaps = np.zeros(count, shield.LEDGER), np.empty((count, 16, 2))
        self._scale = scale_of(terms.bounds)
        self.ledgers["ratio"], self.ledgers["spread"] = terms.ratio, terms.bounds.spread
        self.ledgers["span"] = self._scale[2]
        self.set_prices(np.arange(count), np.full(count, terms.highest_price))

    def set_prices(self, rows: Ints, prices: Floats) -> None:
        """Fix the price, and so the window, of episodes that are about to start."""
        prices = self.terms.capped(prices)
        self.ledgers["start"][rows], self.ledgers["end"][rows] = self.terms.window(prices)
        self.ledgers["price"][rows] = prices / self.terms.bounds.low
        self.ledgers["cut"][rows] = [cutoff(price, self._scale) for price in prices.tolist()]

    def restart(self, rows: Ints) -> None:
        """Nothing to do: a ledger clears itself when it is shown an empty knapsack."""

    def show(self, rows: Ints, obs: Floats, room: Bools) -> Floats:
        wide, largest = shield.show(self.ledgers, self.heaps, rows, obs, room)
        self.keep_a_slot_free(largest)
        return wide

    def review(self, actions: Ints) -> tuple[Ints, Bools]:
        return shield.review(self.ledgers, self.heaps, actions)

    def quote(self, advised: float) -> float:
        low = self.terms.bounds.low
        return max(shield.quote(self.ledgers, self.heaps, advised / low), 1.0) * low

    def keep_a_slot_free(self, largest: int) -> None:
        if largest >= self.heaps.shape[1]:
            self.heaps = np.concatenate((self.heaps, np.empty_like(self.heaps)), axis=1)
