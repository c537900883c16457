"""The exact 0/1 optimum, by dynamic programming over a core that grows outward from the break item.

A state is a set of changes to the greedy packing: items added from the right of the break item or removed
from its left. States are kept by rising size and rising gain, so dominated ones drop out in a merge, and
a state whose linear bound cannot beat the best packing is dropped too. The search returns to Python
after each slice of work, which is where time, memory and Ctrl-C are attended to.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints, Record, Records
from okp_gym.kernels.jit import kernel, rule
from okp_gym.kernels.ranking import find_break, settle
from okp_gym.kernels.rules import EDGE, FULL, LIMIT, to_ticks
from okp_gym.kernels.units import ROUNDING, common_unit

SOLVED, PAUSED, CRAMPED = range(3)

# `excess` is the size beyond the capacity: a state is a packing when it is at most 0.
STATE = np.dtype([("excess", "i8"), ("gain", "f8"), ("node", "i8")])
# One change, and the change before it: `count` copies from `position` on.
NODE = np.dtype([("position", "i4"), ("count", "i4"), ("parent", "i4")])
SEARCH = np.dtype(
    [(name, "i8") for name in ("room", "limit", "middle", "left", "right", "states", "side", "nodes")]
    + [(name, "i8") for name in ("turn", "left_copies", "right_copies", "best_node")]
    + [(name, "f8") for name in ("greedy", "best", "step")]
)


class Ranking(NamedTuple):
    """The items that fit, partly sorted by density. `sizes` and `values` keep the instance's order."""

    densities: Floats
    order: Ints
    settled: Bools
    sizes: Ints
    values: Floats


@rule
def _units_that_fit(unit: float, capacity: float, items: int) -> int:
    """The capacity in whole units, or 0 where counting units might disagree with counting ticks."""
    if unit == 0.0 or capacity / unit > 1e13:
        return 0
    units, share = int(capacity * (1 + EDGE) / unit), unit / capacity
    surely_in = units * share * (1 + 4 * ROUNDING) <= 1 + EDGE
    surely_out = (units + 1) * share * (1 - 4 * ROUNDING) - min(items, units + 1) / FULL > 1 + EDGE
    return units if surely_in and surely_out else 0


def prepare(values: Floats, weights: Floats, capacity: float, searches: Records) -> tuple[Any, ...]:
    """Size and rank the items, and start the search at the greedy packing. Returns a `Ranking`'s arrays."""
    count = len(values)
    densities, order, sizes = np.empty(count), np.empty(count, np.int64), np.empty(count, np.int64)
    return *_prepare(values, weights, capacity, searches, densities, order, sizes), sizes, values


@kernel
def _prepare(
    values: Floats, weights: Floats, capacity: float, searches: Records, densities: Floats, order: Ints, sizes: Ints
) -> tuple[Floats, Ints, Bools]:
    count = len(values)
    # On a grid, equal sums are equal to the last bit, so the states stay few and the bounds are tight.
    unit = common_unit(weights)
    units = _units_that_fit(unit, capacity, count)
    limit, kept = units if units else LIMIT, 0
    for item in range(count):  # This loop is vectorised, and the next is seldom needed.
        size = int(min(weights[item] / unit, units + 1.0) + 0.5) if units else to_ticks(weights[item] / capacity)
        sizes[item], order[item], densities[item] = size, item, values[item] / size
        kept += size <= limit
    if kept < count:
        kept = 0
        for item in range(count):
            order[kept], densities[kept] = item, densities[item]
            kept += sizes[item] <= limit
    order, densities, settled = order[:kept], densities[:kept], np.zeros(kept, np.bool_)
    search = searches[0]
    search.limit = limit
    search.middle, search.room = find_break(densities, order, settled, sizes, search.limit)
    search.left, search.right, search.best_node = search.middle - 1, search.middle, -1
    for position in range(search.middle):
        search.greedy += values[order[position]]
    if search.middle < kept:
        # A better packing is better by a whole unit of value, where there is one, and by more than noise.
        noise = (search.greedy + search.room * densities[search.middle]) * (1e-14 if units else 2 * EDGE)
        search.step = max(common_unit(values) - 4 * noise, noise)
        search.states = 1
    return densities, order, settled


@rule
def _slopes(ranking: Ranking, search: Record) -> tuple[float, float]:
    """The most that a unit of room can still earn, and the least that freeing one can cost."""
    earn = ranking.densities[search.right] if search.right < len(ranking.order) else 0.0
    return earn, ranking.densities[search.left] if search.left >= 0 else math.inf


@rule
def _bound(excess: int, gain: float, earn: float, cost: float) -> float:
    return gain - excess * (earn if excess <= 0 else cost)


@rule
def _are_copies(ranking: Ranking, first: int, second: int) -> bool:
    if not (0 <= second < len(ranking.order) and ranking.settled[second]):
        return False
    a, b = ranking.order[first], ranking.order[second]
    return bool(ranking.sizes[a] == ranking.sizes[b] and ranking.values[a] == ranking.values[b])


@rule
def _next_bundle(ranking: Ranking, search: Record, adding: bool) -> tuple[int, int]:
    """Widen the core by one item or, among copies, by 1, 2, 4, ... of them. Returns position and count."""
    position, way = (search.right, 1) if adding else (search.left, -1)
    seen = search.right_copies if adding else search.left_copies
    if not _are_copies(ranking, position, position - way):
        seen = 0
    most = min(seen + 1, search.limit // ranking.sizes[ranking.order[position]])
    count = 1
    while count < most and _are_copies(ranking, position, position + way * count):
        count += 1
    if adding:
        search.right, search.right_copies = position + count, seen + count
        return position, count
    search.left, search.left_copies = position - count, seen + count
    return position - count + 1, count


@rule
def _merge(
    ranking: Ranking, search: Record, states: Records, trail: Records, position: int, count: int, sign: int
) -> None:
    """Join the states with their changed copies, and keep the promising ones. A sign of 0 only prunes."""
    item = ranking.order[position]
    size, value = sign * count * ranking.sizes[item], sign * count * ranking.values[item]
    earn, cost = _slopes(ranking, search)
    old, new, total = states[search.side], states[1 - search.side], search.states
    best, step, nodes = search.best, search.step, search.nodes
    i, j, kept, top = 0, 0 if sign else total, 0, -math.inf
    while i < total or j < total:
        changed = i == total or (j < total and old[j].excess + size < old[i].excess)
        if changed:
            excess, gain, node = old[j].excess + size, old[j].gain + value, old[j].node
            j += 1
        else:
            excess, gain, node = old[i].excess, old[i].gain, old[i].node
            i += 1
        if gain <= top:
            continue
        if excess > search.limit:
            break
        top = gain
        improves = excess <= 0 and gain > best
        if improves:
            best = gain
        promising = _bound(excess, gain, earn, cost) >= best + step
        if changed and (improves or promising):
            trail[nodes].position, trail[nodes].count, trail[nodes].parent = position, count, node
            node = nodes
            nodes += 1
        if improves:
            search.best_node = node
        if promising:
            if kept and new[kept - 1].excess == excess:
                kept -= 1
            new[kept].excess, new[kept].gain, new[kept].node = excess, gain, node
            kept += 1
    search.best, search.nodes, search.states, search.side = best, nodes, kept, 1 - search.side


@kernel
def advance(arrays: tuple[Any, ...], searches: Records, states: Records, trail: Records, work: int) -> int:
    """Search until it is solved, about `work` states have been looked at, or the arrays are too small."""
    ranking, search = Ranking(*arrays), searches[0]
    densities, order, settled, sizes, values = ranking
    if search.turn == 0:
        states[0, 0].excess, states[0, 0].gain, states[0, 0].node = -search.room, 0.0, -1
    while search.states and (search.left >= 0 or search.right < len(order)):
        if 2 * search.states > states.shape[1] or search.nodes + search.states > len(trail):
            return CRAMPED
        if work <= 0:
            return PAUSED
        adding = search.right < len(order) and (search.turn % 2 == 0 or search.left < 0)
        search.turn += 1
        position, count = _next_bundle(ranking, search, adding)
        settle(densities, order, settled, sizes, search.left)
        settle(densities, order, settled, sizes, search.right)
        # Dembo and Hammer's test: changing this item may cost more than the whole gap.
        price, item = densities[search.middle], order[position]
        loss = count * abs(values[item] - price * sizes[item])
        worth_trying = search.room * price - loss >= search.best + search.step
        work -= 16
        if worth_trying or search.turn % 16 == 0:
            work -= search.states
            _merge(ranking, search, states, trail, position, count, worth_trying * (1 if adding else -1))
    return SOLVED


@kernel
def compact(searches: Records, states: Records, trail: Records) -> None:
    """Drop the changes that no live state leads to."""
    search = searches[0]
    live = states[search.side]
    moved = np.full(search.nodes + 1, -1, np.int32)  # The last entry answers for "no node", which is -1.
    moved[search.best_node] = 0
    for i in range(search.states):
        moved[live[i].node] = 0
    for node in range(search.nodes - 1, -1, -1):
        if moved[node] == 0:
            moved[trail[node].parent] = 0
    moved[-1], kept = -1, 0
    for node in range(search.nodes):
        if moved[node] == 0:
            trail[kept] = trail[node]
            trail[kept].parent = moved[trail[kept].parent]
            moved[node] = kept
            kept += 1
    for i in range(search.states):
        live[i].node = moved[live[i].node]
    search.best_node, search.nodes = moved[search.best_node], kept


@kernel
def conclude(arrays: tuple[Any, ...], searches: Records, states: Records, trail: Records) -> tuple[Bools, float]:
    """The best packing so far, and how much more the live states could still earn."""
    ranking, search = Ranking(*arrays), searches[0]
    packed = np.zeros(len(ranking.values), np.bool_)
    for position in range(search.middle):
        packed[ranking.order[position]] = True
    node = search.best_node
    while node >= 0:
        for position in range(trail[node].position, trail[node].position + trail[node].count):
            packed[ranking.order[position]] = position >= search.middle
        node = trail[node].parent
    earn, cost = _slopes(ranking, search)
    top = search.best
    for state in states[search.side, : search.states]:
        top = max(top, _bound(state.excess, state.gain, earn, cost))
    return packed, top - search.best


@kernel
def bounds_of_states(arrays: tuple[Any, ...], searches: Records, states: Records) -> Floats:
    """The most that each live state could still gain."""
    search, bounds = searches[0], np.empty(searches[0].states)
    earn, cost = _slopes(Ranking(*arrays), search)
    for i in range(len(bounds)):
        bounds[i] = _bound(states[search.side, i].excess, states[search.side, i].gain, earn, cost)
    return bounds


@kernel
def top_up(arrays: tuple[Any, ...], searches: Records, packed: Bools) -> float:
    """Add the items that still fit, the denser roughly first, and return their value."""
    ranking, room, added = Ranking(*arrays), searches[0].limit, 0.0
    for item in ranking.order:
        room -= packed[item] * ranking.sizes[item]
    for item in ranking.order:
        if not packed[item] and ranking.sizes[item] <= room:
            packed[item], room, added = True, room - ranking.sizes[item], added + ranking.values[item]
    return added
