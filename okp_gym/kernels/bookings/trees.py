"""A calendar as a segment tree, for one episode whose times are all known. Each operation takes logarithmic time.

It has the functions of `calendars`, which walk every stretch of a stay. Leaf k + 1 is the time from `edges[k]` to the
next edge. Node n has the children 2n and 2n + 1, and node 1 is the root. An amount that is added to all leaves under a
node stays at that node, so a leaf's amount is the sum of what its ancestors and itself hold.
"""

from typing import Any, NamedTuple

import numpy as np

from okp_gym.arrays import Floats, Ints, Record, Records
from okp_gym.kernels.bookings.calendars import Stretches
from okp_gym.kernels.jit import index, rule


class Tree(NamedTuple):
    """`nodes` has a record for each node and column. `counts` has one entry, or none for a calendar that is not kept.

    A record holds the node's `length` of time, the amount `held` at it, and the `peak` and the `integral` under it.
    Those two leave out what its ancestors hold.
    """

    edges: Floats
    nodes: Records
    counts: Ints


def blank_tree(edges: Floats, columns: int, kind: type) -> Tree:
    """`edges` are the distinct times in rising order. The first and the last leaf are never used."""
    levels = [np.zeros(1 << (len(edges) + 1).bit_length())]
    levels[0][1 : len(edges)] = np.diff(edges)
    while len(levels[0]) > 1:
        levels.insert(0, levels[0][::2] + levels[0][1::2])
    lengths = np.concatenate([[0.0], *levels])
    nodes = np.zeros((len(lengths), columns), [("length", float), ("held", kind), ("peak", kind), ("integral", float)])
    nodes["length"] = lengths[:, None]
    return Tree(edges, nodes, np.ones(min(columns, 1), np.int64))


@rule
def clear(tree: Tree, row: int) -> None:
    """A tree serves one episode, and starts empty."""


@rule
def forget_before(tree: Tree, row: int, now: float) -> None:
    """The past costs a tree nothing."""


@rule
def _leaf_at(tree: Tree, time: float) -> int:
    """The node of the stretch that starts at one of the edges."""
    low = 0
    count = len(tree.edges)
    while count > 1:
        half = count >> 1
        low += half * (tree.edges[index(low + half)] <= time)
        count -= half
    return len(tree.nodes) // 2 + low + 1


@rule
def stretches_of(tree: Tree, row: int, start: float, end: float) -> Stretches:
    """The last and the first leaf that a stay touches. A stay of no length touches the one in which it starts."""
    first = _leaf_at(tree, start)
    return max(_leaf_at(tree, end) - 1, first), first


cut_out = stretches_of


@rule
def _hold(node: Record, amount: Any) -> None:
    node.held += amount
    node.peak += amount
    node.integral += amount * node.length


@rule
def _refresh(tree: Tree, number: int, column: int) -> None:
    node = tree.nodes[index(number), index(column)]
    left = tree.nodes[index(2 * number), index(column)]
    right = tree.nodes[index(2 * number + 1), index(column)]
    node.peak = node.held + max(left.peak, right.peak)
    node.integral = node.held * node.length + left.integral + right.integral


@rule
def _is_inside(number: int, before: int, after: int) -> bool:
    return (before < number) & (number < after)  # No branch predictor could guess that.


@rule
def add(tree: Tree, row: int, column: int, stretches: Stretches, amount: Any) -> None:
    """It climbs from the leaves just outside the stay. Until the two paths meet, the nodes between them are inside."""
    last, first = stretches
    before = first - 1
    after = last + 1
    while before > 1:
        _hold(tree.nodes[index(before ^ 1), index(column)], amount * _is_inside(before ^ 1, before, after))
        _hold(tree.nodes[index(after ^ 1), index(column)], amount * _is_inside(after ^ 1, before, after))
        before >>= 1
        after >>= 1
        _refresh(tree, before, column)
        _refresh(tree, after, column)


class _Part(NamedTuple):
    """Some leaves under one node: their highest amount, their integral and their length."""

    peak: Any
    integral: float
    length: float
    has_leaves: bool


@rule
def _climbed(tree: Tree, column: int, part: _Part, number: int, takes_sibling: bool) -> _Part:
    """The same under the node's parent, with the leaves of its sibling if those are inside the stay."""
    sibling = tree.nodes[index(number ^ 1), index(column)]
    held = tree.nodes[index(number >> 1), index(column)].held
    peak = max(part.peak, sibling.peak * takes_sibling)
    length = part.length + sibling.length * takes_sibling
    integral = part.integral + sibling.integral * takes_sibling + held * length
    has_leaves = part.has_leaves | takes_sibling
    return _Part(peak + held * has_leaves, integral, length, has_leaves)


@rule
def _measured(tree: Tree, column: int, stretches: Stretches) -> _Part:
    """It climbs as `add` does."""
    last, first = stretches
    before = first - 1
    after = last + 1
    early = _Part(tree.nodes[0, column].held, 0.0, 0.0, False)  # Node 0 holds nothing, in the column's own type.
    late = early
    while before > 1:
        early = _climbed(tree, column, early, before, _is_inside(before ^ 1, before, after))
        late = _climbed(tree, column, late, after, _is_inside(after ^ 1, before, after))
        before >>= 1
        after >>= 1
    return _Part(max(early.peak, late.peak), early.integral + late.integral, early.length + late.length, True)


@rule
def highest(tree: Tree, row: int, column: int, stretches: Stretches) -> Any:
    return _measured(tree, column, stretches).peak


@rule
def mean(tree: Tree, row: int, column: int, stretches: Stretches, start: float, end: float) -> float:
    last, first = stretches
    part = _measured(tree, column, stretches)
    return float(part.peak) if last == first else part.integral / part.length
