"""The optimum of jobs that leave: bounded by a flow along the time line, and proven where the jobs are few.

Any prices for room at the crowded moments bound it: their sum, plus what each job is worth beyond its cost. The flow's
dual gives the best prices, and the bound is worked out from them here, so it holds whatever the solver's tolerances.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.kernels.job_rollout import departures_of, pack_in_order
from okp_gym.kernels.rules import EDGE, TIE
from okp_gym.problem.instance import Instance, sizes, times

MOST_PROVEN = 100


class _Contest(NamedTuple):
    """Jobs, each present at the crowded moments from `first` up to `stop`. `gaps` is the time to each next moment."""

    values: Floats
    shares: Floats
    first: Ints
    stop: Ints
    gaps: Floats

    def costs(self, prices: Floats) -> Floats:
        sums = np.concatenate(([0.0], np.cumsum(prices, dtype=np.longdouble)))
        return (sums[self.stop] - sums[self.first]).astype(float) * self.shares

    def bound(self, prices: Floats) -> float:
        return float(prices.sum() * (1 + EDGE) + np.maximum(self.values - self.costs(prices), 0).sum())

    def pack(self, order: Ints) -> Bools:
        return pack_in_order(order, self.shares, self.first, self.stop, len(self.gaps))


def leaves(instance: Instance) -> Ints:
    """For each job, the first that finds it gone."""
    arrivals, durations = times(instance)
    gone = np.searchsorted(arrivals, departures_of(arrivals, durations))
    return np.maximum(gone, np.arange(1, len(gone) + 1))


def best_schedule(instance: Instance, seconds: float) -> tuple[Bools, float | None]:
    """The packing, and how much better the optimum could be: None if it is proven."""
    deadline, shares = time.monotonic() + seconds, sizes(instance) / instance.capacity
    packed = (instance.values > 0) & (shares <= 1 + EDGE)
    jobs, contest = _contest(instance, shares * packed)
    if not len(jobs):
        return packed, None
    prices, fractions = _flow(contest, seconds) or _one_price(contest)
    bound = contest.bound(prices)
    taken = contest.pack(np.lexsort(((contest.costs(prices) - contest.values) / contest.shares, -fractions.round(6))))
    proven = contest.values[taken].sum() >= bound * (1 - 2 * TIE)
    if not proven and len(jobs) <= MOST_PROVEN:
        taken, proven = _searched(contest, taken, deadline)
    packed[jobs] = taken
    return packed, None if proven else max(bound - math.fsum(contest.values[taken].tolist()), 0.0)


def _contest(instance: Instance, shares: Floats) -> tuple[Ints, _Contest]:
    """Only the last arrival before a departure can be the fullest moment, and only where too much is on offer."""
    count, gone, arrivals = len(shares), leaves(instance), times(instance)[0]
    leaving = np.bincount(gone, shares, count + 1)
    load = np.cumsum(shares - leaving[:-1])
    # The sum may have drifted, so a moment that is nearly crowded counts too.
    moments = np.flatnonzero((leaving[1:] > 0) & (load > 1 - 1e-9 - 1e-15 * shares.sum() * math.sqrt(count)))
    first, stop = np.searchsorted(moments, np.arange(count)), np.searchsorted(moments, gone)
    jobs = np.flatnonzero((shares > 0) & (first < stop))
    gaps = np.diff(arrivals[moments], append=(arrivals + times(instance)[1]).max())
    return jobs, _Contest(instance.values[jobs], shares[jobs], first[jobs], stop[jobs], gaps)


def _flow(contest: _Contest, seconds: float) -> tuple[Floats, Floats] | None:
    """The prices, and the fraction taken of each job. Room flows from moment to moment, or through a job."""
    from scipy.optimize import linprog
    from scipy.sparse import csc_array

    (values, shares, first, stop, gaps), worth = contest, contest.values / contest.shares
    count, moments = len(values), len(gaps)
    # HiGHS's tolerances are absolute, so a usual weight and a usual worth are made to be 1.
    weight, money = max(float(np.median(shares)), 1e-9), max(float(np.median(worth)), worth.max() / 1e9)
    tails, heads = np.append(first, np.arange(moments)), np.append(stop, np.arange(moments) + 1)
    arcs, signs = np.tile(np.arange(count + moments), 2), np.repeat([1.0, -1.0], count + moments)
    found = linprog(
        np.append(-worth / money, np.zeros(moments)),
        A_eq=csc_array((signs, (np.append(tails, heads), arcs)))[:moments],
        b_eq=np.append(1 / weight, np.zeros(moments - 1)),
        bounds=np.column_stack((np.zeros(count + moments), np.append(shares / weight, np.full(moments, np.inf)))),
        method="highs-ds",
        options={"presolve": False, "time_limit": seconds},
    )
    if found.status:
        return None
    return np.maximum(np.diff(found.eqlin.marginals, append=0.0), 0) * money, found.x[:count] * weight / shares


def _one_price(contest: _Contest) -> tuple[Floats, Floats]:
    """Where the flow takes too long: the one price for room and time that bounds best."""
    usage = contest.costs(contest.gaps)
    densities = np.append(contest.values[usage > 0] / usage[usage > 0], 0.0)
    tried = (price * contest.gaps for price in np.quantile(densities, np.linspace(0, 1, 33)))
    return min(tried, key=contest.bound), np.zeros(len(usage))


def _searched(contest: _Contest, best: Bools, deadline: float) -> tuple[Bools, bool]:
    """Branch and bound. A packing that fits only within HiGHS's tolerance is ruled out, and the search runs again."""
    from scipy.optimize import LinearConstraint, milp

    moments = np.arange(len(contest.gaps))[:, None]
    present = (contest.first <= moments) & (moments < contest.stop)
    rules, gains = (
        [LinearConstraint(present * contest.shares * 1e3, ub=1e3 + 1e-6)],
        contest.values / contest.values.max(),
    )
    while (seconds := deadline - time.monotonic()) > 0:
        options = {"mip_rel_gap": 0, "time_limit": seconds, "presolve": False}
        found = milp(-1e6 * gains, integrality=1, bounds=(0, 1), constraints=rules, options=options)
        if found.x is None:
            break
        wanted = found.x > 0.5
        taken = contest.pack(np.flatnonzero(wanted))
        best = max(best, taken, key=lambda packing: contest.values[packing].sum())
        if (taken == wanted).all():
            return best, found.status == 0
        crowd = present[np.argmax(present @ (contest.shares * wanted))] & wanted
        rules.append(LinearConstraint(crowd.astype(float), ub=crowd.sum() - 1))
    return best, False
