"""Playing the price rule that an agent starts from, fast enough to search its weights.

`baselines.learned.features.rule_terms` states the same terms for whole observations.
"""

from typing import Any

from okp_gym.arrays import Bools, Floats, Record, Records
from okp_gym.kernels.jit import in_place_kernel, index, rule
from okp_gym.kernels.knapsack.rollout import Items, take
from okp_gym.kernels.rules import fits, to_ticks, utilization
from okp_gym.kernels.shield.heap import filled_with
from okp_gym.kernels.shield.knapsack import catch_up, decide

# The surplus is the room left less the time left, over their sum. The rule bends at evenly spaced values of it.
KNOTS = 11
TERMS = 17
SHIELD_TERMS = 14
MARGIN = 0.002
_BY_SIZE = 3  # So many of the shield's terms come a second time, multiplied by the item's size.


@rule
def _level(weights: Floats, room: float, time: float, share: float) -> float:
    """The lowest level that the rule accepts."""
    left = 1 + MARGIN - time
    surplus = (room - left) / (room + left)
    place = (surplus + 1) * ((KNOTS - 1) / 2)
    knot = index(min(int(place), KNOTS - 2))
    level = weights[knot] + (weights[knot + index(1)] - weights[knot]) * (place - knot)
    late = time**8
    level += weights[KNOTS] * time + weights[KNOTS + 1] * time * time + weights[KNOTS + 2] * late
    return float(
        level
        + (weights[KNOTS + 3] * time + weights[KNOTS + 4] * late) * surplus
        + weights[KNOTS + 5] * share / (share + room)
    )


@rule
def _size(share: Any) -> Any:
    return 2 * (30 * share - 1) / (30 * share + 1)


@rule
def _needs(z: Any, earned: Any, spent: Any) -> tuple[Any, ...]:
    """Signs that a shield will soon force poor items: reserve spent, little packed, little earned in units of U."""
    low = spent**2
    early = 2.0 ** (-7.2 * z)
    poor = 1 / (1 + 30 * earned)
    poorer = 1 / (1 + 300 * earned)
    poorest = 1 / (1 + 3000 * earned)
    return low, poor, poorer, poorest, low**4, early, early**4, early * low, poor * low, poorer * low, poorest * low


def shield_terms(z: Any, share: Any, earned: Any, reserve: Any) -> list[Any]:
    """The terms for the exact shield, of numbers, arrays or tensors."""
    needs = _needs(z, earned, 1 - reserve)
    size = _size(share)
    return [*needs, *(need * size for need in needs[:_BY_SIZE])]


@rule
def _for_shield(weights: Floats, terms: Record, ledger: Record) -> tuple[float, float]:
    """The weighted `shield_terms`, as a part that is the same for all items and a multiple of an item's size."""
    budget = terms.ratio * ledger.value
    spent = min(filled_with(ledger, ledger.guarded) / budget, 1.0) if budget else 1.0
    needs = _needs(ledger.z, min(ledger.value / terms.spread, 1.0), spent)
    shift = 0.0
    tilt = 0.0
    for i in range(len(needs)):
        shift += weights[TERMS + i] * needs[i]
    for i in range(_BY_SIZE):
        tilt += weights[TERMS + len(needs) + i] * needs[i]
    return shift, tilt


@in_place_kernel
def play_rule(
    cursors: Records,
    items: Items,
    packed: Bools,
    weights: Floats,
    progress: Floats,
    shield: tuple[Records, Records, Floats],
    shielded: bool,
) -> None:
    """Play every episode to its end, under the shield's first ledger if `shielded`. Its heap must hold any episode."""
    all_terms, ledgers, heap = shield
    terms = all_terms[0]
    ledger = ledgers[0]
    levels, _, shares, values = items
    sees_reserve = len(weights) > TERMS
    for row in range(len(cursors)):
        cursor = cursors[row]
        stale = True  # The next three change only when an item is packed or remembered.
        room = 0.0
        shift = 0.0
        tilt = 0.0
        while cursor.next < cursor.stop:
            j = cursor.next
            cursor.next += 1
            if stale:
                stale = False
                room = 1 + MARGIN - utilization(cursor.used)
                if shielded:
                    catch_up(terms, ledger, heap, utilization(cursor.used))
                    if sees_reserve:
                        shift, tilt = _for_shield(weights, terms, ledger)
            level = levels[index(j)]
            share = shares[index(j)]
            accept = level >= _level(weights, room, progress[index(j)], share) + shift + tilt * _size(share)
            if shielded and fits(cursor.used, to_ticks(share)):
                ledger.level = level
                ledger.share = share
                marks = ledger.marks
                accept = decide(terms, ledger, heap, accept)
                stale = ledger.marks != marks
            if accept and take(cursor, j, shares, values, packed):
                stale = True
