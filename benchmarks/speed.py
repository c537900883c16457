"""Speed beside the peers, in one run. Usage: python benchmarks/speed.py [DATA_FOLDER]"""

import math
import multiprocessing
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
from measuring import DATA, OKP, has_data, print_table, seconds, side_by_side, whole_log, without_clock
from ortools.algorithms.python import knapsack_solver

import okp_gym as okp
from baselines import ECT, ZCL, ThresholdPolicy

Row = tuple[str, str, str, str]
SOLVERS = ("DIVIDE_AND_CONQUER", "DYNAMIC_PROGRAMMING", "MULTIDIMENSION_BRANCH_AND_BOUND", "MULTIDIMENSION_CP_SAT")
PEER_LIMIT = 3.0
CLOUD_TASKS = {"values10": "okp/Cloud10-v0", "values50": "okp/Cloud50-v0"}


def cloud(name: str) -> okp.Traces:
    """New copies of a set's traces, whose optima are not known yet. The peers have no clock, so neither have these."""
    return without_clock(whole_log(CLOUD_TASKS[name]))


def environments() -> Iterator[Row]:
    def single(env: Any) -> Callable[[], None]:
        actions = np.random.default_rng(0).integers(2, size=50_000).tolist()
        env.reset(seed=0)

        def run() -> None:
            for action in actions:
                _, _, terminated, truncated, _ = env.step(action)
                if terminated or truncated:
                    env.reset()

        return run

    singles = {"steps through `gym.make`": gym.make("OnlineKnapsack-v0")}
    singles["single steps under `CTIFPenalty`"] = okp.CTIFPenalty(gym.make("OnlineKnapsack-v0"), 0.66)
    singles["single steps under `RegretReward`"] = okp.RegretReward(gym.make("OnlineKnapsack-v0"))
    *times, peer = side_by_side(*map(single, [*singles.values(), gym.make("CartPole-v1")]))
    for name, ours in zip(singles, times, strict=True):
        yield name, f"{50 / ours:.0f}k/s", f"CartPole-v1: {50 / peer:.0f}k/s", f"{peer / ours:.2g}x"

    actions = np.random.default_rng(0).integers(2, size=(500, 4096))

    def vector(envs: Any) -> Callable[[], None]:
        envs.reset(seed=0)

        def run() -> None:
            for batch in actions:
                envs.step(batch)

        return run

    make = partial(gym.make_vec, "OnlineKnapsack-v0", 4096)
    kinds = {"steps of 4,096 environments": make(), "the same under `CTIFPenalty`": okp.CTIFPenalty(make(), 0.66)}
    kinds["the same under `Shield`"] = okp.Shield(make(), max_weight=0.05)
    kinds["the same under `Shield` for small items"] = okp.Shield(make())
    for source in (okp.Drifting, okp.CloudJobs, okp.NonDecreasing):
        kinds[f"the same on `{source.__name__}`"] = make(source=source())
    if DATA.is_dir():
        kinds["the same on `values10`"] = make(source=cloud("values10"))
    *times, peer = side_by_side(*map(vector, [*kinds.values(), gym.make_vec("CartPole-v1", 4096)]))
    for name, ours in zip(kinds, times, strict=True):
        rates = (f"{actions.size / time / 1e6:.1f}M/s" for time in (ours, peer))
        yield name, next(rates), f"CartPole's vector environment: {next(rates)}", f"{peer / ours:.2g}x"


def evaluator() -> Iterator[Row]:
    traces = cloud("values10")
    (low, high), items = traces.bounds, sum(map(len, traces))
    lists = [list(zip(trace.values.tolist(), trace.weights.tolist(), strict=True)) for trace in traces]

    def plain_loop(price: Callable[[float], float]) -> list[float]:
        totals = []
        for trace in lists:
            z = total = 0.0
            for value, weight in trace:
                if value / weight >= price(z) and z + weight <= 1 + 1e-12:
                    z, total = z + weight, total + value
            totals.append(total)
        return totals

    class Own(ThresholdPolicy):
        def price(self, utilization: Any) -> Any:
            return (high * math.e / low) ** utilization * low / math.e

    beta = ECT(traces.bounds, 0.66).competitive_ratio
    for name, policy, price in (
        ("ZCL", ZCL(traces.bounds), lambda z: (high * math.e / low) ** z * low / math.e),
        ("ZCL, with `unfairness=False`,", ZCL(traces.bounds), lambda z: (high * math.e / low) ** z * low / math.e),
        ("ECT", ECT(traces.bounds, 0.66), lambda z: low if z <= 0.66 + 1e-12 else high * math.exp(beta * (z - 1))),
        ("a user's own `price`", Own(traces.bounds), lambda z: (high * math.e / low) ** z * low / math.e),
    ):
        evaluate = partial(okp.evaluate, {name: policy}, traces, unfairness="unfairness=False" not in name)
        assert np.allclose(evaluate()[name].values, plain_loop(price))
        # The first call after the Python loop finds nothing in the processor's caches; the second does.
        cold, warm, peer = side_by_side(evaluate, evaluate, partial(plain_loop, price), rounds=41)
        speeds = f"{items / warm / 1e6:.0f}M items/s", f"a plain Python loop: {items / peer / 1e6:.1f}M items/s"
        yield f"{name} through `evaluate` on `values10`", *speeds, f"{peer / warm:.0f}x ({peer / cold:.0f}x cold)"


def _peer(name: str, problems: list[tuple[list[int], list[int], int]], answer: Any) -> None:
    def run() -> None:
        for values, weights, capacity in problems:
            solver = knapsack_solver.KnapsackSolver(getattr(knapsack_solver, f"KNAPSACK_{name}_SOLVER"), "")
            solver.init(values, [weights], [capacity])
            solver.solve()

    answer.value = seconds(run)
    answer.value = min(answer.value, seconds(run))


def fastest_peer(instances: list[okp.Instance], value_scale: float, weight_scale: float) -> tuple[float, str]:
    """The best of OR-Tools' solvers, given whole numbers ready made. Each runs in a process that can be stopped."""
    problems = [
        (
            *(np.rint(x).astype(int).tolist() for x in (one.values * value_scale, one.weights * weight_scale)),
            round(one.capacity * weight_scale),
        )
        for one in instances
    ]
    times, context = {}, multiprocessing.get_context("fork")
    for name in SOLVERS:
        answer = context.Value("d", PEER_LIMIT, lock=False)
        process = context.Process(target=_peer, args=(name, problems, answer))
        process.start()
        process.join(PEER_LIMIT)
        process.kill()
        times[name] = answer.value
    return min((time, name.lower().replace("_", " ")) for name, time in times.items())


def solve_each(arrays: list[tuple[np.ndarray, np.ndarray]]) -> None:
    for values, weights in arrays:
        okp.solve(okp.Instance(values, weights))


def reading() -> Iterator[Row]:
    rng, count = np.random.default_rng(0), 3_000_000
    kinds = {"short": rng.uniform(1, 99, count).round(2), "17-digit": rng.uniform(1, 99, count)}
    for kind, values in kinds.items():
        with tempfile.TemporaryDirectory() as scratch:
            frame = pd.DataFrame({"value": values, "weight": rng.integers(1, 50, count)})
            frame.to_csv(file := f"{scratch}/log.csv", index=False)
            ours, peer = side_by_side(
                partial(okp.load_traces, file, 1000, window=500), partial(pd.read_csv, file), rounds=3
            )
        yield (
            f"3 million rows of {kind} numbers, into windows",
            f"{ours:.2f} s",
            f"`pandas.read_csv`: {peer:.2f} s",
            f"{ours / peer:.1f}x the time",
        )


def solver() -> Iterator[Row]:
    for folder in CLOUD_TASKS:
        traces = list(cloud(folder))
        fresh = [(np.array(trace.values), np.array(trace.weights)) for trace in traces]
        (ours,) = side_by_side(partial(solve_each, fresh), rounds=21)
        peer, name = fastest_peer(traces, 1e6, 100)
        each = f"{ours / len(traces) * 1e3:.3f} ms a trace", f"OR-Tools, {name}: {peer / len(traces) * 1e3:.2f} ms"
        yield f"`Instance` and `solve` on `{folder}`", *each, f"{peer / ours:.0f}x"
    large = [okp.load_traces(file)[0] for file in sorted((DATA / "pisinger").glob("knapPI_*"))]
    (ours,) = side_by_side(lambda: [okp.solve(instance) for instance in large])
    peer = sum(fastest_peer([instance], 1, 1)[0] for instance in large)
    proven = f"{ours * 1e3:.1f} ms in all, {sum(okp.solve(one).optimal for one in large)} proven"
    peers = f"the fastest OR-Tools solver for each: {peer * 1e3:.0f} ms"
    yield f"`solve` on the {len(large)} large Pisinger instances", proven, peers, f"{peer / ours:.0f}x"


def training() -> Iterator[Row]:
    from train.inputs.data import Data
    from train.learning.learner import Preparation, new_model
    from train.learning.practice import Practice
    from train.learning.settings import Settings
    from train.learning.torch_layers import reproducible

    with reproducible(0):
        data, spent = Data(okp.PowerLaw(), "powerlaw"), []
        practice = Practice(data, Settings(warm_start=False), data.tuning_episodes)
        model = new_model(practice, Preparation.made(practice, lambda _: None))
        model.learn(1)
        step = model.env.step

        def timed(actions: Any) -> Any:
            results = []
            spent.append(seconds(lambda: results.append(step(actions))))
            return results[0]

        model.env.step = timed
        total = seconds(lambda: model.learn(500_000))
    yield (
        "our PPO: the environment, its reward and its adapter",
        f"{sum(spent):.2f} s",
        f"all of `learn`: {total:.1f} s",
        f"{sum(spent) / total:.1%}",
    )


def starting() -> Iterator[Row]:
    first_step = "import gymnasium as gym, okp_gym; e = gym.make('OnlineKnapsack-v0'); e.reset(); e.step(1)"
    first_step += "; import os; os._exit(0)"  # The time until the step, without the interpreter's tidying up.
    with tempfile.TemporaryDirectory() as scratch:
        commands = {
            "`okp --help`": [OKP, "--help"],
            "import, make and a first step": [sys.executable, "-c", first_step],
            "`okp compare --no-audit`, report included": [OKP, "compare", "--no-audit", "--out", scratch],
        }
        for number, (name, command) in enumerate(commands.items()):
            variables = {**os.environ, "NUMBA_CACHE_DIR": f"{scratch}/cache{number}", "PYTHONDONTWRITEBYTECODE": ""}
            run = partial(subprocess.run, command, env=variables, check=True, capture_output=True)
            cold, warm = seconds(run), side_by_side(run, rounds=5)[0]
            yield name, f"{warm:.2f} s", f"with nothing compiled yet: {cold:.1f} s", ""


if __name__ == "__main__":
    parts = [environments, *([evaluator, solver] if has_data() else []), reading, training, starting]
    print_table(("work", "okp-gym", "beside", "ratio"), (row for part in parts for row in part()))
