"""`okp reproduce` and `okp sweep`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from train.commands.help_page import OUTPUT
from train.commands.options import RUN, AsJson, ReportFolder, Seed, takes_data
from train.inputs.data_options import DataOptions

GRID = "What to run"


@takes_data
def reproduce(
    data_options: DataOptions,
    out: ReportFolder = Path("runs/reproduce"),
    episodes: Annotated[int, typer.Option(min=1, help="Generated episodes for each U/L.", rich_help_panel=RUN)] = 2000,
    shuffles: Annotated[
        int, typer.Option(min=0, help="Orders in which each trace is played; 0 keeps its own.", rich_help_panel=RUN)
    ] = 100,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Redo the paper's figures, and hold its claims against what is measured."""
    from okp_gym import PowerLaw, Traces, storage
    from train.experiments import reproduction
    from train.experiments.reproduction import Setting
    from train.outputs import console, folders

    data = data_options.load()
    data.refuse_jobs("the paper's experiment")
    folders.report_folder(out)
    if isinstance(data.source, Traces):
        traces = Traces(data.source, data.bounds, shuffle=shuffles > 0, clip=data.source.clip, notes=data.source.notes)
        name = f"{Path(data.description).name}, U/L = {data.bounds.spread:.0f}"
        settings = {name: Setting(traces, len(traces) * max(shuffles, 1), True)}
    elif data_options.source or data_options.bounds:
        settings = {data.description: Setting(data.source, episodes, True)}
    else:
        settings = {f"U/L = {u}": Setting(PowerLaw(bounds=(1, u)), episodes, u == 500) for u in reproduction.SPREADS}
    with console.progress("Playing") as advance:
        results = reproduction.run(settings, seed, advance)
    with console.progress("Writing the report"):
        report = reproduction.report(results)
        content = {
            "claims": [claim._asdict() for claim in reproduction.claims(results)],
            "mean_ratios": {name: {p: one[p].ratios.mean() for p in one} for name, one in results.items()},
        }
        storage.save("claims", out / "claims.json", content)
        page = report.write(out)
    if as_json:
        console.print_json(content)
    else:
        report.table.show()
    console.tell(f"Report: {page}")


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
        typer.Option(min=1, help="Local processes; one a core by default. 1 uses none.", rich_help_panel=RUN),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.", rich_help_panel=RUN)
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run a grid of sources, policies and seeds. A rerun does only the cells that are missing."""
    from okp_gym.extras import require
    from train.outputs import console, folders
    from train.sweep import executors, grid, store

    if scheduler:
        require("cluster", "--scheduler")
    cells = grid.read_grid(file)
    if not scheduler and any(cell.agent or cell.learn for cell in cells):
        require("train", "A sweep that trains")
    out = folders.report_folder(out or Path("runs", file.stem))
    cells, notes = store.as_begun(out, cells)
    missing = [cell for cell in cells if not store.is_done(out, cell)]
    console.tell(f"{len(cells)} cell(s): {len(cells) - len(missing)} already done, {len(missing)} to run.")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if scheduler and missing:
        outcomes = executors.on_cluster(missing, scheduler, console.tell)
    else:
        outcomes = executors.serially(missing) if workers == 1 else executors.in_processes(missing, workers or cores)
    failures = {}
    with console.progress("Sweeping") as advance:
        for done, (cell, result) in enumerate(outcomes, 1):
            if isinstance(result, BaseException):
                failures[cell.key] = f"{type(result).__name__}: {result}"
            else:
                store.save_cell(out, cell, result)
            advance(done / len(missing))
    rows, over_seeds, report = store.gather(out, cells, failures, notes)
    page = report.write(out)
    if as_json:
        console.print_json({"cells": rows, "over_seeds": over_seeds, "failed": len(failures), "notes": report.notes})
    elif rows:
        report.table.show()
    console.tell_notes(report.notes)
    console.tell(f"Report: {page}")
    if failures:
        raise typer.Exit(1)
