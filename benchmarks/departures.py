"""The calendar's speed and growth. Usage: python benchmarks/departures.py [DATA_FOLDER]"""

from collections.abc import Callable, Iterator
from functools import partial

import gymnasium as gym
import numpy as np
from measuring import has_data, print_table, side_by_side, whole_log
from scipy.optimize import linprog
from scipy.sparse import csc_array
from training_runs import CLUSTER, Row

import okp_gym as okp
from baselines import ZCL, ConstantPrice

ID = "OnlineKnapsackDepartures-v0"


def stepping(envs: gym.vector.VectorEnv) -> Callable[[], None]:
    """Each call goes on from the last, so that resets are met at their usual rate."""
    actions = np.random.default_rng(0).integers(2, size=(500, envs.num_envs))
    envs.reset(seed=0)

    def run() -> None:
        for step in range(4000):
            envs.step(actions[step % 500])

    return run


def bare_flow(jobs: okp.Instance) -> float:
    """The flow with a node for each distinct time, under `linprog`'s defaults."""
    times, nodes = np.unique(np.append(jobs.arrivals, jobs.arrivals + jobs.durations), return_inverse=True)
    count, idle = len(jobs), np.arange(len(times) - 1)
    ends = np.concatenate((nodes[:count], idle, nodes[count:], idle + 1))
    arcs = count + len(idle)
    flows = csc_array((np.repeat([1.0, -1.0], arcs), (ends, np.tile(np.arange(arcs), 2))))[:-1]
    bounds = np.column_stack((np.zeros(arcs), np.append(jobs.weights, np.ones(len(idle)))))
    costs = np.append(-jobs.values / jobs.weights, np.zeros(len(idle)))
    return -linprog(costs, A_eq=flows, b_eq=idle == 0, bounds=bounds).fun


def one_episode(jobs: okp.Instance) -> None:
    env = gym.make(ID)
    env.reset(options={"instance": jobs})
    for _ in range(len(jobs)):
        env.step(1)


def speed(real: bool) -> Iterator[Row]:
    sources = {"the default source": None} | ({"`values10`": whole_log(CLUSTER)} if real else {})
    runs = [stepping(gym.make_vec(ID, 4096, source=source)) for source in sources.values()]
    bookings = {"the airline, as bookings": None, "the default jobs, as bookings": okp.ClusterJobs()}
    runs += [stepping(gym.make_vec("OnlineKnapsackBookings-v0", 4096, source=source)) for source in bookings.values()]
    *times, peer = side_by_side(*runs, stepping(gym.make_vec("CartPole-v1", 4096)), rounds=3)
    for name, ours in zip(sources | bookings, times, strict=True):
        yield f"4,096 environments on {name}", f"{peer / ours:.2f}x CartPole's speed"
    if real:
        some = okp.tasks[CLUSTER].test
        assert np.isclose(okp.solve(some[0]).upper_bound, bare_flow(some[0]))
        ours, peer = side_by_side(lambda: list(map(okp.solve, some)), lambda: list(map(bare_flow, some)), rounds=3)
        yield "`solve` on `values10`", f"{ours / len(some) * 1e3:.0f} ms a trace, {ours / peer:.2f}x a bare `linprog`"
    sizes = [okp.ClusterJobs(count).sample(np.random.default_rng(0)) for count in (5_000, 50_000)]
    work = {"the single environment": [partial(one_episode, jobs) for jobs in sizes]}
    for name, policy in (("ZCL", ZCL((1, 10))), ("a fixed price", ConstantPrice((1, 10), 5))):
        sets = [okp.Traces([jobs], (1, 10)) for jobs in sizes]
        work[f"{name} through `evaluate`"] = [partial(okp.evaluate, {"": policy}, one, time_limit=0) for one in sets]
    for name, calls in work.items():
        small, large = side_by_side(*calls, rounds=3)
        yield f"{name}, from 5,000 jobs to 50,000", f"{large / small:.1f}x the time"
    long = okp.solve(okp.ClusterJobs(200_000).sample(np.random.default_rng(0)))
    yield "`solve` on 200,000 jobs, within its 10 s", f"packs {long.value / long.upper_bound:.1%} of its bound"


if __name__ == "__main__":
    print_table(("work", "measured"), speed(has_data()))
