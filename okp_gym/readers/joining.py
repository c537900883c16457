"""A log that was exported in several files is one log, so that each of its periods gets the capacity once."""

import copy
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from okp_gym.readers.cells.cell import GLANCE, Cells, listed
from okp_gym.readers.formulas.derived import with_formulas_applied
from okp_gym.readers.options import Options, flag
from okp_gym.readers.table import Table, row_digest
from okp_gym.readers.times.time_columns import read_moments

Named = tuple[Table, str]
"""A table, and what the names of its episodes start with."""


def joined(tables: list[Named], options: Options, name: str) -> list[Named]:
    """Join the tables into one log, if they are alike and hold calendar dates.

    Only calendar dates mean the same in every file. Other times may start anew in each.
    """
    if len(tables) < 2:
        return tables
    parts = [table for table, _ in tables]
    dated = {_has_dates(part, options) for part in parts}
    if True not in dated:
        return tables
    first = parts[0]
    if False in dated or any(_form(part) != _form(first) for part in parts):
        first.notes.append(
            "These files differ in their columns, their format or their start, so they were not joined, and a period "
            "that spans two of them gets the whole capacity in each. If they are one log, export them alike."
        )
        return tables
    note = (
        f"The {len(parts):,} files of {name} hold calendar dates, so they were read as one log and then cut by "
        f"{flag('period')}. To keep them apart, load them one at a time."
    )
    whole = replace(
        first,
        origin=name,
        part="",
        cells={role: _end_to_end([part.cells[role] for part in parts]) for role in first.cells},
        rows=[f"{row} of {part.origin}" for part in parts for row in part.rows],
        headings={f"{row} of {part.origin}" for part in parts for row in part.headings},
        notes=[*(text for part in parts for text in part.notes), note, *_notes_on_overlap(parts)],
        digests=None,
    )
    return [(whole, name)]


def _notes_on_overlap(parts: Sequence[Table]) -> list[str]:
    """Return a note if some rows stand whole in two files, as they do where exports overlap."""
    first_seen: dict[int, int] = {}
    repeats: Counter[tuple[int, int]] = Counter()
    for place, part in enumerate(parts):
        for digest in _digests(part):
            earlier = first_seen.setdefault(digest, place)
            if earlier != place:
                repeats[earlier, place] += 1
    if not repeats:
        return []
    pairs = [f"{count:,} in {parts[one].origin} and {parts[other].origin}" for (one, other), count in repeats.items()]
    return [
        f"{repeats.total():,} row(s) stand whole in two files: {listed(pairs, 5, '; ')}. They may be true repeats, so "
        "each was counted in both. If the exports overlap, remove them from one."
    ]


def _digests(table: Table) -> list[int]:
    """Return a digest of each row. Where the format keeps no others, it is of the cells that were wanted."""
    if table.digests is None:
        return [row_digest(table.cells, cells) for cells in zip(*table.cells.values(), strict=True)]
    by_number = table.digests()
    return [by_number[row] for row in table.rows]


def _has_dates(table: Table, options: Options) -> bool | None:
    """Whether a table's times are calendar dates, judged by its first rows if they hold a time.

    The answer is None for a file that holds no time, which may belong to any log.
    """
    role = "arrival" if "arrival" in table.names else "clock"
    lenient = replace(options, date_order=options.date_order or "dmy")
    for count in sorted({min(len(table.rows), GLANCE), len(table.rows)} - {0}):
        top = copy.deepcopy(table.only(np.arange(count)))
        top.formulas = {role: table.formulas[role]} if role in table.formulas else {}
        try:
            moments = read_moments(with_formulas_applied(top, lenient, Counter()), [role], lenient)
        except ValueError:  # Reading it by itself will say what is wrong.
            return False
        if np.isfinite(moments.columns[role]).any():
            return moments.calendar is not None
    return None


def _form(table: Table) -> tuple[object, ...]:
    names = {role: name.casefold() for role, name in table.names.items()}
    return names, table.cells.keys(), table.start, table.capacities, table.in_utc, table.usual_decimal


def _end_to_end(columns: Sequence[Cells]) -> Cells:
    kinds = {column.dtype.kind if isinstance(column, np.ndarray) else None for column in columns}
    if len(kinds) == 1 and None not in kinds:
        return np.concatenate(columns)
    return [cell for column in columns for cell in column]
