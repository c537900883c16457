"""The table of the tasks. Usage: python benchmarks/tasks.py [DATA_FOLDER]

Each cell is a mean OPT/ALG on a task's test episodes, with its 95% interval. It takes about half an hour on two cores.
"""

import math
import multiprocessing
from collections.abc import Iterator
from typing import Any

from measuring import print_table
from stock_agents import ALPHA, BLIND, ON_A_SHORTLIST, SEEDS, Recipe, stock_policy
from training_runs import Row, predictor_for, where

import okp_gym as okp
from baselines import ECT, LAECT, ZCL, reference_agent
from okp_gym.problem import rounded_up
from train.experiments.specs import Spec

# For each task: how stock PPO trains, and the SPECs of the simple rivals, which are tuned on the training episodes.
FOR_ITEMS = ("constant", "pacing", "resolving", "laect:gamma=1,recent=best")
FOR_JOBS = ("constant:price=0,name=Accept all", "constant", "curve")
TASKS = {
    "okp/PowerLaw-v0": (ON_A_SHORTLIST, (*FOR_ITEMS, "bellman")),
    "okp/Drifting-v0": (Recipe(shortlist=True, told=True), FOR_ITEMS),
    "okp/Cloud10-v0": (ON_A_SHORTLIST, FOR_ITEMS),
    "okp/Cloud50-v0": (ON_A_SHORTLIST, FOR_ITEMS),
    "okp/Tokens-v0": (ON_A_SHORTLIST, FOR_ITEMS),
    "okp/Cluster-v0": (Recipe(), FOR_JOBS),
    "okp/Hotel-v0": (Recipe(), FOR_JOBS),
    "okp/Airline-v0": (Recipe(), (*FOR_JOBS, "resolving")),
}
HEADER = ("task", "ZCL", "ECT", "LA-ECT", "strongest simple rival", "PPO", "PPO, blind window", "reference")


def with_interval(mean: float, low: float, high: float) -> str:
    """Show the longer side of the interval."""
    return f"{mean:.3f} ± {rounded_up(max(high - mean, mean - low), '.3f')}" if math.isfinite(mean) else "∞"


def cell(results: okp.Results, name: str) -> str:
    return with_interval(*results.summary().loc[name, ["mean", "mean_low", "mean_high"]])


def row(id: str) -> tuple[Row, Row]:
    """Return a task's row, and one with each learner's seeds and the paired differences."""
    task = okp.tasks[id]
    data, _ = where(id)
    recipe, rival_specs = TASKS[id]
    rivals = {entry.name: entry.policy for entry in (Spec.parse(text).build(data) for text in rival_specs)}
    policies: dict[str, Any] = {
        "ZCL": ZCL(task.bounds),
        "ECT": ECT(task.bounds, ALPHA),
        "PPO": [stock_policy(id, recipe, seed) for seed in SEEDS],
        "PPO, blind window": [stock_policy(id, recipe._replace(fairness=BLIND), seed) for seed in SEEDS],
        "reference": reference_agent(id),
    }
    if data.shape.is_one_knapsack:
        policies["LA-ECT"] = LAECT(task.bounds, ALPHA, predictor_for(id))
    results = task.evaluate(policies | rivals)
    if results["PPO, blind window"].violations.any():
        raise RuntimeError(f"a blind agent was unfair in its window on {id}")
    rival = min(rivals, key=lambda name: results[name].ratios.mean())
    cells = {name: cell(results, name) for name in policies}
    cells |= {"task": f"`{id}`", "strongest simple rival": f"{cell(results, rival)} ({rival})"}
    seeds = [", ".join(f"{one.ratios.mean():.3f}" for one in results[name].seeds) for name in HEADER[5:7]]
    differences = [with_interval(*results.difference(name, rival)) for name in ("PPO", "reference")]
    return tuple(cells.get(title, "") for title in HEADER), (f"`{id}`", *seeds, *differences)


def rows(pool: Any, details: list[Row]) -> Iterator[Row]:
    for main, detail in pool.imap(row, TASKS):
        details.append(detail)
        yield main


if __name__ == "__main__":
    more: list[Row] = []
    with multiprocessing.get_context("spawn").Pool(2) as workers:
        print_table(HEADER, rows(workers, more))
    print_table(("task", "PPO's seeds", "blind PPO's seeds", "PPO less the rival", "reference less the rival"), more)
