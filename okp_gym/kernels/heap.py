"""The items that a shield's ledger remembers: a heap of (density, share), the poorest on top.

The ledger's record holds the heap's size and its totals.
"""

from okp_gym.arrays import Floats, Record
from okp_gym.kernels.jit import rule

DENSITY, WEIGHT = range(2)


@rule
def push(ledger: Record, heap: Floats, density: float, share: float) -> None:
    slot = ledger.entries
    while slot and heap[(slot - 1) // 2, DENSITY] > density:
        parent = (slot - 1) // 2
        heap[slot, DENSITY], heap[slot, WEIGHT] = heap[parent, DENSITY], heap[parent, WEIGHT]
        slot = parent
    heap[slot, DENSITY], heap[slot, WEIGHT] = density, share
    ledger.entries += 1
    ledger.heap_value += density * share
    ledger.heap_share += share


@rule
def pop(ledger: Record, heap: Floats) -> None:
    ledger.entries -= 1
    ledger.heap_value = ledger.heap_value - heap[0, DENSITY] * heap[0, WEIGHT] if ledger.entries else 0.0
    ledger.heap_share = ledger.heap_share - heap[0, WEIGHT] if ledger.entries else 0.0
    density, share, slot = heap[ledger.entries, DENSITY], heap[ledger.entries, WEIGHT], 0
    while 2 * slot + 1 < ledger.entries:
        child = 2 * slot + 1
        if child + 1 < ledger.entries and heap[child + 1, DENSITY] < heap[child, DENSITY]:
            child += 1
        if heap[child, DENSITY] >= density:
            break
        heap[slot, DENSITY], heap[slot, WEIGHT] = heap[child, DENSITY], heap[child, WEIGHT]
        slot = child
    heap[slot, DENSITY], heap[slot, WEIGHT] = density, share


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
    value, node = 0.0, 1
    while node:
        if node <= ledger.entries and heap[node - 1, DENSITY] < least:
            value += heap[node - 1, WEIGHT] * (least - heap[node - 1, DENSITY])
            node *= 2
        else:
            while node & 1:
                node >>= 1
            node += node > 0
    return float(value)
