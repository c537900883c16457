"""`okp reproduce` and `okp sweep`."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from train.commands.help_page import OUTPUT
from train.commands.options import RUN, AsJson, ReportFolder, Seed, takes_data
from train.inputs.data_options import DataOptions
from train.outputs.json_output import print_json

if TYPE_CHECKING:
    from train.experiments.reproduction import Experiment
    from train.inputs.data import Data
    from train.sweep.cell import SweepCell
    from train.sweep.executors import FinishedCell

GRID = "What to run"


@takes_data
def reproduce(
    data_options: DataOptions,
    out: ReportFolder = Path("runs/reproduce"),
    episodes: Annotated[int, typer.Option(min=1, help="Generated episodes for each U/L.", rich_help_panel=RUN)] = 2000,
    shuffles: Annotated[
        int, typer.Option(min=0, help="How often each trace is shuffled. 0 keeps its order.", rich_help_panel=RUN)
    ] = 100,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Redo the paper's figures, and hold its claims against what is measured."""
    from okp_gym import safe_writes, storage
    from train.experiments import reproduction
    from train.outputs import console, folders

    data = data_options.load()
    data.refuse_jobs("the paper's experiment")
    with folders.report_folder(out):
        settings = _settings(data, data_options, episodes, shuffles)
        with console.progress("Playing") as advance:
            results = reproduction.run(settings, seed, advance)
        with console.progress("Writing the report"), safe_writes.together(out):
            report = reproduction.report(results)
            content = {
                "claims": [claim._asdict() for claim in reproduction.claims(results)],
                "mean_ratios": {name: {p: one[p].ratios.mean() for p in one} for name, one in results.items()},
            }
            storage.save("claims", out / "claims.json", content)
            page = report.write(out)
    if as_json:
        print_json(content)
    else:
        report.table.show()
    console.tell(f"Report: {page}")


def _settings(data: "Data", data_options: DataOptions, episodes: int, shuffles: int) -> "dict[str, Experiment]":
    """The episodes that were asked for, or else a power law at each of the paper's spreads."""
    from okp_gym import PowerLaw, Traces
    from train.experiments.reproduction import SPREADS, Experiment

    if isinstance(data.source, Traces) and not isinstance(data.training_source, Traces):  # A task's draws.
        return {data.description: Experiment(data.source, min(episodes, len(data.source)), augmented=True)}
    if isinstance(data.source, Traces):
        traces = Traces(data.source, data.bounds, shuffle=shuffles > 0, clip=data.source.clip, notes=data.source.notes)
        name = f"{Path(data.description).name}, U/L = {data.bounds.spread:.0f}"
        return {name: Experiment(traces, len(traces) * max(shuffles, 1), augmented=True)}
    if data_options.source or data_options.bounds:
        return {data.description: Experiment(data.source, episodes, augmented=True)}
    return {
        f"U/L = {spread}": Experiment(PowerLaw(bounds=(1, spread)), episodes, augmented=spread == 500)
        for spread in SPREADS
    }


def sweep(
    file: Annotated[
        Path,
        typer.Argument(help="The grid, in TOML: see docs/experiments.md.", show_default=False, rich_help_panel=GRID),
    ],
    out: Annotated[
        Path | None,
        typer.Option(help="The sweep's folder; runs/ and the file's name by default.", rich_help_panel=OUTPUT),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(min=1, help="The number of local processes. The default is one a core.", rich_help_panel=RUN),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.", rich_help_panel=RUN)
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run a grid of sources, policies and seeds. A rerun does only the cells that are missing."""
    from okp_gym import safe_writes
    from okp_gym.extras import require
    from train.outputs import console, folders
    from train.sweep import grid, store

    if scheduler:
        require("cluster", "--scheduler")
    cells = grid.read_grid(file)
    if not scheduler and any(cell.agent or cell.learn for cell in cells):
        require("train", "A sweep that trains")
    with folders.report_folder(out or Path("runs", file.stem)) as out:
        cells, notes = store.as_begun(out, cells)
        missing = [cell for cell in cells if not store.is_done(out, cell)]
        console.tell(f"{len(cells)} cell(s): {len(cells) - len(missing)} already done, {len(missing)} to run.")
        failures = _store_cells(_outcomes(missing, workers, scheduler), len(missing), out)
        with safe_writes.together(out):
            rows, over_seeds, report = store.gather(out, cells, failures, notes)
            page = report.write(out)
    if as_json:
        print_json({"cells": rows, "over_seeds": over_seeds, "failed": len(failures), "notes": report.notes})
    elif rows:
        report.table.show()
    console.tell_notes(report.notes)
    console.tell(f"Report: {page}")
    if failures:
        raise typer.Exit(1)


def _store_cells(outcomes: "Iterator[FinishedCell]", count: int, out: Path) -> dict[str, str]:
    """Save each cell as it finishes. Returns the errors of those that failed, by their keys."""
    from train.outputs import console
    from train.sweep import store

    failures = {}
    with console.progress("Sweeping") as advance:
        for done, (cell, result) in enumerate(outcomes, 1):
            if isinstance(result, BaseException):
                failures[cell.key] = f"{type(result).__name__}: {result}"
            else:
                store.save_cell(out, cell, result)
            advance(done / count)
    return failures


def _outcomes(cells: "list[SweepCell]", workers: int | None, scheduler: str | None) -> "Iterator[FinishedCell]":
    from train.outputs import console
    from train.sweep import executors

    if scheduler and cells:
        return executors.on_cluster(cells, scheduler, console.tell)
    if workers == 1:
        return executors.serially(cells)
    return executors.in_processes(cells, workers or _cores())


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
