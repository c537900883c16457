"""The exact 0/1 optimum, by dynamic programming over a core that grows outward from the break item.

A state is a set of changes to the greedy packing: items added from the right of the break item or removed
from its left. States are kept by rising size and rising gain, so dominated ones drop out in a merge, and
a state whose linear bound cannot beat the best packing is dropped too. The search returns to Python
after each slice of work, which is where time, memory and Ctrl-C are attended to.
"""

import math
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints, Record, Records, record_type
from okp_gym.kernels.jit import in_place_kernel, kernel, rule
from okp_gym.kernels.rules import EDGE, FULL, LIMIT, to_ticks
from okp_gym.kernels.solver.ranking import find_break, settle
from okp_gym.kernels.solver.units import ROUNDING, common_unit

SOLVED, PAUSED, NEEDS_MEMORY = range(3)

# `excess` is the size beyond the capacity: a state is a packing when it is at most 0.
STATE = record_type([("excess", "i8"), ("gain", "f8"), ("node", "i8")])
# One change, and the change before it: `count` copies from `position` on.
NODE = record_type([("position", "i4"), ("count", "i4"), ("parent", "i4")])
_NO_NODE = -1
SEARCH = record_type(
    [
        ("limit", "i8"),  # The capacity, in the unit of the sizes.
        ("room", "i8"),  # What the greedy packing leaves of it.
        ("middle", "i8"),  # The position of the break item.
        ("left", "i8"),  # The next position on each side of the core.
        ("right", "i8"),
        ("left_copies", "i8"),  # How many copies of the item at that edge are in the core already.
        ("right_copies", "i8"),
        ("states", "i8"),  # How many are live.
        ("side", "i8"),  # Which of the two rows of states holds them.
        ("nodes", "i8"),  # The length of the trail.
        ("turn", "i8"),
        ("best_node", "i8"),  # The last change of the best packing.
        ("greedy", "f8"),  # The value of the greedy packing.
        ("best", "f8"),  # What the best packing gains over it.
        ("step", "f8"),  # The least that counts as a further gain.
    ]
)


class Ranking(NamedTuple):
    """The items that fit, partly sorted by density. `sizes` and `values` keep the instance's order."""

    densities: Floats
    order: Ints
    settled: Bools
    sizes: Ints
    values: Floats


RankingArrays = tuple[Floats, Ints, Bools, Ints, Floats]
"""A `Ranking` as a plain tuple, which a kernel takes faster than a named one."""


@rule
def _units_that_fit(unit: float, capacity: float, items: int) -> int:
    """The capacity in whole units, or 0 where counting units might disagree with counting ticks."""
    if unit == 0.0 or capacity / unit > 1e13:
        return 0
    units = int(capacity * (1 + EDGE) / unit)
    share = unit / capacity
    surely_in = units * share * (1 + 4 * ROUNDING) <= 1 + EDGE
    surely_out = (units + 1) * share * (1 - 4 * ROUNDING) - min(items, units + 1) / FULL > 1 + EDGE
    return units if surely_in and surely_out else 0


def prepare(values: Floats, weights: Floats, capacity: float, searches: Records) -> RankingArrays:
    """Size and rank the items, and start the search at the greedy packing."""
    count = len(values)
    densities = np.empty(count)
    order = np.empty(count, np.int64)
    settled = np.zeros(count, np.bool_)
    sizes = np.empty(count, np.int64)
    kept = _prepare((densities, order, settled, sizes, values), weights, capacity, searches)
    return densities[:kept], order[:kept], settled[:kept], sizes, values


@in_place_kernel
def _prepare(arrays: RankingArrays, weights: Floats, capacity: float, searches: Records) -> int:
    """Returns the number of items that fit, which come first in the ranking."""
    densities, order, settled, sizes, values = arrays
    count = len(values)
    # On a grid, equal sums are equal to the last bit, so the states stay few and the bounds are tight.
    unit = common_unit(weights)
    units = _units_that_fit(unit, capacity, count)
    limit = units if units else LIMIT
    kept = 0
    for item in range(count):  # This loop is vectorised, and the next is seldom needed.
        size = int(min(weights[item] / unit, units + 1.0) + 0.5) if units else to_ticks(weights[item] / capacity)
        sizes[item] = size
        order[item] = item
        densities[item] = values[item] / size
        kept += size <= limit
    if kept < count:
        kept = 0
        for item in range(count):
            if sizes[item] <= limit:
                order[kept] = item
                densities[kept] = densities[item]
                kept += 1
    search = searches[0]
    search.limit = limit
    search.middle, search.room = find_break(densities, order[:kept], settled, sizes, limit)
    search.left = search.middle - 1
    search.right = search.middle
    search.best_node = _NO_NODE
    for position in range(search.middle):
        search.greedy += values[order[position]]
    if search.middle < kept:
        # A better packing is better by a whole unit of value, where there is one, and by more than noise.
        fractional_optimum = search.greedy + search.room * densities[search.middle]
        noise = fractional_optimum * (1e-14 if units else 2 * EDGE)
        search.step = max(common_unit(values) - 4 * noise, noise)
        search.states = 1
    return kept


@rule
def _slopes(ranking: Ranking, search: Record) -> tuple[float, float]:
    """The most that a unit of room can still earn, and the least that freeing one can cost."""
    earn = ranking.densities[search.right] if search.right < len(ranking.order) else 0.0
    cost = ranking.densities[search.left] if search.left >= 0 else math.inf
    return earn, cost


@rule
def _bound(excess: int, gain: float, earn: float, cost: float) -> float:
    return gain - excess * (earn if excess <= 0 else cost)


@rule
def _are_copies(ranking: Ranking, first: int, second: int) -> bool:
    if not (0 <= second < len(ranking.order) and ranking.settled[second]):
        return False
    a = ranking.order[first]
    b = ranking.order[second]
    return bool(ranking.sizes[a] == ranking.sizes[b] and ranking.values[a] == ranking.values[b])


@rule
def _next_bundle(ranking: Ranking, search: Record, adding: bool) -> tuple[int, int]:
    """Widen the core by one item or, among copies, by 1, 2, 4, ... of them. Returns position and count."""
    if adding:
        position = search.right
        direction = 1
        seen = search.right_copies
    else:
        position = search.left
        direction = -1
        seen = search.left_copies
    if not _are_copies(ranking, position, position - direction):
        seen = 0
    most = min(seen + 1, search.limit // ranking.sizes[ranking.order[position]])
    count = 1
    while count < most and _are_copies(ranking, position, position + direction * count):
        count += 1
    if adding:
        search.right = position + count
        search.right_copies = seen + count
        return position, count
    search.left = position - count
    search.left_copies = seen + count
    return position - count + 1, count


@rule
def _merge(
    ranking: Ranking, search: Record, states: Records, trail: Records, position: int, count: int, sign: int
) -> None:
    """Join the states with their changed copies, and keep the promising ones. A sign of 0 only prunes."""
    item = ranking.order[position]
    size = sign * count * ranking.sizes[item]
    value = sign * count * ranking.values[item]
    earn, cost = _slopes(ranking, search)
    old = states[search.side]
    new = states[1 - search.side]
    # Copies of the record's fields can stay in registers while the loop writes to arrays.
    total = search.states
    best = search.best
    step = search.step
    nodes = search.nodes
    i = 0  # The next state to take as it is.
    j = 0 if sign else total  # The next state to take with the change.
    kept = 0
    top = -math.inf
    while i < total or j < total:
        changed = i == total or (j < total and old[j].excess + size < old[i].excess)
        if changed:
            excess = old[j].excess + size
            gain = old[j].gain + value
            node = old[j].node
            j += 1
        else:
            excess = old[i].excess
            gain = old[i].gain
            node = old[i].node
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
            trail[nodes].position = position
            trail[nodes].count = count
            trail[nodes].parent = node
            node = nodes
            nodes += 1
        if improves:
            search.best_node = node
        if promising:
            if kept and new[kept - 1].excess == excess:
                kept -= 1
            new[kept].excess = excess
            new[kept].gain = gain
            new[kept].node = node
            kept += 1
    search.best = best
    search.nodes = nodes
    search.states = kept
    search.side = 1 - search.side


@in_place_kernel
def advance(arrays: RankingArrays, searches: Records, states: Records, trail: Records, work: int) -> int:
    """Search until it is solved, about `work` states have been looked at, or the arrays are too small."""
    ranking = Ranking(*arrays)
    search = searches[0]
    densities, order, settled, sizes, values = ranking
    if search.turn == 0:
        greedy = states[0, 0]
        greedy.excess = -search.room
        greedy.gain = 0.0
        greedy.node = _NO_NODE
    while search.states and (search.left >= 0 or search.right < len(order)):
        if 2 * search.states > states.shape[1] or search.nodes + search.states > len(trail):
            return NEEDS_MEMORY
        if work <= 0:
            return PAUSED
        adding = search.right < len(order) and (search.turn % 2 == 0 or search.left < 0)
        search.turn += 1
        position, count = _next_bundle(ranking, search, adding)
        settle(densities, order, settled, sizes, search.left)
        settle(densities, order, settled, sizes, search.right)
        # Dembo and Hammer's test: changing this item may cost more than the whole gap.
        price = densities[search.middle]
        item = order[position]
        loss = count * abs(values[item] - price * sizes[item])
        worth_trying = search.room * price - loss >= search.best + search.step
        work -= 16
        if worth_trying or search.turn % 16 == 0:
            work -= search.states
            sign = 0
            if worth_trying:
                sign = 1 if adding else -1
            _merge(ranking, search, states, trail, position, count, sign)
    return SOLVED


@kernel
def compact(searches: Records, states: Records, trail: Records) -> None:
    """Drop the changes that no live state leads to."""
    search = searches[0]
    live = states[search.side]
    moved = np.full(search.nodes + 1, -1, np.int32)  # The last entry answers for _NO_NODE.
    moved[search.best_node] = 0
    for i in range(search.states):
        moved[live[i].node] = 0
    for node in range(search.nodes - 1, -1, -1):
        if moved[node] == 0:
            moved[trail[node].parent] = 0
    moved[_NO_NODE] = _NO_NODE
    kept = 0
    for node in range(search.nodes):
        if moved[node] == 0:
            trail[kept] = trail[node]
            trail[kept].parent = moved[trail[kept].parent]
            moved[node] = kept
            kept += 1
    for i in range(search.states):
        live[i].node = moved[live[i].node]
    search.best_node = moved[search.best_node]
    search.nodes = kept


@in_place_kernel
def conclude(arrays: RankingArrays, searches: Records, states: Records, trail: Records, packed: Bools) -> float:
    """Mark the best packing so far in `packed`, and return how much more the live states could still earn."""
    ranking = Ranking(*arrays)
    search = searches[0]
    for position in range(search.middle):
        packed[ranking.order[position]] = True
    node = search.best_node
    while node >= 0:
        for position in range(trail[node].position, trail[node].position + trail[node].count):
            packed[ranking.order[position]] = position >= search.middle
        node = trail[node].parent
    earn, cost = _slopes(ranking, search)
    top = search.best
    for i in range(search.states):
        state = states[search.side, i]
        top = max(top, _bound(state.excess, state.gain, earn, cost))
    return float(top - search.best)


@kernel
def bounds_of_states(arrays: RankingArrays, searches: Records, states: Records) -> Floats:
    """The most that each live state could still gain."""
    search = searches[0]
    bounds = np.empty(search.states)
    earn, cost = _slopes(Ranking(*arrays), search)
    for i in range(len(bounds)):
        state = states[search.side, i]
        bounds[i] = _bound(state.excess, state.gain, earn, cost)
    return bounds


@in_place_kernel
def top_up(arrays: RankingArrays, searches: Records, packed: Bools) -> float:
    """Add the items that still fit, the denser roughly first, and return their value."""
    ranking = Ranking(*arrays)
    room = searches[0].limit
    added = 0.0
    for item in ranking.order:
        if packed[item]:
            room -= ranking.sizes[item]
    for item in ranking.order:
        if not packed[item] and ranking.sizes[item] <= room:
            packed[item] = True
            room -= ranking.sizes[item]
            added += ranking.values[item]
    return added
