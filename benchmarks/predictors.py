"""Whether a predicted price beats the constant. Usage: python benchmarks/predictors.py [DATA_FOLDER]

Each cell is LA-ECT[1]'s mean OPT/ALG under the `best` target, as the median of three seeds. The network is also
taken where validation would have refused it: whole, and shrunk half way to the constant.
"""

import math
import statistics
from collections.abc import Iterator
from unittest.mock import patch

import numpy as np
import pandas as pd
from measuring import AZURE, DATA, cloud_slots, has_data, hotel_weeks, print_table
from training_runs import SEEDS, Row, cut_of, mean_of, played, where

import okp_gym as okp
from baselines import LAECT, Hindsight
from train.inputs.data import Data
from train.learning import predictor

DAY = 86_400


def seconds_at_start(name: str, count: int) -> np.ndarray:
    if name == "azure-llm":
        times = pd.to_datetime(pd.read_csv(DATA / "azure-llm.csv")["TIMESTAMP"])[:: AZURE["window"]][:count]
        return (times - times.dt.normalize()).dt.total_seconds().to_numpy()
    return np.array([10.0 * cloud_slots(name, number)[0, 0] for number in range(1, count + 1)])


def with_context(name: str, context: str) -> Data:
    if name == "hotel weeks":
        return Data.selected(hotel_weeks(), f"{cut_of(name)}:", name)
    data = where(name)[0]
    if context != "time of day":
        return data
    traces = [*data.earlier, *data.source]
    angles = 2 * np.pi * seconds_at_start(name, len(traces)) / DAY
    told = [
        okp.Instance(one.values, one.weights, one.capacity, context=[math.sin(angle), math.cos(angle)])
        for one, angle in zip(traces, angles, strict=True)
    ]
    return Data.selected(okp.Traces(told, data.bounds), f"{cut_of(name)}:", name)


def row(name: str, context: str) -> Row:
    data, ratios, kept = with_context(name, context), [], 0
    training = Data(data.earlier or data.source, name)
    for seed in SEEDS:
        usual = predictor.fit_predictor(training, "best", seed)
        with patch.object(predictor, "_wins", lambda gains: True):
            network = predictor.fit_predictor(training, "best", seed) if usual.fallback else usual
        prices = (usual, network, lambda *asked, one=network: math.sqrt(one(*asked) * one.constant()))
        ratios.append([played(LAECT(data.bounds, 1, price), data).ratios.mean() for price in prices])
        kept += not usual.fallback
    constant, hindsight = (
        mean_of(played(LAECT(data.bounds, 1, x), data).ratios) for x in (usual.constant(), Hindsight("best"))
    )
    fitted, whole, shrunk = (f"{statistics.median(column):.3f}" for column in zip(*ratios, strict=True))
    return name, context, constant, f"{fitted} ({kept} of 3 kept the network)", whole, shrunk, hindsight


def rows() -> Iterator[Row]:
    yield row("drifting", "its own")
    if has_data():
        yield row("hotel weeks", "none")
        for name in ("values10", "values50", "azure-llm"):
            yield from (row(name, context) for context in ("none", "time of day"))


if __name__ == "__main__":
    print_table(("episodes", "context", "constant", "as fitted", "network, whole", "shrunk", "hindsight"), rows())
