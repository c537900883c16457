"""Running cells here, in local processes or on a Dask cluster. Each yields a cell's result, or its error."""

import multiprocessing
import os
import pickle
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from train.sweep.cell import SweepCell, run_cell

if TYPE_CHECKING:
    from distributed import Client

_PATIENCE = 5  # Seconds between looks at whether the cluster still has workers.


class FinishedCell(NamedTuple):
    cell: SweepCell
    result: dict[str, Any] | BaseException


def serially(cells: Sequence[SweepCell]) -> Iterator[FinishedCell]:
    for cell in cells:
        try:
            result: Any = run_cell(cell)
        except Exception as error:
            result = error
        yield FinishedCell(cell, result)


def in_processes(cells: Sequence[SweepCell], workers: int) -> Iterator[FinishedCell]:
    """Run cells in local processes. Each is a pool of its own, so one that dies takes only its own cell with it."""
    waiting = list(reversed(cells))
    running: dict[Future[Any], tuple[SweepCell, ProcessPoolExecutor]] = {}

    def start_next(pool: ProcessPoolExecutor | None) -> None:
        """Start the next cell in an idle pool, or in a new one. A pool with nothing left to do is closed."""
        if waiting:
            pool = pool or ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _end_with_parent)
            cell = waiting.pop()
            running[pool.submit(run_cell, cell)] = (cell, pool)
        elif pool is not None:
            pool.shutdown()

    try:
        for _ in range(workers):
            start_next(None)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                cell, pool = running.pop(future)
                error = future.exception()
                start_next(None if isinstance(error, BrokenProcessPool) else pool)
                yield FinishedCell(cell, error or future.result())
    finally:
        if running:  # Interrupted: do not wait for cells that may take minutes.
            for process in multiprocessing.active_children():
                process.terminate()


def _end_with_parent() -> None:
    """In a worker: end when the sweep does, even if that is killed."""

    def wait_and_end() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    threading.Thread(target=wait_and_end, daemon=True).start()


def on_cluster(cells: Sequence[SweepCell], address: str, tell: Callable[[str], None]) -> Iterator[FinishedCell]:
    """Run cells on a Dask cluster. Every worker must have the same source code as this process."""
    from distributed import Client

    try:
        client = Client(address, timeout=20, set_as_default=False)
    except OSError:
        raise ValueError(f"no Dask scheduler answers at {address}") from None
    code = _worker_code()
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        ours = code.edition()
        for worker, theirs in client.run(code.edition, on_error="return").items():
            if theirs != ours:
                raise ValueError(f"the worker at {worker} has okp-gym {theirs}, not {ours}: install the same on both")
        waiting = _submit(client, code.run, cells)
        no_workers = f"The cluster at {address} has no workers. Waiting for one; Ctrl-C keeps the finished cells."
        try:
            yield from _collect(client, waiting, on_no_workers=lambda: tell(no_workers))
        except Exception as error:  # Dask has many errors for that, by the moment at which it happens.
            raise ValueError(
                f"lost the Dask scheduler at {address} ({type(error).__name__}). The finished cells are kept, so the "
                "same command goes on from them."
            ) from None


def _submit(client: "Client", run: Callable[..., Any], cells: Sequence[SweepCell]) -> dict[Any, SweepCell]:
    """Submit the cells, and return them by their futures.

    Each source and file travels once, as a task of its own, so the scheduler can send it again if a worker dies.
    """

    @cache
    def send(content: bytes) -> Any:
        return client.submit(bytes, content, pure=False)

    sources = {id(cell.data): cell.data for cell in cells}
    sent_sources = {key: send(pickle.dumps(data)) for key, data in sources.items()}
    futures = {}
    for cell in cells:
        bare = replace(cell, data=None, files=dict.fromkeys(cell.files, b""))  # type: ignore[arg-type]
        sent_files = [send(content) for content in cell.files.values()]
        future = client.submit(run, pickle.dumps(bare), sent_sources[id(cell.data)], *sent_files, pure=False)
        futures[future] = cell
    return futures


def _collect(
    client: "Client", waiting: dict[Any, SweepCell], on_no_workers: Callable[[], None]
) -> Iterator[FinishedCell]:
    from distributed import wait

    had_workers = True
    while waiting:
        has_workers = bool(client.nthreads())
        if had_workers and not has_workers:
            on_no_workers()
        had_workers = has_workers
        with client.as_current(), suppress(TimeoutError):
            wait(list(waiting), timeout=_PATIENCE, return_when="FIRST_COMPLETED")
        finished = [future for future in waiting if future.done()]
        for future in finished:
            if future.cancelled():  # Nothing here cancels a cell.
                raise ConnectionError
            try:
                result = future.result()
            except Exception as error:
                result = error
            yield FinishedCell(waiting.pop(future), result)


class _WorkerCode(NamedTuple):
    edition: Callable[[], str]
    run: Callable[..., Any]


def _worker_code() -> _WorkerCode:
    """The functions that workers run. Dask sends a local function by value, so these import all that they use."""

    def edition() -> str:
        """The version and a digest of the source code. It must run on a worker that has any version."""
        import hashlib
        from pathlib import Path

        import okp_gym

        root = Path(okp_gym.__file__).parent.parent
        files = sorted(
            file for package in ("okp_gym", "baselines", "train") for file in root.glob(f"{package}/**/*.py")
        )
        text = b"".join(file.read_bytes().replace(b"\r\n", b"\n") for file in files)
        return f"{okp_gym.__version__} ({hashlib.sha256(text).hexdigest()[:8]})"

    def remote(payload: bytes, data: bytes, *contents: bytes) -> Any:
        """Run a pickled cell. A worker that was started beside a user's train.py must not import that as `train`."""
        import dataclasses
        import importlib
        import pickle
        import sys
        from pathlib import Path

        import okp_gym

        theirs = edition()
        if theirs != ours:
            raise ValueError(f"a worker has okp-gym {theirs}, not {ours}")
        if "train" not in sys.modules:
            sys.path.insert(0, str(Path(okp_gym.__file__).parent.parent))
        run = importlib.import_module("train.sweep.cell").run_cell
        bare = pickle.loads(payload)
        files = dict(zip(bare.files, contents, strict=True))
        return run(dataclasses.replace(bare, data=pickle.loads(data), files=files))

    ours = edition()
    return _WorkerCode(edition, remote)
