"""SLURM's accounting lists each job, and then its steps, which use the job's own room."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from okp_gym.readers.cells.cell import clean_text, has_dtype, label_text
from okp_gym.readers.columns import JOB_ID, Assignment, is_job_id
from okp_gym.readers.table import Table

# A job may be part of an array (7_3) or of a heterogeneous job (7+0). An aligned listing cuts long ids off with a +.
_STEP = re.compile(
    r"(?P<job>\d+(?:_\d+)?(?:\+\d+)?)\.(?:(?P<name>batch|extern|interactive|TBD|[a-z]*\+)|\d+(?:\+\d*)?)"
)


def find_id_column(assignment: Assignment, header: Sequence[Any], rows: Sequence[Sequence[Any]], origin: str) -> None:
    """Where no header names the jobs' ids, look in the first `rows` for a column that shows steps."""
    if JOB_ID in assignment.positions:
        return
    for cells in rows:
        for position, cell in enumerate(cells[: len(header)]):
            step = _STEP.fullmatch(cell.strip()) if isinstance(cell, str) else None
            if step and step["name"] in ("batch", "extern"):
                assignment.positions[JOB_ID] = position
                assignment.names[JOB_ID] = clean_text(header[position])
                return
    names = [clean_text(name) for name in header]
    if "JobName" in names:
        position = names.index("JobName")
        if any(clean_text(cells[position]) in ("batch", "extern") for cells in rows if len(cells) > position):
            assignment.notes.append(
                f"{origin} seems to list SLURM's job steps, which count as jobs since there is no JobID to tell them "
                "by. Export it again with sacct --allocations."
            )


def without_steps(table: Table) -> Table:
    """Leave out the rows that are steps of SLURM jobs, with a note.

    A row such as 101.batch or 101.0 is a step. Other schedulers number whole jobs like 101.0, with no 101.
    """
    if JOB_ID not in table.cells:
        return table
    cells = table.cells.pop(JOB_ID)
    if has_dtype(cells, "iu"):
        return table
    ids = _ids(cells)
    steps = {row: _STEP.fullmatch(text) for row, text in enumerate(ids) if "." in text}
    found = {row: step for row, step in steps.items() if step}
    if found and not any(step["name"] for step in found.values()):
        jobs = set(ids) if is_job_id(table.names[JOB_ID]) else set()
        found = {row: step for row, step in found.items() if step["job"] in jobs}
    if not found:
        return table
    if len(found) == len(ids):
        table.notes.append(f"Every row of {table.origin} is a step of a SLURM job. They were read as jobs.")
        return table
    table.notes.append(
        f"{len(found):,} row(s) of {table.origin}, such as {ids[min(found)]}, are steps of SLURM jobs, and were left "
        "out: a job's own row covers them."
    )
    jobs_only = table.only(np.delete(np.arange(len(ids)), list(found)))
    jobs_only.unfiltered = table
    return jobs_only


def _ids(cells: Any) -> list[str]:
    if not has_dtype(cells, "f"):
        return [clean_text(cell) for cell in cells]
    if not np.nan_to_num(cells % 1).any():
        return []
    # As floats, job 101 and its step 101.0 are alike, but the step comes second.
    ids = [label_text(cell) for cell in cells]
    return [f"{text}.0" if row and text == ids[row - 1] else text for row, text in enumerate(ids)]
