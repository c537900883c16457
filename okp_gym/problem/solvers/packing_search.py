"""Running the compiled search for the best packing within limits on time and memory."""

import math
import time
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.kernels.rules import LIMIT
from okp_gym.kernels.solver import search
from okp_gym.problem.solvers.dense_optimum import Dense

_SLICE = 500_000  # States between two looks at the clock: a few milliseconds.


class Packing(NamedTuple):
    """Which items are packed, and how much better the optimum could be: None if this is proven to be it."""

    packed: Bools
    gap: float | None


class _DenseTable(NamedTuple):
    """The items that fit, and the table over the capacity that would solve them."""

    items: Ints
    dense: Dense


class PackingSearch:
    """The search for one packing.

    The search around the break item is nearly always enough. A table over the capacity takes over once the search has
    cost as much as the table would, or is out of memory. Where no table serves, the search goes on with its most
    promising states.
    """

    def __init__(self, values: Floats, weights: Floats, capacity: float, memory_limit: int) -> None:
        self._count = len(values)
        self._memory_limit = memory_limit
        self._record = np.zeros(1, search.SEARCH)
        self._ranking = search.prepare(values, weights, capacity, self._record)
        self._states = np.empty((2, 1024), search.STATE)
        self._trail = np.empty(4096, search.NODE)
        self._dropped = -math.inf  # The most that a state dropped for want of memory could have gained.

    def run(self, seconds: float) -> Packing:
        """Search for about so long at most. Call it once."""
        status = self._advance()
        if status == search.SOLVED:
            return self._proven()
        started = time.monotonic()  # Only now, since the first slice may have had to compile.
        table = self._table()
        while status != search.SOLVED:
            spent = time.monotonic() - started
            if spent >= seconds:
                return self._unproven()
            table_in_time = table is not None and table.dense.seconds < seconds - spent
            if table and table_in_time and spent > min(table.dense.seconds, seconds / 5):
                return self._by_table(table, started + seconds)
            if status == search.NEEDS_MEMORY and not self._grow():
                if table and table_in_time:
                    return self._by_table(table, started + seconds)
                if self._record["states"][0] <= 1:
                    return self._unproven()
                self._thin()
            status = self._advance()
        if self._dropped < self._record["best"][0] + self._record["step"][0]:
            return self._proven()
        return self._unproven()

    def _advance(self) -> int:
        return search.advance(self._ranking, self._record, self._states, self._trail, _SLICE)

    def _proven(self) -> Packing:
        packed = np.zeros(self._count, np.bool_)
        search.conclude(self._ranking, self._record, self._states, self._trail, packed)
        return Packing(packed, None)

    def _unproven(self) -> Packing:
        """The best packing so far, topped up with whatever still fits."""
        packed = np.zeros(self._count, np.bool_)
        live_gap = search.conclude(self._ranking, self._record, self._states, self._trail, packed)
        dropped_gap = self._dropped - self._record["best"][0]
        added = search.top_up(self._ranking, self._record, packed)
        return Packing(packed, max(max(live_gap, dropped_gap) - added, 0.0))

    def _table(self) -> _DenseTable | None:
        """Return the table over the capacity, if the weights are whole units and it fits in memory."""
        ranking = search.Ranking(*self._ranking)
        limit = int(self._record["limit"][0])
        if limit == LIMIT:
            return None
        items = ranking.order.copy()
        dense = Dense(ranking.values[items], ranking.sizes[items], limit)
        return _DenseTable(items, dense) if dense.memory <= self._memory_limit else None

    def _by_table(self, table: _DenseTable, deadline: float) -> Packing:
        so_far = self._unproven()
        del self._states, self._trail  # The table needs their memory.
        chosen = table.dense.solve(deadline)
        if chosen is None:
            return so_far
        packed = np.zeros(self._count, np.bool_)
        packed[table.items[chosen]] = True
        return Packing(packed, None)

    def _thin(self) -> None:
        """Keep the most promising quarter of the states."""
        bounds = search.bounds_of_states(self._ranking, self._record, self._states)
        # Where values follow weights the bounds are all alike, and an even spread of sizes serves best.
        jitter = np.random.default_rng(0).random(len(bounds)) * 1e-12 * self._record["greedy"][0]
        keys = bounds + jitter
        keep = keys > np.quantile(keys, 0.75)
        kept = keep.sum()
        live = self._states[self._record["side"][0]]
        live[:kept] = live[: len(keep)][keep]
        self._record["states"] = kept
        search.compact(self._record, self._states, self._trail)
        self._dropped = max(self._dropped, float(bounds[~keep].max()))

    def _grow(self) -> bool:
        """Make room for the next merge, unless the new arrays and the old ones together would pass the limit."""
        states = self._states
        trail = self._trail
        live = int(self._record["states"][0])
        if self._record["nodes"][0] + live > len(trail):
            search.compact(self._record, states, trail)
        nodes = int(self._record["nodes"][0])
        needs_states = 2 * live > states.shape[1]
        needs_trail = 2 * nodes + 4 * live > len(trail)
        width = 3 * live
        length = 3 * nodes + 8 * live
        memory = states.nbytes + trail.nbytes
        if needs_states:
            memory += 2 * width * states.itemsize
        if needs_trail:
            memory += length * trail.itemsize
        if memory > self._memory_limit or (needs_trail and length >= 2**31):  # Nodes are numbered in 32 bits.
            return False
        if needs_states:
            self._states = np.empty((2, width), search.STATE)
            self._states[:, :live] = states[:, :live]
        if needs_trail:
            self._trail = np.empty(length, search.NODE)
            self._trail[:nodes] = trail[:nodes]
        return True
