"""The shield's ledger and its rules, as derived in shield.md and small-items.md in docs/proofs.

Densities are in units of L.

One ledger serves both shields. The `exact` one remembers the densest items seen, and the one for small items the
packed items above its earned price. The ledger learns what was packed from the utilization it is shown next, not from
its own decisions, so it stays true when something downstream overrules it.
"""

import math

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints, Record, Records, record_type
from okp_gym.kernels.columns import LEVEL, SHARE, UTILIZATION
from okp_gym.kernels.jit import in_place_kernel, index, long_rule, rule
from okp_gym.kernels.rules import EDGE, FLOAT32_EDGE, TIE, copy_row, in_window
from okp_gym.kernels.shield.heap import DENSITY, WEIGHT, filled_with, keep_densest, pop, push, raised_to

# Episodes share one record unless their prices differ.
TERMS = record_type(
    [
        ("ratio", "f8"),  # c.
        ("rate", "f8"),  # k: how fast the floor's logarithm may rise.
        ("saturation", "f8"),  # The utilization at which the floor reaches U.
        ("linear_end", "f8"),  # The utilization up to which the floor is a straight line.
        ("start", "f8"),  # The fair window.
        ("end", "f8"),
        ("price", "f8"),  # The window's price, and the lowest level that it admits.
        ("cut", "f8"),
        ("spread", "f8"),  # U/L, and its logarithm.
        ("span", "f8"),
        ("exact", "?"),
    ],
    align=True,
)
LEDGER = record_type(
    [
        ("z", "f8"),
        ("value", "f8"),  # V: what has been packed.
        ("guarded", "f8"),  # The density held against: the highest floor so far or, for small items, the earned price.
        ("guarded_level", "f8"),
        ("heap_value", "f8"),
        ("heap_share", "f8"),
        ("level", "f8"),  # The item on offer.
        ("share", "f8"),
        ("marks", "i8"),  # How many items have ever been remembered.
        ("entries", "i4"),  # How many are in the heap.
        ("room", "?"),  # Whether the item on offer fits.
    ],
    align=True,
)


@rule
def terms_of(all_terms: Records, row: int) -> Record:
    return all_terms[index(min(row, len(all_terms) - 1))]


@rule
def _floor(terms: Record, z: float) -> float:
    if z <= terms.linear_end:
        floor = max(terms.ratio * z, 1.0)
    elif terms.end > terms.start and z <= terms.end:
        past = terms.rate * (z - terms.start)
        floor = terms.price * (math.exp(past) if past <= 0.0 else 1.0 + past)
    else:
        floor = terms.spread * math.exp(-terms.rate * (terms.saturation - z))
    return float(min(floor, terms.spread) if terms.exact else floor)


@rule
def _guard_against(terms: Record, ledger: Record, density: float) -> None:
    if density > ledger.guarded:
        ledger.guarded = density
        ledger.guarded_level = math.log(density) / terms.span


@rule
def _earn(terms: Record, ledger: Record, heap: Floats, density: float, share: float) -> None:
    """For small items: raise the earned price to the largest x with x + Σ w·max(d - x, 0) <= c·V."""
    if density > ledger.guarded:
        push(ledger, heap, density, share)
    while True:
        free = 1.0 - ledger.heap_share
        earned = (terms.ratio * ledger.value - ledger.heap_value) / free if free > EDGE else math.inf
        if ledger.entries == 0 or earned < heap[0, DENSITY]:
            break
        pop(ledger, heap)
    _guard_against(terms, ledger, earned)


@long_rule
def _raise_floor(terms: Record, ledger: Record, heap: Floats) -> None:
    """The floor never falls, so an item below it will never count again."""
    _guard_against(terms, ledger, _floor(terms, ledger.z))
    while ledger.entries and heap[0, DENSITY] <= ledger.guarded:
        pop(ledger, heap)


@long_rule
def catch_up(terms: Record, ledger: Record, heap: Floats, z: float) -> None:
    """Account for the change in utilization since the last offer. The heap must have one free slot."""
    if z < ledger.z or z == 0.0:  # A new episode.
        ledger.z = 0.0
        ledger.value = 0.0
        ledger.guarded = 0.0
        ledger.guarded_level = -math.inf
        ledger.heap_value = 0.0
        ledger.heap_share = 0.0
        ledger.entries = 0
        ledger.share = 0.0
        if terms.exact:
            _raise_floor(terms, ledger, heap)
    if z > ledger.z:
        # Weight that the shield never saw on offer is taken to be as poor as can be.
        error = abs(z - ledger.z - ledger.share)
        seen = error <= FLOAT32_EDGE
        density = math.exp(ledger.level * terms.span) if seen else 1.0
        share = ledger.share if seen and (terms.exact or error > 2 * EDGE) else z - ledger.z
        ledger.value += density * share
        ledger.z = z
        if terms.exact:
            _raise_floor(terms, ledger, heap)
        else:
            _earn(terms, ledger, heap, density, share)


@rule
def _least_affordable(terms: Record, ledger: Record, heap: Floats, share: float) -> float:
    """For small items: the lowest density at which packing `share` leaves the earned price on or above the floor."""
    floor = _floor(terms, ledger.z + share)
    if floor <= ledger.guarded:
        return 0.0
    debt = floor - terms.ratio * ledger.value
    for slot in range(ledger.entries):
        debt += heap[slot, WEIGHT] * max(heap[slot, DENSITY] - floor, 0.0)
    return float(debt / (terms.ratio * share))


@rule
def _decide_small(terms: Record, ledger: Record, heap: Floats, wanted: bool) -> bool:
    if ledger.level > ledger.guarded_level:
        return True
    if not wanted:
        return False
    return math.exp(ledger.level * terms.span) * (1 + TIE) >= _least_affordable(terms, ledger, heap, ledger.share)


@rule
def _decide_exact(terms: Record, ledger: Record, heap: Floats, density: float, wanted: bool) -> bool:
    """Each choice is judged by its shortfall G - cV, which is at most 0 in a safe state."""
    ratio = terms.ratio * (1 + TIE)
    if_rejected = filled_with(ledger, ledger.guarded) - ratio * ledger.value
    if not wanted and if_rejected <= 0.0:
        return False
    floor = max(_floor(terms, ledger.z + ledger.share), ledger.guarded)
    budget = ratio * (ledger.value + density * ledger.share)
    if_accepted = filled_with(ledger, floor) - budget
    # Items that the floor would pass add between nothing and this much, so the heap is seldom needed.
    doubt = ledger.heap_share * (floor - ledger.guarded)
    if (if_rejected > 0.0) | ((if_accepted <= 0.0) & (if_accepted + doubt > 0.0)):
        if_accepted += raised_to(ledger, heap, floor)
    if (if_accepted <= 0.0) | (if_rejected <= 0.0):
        return if_accepted <= 0.0
    # Neither is safe. From z = 1/c on that is only rounding, and the right choice falls least short.
    return bool(terms.ratio * ledger.z < 1.0 or if_accepted < if_rejected)


@rule
def decide(terms: Record, ledger: Record, heap: Floats, wanted: bool) -> bool:
    """Whether the item on offer, which fits, is accepted. Call it once an item, with one slot of the heap free."""
    judged = in_window(ledger.z, ledger.share, terms.start, terms.end, False)
    if not terms.exact:
        if judged:
            return bool(ledger.level >= terms.cut)
        return _decide_small(terms, ledger, heap, wanted)
    density = math.exp(ledger.level * terms.span)
    # A share of 1 is also how an item larger than the knapsack is observed, and that is no part of any optimum.
    counts = (ledger.level > ledger.guarded_level) & (ledger.share < 1.0)
    if counts and (ledger.heap_share < 1.0 or density > heap[0, DENSITY]):
        push(ledger, heap, density, ledger.share)
        keep_densest(ledger, heap)
        ledger.marks += 1
    if judged:
        return bool(ledger.level >= terms.cut)
    return _decide_exact(terms, ledger, heap, density, wanted)


@long_rule
def _least_accepted(all_terms: Records, ledgers: Records, heaps: Floats, wanted: bool) -> float:
    """By bisection on the first ledger. Each trial is made on a copy, in the second."""
    refused = -1.0  # Levels lie from 0 to 1, so these two say that none has been tried.
    accepted = 2.0
    level = 0.0
    while refused < level < accepted:
        ledgers[1] = ledgers[0]
        for slot in range(ledgers[0].entries):
            heaps[1, slot, DENSITY] = heaps[0, slot, DENSITY]
            heaps[1, slot, WEIGHT] = heaps[0, slot, WEIGHT]
        ledgers[1].level = level
        if decide(all_terms[0], ledgers[1], heaps[1], wanted):
            accepted = level
        else:
            refused = level
        if accepted <= 0.0:
            return 0.0
        if refused >= 1.0:
            return math.inf
        level = 1.0 if accepted > 1.0 else (refused + accepted) / 2
    return math.exp(accepted * all_terms[0].span)


@in_place_kernel
def quote(all_terms: Records, ledgers: Records, heaps: Floats, advised: float) -> float:
    """The lowest density that `decide` would accept in the first of two ledgers, when the policy posts a price."""
    terms = all_terms[0]
    ledger = ledgers[0]
    if in_window(ledger.z, ledger.share, terms.start, terms.end, False):
        return float(terms.price)
    if terms.exact:
        forced_from = _least_accepted(all_terms, ledgers, heaps, False)
        allowed_from = _least_accepted(all_terms, ledgers, heaps, True)
    else:
        forced_from = ledger.guarded
        allowed_from = _least_affordable(terms, ledger, heaps[0], ledger.share)
    return float(min(forced_from, max(advised, allowed_from)))


@rule
def _may_object(terms: Record, ledger: Record) -> bool:
    """Whether `decide` might do more with a rejection than let it stand."""
    unsafe = terms.exact & (filled_with(ledger, ledger.guarded) > terms.ratio * ledger.value)
    judged = in_window(ledger.z, ledger.share, terms.start, terms.end, False)
    return bool(unsafe | judged | (ledger.level > ledger.guarded_level))


@in_place_kernel
def _review(all_terms: Records, ledgers: Records, heaps: Floats, actions: Ints, taken: Ints, queue: Ints) -> None:
    """First queue the rows that need work, without a branch: an exploring agent defeats the branch predictor."""
    queued = 0
    for row in range(len(actions)):
        taken[row] = actions[row]
        queue[index(queued)] = row
        queued += ledgers[row].room & ((actions[row] == 1) | _may_object(terms_of(all_terms, row), ledgers[row]))
    for i in range(queued):
        at = index(queue[i])
        taken[at] = decide(terms_of(all_terms, queue[i]), ledgers[at], heaps[at], actions[at] == 1)


def review(all_terms: Records, ledgers: Records, heaps: Floats, actions: Ints) -> tuple[Ints, Bools]:
    """Apply the rules to the items last shown. Returns the actions to take, and which were overridden."""
    taken = np.empty(len(actions), np.int64)
    queue = np.empty(len(actions), np.int64)
    _review(all_terms, ledgers, heaps, actions, taken, queue)
    return taken, taken != actions


@in_place_kernel
def _show(
    all_terms: Records, ledgers: Records, heaps: Floats, rows: Ints, obs: Floats, room: Bools, wide: Floats, queue: Ints
) -> int:
    width = obs.shape[1]
    largest = 0
    queued = 0
    for i in range(len(rows)):
        z = obs[i, UTILIZATION]
        queue[index(queued)] = i
        queued += (z != ledgers[index(rows[i])].z) | (z == 0.0)
    for i in queue[:queued]:
        row = index(rows[i])
        catch_up(terms_of(all_terms, rows[i]), ledgers[row], heaps[row], obs[i, UTILIZATION])
    for i in range(len(rows)):
        terms = terms_of(all_terms, rows[i])
        ledger = ledgers[index(rows[i])]
        appended = wide[i, width:]
        ledger.level = obs[i, LEVEL]
        ledger.share = obs[i, SHARE]
        ledger.room = room[i]
        largest = max(largest, ledger.entries)
        copy_row(obs, wide, i)
        appended[0] = min(max(ledger.guarded_level, 0.0), 1.0)
        appended[1] = min(ledger.value / terms.spread, 1.0)
        appended[2] = min(max(terms.cut, 0.0), 1.0)
        if terms.exact:
            bound = filled_with(ledger, ledger.guarded)
            budget = terms.ratio * ledger.value
            appended[3] = 1.0 - bound / budget if bound < budget else 0.0
    return largest


def show(
    all_terms: Records, ledgers: Records, heaps: Floats, rows: Ints, obs: Floats, room: Bools, columns: int
) -> tuple[Floats, int]:
    """Note the items on offer. Returns the observations with `columns` of state appended, and the largest heap."""
    wide = np.empty((len(rows), obs.shape[1] + columns))
    queue = np.empty(len(rows), np.int64)
    largest = _show(all_terms, ledgers, heaps, rows, obs, room, wide, queue)
    return wide, largest
