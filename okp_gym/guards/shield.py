"""The state of the shield, for any number of episodes at once."""

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints, Records
from okp_gym.guards.shield_terms import ShieldTerms
from okp_gym.kernels.columns import UTILIZATION, Names
from okp_gym.kernels.knapsack.rollout import Items, until_packed_shielded
from okp_gym.kernels.rules import cutoff
from okp_gym.kernels.shield import knapsack as knapsack_shield
from okp_gym.kernels.shield.heap import DENSITY
from okp_gym.problem.bounds import scale_of
from okp_gym.upgrades import pickles

# A heap of this many items is merged into two for each band of density, so that memory has a fixed limit.
_MOST_ENTRIES = 2048
_BANDS = 256


class ShieldGuard:
    """Overrides the actions that would break the ratio or the window."""

    overrules = True

    def __init__(self, count: int, terms: ShieldTerms) -> None:
        self.terms = terms
        self._scale = scale_of(terms.bounds)
        self._exact = terms.max_weight is not None
        self.ledgers = np.zeros(count, knapsack_shield.LEDGER)
        # A heap's length is no power of two, which would send every heap's top to the same few cache lines.
        self.heaps = np.empty((count, 17, 2))
        _, _, span = self._scale
        records = count if callable(terms.price) else 1
        self._terms = np.zeros(records, knapsack_shield.TERMS)
        self._terms["ratio"] = terms.ratio
        self._terms["rate"] = terms.floor.rate
        self._terms["saturation"] = terms.floor.saturation
        self._terms["spread"] = terms.bounds.spread
        self._terms["span"] = span
        self._terms["exact"] = self._exact
        self.set_prices(np.arange(records), np.full(records, terms.highest_price))

    __setstate__ = pickles.shield_guard

    def __len__(self) -> int:
        return len(self.ledgers)

    @property
    def names(self) -> Names:
        return self.terms.names

    @property
    def marks(self) -> int:
        """A count that rises whenever an item is remembered, packed or not."""
        return int(self.ledgers["marks"].sum())

    def set_prices(self, rows: Ints, prices: Floats) -> None:
        """Fix the price, and so the window and the floor, of episodes that are about to start."""
        prices, which = np.unique(self.terms.capped(prices), return_inverse=True)
        in_units_of_low = prices / self.terms.bounds.low
        window = self.terms.window(prices)
        columns = {
            "start": window.start,
            "end": window.end,
            "price": in_units_of_low,
            "linear_end": [self.terms.floor.linear_end(price) for price in in_units_of_low],
            "cut": [cutoff(price, self._scale) for price in prices],
        }
        for name, column in columns.items():
            self._terms[name][rows] = np.asarray(column)[which]

    def restart(self, rows: Ints) -> None:
        """Nothing to do: a ledger clears itself when it is shown an empty knapsack."""

    def room_came_back(self, obs: Floats) -> bool:
        """Whether some utilization has fallen, other than to the 0 of a new episode."""
        z = obs[:, UTILIZATION]
        return bool(((z > 0) & (z < self.ledgers["z"] - 1e-6)).any())

    def show(self, rows: Ints, obs: Floats, room: Bools, requests: Floats | None = None) -> Floats:
        wide, largest = knapsack_shield.show(self._terms, self.ledgers, self.heaps, rows, obs, room, len(self.names))
        self._keep_a_slot_free(largest)
        return wide

    def review(self, actions: Ints) -> tuple[Ints, Bools]:
        return knapsack_shield.review(self._terms, self.ledgers, self.heaps, actions)

    def quote(self, advised: float) -> float:
        """The lowest density that the first episode would accept now, if the policy's price is `advised`."""
        low = self.terms.bounds.low
        twice = [0, 0]  # The kernel makes its trials on the second copy.
        lowest = knapsack_shield.quote(self._terms, self.ledgers[twice], self.heaps[twice], advised / low)
        return max(lowest, 1.0) * low

    def for_kernels(self, entries: int) -> tuple[Records, Records, Floats]:
        """The terms, a ledger and a heap of so many entries, for compiled code that plays episodes one by one."""
        return self._terms, self.ledgers, np.empty((entries + 1, 2))

    def until_packed(self, cursors: Records, items: Items, packed: Bools, prices: Floats) -> tuple[Floats, int]:
        """Play each episode up to its next acceptance, with the prices as advice."""
        z = np.empty(len(cursors))
        still_open = until_packed_shielded(
            cursors, items, packed, prices, self._scale, self._terms, self.ledgers, self.heaps, z
        )
        self._keep_a_slot_free(self.ledgers["entries"].max())
        return z, still_open

    def _keep_a_slot_free(self, largest: int) -> None:
        if self._exact and largest >= _MOST_ENTRIES:
            for row in np.flatnonzero(self.ledgers["entries"] >= _MOST_ENTRIES):
                merged = _merged(self.heaps[row])
                self.heaps[row, : len(merged)] = merged
                self.ledgers["entries"][row] = len(merged)
        elif largest >= self.heaps.shape[1]:
            more = min(largest, _MOST_ENTRIES - largest) if self._exact else largest
            self.heaps = np.concatenate((self.heaps, np.empty((len(self.heaps), more, 2))), axis=1)


def _merged(heap: Floats) -> Floats:
    """Each band's items as two, at its lowest and highest density, with the same weight and value.

    That leaves G as it is at the floor, and can only raise it elsewhere. Sorted, the result is a heap.
    """
    densities, shares = heap[np.argsort(heap[:, DENSITY])].T
    band_starts = np.geomspace(densities[0], densities[-1], _BANDS + 1)[:-1]
    firsts = np.unique(np.searchsorted(densities, band_starts))
    firsts = firsts[firsts < len(densities)]
    counts = np.diff(firsts, append=len(shares))
    lowest = densities[firsts]
    highest = np.maximum.reduceat(densities, firsts)
    weight = np.add.reduceat(shares, firsts)
    value_above_lowest = np.add.reduceat(shares * (densities - np.repeat(lowest, counts)), firsts)
    at_highest = np.divide(value_above_lowest, highest - lowest, out=np.zeros(len(firsts)), where=highest > lowest)
    at_highest = np.minimum(at_highest, weight)
    return np.column_stack((lowest, weight - at_highest, highest, at_highest)).reshape(-1, 2)
