"""Playing many episodes whose items lie end to end in flat arrays."""

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints, Record, Records, record_type
from okp_gym.kernels.columns import COLUMNS, LEVEL
from okp_gym.kernels.curves import curve_price
from okp_gym.kernels.jit import in_place_kernel, rule
from okp_gym.kernels.rules import Scale, cutoff, density_level, fits, is_full, observe, to_ticks, utilization
from okp_gym.kernels.shield.knapsack import catch_up, decide, terms_of

Items = tuple[Floats, Floats, Floats, Floats]
"""`levels, peaks, shares, values`, where `peaks` are the `block_peaks` of the levels."""

_BLOCK = 32
# `next` and `stop` index the flat arrays; an episode that ends early has its `stop` pulled in.
CURSOR = record_type([("next", "i8"), ("stop", "i8"), ("used", "i8"), ("value", "f8")])


@in_place_kernel
def describe(
    values: Floats, weights: Floats, starts: Ints, capacities: Floats, scale: Scale, levels: Floats, shares: Floats
) -> None:
    """Write every item's level and share of the capacity."""
    for row in range(len(capacities)):
        for j in range(starts[row], starts[row + 1]):
            levels[j] = density_level(values[j] / weights[j], scale)
            shares[j] = weights[j] / capacities[row]


@rule
def take(cursor: Record, j: int, shares: Floats, values: Floats, packed: Bools) -> bool:
    """Pack item j if it fits."""
    ticks = to_ticks(shares[j])
    if not fits(cursor.used, ticks):
        return False
    cursor.used += ticks
    cursor.value += values[j]
    packed[j] = True
    if is_full(cursor.used):
        cursor.stop = j + 1
    return True


def block_peaks(levels: Floats) -> Floats:
    """The highest level in each block of items. Most blocks hold nothing that a price admits, and are skipped whole."""
    return np.maximum.reduceat(levels, np.arange(0, len(levels), _BLOCK))


@rule
def next_at_least(levels: Floats, peaks: Floats, j: int, stop: int, cut: float) -> int:
    """The first index from j on whose level reaches `cut`, or one that is not below `stop`."""
    while j < stop:
        block = j // _BLOCK
        block_end = min((block + 1) * _BLOCK, stop)
        if peaks[block] >= cut:
            for k in range(j, block_end):
                if levels[k] >= cut:
                    return k
        j = block_end
    return j


@rule
def _pack_next(cursor: Record, items: Items, packed: Bools, cut: float) -> None:
    """Move past the next item that meets the cutoff and fits, or to the end."""
    levels, peaks, shares, values = items
    j = cursor.next
    while True:
        j = next_at_least(levels, peaks, j, cursor.stop, cut)
        if j >= cursor.stop or take(cursor, j, shares, values, packed):
            break
        j += 1
    cursor.next = min(j + 1, cursor.stop)


@in_place_kernel
def along_curve(
    cursors: Records, items: Items, packed: Bools, curve: tuple[float, float, float, float], scale: Scale
) -> None:
    """Play every episode to its end."""
    for row in range(len(cursors)):
        cursor = cursors[row]
        while cursor.next < cursor.stop:
            price = curve_price(utilization(cursor.used), curve)
            _pack_next(cursor, items, packed, cutoff(price, scale))


def until_packed(cursors: Records, items: Items, packed: Bools, prices: Floats, scale: Scale) -> tuple[Floats, int]:
    """Hold each episode's price until it packs an item. Returns the utilizations and the episodes still open."""
    z = np.empty(len(cursors))
    still_open = _until_packed(cursors, items, packed, prices, scale, z)
    return z, still_open


@in_place_kernel
def _until_packed(cursors: Records, items: Items, packed: Bools, prices: Floats, scale: Scale, z: Floats) -> int:
    still_open = 0
    for row in range(len(cursors)):
        cursor = cursors[row]
        if cursor.next < cursor.stop:
            _pack_next(cursor, items, packed, cutoff(prices[row], scale))
        z[row] = utilization(cursor.used)
        if cursor.next < cursor.stop:
            still_open += 1
    return still_open


@in_place_kernel
def until_packed_shielded(
    cursors: Records,
    items: Items,
    packed: Bools,
    prices: Floats,
    scale: Scale,
    all_terms: Records,
    ledgers: Records,
    heaps: Floats,
    z: Floats,
) -> int:
    """As `_until_packed`, with the prices as advice to the shield. An episode also pauses when its heap is full."""
    levels, _, shares, values = items
    still_open = 0
    for row in range(len(cursors)):
        cursor = cursors[row]
        terms = terms_of(all_terms, row)
        ledger = ledgers[row]
        heap = heaps[row]
        catch_up(terms, ledger, heap, utilization(cursor.used))
        cut = cutoff(prices[row], scale)
        while cursor.next < cursor.stop and ledger.entries < len(heap):
            j = cursor.next
            cursor.next += 1
            ledger.level = levels[j]
            ledger.share = min(shares[j], 1.0)
            if fits(cursor.used, to_ticks(shares[j])) and decide(terms, ledger, heap, levels[j] >= cut):
                take(cursor, j, shares, values, packed)
                catch_up(terms, ledger, heap, utilization(cursor.used))
                break
        z[row] = utilization(cursor.used)
        if cursor.next < cursor.stop:
            still_open += 1
    return still_open


@in_place_kernel
def apply_actions(cursors: Records, shares: Floats, values: Floats, packed: Bools, actions: Ints) -> None:
    """Decide the item on offer in each episode that is still open."""
    for row in range(len(cursors)):
        cursor = cursors[row]
        if cursor.next < cursor.stop:
            if actions[row] == 1:
                take(cursor, cursor.next, shares, values, packed)
            cursor.next += 1


def offer(cursors: Records, levels: Floats, shares: Floats, progress: Floats) -> tuple[Floats, int]:
    """The observation of each episode's next item, and the number of episodes still open."""
    obs = np.empty((len(cursors), COLUMNS))
    still_open = _offer(cursors, levels, shares, progress, obs)
    return obs, still_open


@in_place_kernel
def _offer(cursors: Records, levels: Floats, shares: Floats, progress: Floats, obs: Floats) -> int:
    still_open = 0
    for row in range(len(cursors)):
        j = cursors[row].next
        used = cursors[row].used
        if j < cursors[row].stop:
            observe(obs, row, levels[j], shares[j], used, progress[j])
            still_open += 1
        else:
            observe(obs, row, 0.0, 0.0, used, progress[j - 1])
    return still_open


def meet_prices(obs: Floats, prices: Floats, scale: Scale) -> Ints:
    """1 for each observation whose density is at least its price."""
    actions = np.empty(len(obs), np.int64)
    _meet_prices(obs, prices, scale, actions)
    return actions


@in_place_kernel
def _meet_prices(obs: Floats, prices: Floats, scale: Scale, actions: Ints) -> None:
    for row in range(len(obs)):
        actions[row] = obs[row, LEVEL] >= cutoff(prices[row], scale)


def paced_values(cursors: Records, items: Items, progress: Floats, packed: Bools, cut: float, slope: float) -> Floats:
    """What each episode packs when the lowest level accepted is cut + slope·(z - t). The cursors stay as they are."""
    played = cursors.copy()
    _play_paced(played, items, progress, packed, cut, slope)
    return played["value"].copy()


@in_place_kernel
def _play_paced(cursors: Records, items: Items, progress: Floats, packed: Bools, cut: float, slope: float) -> None:
    levels, peaks, shares, values = items
    for row in range(len(cursors)):
        cursor = cursors[row]
        while cursor.next < cursor.stop:
            block_end = min((cursor.next // _BLOCK + 1) * _BLOCK, cursor.stop)
            cut_at_start = cut + slope * utilization(cursor.used)
            # The price falls as time passes, so the end of a block has its lowest.
            lowest_cut = cut_at_start - slope * progress[block_end - 1]
            j = next_at_least(levels, peaks, cursor.next, block_end, lowest_cut)
            if j < block_end and levels[j] >= cut_at_start - slope * progress[j]:
                take(cursor, j, shares, values, packed)
            cursor.next = min(j + 1, block_end)
