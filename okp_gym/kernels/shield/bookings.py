"""The shield for bookings: its accounts, and its decision. docs/proofs/booking-shield.md has the proof.

Amounts of money here are per unit of capacity, so that a request is worth its density times its size and duration.
"""

import math
from typing import NamedTuple

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.kernels.bookings import calendars
from okp_gym.kernels.bookings.calendars import Calendars, Stretches
from okp_gym.kernels.bookings.occupancy import ARRIVAL, BOOKED, DENSITY, DURATION, SHARES, SIZE
from okp_gym.kernels.columns import SHARE, UTILIZATION
from okp_gym.kernels.jit import in_place_kernel, index, long_rule, rule
from okp_gym.kernels.rules import EDGE, Scale, density_level, in_window
from okp_gym.kernels.schedules import departure

# The columns of `Accounts.totals`: the value packed, and then the fields of the `_LeastBound` of the past.
PACKED, INSIDE, OUTSIDE, ENTERED = range(4)
_HIGHEST_EXPONENT = 300.0  # Far above what the proof needs of a price. Requests outside the limits can pile up.


class Tariff(NamedTuple):
    """The price φ(z) = `scale`·(exp(`rate`·z) - 1), and what is kept with it.

    In the manual's symbols these are λ, γ, c, κ and h. An interval's cap is `cap_rate` times its length, plus
    `cap_ends`. Unless `advised`, the shield decides by the price alone. `alpha` is the length of its fair window.
    """

    scale: float
    rate: float
    ratio: float
    overlap: float
    padding: float
    cap_rate: float
    cap_ends: float
    advised: bool
    alpha: float = 0.0


class Accounts(NamedTuple):
    """With a row for each episode.

    For m resources, the calendar's first m columns are their prices φ(z). The next is the sum of the entries so far in
    time, so an entry is a step up where its stay begins. The last m are the padded loads of the live stays that were
    accepted outside the window. z is the highest that such a load has been.
    """

    calendar: Calendars
    totals: Floats


class _LeastBound(NamedTuple):
    """The least bound on the optimum up to some moment, if that moment is `inside` a capped interval, and if not.

    `entered` is the sum of the entries that it has counted.
    """

    inside: float
    outside: float
    entered: float


@rule
def clear(accounts: Accounts, row: int) -> None:
    calendars.clear(accounts.calendar, row)
    accounts.totals[row, PACKED] = 0.0
    accounts.totals[row, INSIDE] = math.inf
    accounts.totals[row, OUTSIDE] = 0.0
    accounts.totals[row, ENTERED] = 0.0


@rule
def _concerns(request: Floats) -> bool:
    """What is free, worthless or too large is none of the shield's business."""
    largest = 0.0
    for column in range(SHARES, len(request)):
        largest = max(largest, request[column])
    return 0 < largest <= 1 + EDGE


@rule
def _padded_stay(tariff: Tariff, request: Floats) -> tuple[float, float]:
    return request[ARRIVAL], departure(request[ARRIVAL], request[DURATION]) + tariff.padding


@rule
def is_in_window(tariff: Tariff, obs: Floats, fits: bool) -> bool:
    """As `CTIFPenalty` judges it."""
    return fits and tariff.alpha > 0 and in_window(obs[UTILIZATION], obs[SHARE], 0.0, tariff.alpha, False)


@rule
def _resources(calendar: Calendars) -> int:
    return int(calendar.amounts.shape[2] // 2)


@rule
def _load_column(calendar: Calendars, resource: int) -> int:
    return _resources(calendar) + 1 + resource


@rule
def _price_with(tariff: Tariff, calendar: Calendars, row: int, stretch: int, resource: int, share: float) -> float:
    """φ(z) once a share has joined the live load. It never falls."""
    load = calendar.amounts[row, stretch, _load_column(calendar, resource)] + share
    price = tariff.scale * math.expm1(min(tariff.rate * load, _HIGHEST_EXPONENT))
    return float(max(calendar.amounts[row, stretch, resource], price))


@long_rule
def _cost(tariff: Tariff, calendar: Calendars, row: int, request: Floats) -> float:
    start, end = _padded_stay(tariff, request)
    stretches = calendars.stretches_of(calendar, row, start, end)
    cost = 0.0
    for resource in range(len(request) - SHARES):
        share = request[SHARES + resource]
        if share > 0:
            cost += share * calendars.mean(calendar, row, resource, stretches, start, end) * (end - start)
    return cost


@rule
def _onward(tariff: Tariff, tally: _LeastBound, account: float, length: float) -> tuple[float, float]:
    """The two bounds after a further piece of time, which is either capped or counted at its account."""
    inside = min(tally.inside, tally.outside + tariff.cap_ends) + tariff.cap_rate * length
    outside = min(tally.inside, tally.outside) + account
    return inside, outside


@rule
def _through(tariff: Tariff, tally: _LeastBound, entered: float, prices: float, length: float) -> _LeastBound:
    """The tally after a stretch: first the entries at its start, and then its time, at the sum of its prices."""
    inside, outside = _onward(tariff, tally, entered - tally.entered, 0.0)
    if length < math.inf:  # Nothing is booked in the endless stretches at either end.
        inside, outside = _onward(
            tariff, _LeastBound(inside, outside, entered), tariff.overlap * prices * length, length
        )
    return _LeastBound(inside, outside, entered)


@rule
def _past(accounts: Accounts, row: int) -> _LeastBound:
    return _LeastBound(accounts.totals[row, INSIDE], accounts.totals[row, OUTSIDE], accounts.totals[row, ENTERED])


@long_rule
def _pass_to(tariff: Tariff, accounts: Accounts, row: int, now: float) -> None:
    """What lies before now never changes again, and folds into the totals."""
    edges, amounts, counts = accounts.calendar
    resources = _resources(accounts.calendar)
    tally = _past(accounts, row)
    for k in range(counts[row] - 1, -1, -1):
        if edges[row, k + 1] >= now:
            break
        prices = 0.0
        for resource in range(resources):
            prices += amounts[row, k, resource]
        tally = _through(tariff, tally, amounts[row, k, resources], prices, min(edges[row, k], now) - edges[row, k + 1])
    accounts.totals[row, INSIDE] = tally.inside
    accounts.totals[row, OUTSIDE] = tally.outside
    accounts.totals[row, ENTERED] = tally.entered
    calendars.forget_before(accounts.calendar, row, now)


@long_rule
def _bound_after(
    tariff: Tariff, accounts: Accounts, row: int, stay: Stretches, entry: float, shares: Floats, loaded: bool
) -> float:
    """The bound on the optimum, if a request for exactly these stretches were entered, and perhaps added to z."""
    edges, amounts, counts = accounts.calendar
    resources = len(shares)
    last, first = stay
    tally = _past(accounts, row)
    for k in range(counts[row] - 1, -1, -1):
        prices = 0.0
        for resource in range(resources):
            price = amounts[row, index(k), resource]
            if loaded and last <= k <= first and shares[resource] > 0:
                price = _price_with(tariff, accounts.calendar, row, k, resource, shares[resource])
            prices += price
        entered = amounts[row, index(k), resources] + (entry if k <= first else 0.0)
        tally = _through(tariff, tally, entered, prices, edges[row, index(k)] - edges[row, index(k + 1)])
    return min(tally.inside, tally.outside)


@rule
def _bound(tariff: Tariff, accounts: Accounts, row: int, request: Floats) -> float:
    """As things stand. Only the width of the request matters."""
    return _bound_after(tariff, accounts, row, (0, 0), 0.0, request[SHARES:], False)


@long_rule
def decide(
    tariff: Tariff, accounts: Accounts, row: int, request: Floats, fits: bool, windowed: bool, wanted: bool
) -> bool:
    """Whether a request is accepted, as one in the window always is. It is entered in the accounts either way."""
    if not _concerns(request):
        return False
    calendar = accounts.calendar
    _pass_to(tariff, accounts, row, request[BOOKED])
    shares = request[SHARES:]
    value = request[DENSITY] * request[SIZE] * request[DURATION]
    entry = max(value - _cost(tariff, calendar, row, request), 0.0)
    accepted = windowed or (fits and entry > 0)  # The shield's own choice, which is always safe.
    objects = fits and tariff.advised and not windowed and wanted != accepted
    if not (entry > 0 or objects or windowed):
        return False

    stay = calendars.cut_out(calendar, row, *_padded_stay(tariff, request))
    if objects:
        packed = accounts.totals[row, PACKED] + (value if wanted else 0.0)
        if _bound_after(tariff, accounts, row, stay, entry, shares, wanted) <= tariff.ratio * packed:
            accepted = wanted
    _, first = stay
    calendars.add(calendar, row, len(shares), (0, first), entry)
    if accepted:
        accounts.totals[row, PACKED] += value
    if accepted and not windowed:
        _raise_prices(tariff, calendar, row, stay, shares)
        _add_to_loads(calendar, row, stay, shares, 1)
    return accepted


@rule
def _raise_prices(tariff: Tariff, calendar: Calendars, row: int, stay: Stretches, shares: Floats) -> None:
    last, first = stay
    for resource in range(len(shares)):
        if shares[resource] > 0:
            for k in range(last, first + 1):
                calendar.amounts[row, k, resource] = _price_with(tariff, calendar, row, k, resource, shares[resource])


@rule
def _add_to_loads(calendar: Calendars, row: int, stay: Stretches, shares: Floats, sign: int) -> None:
    for resource in range(len(shares)):
        if shares[resource] > 0:
            calendars.add(calendar, row, _load_column(calendar, resource), stay, sign * shares[resource])


@in_place_kernel
def change_load(calendar: Calendars, start: float, end: float, shares: Floats, sign: int) -> None:
    """In the first row, take a padded stay off the live loads, or with a positive sign put it back. No price moves."""
    if end > max(start, calendar.edges[0, calendar.counts[0]]):
        _add_to_loads(calendar, 0, calendars.cut_out(calendar, 0, start, end), shares, sign)


@in_place_kernel
def restart(accounts: Accounts, rows: Ints) -> None:
    for row in rows:
        clear(accounts, row)


@in_place_kernel
def mark_window(tariff: Tariff, rows: Ints, obs: Floats, room: Bools, windowed: Bools) -> None:
    for i in range(len(rows)):
        windowed[rows[i]] = is_in_window(tariff, obs[i], room[i])


@in_place_kernel
def show(tariff: Tariff, accounts: Accounts, rows: Ints, requests: Floats, scale: Scale, columns: Floats) -> None:
    """Write the shield's columns for the requests on offer in these rows."""
    for i in range(len(rows)):
        row = rows[i]
        request = requests[i]
        columns[i, 0] = 0.0
        if _concerns(request):
            usage = request[SIZE] * request[DURATION]
            columns[i, 0] = density_level(_cost(tariff, accounts.calendar, row, request) / usage, scale)
        allowed = tariff.ratio * accounts.totals[row, PACKED]
        columns[i, 1] = max(1 - _bound(tariff, accounts, row, request) / allowed, 0.0) if allowed else 0.0


@in_place_kernel
def review(tariff: Tariff, accounts: Accounts, requests: Floats, room: Bools, windowed: Bools, actions: Ints) -> None:
    """Decide for every row, and change the actions on requests that fit."""
    for row in range(len(actions)):
        accepted = decide(tariff, accounts, row, requests[row], room[row], windowed[row], actions[row] == 1)
        if room[row]:
            actions[row] = accepted


@in_place_kernel
def quote(tariff: Tariff, accounts: Accounts, request: Floats, advised: float) -> float:
    """The lowest density at which a request that fits would be accepted, if the policy's price is `advised`.

    That lies between the policy's price and the shield's own. The first row is cut for the stay, so give it a copy.
    """
    shares = request[SHARES:]
    usage = request[SIZE] * request[DURATION]
    cost = _cost(tariff, accounts.calendar, 0, request)
    own = cost / usage
    if not tariff.advised:
        return own
    stay = calendars.cut_out(accounts.calendar, 0, *_padded_stay(tariff, request))
    allowed = tariff.ratio * accounts.totals[0, PACKED]
    if advised <= own:  # There is no entry, and the value must pay for the rise in the bound.
        lacking = _bound_after(tariff, accounts, 0, stay, 0.0, shares, True) - allowed
        return min(max(lacking / tariff.ratio / usage, advised), own)
    # The policy may refuse for as long as the entry leaves the state safe. Beyond some size, an entry is capped.
    if _bound_after(tariff, accounts, 0, stay, 2 * allowed + tariff.cap_ends, shares, False) <= allowed:
        return advised
    return min(own + max(allowed - _bound(tariff, accounts, 0, request), 0.0) / usage, advised)
