"""The shield's ledger and its rules, as derived in docs/shield.md. Densities are in units of L.

The ledger learns what was packed from the utilization it is shown next, not from its own decisions, so it
stays true when something downstream overrules it.
"""

import math

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints, Record, Records
from okp_gym.kernels.jit import kernel, rule
from okp_gym.kernels.rules import EDGE, LEVEL, SHARE, TIE, UTILIZATION, in_window

LEDGER = np.dtype(
    [(name, "f8") for name in ("ratio", "start", "end", "price", "cut", "spread", "span")]
    + [(name, "f8") for name in ("z", "value", "earned", "earned_level", "heap_value", "heap_share")]
    + [("level", "f8"), ("share", "f8"), ("entries", "i8"), ("room", "?")],
    align=True,
)
LEDGER_COLUMNS = 3
# A heap holds (density, share) for each packed item denser than the earned price, the poorest on top.
DENSITY, WEIGHT = range(2)


@rule
def _floor(ledger: Record, z: float) -> float:
    if ledger.end > ledger.start and z <= ledger.end:
        past = ledger.ratio * (z - ledger.start)
        return float(ledger.price * (math.exp(past) if past <= 0.0 else 1.0 + past))
    return float(ledger.spread * math.exp(-ledger.ratio * (1.0 - z)))


@rule
def _push(ledger: Record, heap: Floats, density: float, share: float) -> None:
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
def _pop(ledger: Record, heap: Floats) -> None:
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
def _pack(ledger: Record, heap: Floats, density: float, share: float) -> None:
    """Raise the earned price to the largest x with x + Σ w·max(d - x, 0) <= c·V."""
    ledger.value += density * share
    if density > ledger.earned:
        _push(ledger, heap, density, share)
    while True:
        free = 1.0 - ledger.heap_share
        earned = (ledger.ratio * ledger.value - ledger.heap_value) / free if free > EDGE else math.inf
        if ledger.entries == 0 or earned < heap[0, DENSITY]:
            break
        _pop(ledger, heap)
    if earned > ledger.earned:
        ledger.earned, ledger.earned_level = earned, math.log(earned) / ledger.span


@rule
def catch_up(ledger: Record, heap: Floats, z: float) -> None:
    """Account for the change in utilization since the last offer. The heap must have one free slot."""
    if z < ledger.z or z == 0.0:
        ledger.z = ledger.value = ledger.earned = ledger.heap_value = ledger.heap_share = 0.0
        ledger.earned_level, ledger.entries, ledger.share = -math.inf, 0, 0.0
    if z > ledger.z:
        # Weight that the shield never saw on offer is taken to be as poor as can be.
        seen = abs(z - ledger.z - ledger.share) <= 2 * EDGE
        _pack(ledger, heap, math.exp(ledger.level * ledger.span) if seen else 1.0, z - ledger.z)
        ledger.z = z


@rule
def _least_affordable(ledger: Record, heap: Floats, share: float) -> float:
    """The lowest density at which packing `share` leaves the earned price on or above the floor."""
    floor = _floor(ledger, ledger.z + share)
    if floor <= ledger.earned:
        return 0.0
    debt = floor - ledger.ratio * ledger.value
    for slot in range(ledger.entries):
        debt += heap[slot, WEIGHT] * max(heap[slot, DENSITY] - floor, 0.0)
    return float(debt / (ledger.ratio * share))


@rule
def decide(ledger: Record, heap: Floats, wanted: bool) -> bool:
    """Whether the item on offer is accepted, given what the policy wants."""
    if in_window(ledger.z, ledger.share, ledger.start, ledger.end, False):
        return bool(ledger.level >= ledger.cut)
    if ledger.level > ledger.earned_level:
        return True
    if not wanted:
        return False
    return math.exp(ledger.level * ledger.span) * (1 + TIE) >= _least_affordable(ledger, heap, ledger.share)


@kernel
def quote(ledgers: Records, heaps: Floats, advised: float) -> float:
    """The lowest density that `decide` would accept in the first ledger, when the policy posts a price."""
    ledger = ledgers[0]
    if in_window(ledger.z, ledger.share, ledger.start, ledger.end, False):
        return float(ledger.price)
    return float(min(ledger.earned, max(advised, _least_affordable(ledger, heaps[0], ledger.share))))


@kernel
def review(ledgers: Records, heaps: Floats, actions: Ints) -> tuple[Ints, Bools]:
    """Apply the rules to the items last shown. Returns the actions to take, and which were overridden."""
    taken = actions.copy()
    for row in range(len(actions)):
        if ledgers[row].room:
            taken[row] = decide(ledgers[row], heaps[row], actions[row] == 1)
    return taken, taken != actions


@kernel
def show(ledgers: Records, heaps: Floats, rows: Ints, obs: Floats, room: Bools) -> tuple[Floats, int]:
    """Note the items on offer. Returns the observations with the state appended, and the largest heap."""
    width, largest = obs.shape[1], 0
    wide = np.empty((len(rows), width + LEDGER_COLUMNS))
    for i in range(len(rows)):
        ledger = ledgers[rows[i]]
        catch_up(ledger, heaps[rows[i]], obs[i, UTILIZATION])
        ledger.level, ledger.share, ledger.room = obs[i, LEVEL], obs[i, SHARE], room[i]
        largest = max(largest, ledger.entries)
        for column in range(width):
            wide[i, column] = obs[i, column]
        wide[i, width] = min(max(ledger.earned_level, 0.0), 1.0)
        wide[i, width + 1] = min(ledger.value / ledger.spread, 1.0)
        wide[i, width + 2] = min(max(ledger.cut, 0.0), 1.0)
    return wide, largest
