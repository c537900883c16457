"""Topaloglu's twelve airline problems, against his own figures. Usage: python benchmarks/airlines.py [DATA_FOLDER]

Everything is fitted on draws of its own, two problems at a time. Only one of the twelve is a task.
"""

import multiprocessing
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from measuring import DATA, has_data, print_table
from training_runs import Row

import okp_gym as okp
from baselines import Shielded
from okp_gym.problem import rounded_up
from train.experiments.specs import Spec
from train.inputs.data import Data

FLIGHTS = 4000
TEST_SEED = 2024
HEADER = (
    *("file", "rule/`lr_revenue`", "rule/`lr_bound`", "curve/`lr_revenue`", "re-solving/`dlp_revenue`"),
    *("shielded/rule", "guarantee", "search"),
)


def against_published(name: str) -> list[float]:
    published = pd.read_csv(DATA / "airline-published.csv", index_col=0).loc[name]
    data = Data(okp.Airline.from_file(DATA / "airline" / f"{name}.txt"), name)
    start = time.perf_counter()
    rule = Spec.parse("rule").build(data).policy
    seconds = time.perf_counter() - start
    policies = {"rule": rule, "shielded": Shielded(rule, data.bounds, limits=okp.Limits.of(data.source))}
    policies |= {text: Spec.parse(text).build(data).policy for text in ("curve", "resolving")}
    results = okp.evaluate(policies, data.source, FLIGHTS, TEST_SEED, unfairness=False)
    revenue = {label: one.values.mean() for label, one in results.items()}
    return [
        revenue["rule"] / published.lr_revenue,
        revenue["rule"] / published.lr_bound,
        revenue["curve"] / published.lr_revenue,
        revenue["resolving"] / published.dlp_revenue,
        revenue["shielded"] / revenue["rule"],
        results["shielded"].guarantee,
        seconds,
    ]


def rows(pool: Any) -> Iterator[Row]:
    names = sorted(file.stem for file in (DATA / "airline").glob("*.txt"))
    table = np.array(pool.map(against_published, names, chunksize=1))
    for name, (*shares, ratio, seconds) in zip(names, table, strict=True):
        yield f"`{name}`", *(f"{share:.4f}" for share in shares), rounded_up(ratio, ".4g"), f"{seconds:.0f} s"
    yield "mean", *(f"{share:.4f}" for share in table.mean(axis=0)[:-2]), "", ""


if __name__ == "__main__" and has_data():
    with multiprocessing.get_context("spawn").Pool(2) as workers:
        print_table(HEADER, rows(workers))
