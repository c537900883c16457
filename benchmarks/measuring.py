"""What the benchmark scripts share: timing, the published data, and the table."""

import logging
import os
import platform
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io

import okp_gym as okp
from okp_gym import storage
from train.inputs.data_options import DataOptions

ROOT = Path(__file__).parents[1]
_USUAL = os.environ.get("OKP_DATA") or ROOT.parent / "shared" / "data"
DATA = Path(sys.argv[1] if len(sys.argv) > 1 else _USUAL)
OKP = str(Path(sys.executable).with_name("okp"))
CLOUD_BOUNDS = {"values10": (10, 5000), "values50": (10, 50000)}
CLOUD_SLOTS = 2880  # A trace is eight hours of 10-second slots.
# The Azure requests as a token budget.
AZURE = {"value": "GeneratedTokens", "weight": "TotalTokens", "window": 500, "capacity": 150_000}
# The resort's paid stays, month by month, with only 100 rooms for sale.
HOTEL = {
    "where": "cancelled == 0 and rate > 0",
    "value": "rate * nights",
    "item_weight": 1,
    "capacity": 100,
    "period": "month",
    "booked": "booked",
    "arrival": "arrival",
    "duration": "nights",
    "duration_unit": "days",
}
# The bookings made in each week, as items that stay: a quota of 300 nights is for sale.
HOTEL_WEEKS = {
    "where": "cancelled == 0 and rate > 0 and '2015-07-06' <= booked <= '2017-03-05'",
    "value": "rate * nights",
    "weight": "nights",
    "capacity": 300,
    "period": "week",
    "clock": "booked",
}

logging.getLogger("okp_gym").setLevel(logging.ERROR)


def has_data() -> bool:
    if not DATA.is_dir():
        print(f"{DATA} is absent, so the rows on published data are left out. OKP_DATA names its folder.")
    return DATA.is_dir()


def cloud(name: str) -> okp.Traces:
    return okp.load_traces(DATA / "cloud" / name, bounds=CLOUD_BOUNDS[name])


def azure() -> okp.Traces:
    return okp.load_traces(DATA / "azure-llm.csv", whole_windows=True, **AZURE)


def cloud_slots(name: str, number: int) -> np.ndarray:
    """For each job of a trace, counted from 1: its slot of arrival, its last slot, its duration and its class."""
    slots = scipy.io.loadmat(DATA / "cloud" / "arrivals" / f"arrIns{number}.mat")["arrIns"]
    return slots[slots[:, 2] <= 500] if name == "values10" else slots


@cache
def cloud_log(name: str) -> Path:
    """The traces as one table, with each job's slot of arrival."""
    tables = [
        pd.DataFrame(
            {"episode": number, "value": trace.values, "weight": trace.weights, "slot": cloud_slots(name, number)[:, 0]}
        )
        for number, trace in enumerate(cloud(name), 1)
    ]
    file = ROOT / "runs" / f"{name}.csv"
    with storage.replacing(file) as temporary:  # Another worker may be reading it.
        pd.concat(tables).to_csv(temporary, index=False)
    return file


def data_options(name: str) -> DataOptions:
    """A generator or a published data set. A cloud set's name may end with "by the clock"."""
    if name == "azure-llm":
        return DataOptions(traces=DATA / "azure-llm.csv", whole_windows=True, **AZURE)
    if name.startswith("hotel"):
        return DataOptions(traces=DATA / "hotel-resort.csv", **(HOTEL if name == "hotel" else HOTEL_WEEKS))
    if name.startswith("rm_"):
        return DataOptions(source=f"airline:file={DATA / 'airline' / name}.txt")
    folder = name.removesuffix(" by the clock")
    if folder not in CLOUD_BOUNDS:
        return DataOptions(source=name)
    options = DataOptions(traces=cloud_log(folder), capacity=1, bounds=CLOUD_BOUNDS[folder])
    return options if folder == name else replace(options, clock="slot", opening=("0", str(CLOUD_SLOTS)))


def arguments(options: DataOptions) -> list[str]:
    """As the command line takes them."""
    words = []
    for name, given in vars(options).items():
        if given is not None and given is not False:
            values = given if isinstance(given, tuple) else () if given is True else (given,)
            words += [f"--{name.replace('_', '-')}", *map(str, values)]
    return words


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def side_by_side(*works: Callable[[], object], rounds: int = 7) -> list[float]:
    """The median time of each, after a warm-up. They take turns, so that a busy moment falls on all alike."""
    times = [[seconds(work) for work in works] for _ in range(rounds + 1)][1:]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def seeds(numbers: list[float]) -> str:
    return f"**{statistics.median(numbers):.3f}** ({', '.join(f'{number:.3f}' for number in numbers)})"


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\nPython {platform.python_version()} on {platform.machine()}\n")
    print(f"| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
