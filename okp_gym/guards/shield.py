"""The state of the shield, for any number of episodes at once."""

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints, Records
from okp_gym.guards.shield_terms import ShieldTerms
from okp_gym.kernels import ledger
from okp_gym.kernels.rollout import Items, until_packed_shielded
from okp_gym.kernels.rules import cutoff
from okp_gym.problem.bounds import scale_of


class ShieldGuard:
    """Overrides the actions that would break the ratio or the window."""

    columns = ledger.LEDGER_COLUMNS

    def __init__(self, count: int, terms: ShieldTerms) -> None:
        self.terms = terms
        self.ledgers, self.heaps = np.zeros(count, ledger.LEDGER), np.empty((count, 16, 2))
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
        wide, largest = ledger.show(self.ledgers, self.heaps, rows, obs, room)
        self._keep_a_slot_free(largest)
        return wide

    def review(self, actions: Ints) -> tuple[Ints, Bools]:
        return ledger.review(self.ledgers, self.heaps, actions)

    def quote(self, advised: float) -> float:
        low = self.terms.bounds.low
        return max(ledger.quote(self.ledgers, self.heaps, advised / low), 1.0) * low

    def until_packed(self, cursors: Records, items: Items, packed: Bools, prices: Floats) -> tuple[Floats, int]:
        """Play each episode up to its next acceptance, with the prices as advice."""
        progress = until_packed_shielded(cursors, items, packed, prices, self._scale, self.ledgers, self.heaps)
        self._keep_a_slot_free(self.ledgers["entries"].max())
        return progress

    def _keep_a_slot_free(self, largest: int) -> None:
        if largest >= self.heaps.shape[1]:
            self.heaps = np.concatenate((self.heaps, np.empty_like(self.heaps)), axis=1)
