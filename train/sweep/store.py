"""A sweep's folder: one file for each finished cell, and the table of them all."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from okp_gym import storage
from train.report.columns import label, measured_cells, terms
from train.report.page import Report
from train.report.tables import Cell as TableCell
from train.report.tables import Table
from train.sweep.cell import Cell

_BRIEF = ("policy", "source", "seed", "mean", "worst", "share of OPT", "unfairness", "fair α", "guarantee")


def _path(folder: Path, cell: Cell) -> Path:
    return folder / "cells" / f"{cell.key}.json"


def is_done(folder: Path, cell: Cell) -> bool:
    return _path(folder, cell).exists()


def save_cell(folder: Path, cell: Cell, result: dict[str, Any]) -> None:
    if trained := result.pop("trained"):
        storage.write_text(folder / "trained" / cell.key / trained["file"], trained["text"])
    identity = {"source": cell.data.description, "policy": cell.text, "seed": cell.seed}
    storage.save("sweep-cell", _path(folder, cell), {**identity, **result})


def gather(folder: Path, cells: Sequence[Cell], failures: Mapping[str, str]) -> tuple[list[dict[str, Any]], Report]:
    """Write sweep.csv for the finished cells, in the grid's order. Returns its rows, and the report."""
    rows, shown, notes = [], [], []
    for cell in cells:
        name = cell.spec.name or cell.text
        if cell.key in failures:
            notes.append(f"Failed: {name} on {cell.data.description} with seed {cell.seed}: {failures[cell.key]}")
            continue
        with storage.load("sweep-cell", _path(folder, cell)) as content:
            summary = {
                key: float("nan" if value is None else value) if isinstance(value, str | None) else value
                for key, value in content["summary"].items()
                if not key.startswith("difference")
            }
            rows.append(
                {"source": cell.data.description, "policy": name, "seed": cell.seed, **summary, "cell": cell.key}
            )
            about = content["claims"]["about"]
            weight = content.get("max_weight") or cell.data.max_weight or 0.0
            notes += content["notes"]
            shown.append(
                {
                    "policy": TableCell(label(name, bool(summary["oracle"]))),
                    "source": TableCell(cell.data.description),
                    "seed": TableCell(str(cell.seed), cell.seed),
                    **measured_cells(summary, content["claims"]["in_expectation"], cell.data.bounds, weight),
                    "about": TableCell(about),
                }
            )
    storage.write_csv(pd.DataFrame(rows).assign(okp_version=storage.VERSIONS["sweep-cell"]), folder / "sweep.csv")
    header = list(shown[0]) if shown else ["policy"]
    table = Table(header, [list(row.values()) for row in shown], _BRIEF)
    subtitle = f"{len(rows)} of {len(cells)} cells finished."
    return rows, Report("Online knapsack sweep", subtitle, table, list(dict.fromkeys(notes)), terms(None))
