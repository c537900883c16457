"""The exact offline optimum."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Bools, Floats, Ints, Records
from okp_gym.kernels import search
from okp_gym.kernels.rules import LIMIT
from okp_gym.problem.dense_optimum import Dense
from okp_gym.problem.flow_optimum import best_schedule
from okp_gym.problem.instance import Instance, contested, departs, memo, original, sizes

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

    A search that outgrows `memory_limit` bytes changes method. If none finishes within `time_limit` seconds, the best
    packing found comes back with `optimal=False` and a valid `upper_bound`.
    For jobs that leave, that bound is the fractional optimum, and a proof is sought for up to 100 contested jobs.

    >>> solve(Instance([1, 2, 2.5], [0.1, 0.2, 0.3], capacity=0.3)).packed
    array([ True,  True, False])
    """
    if not isinstance(instance, Instance):
        raise TypeError(f"solve takes an Instance, not {type(instance).__name__}")
    seconds = math.inf if time_limit is None else checks.non_negative("time_limit", time_limit)
    checks.positive("memory_limit", memory_limit)
    values, weights = contested(instance)
    if departs(instance):
        packed, gap = best_schedule(instance, seconds)
    elif values is instance.values:
        packed, gap = _best_packing(values, weights, instance.capacity, seconds, memory_limit)
    else:
        packed, gap = (instance.weights == 0) & (instance.values > 0), None
        if len(values):
            packed[sizes(instance) > 0], gap = _best_packing(values, weights, instance.capacity, seconds, memory_limit)
    value = math.fsum(instance.values[packed].tolist())
    return Solution(value, packed, value if gap is None else value + gap + 1e-11 * (value + gap), gap is None)


def _best_packing(
    values: Floats, weights: Floats, capacity: float, seconds: float, memory_limit: int
) -> tuple[Bools, float | None]:
    """The packing, and how much better the optimum could be: None if it is proven.

    The search around the break item is nearly always enough. A table over the capacity takes over once the search has
    cost as much as the table would, or is out of memory. Where no table serves, the search goes on with its most
    promising states.
    """
    progress = np.zeros(1, search.SEARCH)
    ranking = search.prepare(values, weights, capacity, progress)
    states, trail = np.empty((2, 1024), search.STATE), np.empty(4096, search.NODE)
    started, dense, dropped = None, None, -math.inf
    while (status := search.advance(ranking, progress, states, trail, _SLICE)) != search.SOLVED:
        if started is None:  # The clock starts after the first slice, which may have had to compile.
            started, dense = time.monotonic(), _dense(ranking, progress, memory_limit)
        if (spent := time.monotonic() - started) >= seconds:
            break
        larger = _make_room(progress, states, trail, memory_limit) if status == search.CRAMPED else (states, trail)
        if (
            dense
            and dense[1].seconds < seconds - spent
            and (larger is None or spent > min(dense[1].seconds, seconds / 5))
        ):
            packed, gap = _concluded(ranking, progress, states, trail, dropped)
            del states, trail, larger
            if (chosen := dense[1].solve(started + seconds)) is None:
                return packed, gap
            return np.isin(np.arange(len(values)), dense[0][chosen]), None
        if larger is not None:
            states, trail = larger
        elif progress["states"][0] > 1:
            dropped = max(dropped, _thin(ranking, progress, states, trail))
        else:
            break
    if status == search.SOLVED and dropped < progress["best"][0] + progress["step"][0]:
        return search.conclude(ranking, progress, states, trail)[0], None
    return _concluded(ranking, progress, states, trail, dropped)


def _dense(ranking: tuple[Any, ...], progress: Records, memory_limit: int) -> tuple[Ints, Dense] | None:
    """The items that fit and their table, where the weights are whole and the table has room."""
    ranked, limit = search.Ranking(*ranking), int(progress["limit"][0])
    items = ranked.order.copy()
    dense = Dense(ranked.values[items], ranked.sizes[items], limit)
    return (items, dense) if limit != LIMIT and dense.memory <= memory_limit else None


def _thin(ranking: tuple[Any, ...], progress: Records, states: Records, trail: Records) -> float:
    """Keep a quarter of the states, and return the most that the others could have gained."""
    bounds = search.bounds_of_states(ranking, progress, states)
    # Where values follow weights the bounds are all alike, and an even spread of sizes serves best.
    keys = bounds + np.random.default_rng(0).random(len(bounds)) * 1e-12 * progress["greedy"][0]
    keep = keys > np.quantile(keys, 0.75)
    live, progress["states"] = states[progress["side"][0]], keep.sum()
    live[: keep.sum()] = live[: len(keep)][keep]
    search.compact(progress, states, trail)
    return float(bounds[~keep].max())


def _concluded(
    ranking: tuple[Any, ...], progress: Records, states: Records, trail: Records, dropped: float
) -> tuple[Bools, float]:
    """The best packing so far, topped up with whatever still fits, and the gap to the bound."""
    packed, gap = search.conclude(ranking, progress, states, trail)
    added = search.top_up(ranking, progress, packed)
    return packed, max(max(gap, dropped - progress["best"][0]) - added, 0.0)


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
