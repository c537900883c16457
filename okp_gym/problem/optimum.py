"""The exact offline optimum."""

import math
import time
from dataclasses import dataclass

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Bools, Records
from okp_gym.kernels import search
from okp_gym.problem.instance import Instance, memo, original

TIME_LIMIT = 10.0
_SLICE = 500_000  # States between two looks at the clock: a few milliseconds.


@dataclass(frozen=True, eq=False)
class Solution:
    """A packing and its value. The optimum lies in [value, upper_bound], which meet when `optimal`."""

    value: float
    packed: Bools
    upper_bound: float
    optimal: bool


def solve(instance: Instance, time_limit: float | None = TIME_LIMIT, *, memory_limit: int = 2**29) -> Solution:
    """The best 0/1 packing, for real-valued weights and by the environment's own rule of fit.

    If the search outgrows `time_limit` seconds or `memory_limit` bytes, the best packing found comes back
    with `optimal=False` and a valid `upper_bound`.

    >>> solve(Instance([1, 2, 2.5], [0.1, 0.2, 0.3], capacity=0.3)).packed
    array([ True,  True, False])
    """
    if not isinstance(instance, Instance):
        raise TypeError(f"solve takes an Instance, not {type(instance).__name__}")
    seconds = math.inf if time_limit is None else checks.non_negative("time_limit", time_limit)
    checks.positive("memory_limit", memory_limit)
    progress = np.zeros(1, search.SEARCH)
    ranking = search.prepare(instance.values, instance.weights, instance.capacity, progress)
    states, trail = np.empty((2, 1024), search.STATE), np.empty(4096, search.NODE)
    deadline = None
    while (status := search.advance(ranking, progress, states, trail, _SLICE)) != search.SOLVED:
        # The clock starts after the first slice, which may have had to compile.
        deadline = deadline or time.monotonic() + seconds
        if time.monotonic() >= deadline:
            break
        if status == search.CRAMPED:
            if (larger := _make_room(progress, states, trail, memory_limit)) is None:
                break
            states, trail = larger
    packed, gap = search.conclude(ranking, progress, states, trail)
    value = math.fsum(instance.values[packed].tolist())
    optimal = status == search.SOLVED
    return Solution(value, packed, value if optimal else value + gap + 1e-11 * (value + gap), optimal)


def _make_room(progress: Records, states: Records, trail: Records, limit: int) -> tuple[Records, Records] | None:
    """Arrays with room for the next merge, or None if they and the old ones would pass the limit."""
    live = int(progress["states"][0])
    if progress["nodes"][0] + live > len(trail):
        search.compact(progress, states, trail)
    nodes = int(progress["nodes"][0])
    width = states.shape[1] if 2 * live <= states.shape[1] else 3 * live
    length = len(trail) if 2 * nodes + 4 * live <= len(trail) else 3 * nodes + 8 * live
    new_bytes = 2 * width * states.itemsize * (width > states.shape[1]) + length * trail.itemsize * (
        length > len(trail)
    )
    if states.nbytes + trail.nbytes + new_bytes > limit or length >= 2**31:
        return None
    if width > states.shape[1]:
        old, states = states, np.empty((2, width), search.STATE)
        states[:, :live] = old[:, :live]
    if length > len(trail):
        old, trail = trail, np.empty(length, search.NODE)
        trail[:nodes] = old[:nodes]
    return states, trail


def known_optimum(instance: Instance, time_limit: float | None = None) -> Solution:
    """The solution of `original(instance)`, computed once. Only a longer time limit tries again."""
    instance = original(instance)
    solution, tried = memo(instance).get("optimum", (None, 0.0))
    if solution is None or (not solution.optimal and time_limit is not None and time_limit > tried):
        tried = TIME_LIMIT if time_limit is None else time_limit
        solution = solve(instance, tried)
        memo(instance)["optimum"] = solution, tried
    return solution
