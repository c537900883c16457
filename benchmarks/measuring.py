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

ROOT = Path(__file__).parents[1]
_USUAL = os.environ.get("OKP_DATA") or ROOT.parent / "shared" / "data"
DATA = Path(sys.argv[1] if len(sys.argv) > 1 else _USUAL)
OKP = str(Path(sys.executable).with_name("okp"))

if DATA.is_dir():  # The tasks then read their files there, and download nothing.
    os.environ["OKP_DATA"] = str(DATA.resolve())
logging.getLogger("okp_gym").setLevel(logging.ERROR)


def has_data() -> bool:
    if not DATA.is_dir():
        print(f"{DATA} is absent, so the rows that read files from it are left out. OKP_DATA names its folder.")
    return DATA.is_dir()


def whole_log(id: str) -> okp.Traces:
    """A task's training episodes, and then its test episodes."""
    task = okp.tasks[id]
    return okp.Traces([*task.train, *task.test], task.bounds)


def without_clock(traces: okp.Traces) -> okp.Traces:
    return okp.Traces([okp.Instance(one.values, one.weights, one.capacity) for one in traces], traces.bounds)


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def side_by_side(*works: Callable[[], object], rounds: int = 7) -> list[float]:
    """The median time of each, after a warm-up. They take turns, so that a busy moment falls on all alike."""
    times = [[seconds(work) for work in works] for _ in range(rounds + 1)][1:]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def seeds(numbers: list[float]) -> str:
    return f"**{statistics.median(numbers):.3f}** ({', '.join(f'{number:.3f}' for number in numbers)})".replace(
        "inf", "∞"
    )


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\nPython {platform.python_version()} on {platform.machine()}\n")
    print(f"| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
