"""The optimum of jobs that leave: bounded by a flow along the time line, and proven where the jobs are few.

The flow's dual gives the best prices for room at the crowded moments. The bound is worked out from those prices
afresh, so it holds whatever the solver's tolerances.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.kernels.rules import EDGE, TIE
from okp_gym.problem.contest import Contest
from okp_gym.problem.instance import Instance, sizes
from okp_gym.problem.job_search import Searched, searched
from okp_gym.problem.packing_search import Packing

MOST_PROVEN = 100
# In jobs. The flow's time grows faster than their number.
_MOST_AT_ONCE = 50_000
_STRETCH = 4000
_OVERLAP = 1000


class _Relaxation(NamedTuple):
    """The price of each moment, the fraction taken of each job, and the seconds that finding them took."""

    prices: Floats
    fractions: Floats
    seconds: float


def best_schedule(instance: Instance, seconds: float) -> Packing:
    shares = sizes(instance) / instance.capacity
    packed = (instance.values > 0) & (shares <= 1 + EDGE)
    contest = Contest.of(instance, shares * packed)
    if not len(contest.jobs):
        return Packing(packed, None)
    taken, bound = _best_of(contest, seconds)
    packed[contest.jobs] = taken
    return Packing(packed, None if bound is None else max(bound - contest.value_of(taken), 0.0))


def _best_of(contest: Contest, seconds: float) -> Searched:
    if len(contest.jobs) > _MOST_AT_ONCE and seconds < math.inf:
        relaxed = _by_stretches(contest, seconds)
    else:
        relaxed = _flow(contest, seconds) or _one_price(contest, seconds)
    bound = contest.bound(relaxed.prices)
    loss = (contest.costs(relaxed.prices) - contest.values) / contest.shares
    as_relaxed = contest.pack(np.lexsort((loss, -relaxed.fractions.round(6))))
    # Where densities tie, the flow favours no job, and small ones would shut out the large.
    richest_first = contest.pack(np.argsort(-contest.values, kind="stable"))
    taken = max(as_relaxed, richest_first, key=contest.value_of)
    if contest.value_of(taken) >= bound * (1 - 2 * TIE):
        return Searched(taken, None)
    if len(contest.jobs) > MOST_PROVEN:
        return Searched(taken, bound)
    return searched(contest, taken, bound, seconds - relaxed.seconds)


def _flow(contest: Contest, seconds: float) -> _Relaxation | None:
    """Room flows from moment to moment, idle or through a job. None if the time ran out."""
    from scipy.optimize import linprog
    from scipy.sparse import csc_array

    began = time.monotonic()
    count = len(contest.jobs)
    moments = len(contest.gaps)
    worth = contest.values / contest.shares
    # HiGHS's tolerances are absolute, so a usual weight and a usual worth are made to be 1.
    weight = max(float(np.median(contest.shares)), 1e-9)
    money = max(float(np.median(worth)), worth.max() / 1e9)
    # An arc for each job, and then one for idle room from each moment to the next.
    tails = np.append(contest.first, np.arange(moments))
    heads = np.append(contest.stop, np.arange(moments) + 1)
    widths = np.append(contest.shares / weight, np.full(moments, np.inf))
    arcs = np.tile(np.arange(count + moments), 2)
    signs = np.repeat([1.0, -1.0], count + moments)
    found = linprog(
        np.append(-worth / money, np.zeros(moments)),
        A_eq=csc_array((signs, (np.append(tails, heads), arcs)))[:moments],
        b_eq=np.append(1 / weight, np.zeros(moments - 1)),
        bounds=np.column_stack((np.zeros(count + moments), widths)),
        method="highs-ds",
        options={"presolve": False, "time_limit": seconds},
    )
    if found.status:
        return None
    prices = np.maximum(np.diff(found.eqlin.marginals, append=0.0), 0) * money
    fractions = found.x[:count] * weight / contest.shares
    return _Relaxation(prices, fractions, time.monotonic() - began)


def _by_stretches(contest: Contest, seconds: float) -> _Relaxation:
    """From one price, improve the prices a stretch at a time while the rest stand still. No step raises the bound."""
    deadline = time.monotonic() + seconds
    prices, fractions, _ = _one_price(contest, seconds)
    count = len(contest.jobs)
    for job in range(0, count, _STRETCH):
        seconds_left = deadline - time.monotonic()
        if seconds_left <= 0:
            break
        ahead = job + _STRETCH + _OVERLAP
        start = int(contest.first[job])
        stop = int(contest.first[ahead]) + 1 if ahead < count else len(prices)
        part = contest.within(start, stop, prices)
        if not len(part.jobs):
            prices[start:stop] = 0
            continue
        relaxed = _flow(part, seconds_left)
        if relaxed is None:
            break
        prices[start:stop] = relaxed.prices
        fractions[job:ahead] = 0
        fractions[part.jobs] = relaxed.fractions
    return _Relaxation(prices, fractions, seconds)


def _one_price(contest: Contest, seconds: float) -> _Relaxation:
    """Where there is no time for the flow: the one price for room and time that bounds best."""
    usage = contest.costs(contest.gaps)
    densities = np.append(contest.values[usage > 0] / usage[usage > 0], 0.0)
    tried = (price * contest.gaps for price in np.quantile(densities, np.linspace(0, 1, 33)))
    return _Relaxation(min(tried, key=contest.bound), np.zeros(len(usage)), seconds)
