"""Running cells here, in local processes or on a Dask cluster. Each yields a cell's result, or its error."""

import multiprocessing
import pickle
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

from train.sweep.cell import Cell, run_cell

_PATIENCE = 5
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


def on_cluster(cells: Sequence[Cell], address: str, tell: Callable[[str], None]) -> Iterator[Outcome]:
    """Each source and file travels once, as a task of its own, so the scheduler can send it again if a worker dies."""
    from distributed import Client, wait

    def edition() -> str:
        """Sent by value, like `remote`, so that it runs on a worker with any version. It covers the source itself."""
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
        """Sent by value, since a worker started beside a user's own train.py would import that instead."""
        import dataclasses
        import importlib
        import pickle
        import sys
        from pathlib import Path

        import okp_gym

        if (theirs := edition()) != ours:
            raise ValueError(f"a worker has okp-gym {theirs}, not {ours}")
        if "train" not in sys.modules:
            sys.path.insert(0, str(Path(okp_gym.__file__).parent.parent))
        run, cell = importlib.import_module("train.sweep.cell").run_cell, pickle.loads(payload)
        return run(
            dataclasses.replace(cell, data=pickle.loads(data), files=dict(zip(cell.files, contents, strict=True)))
        )

    try:
        client, ours = Client(address, timeout=20, set_as_default=False), edition()
    except OSError:
        raise ValueError(f"no Dask scheduler answers at {address}") from None
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        for worker, theirs in client.run(edition, on_error="return").items():
            if theirs != ours:
                raise ValueError(f"the worker at {worker} has okp-gym {theirs}, not {ours}: install the same on both")
        sent = cache(lambda content: client.submit(bytes, content, pure=False))
        sources = {id(cell.data): cell.data for cell in cells}
        data, waiting = {key: sent(pickle.dumps(one)) for key, one in sources.items()}, {}
        for cell in cells:
            bare = pickle.dumps(replace(cell, data=None, files=dict.fromkeys(cell.files, b"")))  # type: ignore[arg-type]
            waiting[client.submit(remote, bare, data[id(cell.data)], *map(sent, cell.files.values()), pure=False)] = (
                cell
            )
        alone = False
        while waiting:
            was_alone, alone = alone, not client.nthreads()
            if alone and not was_alone:
                tell(f"The cluster at {address} has no workers. Waiting for one; Ctrl-C keeps the finished cells.")
            with client.as_current(), suppress(TimeoutError):
                wait(list(waiting), timeout=_PATIENCE, return_when="FIRST_COMPLETED")
            for future in [future for future in waiting if future.done()]:
                try:
                    result = future.result()
                except Exception as error:
                    result = error
                yield waiting.pop(future), result
