"""The true optimum of a few jobs or bookings, by HiGHS's branch and bound, which is not taken at its word.

HiGHS works within tolerances of a millionth. With weights that nearly fit it may pass over the best packing, and with
values that nearly tie it may call the second best optimal. So it is given a looser problem in small whole numbers,
each packing that it returns is checked by the environment's rule and then ruled out, and the search ends only when its
bound on all that remain, with the tolerance added, leaves no room for a better one.
"""

import itertools
import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats
from okp_gym.kernels.rules import fits, to_ticks
from okp_gym.problem.solvers.competing_jobs import CompetingJobs
from okp_gym.problem.solvers.quiet import without_debugging_lines

_GRID = 25_200  # The base of those whole numbers. Every number up to 10 divides it, as does 100.
_MOST_ROUNDS = 30  # Unless there is no time limit.
_LARGEST_GAIN = 1e6
_TOLERANCE = 2e-6  # Of the sum of the values: HiGHS takes a share within 1e-6 of 0 or 1 as whole.
_SOLVED = 0
_INFEASIBLE = 2


class Searched(NamedTuple):
    """The best packing found, and an upper bound on the optimum, which is None if that packing is proven best."""

    packed: Bools
    bound: float | None


def searched(competing: CompetingJobs, best: Bools, bound: float, seconds: float) -> Searched:
    """Improve on a packing and on a bound."""
    from scipy.optimize import LinearConstraint, milp

    deadline = time.monotonic() + seconds
    values = competing.values
    scale = _LARGEST_GAIN / values.max()
    usage = competing.usage()
    table, limits = _in_two_digits(usage)
    carries = np.zeros(table.shape[1] - len(values))
    costs = np.append(-scale * values, carries)
    most = np.append(np.ones(len(values)), carries + len(values))
    rules = [LinearConstraint(table, ub=limits)]
    for _ in itertools.count() if seconds == math.inf else range(_MOST_ROUNDS):
        seconds_left = deadline - time.monotonic()
        if seconds_left <= 0:
            break
        options = {"mip_rel_gap": 0, "time_limit": seconds_left, "presolve": False}
        with without_debugging_lines():
            found = milp(costs, integrality=1, bounds=(0, most), constraints=rules, options=options)
        if found.status == _INFEASIBLE:
            return Searched(best, None)
        if found.x is None:
            break
        wanted = found.x[: len(values)] > 0.5
        taken = competing.pack(np.lexsort((-values, ~wanted)))  # As many of them as fit, and then any others.
        best = max(best, taken, key=competing.value_of)
        if found.status != _SOLVED:
            break
        remaining = -found.mip_dual_bound / scale + _TOLERANCE * values.sum()
        bound = min(bound, remaining)
        if competing.proves(bound, best):
            return Searched(best, None)
        if taken[wanted].all():  # To earn more than this packing, another must hold a job that it lacks.
            rules.append(LinearConstraint(np.append(~taken, carries), lb=1))
        else:
            crowds = _not_together(usage, wanted)
            rules += [LinearConstraint(np.append(jobs, carries), ub=count) for jobs, count in crowds]
    return Searched(best, bound)


def _in_two_digits(usage: Floats) -> tuple[Floats, Floats]:
    """Return the rows of the looser problem, and their limits. Shares are rounded down, so what fits still does.

    One digit of base `_GRID` would let most good packings overfill. So where shares have a second digit, that gets a
    row of its own, whose sum carries into the first through a further whole variable.
    """
    first, second = np.divmod(np.floor(usage * _GRID**2 + 1e-5), _GRID)
    has_second = second.any(axis=1)
    carries = np.eye(len(usage))[:, has_second]
    table = np.block([[first, carries], [second[has_second], -_GRID * carries[has_second]]])
    return table, np.append(np.full(len(usage), _GRID), np.zeros(has_second.sum()))


def _not_together(usage: Floats, wanted: Bools) -> Iterator[tuple[Bools, int]]:
    """Yield a set of jobs for each resource that the wanted jobs overfill, with the most of that set that can fit.

    Where some jobs overfill a resource, so do as many from among them and those there that are no lighter.
    """
    for shares in usage:
        crowd = wanted & (shares > 0)
        if not fits(0, sum(map(to_ticks, shares[crowd].tolist()))):
            alike = crowd | (shares >= shares[crowd].max())
            yield alike, crowd.sum() - 1
