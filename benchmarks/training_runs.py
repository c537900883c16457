"""What the learning benchmarks share: the data sets, training by the command line, and the rivals."""

import math
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from measuring import DATA, OKP, ROOT, seconds, whole_log, without_clock

import okp_gym as okp
from baselines import load_agent, load_predictor
from okp_gym.problem import rounded_up
from train import fit_predictor
from train.inputs.data import Data

SEEDS = (0, 1, 2)  # The built-in trainer spaces its own seeds.
POWER_LAW, DRIFTING, CLOUD10, CLOUD50, TOKENS, CLUSTER, HOTEL, AIRLINE = okp.tasks
# Two data sets are no tasks.
NO_CLOCK = "Cloud10 without its clock"
HOTEL_WEEKS = "hotel weeks"
Row = tuple[str, ...]


@cache
def where(name: str) -> tuple[Data, list[str]]:
    """The test episodes, and the options of `okp train` that give the training ones."""
    if name in okp.tasks:
        return Data.of_task(okp.tasks[name]), ["--task", name]
    traces = without_clock(whole_log(CLOUD10)) if name == NO_CLOCK else hotel_weeks()
    traces.save(file := ROOT / "runs" / f"{name}.csv")
    return Data.selected(traces, "60:", name), ["--traces", str(file), "--select", ":60"]


def hotel_weeks() -> okp.Traces:
    """The bookings made in each week, as items that stay: a quota of 300 nights is for sale."""
    paid = "cancelled == 0 and rate > 0 and '2015-07-06' <= booked <= '2017-03-05'"
    columns = {"value": "rate * nights", "weight": "nights", "clock": "booked"}
    return okp.load_traces(DATA / "hotel-resort.csv", 300, where=paid, period="week", **columns)


@cache
def predictor_for(name: str) -> Any:
    return fit_predictor(where(name)[0].training_source, "best")


def trained(runs: Sequence[Sequence[Any]]) -> Iterator[tuple[Any, float]]:
    """What `okp train` makes of each list of arguments, two at a time, and the seconds that it took."""

    def train(folder: str, number: int) -> tuple[Any, float]:
        command = [OKP, "train", *map(str, runs[number]), "--out", out := str(Path(folder, str(number)))]
        time = seconds(partial(subprocess.run, command, check=True, capture_output=True))
        return (load_agent if runs[number][0] == "agent" else load_predictor)(out), time

    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
        yield from pool.map(partial(train, folder), range(len(runs)))


def played(policy: Any, data: Data) -> Any:
    return data.evaluate({"it": policy}, None, 0, horizon=data.timekeeping.horizon)["it"]


def for_scale(data: Data, policies: dict[str, Any]) -> str:
    return ", ".join(f"{name} {mean_of(played(policy, data).ratios)}" for name, policy in policies.items())


def mean_of(ratios: Any) -> str:
    finite = ratios[np.isfinite(ratios)]
    lost = len(ratios) - len(finite)
    if not len(finite):
        return "∞"
    return f"∞ ({finite.mean():.3f} without its {lost} at ∞)" if lost else f"{finite.mean():.3f}"


def guarantee(result: Any, form: str = ".4g") -> str:
    return "none" if result.guarantee in (None, math.inf) else rounded_up(result.guarantee, form)
