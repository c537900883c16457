"""The optimum of jobs and bookings: bounded by a flow along the time line, and proven where the jobs are few.

The flow's dual gives the best prices for room at the crowded moments. The bound is worked out from those prices
afresh, so it holds whatever the solver's tolerances.
"""

import math
import time

import numpy as np

from okp_gym.arrays import Bools
from okp_gym.kernels.rules import EDGE
from okp_gym.kernels.solver.descent import Point
from okp_gym.problem.instance import Instance
from okp_gym.problem.quantities import shares_of
from okp_gym.problem.solvers.competing_jobs import CompetingJobs
from okp_gym.problem.solvers.job_search import Searched, searched
from okp_gym.problem.solvers.packing_search import Packing
from okp_gym.problem.solvers.price_descent import descended

MOST_PROVEN = 100  # Within a time limit.
_BYTES_A_SHARE = 32  # The search holds a few tables of every job's share at every crowded moment.
_ROUGH_ROUNDS = 5
# The flow's time grows faster than its size, and sooner where resources are tied together by the jobs.
_MOST_JOBS = 50_000
_MOST_TIED_NODES = 15_000
_MOST_TIED_JOBS_FOR_SIMPLEX = 1000
_LEAST_INTERIOR_SECONDS = 0.3  # HiGHS's interior point method ignores a limit that has passed before it starts.
_TIME_FOR_FLOW = 0.8  # The rest is for the descent, should the flow not finish.


def best_schedule(instance: Instance, seconds: float, memory_limit: int) -> Packing:
    packed, competing = _worth_packing(instance)
    if not len(competing.jobs):
        return Packing(packed, None)
    taken, bound = _best_of(competing, seconds, memory_limit)
    packed[competing.jobs] = taken
    return Packing(packed, None if bound is None else max(bound - competing.value_of(taken), 0.0))


def descended_bound(instance: Instance) -> float:
    """Return a close upper bound on the optimum, in a time that grows only as fast as the instance."""
    certain, competing = _worth_packing(instance)
    certain[competing.jobs] = False
    contested = competing.bound(descended(competing, math.inf, _ROUGH_ROUNDS).prices) if len(competing.jobs) else 0.0
    return math.fsum(instance.values[certain].tolist()) + contested


def _worth_packing(instance: Instance) -> tuple[Bools, CompetingJobs]:
    """Return which jobs have a value and fit alone, and those of them that compete."""
    shares = shares_of(instance)
    worth_it = (instance.values > 0) & (shares.max(axis=1) <= 1 + EDGE)
    return worth_it, CompetingJobs.of(instance, np.where(worth_it[:, None], shares, 0.0))


def _best_of(competing: CompetingJobs, seconds: float, memory_limit: int) -> Searched:
    deadline = time.monotonic() + seconds
    relaxed = None
    if seconds == math.inf or not _is_long(competing):
        relaxed = _flow(competing, seconds * _TIME_FOR_FLOW)
    if relaxed is None:
        relaxed = descended(competing, deadline - time.monotonic())
    bound = competing.bound(relaxed.prices)
    loss = (competing.costs(relaxed.prices) - competing.values) / competing.shares.sum(axis=1)
    as_relaxed = competing.pack(np.lexsort((loss, -relaxed.fractions.round(6))))
    # Where densities tie, the flow favours no job, and small ones would shut out the large.
    richest_first = competing.pack(np.argsort(-competing.values, kind="stable"))
    taken = max(as_relaxed, richest_first, key=competing.value_of)
    if competing.proves(bound, taken):
        return Searched(taken, None)
    memory = _BYTES_A_SHARE * len(competing.jobs) * np.count_nonzero(competing.crowded)
    waits_for_proof = seconds == math.inf and memory <= memory_limit
    if len(competing.jobs) > MOST_PROVEN and not waits_for_proof:
        return Searched(taken, bound)
    return searched(competing, taken, bound, deadline - time.monotonic())


def _is_long(competing: CompetingJobs) -> bool:
    return len(competing.jobs) > _MOST_JOBS or (_is_tied(competing) and competing.crowded.sum() > _MOST_TIED_NODES)


def _is_tied(competing: CompetingJobs) -> bool:
    """Whether some job uses two crowded resources. If none does, the flow is an ordinary one."""
    return bool(np.count_nonzero(competing.shares) > len(competing.jobs))


def _flow(competing: CompetingJobs, seconds: float) -> Point | None:
    """Solve the fractional problem as a flow, or return None if the time runs out.

    Room flows from one crowded moment to the next, idle or through a job. The resources' time lines lie end to end. A
    job has an arc on each that it uses, and they fill in step.
    """
    from scipy.optimize import linprog
    from scipy.sparse import csc_array

    count = len(competing.jobs)
    nodes = np.count_nonzero(competing.crowded)
    sizes = competing.shares.sum(axis=1)
    worth = competing.values / sizes
    # HiGHS's tolerances are absolute, so a usual size and a usual worth are made to be 1.
    size = max(float(np.median(sizes)), 1e-9)
    money = max(float(np.median(worth)), worth.max() / 1e9)
    # The arcs of the jobs, and then one for idle room from each node to the next.
    jobs, resources = np.nonzero(competing.shares)
    nodes_before = np.append(0, np.cumsum(competing.crowded.T))
    line_starts = resources * len(competing.crowded)
    tails = np.append(nodes_before[line_starts + competing.first[jobs]], np.arange(nodes))
    heads = np.append(nodes_before[line_starts + competing.stop[jobs]], np.arange(nodes) + 1)
    columns = np.append(jobs, count + np.arange(nodes))
    parts = np.append(competing.shares[jobs, resources] / sizes[jobs], np.ones(nodes))
    balance = csc_array((np.append(parts, -parts), (np.append(tails, heads), np.tile(columns, 2))))
    widths = np.append(sizes / size, np.full(nodes, np.inf))
    interior = _is_tied(competing) and count > _MOST_TIED_JOBS_FOR_SIMPLEX and seconds > _LEAST_INTERIOR_SECONDS
    found = linprog(
        np.append(-worth / money, np.zeros(nodes)),
        A_eq=balance[:nodes],
        b_eq=np.append(1 / size, np.zeros(nodes - 1)),
        bounds=np.column_stack((np.zeros(count + nodes), widths)),
        method="highs-ipm" if interior else "highs-ds",
        options={"presolve": False, "time_limit": seconds},
    )
    if found.status:
        return None
    prices = np.zeros(competing.crowded.shape)
    prices.T[competing.crowded.T] = np.maximum(np.diff(found.eqlin.marginals, append=0.0), 0) * money
    fractions = found.x[:count] * size / sizes
    return Point(fractions, prices)
