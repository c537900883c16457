"""Cutting an episode into cells, whose fractional knapsacks together bound its optimum.

A cell is one resource over one stretch of time: the knapsack, a flight leg, a night. A request has a piece in each cell
that it uses, and its value is split among those by the dual prices of the episode's linear programme. Any split gives a
true bound, and this one gives nearly the lowest. Only the moments at which more is asked for than there is can matter.
"""

import math
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.kernels.regret import CELL, PIECE, REQUEST, SLOT, Tables
from okp_gym.kernels.rules import EDGE
from okp_gym.problem.instance import Instance
from okp_gym.problem.quantities import shares_of
from okp_gym.problem.ranges import packable
from okp_gym.problem.solvers.competing_jobs import CompetingJobs
from okp_gym.problem.solvers.price_descent import descended

# Where the usual stay covers more moments than this, several moments make one cell.
_PIECES_A_STAY = 8
_ROUNDS_OF_DESCENT = 4
# This share of the mean price is added to each, so that room costs something even where the optimum leaves some.
_PRICE_FLOOR = 0.01


class _Pieces(NamedTuple):
    """Each piece's request, its cell, and the share of that cell that it takes."""

    requests: Ints
    cells: Ints
    shares: Floats


def contested_values(instance: Instance) -> Floats:
    """The values, with 0 for a request that is free or larger than a capacity."""
    return np.where(packable(instance), instance.values, 0.0)


def cut_into_cells(instance: Instance) -> Tables:
    values = contested_values(instance)
    competing = CompetingJobs.of(instance, shares_of(instance) * (values > 0)[:, None])
    if not len(competing.jobs):
        return _tables(values, _Pieces(competing.jobs, competing.jobs, np.zeros(0)), np.zeros(0))
    moments_a_cell = math.ceil(np.mean(competing.stop - competing.first) / _PIECES_A_STAY)
    pieces = _pieces(competing, moments_a_cell)
    weights = pieces.shares * _cell_prices(competing, moments_a_cell)[pieces.cells]
    request_weights = np.bincount(pieces.requests, weights)[pieces.requests]
    piece_values = values[pieces.requests] * weights / request_weights
    return _tables(values, pieces, piece_values / pieces.shares)


def _pieces(competing: CompetingJobs, moments_a_cell: int) -> _Pieces:
    """Cut the requests into pieces, in the order of the requests.

    A request that covers only part of a cell takes that part of its share.
    """
    moments, resource_count = competing.crowded.shape
    in_order = np.argsort(competing.jobs)
    places, resources = np.nonzero(competing.shares[in_order])
    jobs = in_order[places]
    first_stretch = competing.first[jobs] // moments_a_cell
    counts = (competing.stop[jobs] - 1) // moments_a_cell + 1 - first_stretch
    jobs = jobs.repeat(counts)
    resources = resources.repeat(counts)
    stretches = first_stretch.repeat(counts) + _places_within(counts)
    begins = stretches * moments_a_cell
    ends = np.minimum(begins + moments_a_cell, moments)
    covered = np.minimum(competing.stop[jobs], ends) - np.maximum(competing.first[jobs], begins)
    shares = competing.shares[jobs, resources] * covered / (ends - begins)
    return _Pieces(competing.jobs[jobs], stretches * resource_count + resources, shares)


def _cell_prices(competing: CompetingJobs, moments_a_cell: int) -> Floats:
    """Return each cell's price, up to a common factor. Where all dual prices are 0, all cells count alike."""
    prices = np.ones(competing.crowded.shape)
    if prices.size > 1:
        duals = descended(competing, math.inf, _ROUNDS_OF_DESCENT).prices
        if duals.any():
            prices = duals + _PRICE_FLOOR * duals.mean()
    return np.add.reduceat(prices, np.arange(0, len(prices), moments_a_cell)).ravel()


def _tables(values: Floats, pieces: _Pieces, densities: Floats) -> Tables:
    piece_counts = np.bincount(pieces.requests, minlength=len(values))
    requests = np.empty(len(values), REQUEST)
    requests["stop"] = piece_counts.cumsum()
    requests["first"] = requests["stop"] - piece_counts
    requests["value"] = values
    requests["sure"] = np.where(piece_counts == 0, values, 0.0)

    slot_counts = np.bincount(pieces.cells)
    cells = np.empty(len(slot_counts), CELL)
    cells["stop"] = slot_counts.cumsum()
    cells["first"] = cells["stop"] - slot_counts
    cells["room"] = 1 + EDGE

    by_slot = np.lexsort((-densities, pieces.cells))
    slot_numbers = _places_within(slot_counts)
    slots = np.empty(len(by_slot), SLOT)
    slots["density"] = densities[by_slot]
    slots["tree_share"] = _fenwick_trees(pieces.shares[by_slot], slot_numbers)
    slots["tree_value"] = _fenwick_trees(pieces.shares[by_slot] * slots["density"], slot_numbers)

    records = np.empty(len(by_slot), PIECE)
    records["cell"] = pieces.cells
    records["slot"][by_slot] = slot_numbers
    records["share"] = pieces.shares
    return Tables(requests, records, slots, cells)


def _places_within(counts: Ints) -> Ints:
    """For groups of these sizes, laid end to end, each member's place in its own."""
    return np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)


def _fenwick_trees(amounts: Floats, places: Ints) -> Floats:
    """Return a Fenwick tree of the amounts for each cell, laid end to end.

    Node k of a tree, counted from 1, sums as many amounts as k's lowest set bit is worth, up to its own.
    """
    sums = np.concatenate(([0.0], amounts.cumsum(dtype=np.longdouble)))
    ends = np.arange(1, len(amounts) + 1)
    lengths = (places + 1) & -(places + 1)
    return (sums[ends] - sums[ends - lengths]).astype(float)
