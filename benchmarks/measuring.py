"""What the benchmark scripts share: timing, the published data, and the table."""

import logging
import os
import platform
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import okp_gym as okp

_USUAL = os.environ.get("OKP_DATA") or Path(__file__).parents[2] / "shared" / "data"
DATA = Path(sys.argv[1] if len(sys.argv) > 1 else _USUAL)
OKP = str(Path(sys.executable).with_name("okp"))
CLOUD_BOUNDS = {"values10": (10, 5000), "values50": (10, 50000)}
# The Azure requests as a token budget.
AZURE = {"value": "GeneratedTokens", "weight": "TotalTokens", "window": 500, "capacity": 150_000}

logging.getLogger("okp_gym").setLevel(logging.ERROR)


def has_data() -> bool:
    if not DATA.is_dir():
        print(f"{DATA} is absent, so the rows on published data are left out. OKP_DATA names its folder.")
    return DATA.is_dir()


def cloud(name: str) -> okp.Traces:
    return okp.load_traces(DATA / "cloud" / name, bounds=CLOUD_BOUNDS[name])


def azure() -> okp.Traces:
    return okp.load_traces(DATA / "azure-llm.csv", whole_windows=True, **AZURE)


def data_options(name: str) -> list[str]:
    """The command line's way to a published data set."""
    if name in CLOUD_BOUNDS:
        where = [DATA / "cloud" / name, "--bounds", *CLOUD_BOUNDS[name]]
    else:
        where = [
            DATA / "azure-llm.csv",
            *(part for key, x in AZURE.items() for part in (f"--{key}", x)),
            "--whole-windows",
        ]
    return list(map(str, ["--traces", *where]))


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
