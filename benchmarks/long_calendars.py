"""How the work grows with the number of bookings. Usage: python benchmarks/long_calendars.py

An episode is a month of stays of one to seven days, booked up to a month ahead. The capacity grows with their number.
"""

import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from measuring import OKP, print_table, seconds

import okp_gym as okp

SIZES = (2_000, 20_000)
EPISODES = 4


def bookings(count: int, whole_days: bool = False) -> okp.Traces:
    rng = np.random.default_rng(0)
    episodes = []
    for _ in range(EPISODES):
        times = rng.uniform((0, 1, 0), (30, 7, 30), (count, 3)).T
        arrivals, durations, leads = np.floor(times) if whole_days else times
        values = durations * rng.uniform(50, 250, count)
        stays = {"arrivals": arrivals, "durations": durations, "booked": arrivals - leads}
        episodes.append(okp.Instance(values, np.ones(count), count / 12, **stays))
    return okp.Traces(episodes)


def compare(traces: okp.Traces) -> float:
    with tempfile.TemporaryDirectory() as folder:
        traces.save(file := Path(folder, "bookings.csv"))
        command = [OKP, "compare", "--traces", file, "--out", Path(folder, "report")]
        return seconds(partial(subprocess.run, command, check=True, capture_output=True))


def rows() -> Iterator[tuple[str, ...]]:
    logs = [bookings(count) for count in SIZES]
    compare(bookings(600))  # Compiles.
    short, long = map(compare, logs)
    yield "`okp compare`", f"{short:.1f} s", f"{long:.1f} s", f"{long / short:.1f}x"


if __name__ == "__main__":
    print_table(("work", *(f"{count:,} bookings" for count in SIZES), "ratio"), rows())
