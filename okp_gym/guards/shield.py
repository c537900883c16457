"""The state of the shield, for any number of episodes at once."""

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints, Records
from okp_gym.guards.shield_terms import ShieldTerms
from okp_gym.kernels import ledger
from okp_gym.kernels.heap import DENSITY
from okp_gym.kernels.rollout import Items, until_packed_shielded
from okp_gym.kernels.rules import UTILIZATION, cutoff
from okp_gym.problem.bounds import scale_of

# A heap of this many items is merged into two for each band of density, so that memory has a fixed limit.
_MOST_ENTRIES, _BANDS = 2048, 256


class ShieldGuard:
    """Overrides the actions that would break the ratio or the window."""

    overrules = True

    def __init__(self, count: int, terms: ShieldTerms) -> None:
        self.terms, self._scale, self._exact = terms, scale_of(terms.bounds), terms.max_weight is not None
        self.columns = ledger.EXACT_COLUMNS if self._exact else ledger.SMALL_ITEM_COLUMNS
        # A heap's length is no power of two, which would send every heap's top to the same few cache lines.
        self.ledgers, self.heaps = np.zeros(count, ledger.LEDGER), np.empty((count, 17, 2))
        self._terms = stated = np.zeros(count if callable(terms.price) else 1, ledger.TERMS)
        stated["ratio"], stated["rate"], stated["brim"] = terms.ratio, terms.floor.rate, terms.floor.brim
        stated["spread"], stated["span"], stated["exact"] = terms.bounds.spread, self._scale[2], self._exact
        self.set_prices(np.arange(len(stated)), np.full(len(stated), terms.highest_price))

    def __len__(self) -> int:
        return len(self.ledgers)

    @property
    def marks(self) -> int:
        """A count that rises whenever an item is remembered, packed or not."""
        return int(self.ledgers["marks"].sum())

    def set_prices(self, rows: Ints, prices: Floats) -> None:
        """Fix the price, and so the window and the floor, of episodes that are about to start."""
        prices, which = np.unique(self.terms.capped(prices), return_inverse=True)
        above, (start, end) = prices / self.terms.bounds.low, self.terms.window(prices)
        knees, cuts = list(map(self.terms.floor.knee, above)), [cutoff(price, self._scale) for price in prices]
        for name, column in (("start", start), ("end", end), ("price", above), ("knee", knees), ("cut", cuts)):
            self._terms[name][rows] = np.asarray(column)[which]

    def restart(self, rows: Ints) -> None:
        """Nothing to do: a ledger clears itself when it is shown an empty knapsack."""

    def room_came_back(self, obs: Floats) -> bool:
        """Whether some utilization has fallen, other than to the 0 of a new episode."""
        return bool(((obs[:, UTILIZATION] > 0) & (obs[:, UTILIZATION] < self.ledgers["z"] - 1e-6)).any())

    def show(self, rows: Ints, obs: Floats, room: Bools) -> Floats:
        wide, largest = ledger.show(self._terms, self.ledgers, self.heaps, rows, obs, room)
        self._keep_a_slot_free(largest)
        return wide

    def review(self, actions: Ints) -> tuple[Ints, Bools]:
        return ledger.review(self._terms, self.ledgers, self.heaps, actions)

    def quote(self, advised: float) -> float:
        low = self.terms.bounds.low
        return max(ledger.quote(self._terms, self.ledgers[[0, 0]], self.heaps[[0, 0]], advised / low), 1.0) * low

    def for_kernels(self, entries: int) -> tuple[Records, Records, Floats]:
        """The terms, a ledger and a heap of so many entries, for compiled code that plays episodes one by one."""
        return self._terms, self.ledgers, np.empty((entries + 1, 2))

    def until_packed(self, cursors: Records, items: Items, packed: Bools, prices: Floats) -> tuple[Floats, int]:
        """Play each episode up to its next acceptance, with the prices as advice."""
        progress = until_packed_shielded(
            cursors, items, packed, prices, self._scale, self._terms, self.ledgers, self.heaps
        )
        self._keep_a_slot_free(self.ledgers["entries"].max())
        return progress

    def _keep_a_slot_free(self, largest: int) -> None:
        if self._exact and largest >= _MOST_ENTRIES:
            for row in np.flatnonzero(self.ledgers["entries"] >= _MOST_ENTRIES):
                merged = _merged(self.heaps[row])
                self.heaps[row, : len(merged)], self.ledgers["entries"][row] = merged, len(merged)
        elif largest >= self.heaps.shape[1]:
            more = min(largest, _MOST_ENTRIES - largest) if self._exact else largest
            self.heaps = np.concatenate((self.heaps, np.empty((len(self.heaps), more, 2))), axis=1)


def _merged(heap: Floats) -> Floats:
    """Each band's items as two, at its lowest and highest density, with the same weight and value.

    That leaves G as it is at the floor, and can only raise it elsewhere. Sorted, the result is a heap.
    """
    densities, shares = heap[np.argsort(heap[:, DENSITY])].T
    firsts = np.unique(np.searchsorted(densities, np.geomspace(densities[0], densities[-1], _BANDS + 1)[:-1]))
    firsts = firsts[firsts < len(densities)]
    lowest, highest = densities[firsts], np.maximum.reduceat(densities, firsts)
    weight = np.add.reduceat(shares, firsts)
    surplus = np.add.reduceat(shares * (densities - np.repeat(lowest, np.diff(firsts, append=len(shares)))), firsts)
    upper = np.minimum(np.divide(surplus, highest - lowest, out=np.zeros(len(firsts)), where=highest > lowest), weight)
    return np.column_stack((lowest, weight - upper, highest, upper)).reshape(-1, 2)
