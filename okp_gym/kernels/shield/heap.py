"""The items that a shield's ledger remembers: a heap of (density, share), the poorest on top.

The ledger's record holds the heap's size and its totals.
"""

from okp_gym.arrays import Floats, Record
from okp_gym.kernels.jit import long_rule, rule

DENSITY, WEIGHT = range(2)


@rule
def push(ledger: Record, heap: Floats, density: float, share: float) -> None:
    slot = ledger.entries
    while slot and heap[(slot - 1) // 2, DENSITY] > density:
        parent = (slot - 1) // 2
        heap[slot, DENSITY] = heap[parent, DENSITY]
        heap[slot, WEIGHT] = heap[parent, WEIGHT]
        slot = parent
    heap[slot, DENSITY] = density
    heap[slot, WEIGHT] = share
    ledger.entries += 1
    ledger.heap_value += density * share
    ledger.heap_share += share


@long_rule
def pop(ledger: Record, heap: Floats) -> None:
    ledger.entries -= 1
    if ledger.entries:
        ledger.heap_value -= heap[0, DENSITY] * heap[0, WEIGHT]
        ledger.heap_share -= heap[0, WEIGHT]
    else:  # Exactly, whatever rounding has built up.
        ledger.heap_value = 0.0
        ledger.heap_share = 0.0
    density = heap[ledger.entries, DENSITY]
    share = heap[ledger.entries, WEIGHT]
    slot = 0
    while 2 * slot + 1 < ledger.entries:
        child = 2 * slot + 1
        if child + 1 < ledger.entries and heap[child + 1, DENSITY] < heap[child, DENSITY]:
            child += 1
        if heap[child, DENSITY] >= density:
            break
        heap[slot, DENSITY] = heap[child, DENSITY]
        heap[slot, WEIGHT] = heap[child, WEIGHT]
        slot = child
    heap[slot, DENSITY] = density
    heap[slot, WEIGHT] = share


@rule
def keep_densest(ledger: Record, heap: Floats) -> None:
    """Cut the poorest items, the last of them in part, until the rest weigh at most 1."""
    while ledger.heap_share - heap[0, WEIGHT] >= 1.0:
        pop(ledger, heap)
    excess = ledger.heap_share - 1.0
    if excess > 0.0:
        heap[0, WEIGHT] -= excess
        ledger.heap_value -= excess * heap[0, DENSITY]
        ledger.heap_share = 1.0


@rule
def filled_with(ledger: Record, density: float) -> float:
    """The value of these items, and of the rest of the knapsack filled at this density."""
    return float(ledger.heap_value + (1.0 - ledger.heap_share) * density)


@rule
def raised_to(ledger: Record, heap: Floats, least: float) -> float:
    """What the items gain if none counts for less than `least`. Only the entries below it are visited."""
    value = 0.0
    node = 1  # Counted from 1, so that its children are 2·node and 2·node + 1.
    while node:
        if node <= ledger.entries and heap[node - 1, DENSITY] < least:
            value += heap[node - 1, WEIGHT] * (least - heap[node - 1, DENSITY])
            node *= 2
        else:
            while node & 1:  # Climb to the first subtree that has another to its right.
                node >>= 1
            if node > 0:
                node += 1
    return float(value)
