"""What each decision costs in hindsight, for any number of episodes at once."""

from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats, Pool
from okp_gym.kernels.regret import CELL, PIECE, REQUEST, SLOT, Tables, first_bound, pass_request, pass_requests
from okp_gym.problem.hindsight.cells import cut_into_cells
from okp_gym.problem.instance import Instance
from okp_gym.upgrades import pickles


class Judged(NamedTuple):
    """One decision in each row, in the units of the values.

    values: what the request was worth.
    regrets: the value packed, less the fall in the bound. None is positive.
    costs: what the request's room was worth to later requests, whether or not it was packed.
    """

    values: Floats
    regrets: Floats
    costs: Floats


class HindsightBound:
    """`bounds` is, for each row, Φ: no policy can earn more from the requests that are still to come.

    `positions` counts the requests that have been decided. Free requests are left out of every figure.
    """

    def __init__(self, rows: int) -> None:
        self.bounds = np.zeros(rows)
        self.positions = np.zeros(rows, np.int64)
        self._pools = [Pool(rows, np.empty(0, dtype)) for dtype in (REQUEST, PIECE, SLOT, CELL)]

    __setstate__ = pickles.hindsight_bound

    def start(self, row: int, instance: Instance) -> None:
        own = cut_into_cells(instance)
        for pool, records in zip(self._pools, own, strict=True):
            pool.put(row, records)
        self.bounds[row] = first_bound(own)
        self.positions[row] = 0

    def advance(self, decided: Bools, packed: Bools) -> Judged:
        """Go past one request in each row that has `decided` on one."""
        results = np.zeros((4, len(decided)))
        tables = (pool.entries for pool in self._pools)
        starts = np.array([pool.starts for pool in self._pools])
        pass_requests(Tables(*tables), starts, self.positions, decided, packed, results)
        values, changes, regrets, costs = results
        self.positions += decided
        self.bounds += changes
        return Judged(values, regrets, costs)

    def advance_one(self, packed: bool) -> float:
        """Go past one request where there is only one row, and return the regret."""
        requests, pieces, slots, cells = [pool.entries[pool.starts.item() :] for pool in self._pools]
        _, change, regret, _ = pass_request(requests, pieces, slots, cells, self.positions.item(), packed)
        self.positions[0] += 1
        self.bounds[0] += change
        return regret
