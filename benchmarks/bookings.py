"""Bookings: the hotel and the airline problems. Usage: python benchmarks/bookings.py [DATA_FOLDER]

Everything is fitted on earlier months or on draws of its own, two runs at a time.
"""

import multiprocessing
import time
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from measuring import DATA, HOTEL, has_data, print_table, seeds
from training_runs import SEEDS, TEST_SEED, Row, guarantee

import okp_gym as okp
from baselines import Shielded
from okp_gym.problem import rounded_up
from train.experiments.specs import Spec
from train.inputs.data import Data

HOTEL_CUT = 14
FLIGHTS = 4000
RL_FILE = "rm_200_4_1.2_4.0"
RIVALS = {
    "Accept all": "constant:price=0",
    "Fixed price": "constant",
    "ZCL": "zcl",
    "Primal-dual": "primal-dual",
    "Tuned curve": "curve",
    "Tuned curve, shielded": "curve:shield=true",
}
UNDER_SHIELD = {
    "Rule searched under the shield": "rule:seed={},shield=true",
    "The same at `ratio=23`": "rule:seed={},shield=true,ratio=23",
}
LEARNED = {"Searched rule": "rule:seed={}"}


@cache
def data_of(name: str) -> Data:
    if name == "hotel":
        return Data.selected(okp.load_traces(DATA / "hotel-resort.csv", **HOTEL), f"{HOTEL_CUT}:", name)
    return Data(okp.Airline.from_file(DATA / "airline" / f"{name}.txt"), name)


def built(data: Data, how: str, seed: int) -> Any:
    return Spec.parse(how.format(seed)).build(data).policy


@cache
def episodes_of(name: str) -> okp.Traces:
    """For an airline file, draws that no training meets. They are solved once."""
    source = data_of(name).source
    if isinstance(source, okp.Traces):
        return source
    rng = np.random.default_rng(TEST_SEED)
    return okp.Traces([source.sample(rng) for _ in range(FLIGHTS)], source.bounds)


def played(name: str, how: str, seed: int = 0) -> Any:
    return okp.evaluate({"it": built(data_of(name), how, seed)}, episodes_of(name))["it"]


def compared(pool: Any, name: str, rivals: dict[str, str], seeded: dict[str, str]) -> Iterator[Row]:
    results = pool.starmap(played, [(name, how) for how in rivals.values()], chunksize=1)
    for label, one in zip(rivals, results, strict=True):
        yield label, f"{one.ratios.mean():.3f}", f"{one.mean_unfairness:.2f}", guarantee(one)
    runs = pool.starmap(played, [(name, how, seed) for how in seeded.values() for seed in SEEDS], chunksize=1)
    for place, label in enumerate(seeded):
        own = runs[place * len(SEEDS) : (place + 1) * len(SEEDS)]
        unfairness = np.median([one.mean_unfairness for one in own])
        yield label, seeds([one.ratios.mean() for one in own]), f"{unfairness:.2f}", guarantee(own[0])


def against_published(name: str) -> list[float]:
    published = pd.read_csv(DATA / "airline-published.csv", index_col=0).loc[name]
    data = data_of(name)
    start = time.perf_counter()
    rule = built(data, "rule", 0)
    seconds = time.perf_counter() - start
    shielded = Shielded(rule, data.bounds, limits=okp.Limits.of(data.source))
    policies = {"rule": rule, "shielded": shielded, **{how: built(data, how, 0) for how in ("curve", "resolving")}}
    results = okp.evaluate(policies, episodes_of(name), unfairness=False)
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


def airline(pool: Any) -> Iterator[Row]:
    names = sorted(file.stem for file in (DATA / "airline").glob("*.txt"))
    table = np.array(pool.map(against_published, names, chunksize=1))
    for name, (*shares, ratio, seconds) in zip(names, table, strict=True):
        yield f"`{name}`", *(f"{share:.4f}" for share in shares), rounded_up(ratio, ".4g"), f"{seconds:.0f} s"
    yield "mean", *(f"{share:.4f}" for share in table.mean(axis=0)[:-2]), "", ""


if __name__ == "__main__" and has_data():
    measures = ("mean OPT/ALG", "unfairness", "guarantee")
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        print_table(("hotel", *measures), compared(pool, "hotel", RIVALS, LEARNED | UNDER_SHIELD))
        header = ("file", "rule/`lr_revenue`", "rule/`lr_bound`", "curve/`lr_revenue`", "re-solving/`dlp_revenue`")
        print_table((*header, "shielded/rule", "guarantee", "search"), airline(pool))
        rivals = RIVALS | {"Re-solving": "resolving"}
        print_table((f"`{RL_FILE}`", *measures), compared(pool, RL_FILE, rivals, LEARNED))
