"""The exact offline optimum."""

import math
from dataclasses import dataclass

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Bools, Floats
from okp_gym.problem.instance import Instance, is_one_knapsack, memo, sizes
from okp_gym.problem.quantities import contested
from okp_gym.problem.rounding import SUM_TIE
from okp_gym.problem.solvers.flow_optimum import best_schedule
from okp_gym.problem.solvers.packing_search import Packing, PackingSearch
from okp_gym.problem.variants import original

TIME_LIMIT = 10.0
_FIRST_TRY = 0.2  # Seconds.
_INVISIBLE = 1e-6  # No table shows a ratio to so many decimals.


@dataclass(frozen=True, eq=False)
class Solution:
    """A packing and its value. The optimum lies in [value, upper_bound], which meet when `optimal`."""

    value: float
    packed: Bools
    upper_bound: float
    optimal: bool


def solve(instance: Instance, time_limit: float | None = TIME_LIMIT, *, memory_limit: int = 2**29) -> Solution:
    """Find the optimum in hindsight: the most valuable set of items that fits.

    Args:
        instance: The items and the capacity.
        time_limit: The seconds after which to settle for the best packing found, or None to wait for a proof. For
            jobs, bookings and several resources, a limit also rules out the search for a proof where more than 100
            requests compete for room. With thousands, the wait can be endless.
        memory_limit: The bytes beyond which the search changes method, or gives up on a proof.

    Returns:
        A solution with the packing's `value`, and `packed`, which is true for each item in it. If it is not proven
        best, `optimal` is False and the optimum is at most `upper_bound`. For jobs and bookings, that bound is the
        fractional optimum: a little more for a very long log, and less where a search came close to a proof.

    Raises:
        TypeError: If `instance` is not an `Instance`.
        ValueError: If `time_limit` is negative, or `memory_limit` is not positive.

    >>> solve(Instance([1, 2, 2.5], [0.1, 0.2, 0.3], capacity=0.3)).packed
    array([ True,  True, False])
    """
    if not isinstance(instance, Instance):
        raise TypeError(f"solve takes an Instance, not {type(instance).__name__}")
    seconds = math.inf if time_limit is None else checks.non_negative("time_limit", time_limit)
    checks.positive("memory_limit", memory_limit)
    if is_one_knapsack(instance):
        packed, gap = _best_packing(instance, seconds, memory_limit)
    else:
        packed, gap = best_schedule(instance, seconds, memory_limit)
    value = math.fsum(instance.values[packed].tolist())
    if gap is None:
        return Solution(value, packed, upper_bound=value, optimal=True)
    rounding = 1e-11 * (value + gap)
    return Solution(value, packed, upper_bound=value + gap + rounding, optimal=False)


def _best_packing(instance: Instance, seconds: float, memory_limit: int) -> Packing:
    values, weights = contested(instance)
    if values is instance.values:
        return PackingSearch(values, weights, instance.capacity, memory_limit).run(seconds)
    packed = (instance.weights == 0) & (instance.values > 0)
    if not len(values):
        return Packing(packed, None)
    rest = PackingSearch(values, weights, instance.capacity, memory_limit).run(seconds)
    packed[sizes(instance) > 0] = rest.packed
    return Packing(packed, rest.gap)


def known_optimum(instance: Instance, time_limit: float | None = None) -> Solution:
    """The solution of `original(instance)`, computed once. Only a longer time limit tries again."""
    instance = original(instance)
    solution, tried = memo(instance).get("optimum", (None, 0.0))
    if solution is None or (not solution.optimal and time_limit is not None and time_limit > tried):
        tried = TIME_LIMIT if time_limit is None else time_limit
        solution = _solved_for_a_ratio(instance, tried)
        memo(instance)["optimum"] = solution, tried
    return solution


def _solved_for_a_ratio(instance: Instance, time_limit: float) -> Solution:
    """Solve, but on one knapsack spend no long time on a gap that no table could show."""
    if is_one_knapsack(instance) and _FIRST_TRY < time_limit < math.inf:
        first = solve(instance, _FIRST_TRY)
        if first.upper_bound <= first.value * (1 + _INVISIBLE):
            return first
    return solve(instance, time_limit)


def ratios_of(optima: Floats, earnings: Floats) -> Floats:
    """OPT/ALG: infinite where nothing was packed, and 1 where nothing could be."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(optima > 0, optima / earnings, 1.0)
    return np.where((ratios < 1) & (ratios > 1 - SUM_TIE), 1.0, ratios)
