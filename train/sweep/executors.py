"""Running cells here, in local processes or on a Dask cluster. Each yields a cell's result, or its error."""

import multiprocessing
import pickle
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from train.sweep.cell import Cell, run_cell

Outcome = tuple[Cell, dict[str, Any] | BaseException]


def serially(cells: Sequence[Cell]) -> Iterator[Outcome]:
    for cell in cells:
        try:
            result: Any = run_cell(cell)
        except Exception as error:
            result = error
        yield cell, result


def in_processes(cells: Sequence[Cell], workers: int) -> Iterator[Outcome]:
    """Each worker is a pool of its own, so one that dies takes only its own cell with it."""
    waiting, running = list(reversed(cells)), dict[Future[Any], tuple[Cell, ProcessPoolExecutor]]()

    def start(pool: ProcessPoolExecutor | None) -> None:
        if waiting:
            cell, pool = waiting.pop(), pool or ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
            running[pool.submit(run_cell, cell)] = cell, pool
        elif pool:
            pool.shutdown()

    try:
        for _ in range(workers):
            start(None)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                cell, pool = running.pop(future)
                start(None if isinstance(future.exception(), BrokenProcessPool) else pool)
                yield cell, future.exception() or future.result()
    finally:
        if running:  # Interrupted: do not wait for cells that may take minutes.
            for process in multiprocessing.active_children():
                process.terminate()


def on_cluster(cells: Sequence[Cell], address: str) -> Iterator[Outcome]:
    """A cell travels inside its task, so the scheduler can give it to another worker if one dies."""
    from distributed import Client, as_completed

    def remote(payload: bytes) -> Any:
        """Sent by value, since a worker started beside a user's own train.py would import that instead."""
        import importlib
        import pickle
        import sys
        from pathlib import Path

        import okp_gym

        if "train" not in sys.modules:
            sys.path.insert(0, str(Path(okp_gym.__file__).parent.parent))
        return importlib.import_module("train.sweep.cell").run_cell(pickle.loads(payload))

    try:
        client = Client(address, timeout=20, set_as_default=False)
    except OSError:
        raise ValueError(f"no Dask scheduler answers at {address}") from None
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        futures = {client.submit(remote, pickle.dumps(cell), pure=False): cell for cell in cells}
        for future in as_completed(futures, loop=client.loop):
            try:
                result = future.result()
            except Exception as error:
                result = error
            yield futures[future], result
