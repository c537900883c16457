"""The true optimum of a few jobs that leave, by HiGHS's branch and bound, which is not taken at its word.

HiGHS works within tolerances of a millionth. With weights that nearly fit it may pass over the best packing, and with
values that nearly tie it may call the second best optimal. So it is given a looser problem in small whole numbers,
each packing that it returns is checked by the environment's rule and then ruled out, and the search ends only when its
bound on all that remain, with the tolerance added, leaves no room for a better one.
"""

import math
import time
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats
from okp_gym.kernels.rules import TIE, fits, to_ticks
from okp_gym.problem.contest import Contest

if TYPE_CHECKING:
    from scipy.optimize import LinearConstraint

_GRID = 25_200  # The steps in a knapsack. Every number up to 10 divides it, as does 100.
_MOST_ROUNDS = 30
_LARGEST_GAIN = 1e6
_TOLERANCE = 2e-6  # Of the sum of the values: HiGHS takes a share within 1e-6 of 0 or 1 as whole.
_MOST_DECIMALS = 6
_SOLVED = 0
_INFEASIBLE = 2


class Searched(NamedTuple):
    """The best packing found, and an upper bound on the optimum, which is None if that packing is proven best."""

    packed: Bools
    bound: float | None


def searched(contest: Contest, best: Bools, bound: float, seconds: float) -> Searched:
    """Improve on a packing and on a bound."""
    from scipy.optimize import LinearConstraint, milp

    deadline = time.monotonic() + seconds
    values = contest.values
    scale = _LARGEST_GAIN / values.max()
    unit = _common_unit(values)
    present = contest.presence()
    steps = np.floor(contest.shares * _GRID + 1e-9)  # Rounded down, so whatever fits still does.
    rules = [LinearConstraint(present * steps, ub=_GRID)]
    for _ in range(_MOST_ROUNDS):
        seconds_left = deadline - time.monotonic()
        if seconds_left <= 0:
            break
        options = {"mip_rel_gap": 0, "time_limit": seconds_left, "presolve": False}
        found = milp(-scale * values, integrality=1, bounds=(0, 1), constraints=rules, options=options)
        if found.status == _INFEASIBLE:
            return Searched(best, None)
        if found.x is None:
            break
        wanted = found.x > 0.5
        taken = contest.pack(np.flatnonzero(wanted))
        best = max(best, taken, key=contest.value_of)
        earned = contest.value_of(best)
        if found.status != _SOLVED:
            break
        remaining = -found.mip_dual_bound / scale + _TOLERANCE * values.sum()
        bound = min(bound, remaining)
        if bound <= earned * (1 + TIE) or bound < (earned + unit) * (1 - TIE):
            return Searched(best, None)
        if (taken == wanted).all():
            rules.append(_something_else(wanted))
        else:
            rules += _not_together(contest, present, wanted)
    return Searched(best, bound)


def _something_else(packing: Bools) -> "LinearConstraint":
    """To earn more than a packing, another must hold a job that it lacks."""
    from scipy.optimize import LinearConstraint

    return LinearConstraint((~packing).astype(float), lb=1)


def _not_together(contest: Contest, present: Bools, wanted: Bools) -> list["LinearConstraint"]:
    """Where some jobs overfill a moment, so do as many from among them and those there that are no lighter than any."""
    from scipy.optimize import LinearConstraint

    rules = []
    for there in present:
        crowd = there & wanted
        shares = contest.shares[crowd]
        if not fits(0, sum(map(to_ticks, shares.tolist()))):
            alike = crowd | (there & (contest.shares >= shares.max()))
            rules.append(LinearConstraint(alike.astype(float), ub=crowd.sum() - 1))
    return rules


def _common_unit(values: Floats) -> float:
    """The largest decimal of which all values are multiples, or 0. A better packing is better by that much."""
    for decimals in range(_MOST_DECIMALS + 1):
        scaled = values * 10.0**decimals
        whole = scaled.round()
        if whole.max() < 2**53 and np.allclose(scaled, whole, rtol=1e-15, atol=0):
            return math.gcd(*map(int, whole.tolist())) / 10.0**decimals
    return 0.0
