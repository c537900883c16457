"""The calendar's speed and growth, and learning on jobs that leave.

Usage: python benchmarks/departures.py [DATA_FOLDER]
"""

import tempfile
from collections.abc import Callable, Iterator
from functools import cache, partial

import gymnasium as gym
import numpy as np
from measuring import CLOUD_SLOTS, cloud, cloud_slots, has_data, print_table, seeds, side_by_side
from scipy.optimize import linprog
from scipy.sparse import csc_array
from training_runs import SEEDS, Row, cut_of, guarantee, mean_of, played, trained

import okp_gym as okp
from baselines import ZCL, ConstantPrice
from train.experiments.specs import default_entries
from train.inputs.data import Data

ID = "OnlineKnapsackDepartures-v0"


@cache
def real_jobs() -> okp.Traces:
    episodes = []
    for number, trace in enumerate(cloud("values10"), 1):
        arrivals, _, durations, _ = cloud_slots("values10", number).T
        progress = (arrivals - arrivals[0]) / CLOUD_SLOTS
        episodes.append(
            okp.Instance(trace.values, trace.weights, arrivals=arrivals, durations=durations, progress=progress)
        )
    return okp.Traces(episodes, (1, 10))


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
    sources = {"the default source": None} | ({"`values10`": real_jobs()} if real else {})
    runs = [stepping(gym.make_vec(ID, 4096, source=source)) for source in sources.values()]
    bookings = {"the airline, as bookings": None, "the default jobs, as bookings": okp.ClusterJobs()}
    runs += [stepping(gym.make_vec("OnlineKnapsackBookings-v0", 4096, source=source)) for source in bookings.values()]
    *times, peer = side_by_side(*runs, stepping(gym.make_vec("CartPole-v1", 4096)), rounds=3)
    for name, ours in zip(sources | bookings, times, strict=True):
        yield f"4,096 environments on {name}", f"{peer / ours:.2f}x CartPole's speed"
    if real:
        some = real_jobs()[60:]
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


def learning() -> Iterator[Row]:
    data = Data.selected(real_jobs(), f"{cut_of('values10')}:", "values10")
    for entry in default_entries(data)[0]:
        result = played(entry.policy, data)
        yield entry.name, mean_of(result.ratios), f"{result.mean_unfairness:.2f}", guarantee(result)
    with tempfile.TemporaryDirectory() as folder:
        data.earlier.save(file := f"{folder}/jobs.csv")
        runs = trained([["agent", "--traces", file, "--steps", 0, "--seed", seed] for seed in SEEDS])
        results = [played(agent, data) for agent, _ in runs]
    unfairness = np.median([one.mean_unfairness for one in results])
    yield (
        "Searched rule: median (seeds 0, 1, 2)",
        seeds([one.ratios.mean() for one in results]),
        f"{unfairness:.2f}",
        "none",
    )


if __name__ == "__main__":
    print_table(("work", "measured"), speed(real := has_data()))
    if real:
        print_table(("policy", "mean bound/ALG", "unfairness", "guarantee"), learning())
