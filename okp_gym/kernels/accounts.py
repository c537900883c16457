"""The shield for bookings: its accounts, and its decision. docs/booking-shield.md has the rule and the proof.

Amounts of money here are per unit of capacity, so that a request is worth its density times its size and duration.
"""

import math
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.kernels import calendars
from okp_gym.kernels.bookings import ARRIVAL, BOOKED, DENSITY, DURATION, SHARES, SIZE
from okp_gym.kernels.calendars import Calendars
from okp_gym.kernels.jit import in_place_kernel, index, long_rule, rule
from okp_gym.kernels.rules import EDGE, Scale, density_level
from okp_gym.kernels.schedules import departure

# What the shield adds to an observation: the level of the request's cost, and the reserve.
SHIELD_COLUMNS = 2
# The columns of `Accounts.totals`.
PACKED, BOUND = range(2)
# Stays that are released early pile up without limit.
_HIGHEST_PRICE = 1e150
_HALVINGS = 60


class Tariff(NamedTuple):
    """The price φ(z) = `scale`·(exp(`rate`·z) - 1), and what is kept with it.

    In the manual's symbols: λ, γ, c, κ, h, B, the cap, and the longest stay within the limits. Unless `advised`, it
    decides by the price alone.
    """

    scale: float
    rate: float
    ratio: float
    overlap: float
    padding: float
    block: float
    cap: float
    longest: float
    advised: bool


class Accounts(NamedTuple):
    """With a row for each episode.

    prices: φ of each resource's padded load.
    blocks: the accounts, on a calendar whose time is the block's number.
    totals: the value packed, and the sum of the capped accounts, past blocks included.
    """

    prices: Calendars
    blocks: Calendars
    totals: Floats


class _Appraisal(NamedTuple):
    """What a request would do to the accounts, whatever its value.

    `account` is that of the block in which it starts. Accepting it adds `rise` to that, and `later_rise` to the sum of
    the other capped accounts.
    """

    usage: float
    cost: float
    account: float
    rise: float
    later_rise: float


@rule
def clear(accounts: Accounts, row: int) -> None:
    calendars.clear(accounts.prices, row)
    calendars.clear(accounts.blocks, row)
    accounts.totals[row, PACKED] = 0.0
    accounts.totals[row, BOUND] = 0.0


@rule
def _concerns(request: Floats) -> bool:
    """What is free, worthless or too large is none of the shield's business."""
    largest = 0.0
    for column in range(SHARES, len(request)):
        largest = max(largest, request[column])
    return 0 < largest <= 1 + EDGE


@rule
def _padded_stay(tariff: Tariff, request: Floats) -> tuple[float, float]:
    """Only a request that has voided the guarantee can be longer than the longest."""
    start = request[ARRIVAL]
    return start, departure(start, min(request[DURATION], tariff.longest)) + tariff.padding


@rule
def most_blocks(tariff: Tariff, length: float) -> int:
    """The most blocks that so long a time can touch, with its padding."""
    return int((length + tariff.padding) / tariff.block) + 2


@rule
def _blocks_of(tariff: Tariff, request: Floats) -> tuple[float, int]:
    """The number of the first block that a stay touches, and how many it does.

    At a time so late that rounding draws the stay out, that is still no more than the calendars have slots for.
    """
    start, end = _padded_stay(tariff, request)
    first = np.floor(start / tariff.block)
    count = np.floor(end / tariff.block) - first + 1
    most = most_blocks(tariff, min(request[DURATION], tariff.longest))
    return first, int(count) if count < most else most


@rule
def _account(accounts: Accounts, row: int, block: float) -> float:
    return float(accounts.blocks.amounts[row, calendars.stretch_at(accounts.blocks, row, block), 0])


@rule
def _capped_rise(tariff: Tariff, account: float, rise: float) -> float:
    return min(rise, max(tariff.cap - account, 0.0))


@long_rule
def _within_block(tariff: Tariff, prices: Calendars, row: int, request: Floats, block: float) -> tuple[float, float]:
    """The part of a request's cost that lies in a block, and what accepting it would add to that block's account."""
    start, end = _padded_stay(tariff, request)
    start = max(start, block * tariff.block)
    end = min(end, (block + 1) * tariff.block)
    cost = 0.0
    rise = 0.0
    if start < end:
        stretches = calendars.stretches_of(prices, row, start, end)
        for resource in range(len(request) - SHARES):
            share = request[SHARES + resource]
            if share > 0:
                price = calendars.mean(prices, row, resource, stretches, start, end)
                cost += share * price * (end - start)
                rise += _price_rise(tariff, price, share) * (end - start)
    return cost, tariff.overlap * rise


@rule
def _price_rise(tariff: Tariff, price: float, share: float) -> float:
    """φ(z + share) - φ(z), given φ(z)."""
    return (price + tariff.scale) * math.expm1(min(tariff.rate * share, 300.0))


@long_rule
def _appraise(tariff: Tariff, accounts: Accounts, row: int, request: Floats) -> _Appraisal:
    first, count = _blocks_of(tariff, request)
    cost, rise = _within_block(tariff, accounts.prices, row, request, first)
    later_rise = 0.0
    for later in range(1, count):
        block = first + later
        part_of_cost, part_of_rise = _within_block(tariff, accounts.prices, row, request, block)
        cost += part_of_cost
        later_rise += _capped_rise(tariff, _account(accounts, row, block), part_of_rise)
    usage = request[SIZE] * request[DURATION]
    return _Appraisal(usage, cost, _account(accounts, row, first), rise, later_rise)


@rule
def _accepts(tariff: Tariff, totals: Floats, appraisal: _Appraisal, value: float, wanted: bool) -> bool:
    """The rule, for a request that fits: the policy's choice if the state after it is safe, and else the price's."""
    entry = max(value - appraisal.cost, 0.0)
    if wanted:
        bound = totals[BOUND] + _capped_rise(tariff, appraisal.account, entry + appraisal.rise) + appraisal.later_rise
        packed = totals[PACKED] + value
    else:
        bound = totals[BOUND] + _capped_rise(tariff, appraisal.account, entry)
        packed = totals[PACKED]
    if tariff.advised and bound <= tariff.ratio * packed:
        return wanted
    return value > appraisal.cost


@long_rule
def _credit(tariff: Tariff, accounts: Accounts, row: int, block: float, amount: float) -> None:
    accounts.totals[row, BOUND] += _capped_rise(tariff, _account(accounts, row, block), amount)
    stretches = calendars.cut_out(accounts.blocks, row, block, block + 1)
    calendars.add(accounts.blocks, row, 0, stretches, min(amount, tariff.cap))


@rule
def _raise_prices(tariff: Tariff, prices: Calendars, row: int, request: Floats) -> None:
    start, end = _padded_stay(tariff, request)
    last, first = calendars.cut_out(prices, row, start, end)
    for resource in range(len(request) - SHARES):
        share = request[SHARES + resource]
        if share > 0:
            for k in range(last, first + 1):
                price = prices.amounts[row, index(k), resource]
                price += _price_rise(tariff, price, share)
                prices.amounts[row, index(k), resource] = min(price, _HIGHEST_PRICE)


@long_rule
def decide(tariff: Tariff, accounts: Accounts, row: int, request: Floats, fits: bool, wanted: bool) -> bool:
    """Whether a request is accepted. It is entered in the accounts either way."""
    if not _concerns(request):
        return False
    calendars.forget_before(accounts.prices, row, request[BOOKED])
    calendars.forget_before(accounts.blocks, row, np.floor(request[BOOKED] / tariff.block))
    appraisal = _appraise(tariff, accounts, row, request)
    value = request[DENSITY] * appraisal.usage
    accepted = fits and _accepts(tariff, accounts.totals[row], appraisal, value, wanted)

    first, count = _blocks_of(tariff, request)
    if value > appraisal.cost:
        _credit(tariff, accounts, row, first, value - appraisal.cost)
    if accepted:
        for later in range(count):
            _, rise = _within_block(tariff, accounts.prices, row, request, first + later)
            _credit(tariff, accounts, row, first + later, rise)
        _raise_prices(tariff, accounts.prices, row, request)
        accounts.totals[row, PACKED] += value
    return accepted


@in_place_kernel
def restart(accounts: Accounts, rows: Ints) -> None:
    for row in rows:
        clear(accounts, row)


@in_place_kernel
def show(tariff: Tariff, accounts: Accounts, rows: Ints, requests: Floats, scale: Scale, columns: Floats) -> None:
    """Write the shield's columns for the requests on offer in these rows."""
    for i in range(len(rows)):
        row = rows[i]
        columns[i, 0] = 0.0
        if _concerns(requests[i]):
            appraisal = _appraise(tariff, accounts, row, requests[i])
            columns[i, 0] = density_level(appraisal.cost / appraisal.usage, scale)
        allowed = tariff.ratio * accounts.totals[row, PACKED]
        columns[i, 1] = max(1 - accounts.totals[row, BOUND] / allowed, 0.0) if allowed else 0.0


@in_place_kernel
def review(tariff: Tariff, accounts: Accounts, requests: Floats, room: Bools, actions: Ints) -> None:
    """Decide for every row, and change the actions on requests that fit."""
    for row in range(len(actions)):
        accepted = decide(tariff, accounts, row, requests[row], room[row], actions[row] == 1)
        if room[row]:
            actions[row] = accepted


@in_place_kernel
def quote(tariff: Tariff, accounts: Accounts, request: Floats, advised: float) -> float:
    """The lowest density at which the first row would accept a request that fits, if the policy's price is `advised`.

    That lies between the two prices, and whatever is accepted would be at a higher density too.
    """
    appraisal = _appraise(tariff, accounts, 0, request)
    own = appraisal.cost / appraisal.usage
    totals = accounts.totals[0]
    if not tariff.advised:
        return own
    if advised <= own and _accepts(tariff, totals, appraisal, advised * appraisal.usage, True):
        return advised
    low = min(own, advised)
    high = max(own, advised)
    for _ in range(_HALVINGS):
        middle = math.sqrt(low) * math.sqrt(high) if low > 0 else high / 1e6
        if _accepts(tariff, totals, appraisal, middle * appraisal.usage, middle >= advised):
            high = middle
        else:
            low = middle
    return high
