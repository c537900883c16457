"""What every reader produces: the wanted columns of one file, still as cells."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.readers import limits
from okp_gym.readers.cells import Cells
from okp_gym.readers.columns import Assignment
from okp_gym.readers.options import TIMES

_TOTAL = re.compile(r"\s*(grand |sub)?(totals?|sum|summe|gesamt)\s*:?\s*", re.IGNORECASE)
_MOST_SUMMED = 100_000  # Longer tables are logs, which have no subtotals and must load quickly.


@dataclass
class Table:
    origin: str
    """The file, as messages name it."""
    cells: dict[str, Cells]
    """Each role's column."""
    names: dict[str, str]
    """The name of each role's column."""
    rows: Sequence[int] | Ints
    """The number that the user sees beside each row."""
    capacity: float | None = None
    """One that the format itself states."""
    usual_decimal: str | None = None
    """The decimal mark that the format implies, for numbers such as 1.234 when nothing else in the file decides."""
    notes: list[str] = field(default_factory=list)
    part: str = ""
    """Which of a file's several tables this is."""
    headings: set[int] = field(default_factory=set)
    """The rows that hold nothing but some text."""

    def place(self, index: int, role: str) -> str:
        return f"{self.origin}, row {self.rows[index]}, column {self.names[role]!r}"

    def drop_total(self, last_row: Iterable[Any]) -> None:
        """Leave out the last row if any of its cells, wanted or not, calls it a total."""
        if len(self.rows) and any(isinstance(cell, str) and _TOTAL.fullmatch(cell) for cell in last_row):
            self.notes.append(f"Row {self.rows[-1]} of {self.origin} is a total, and was left out.")
            self.cells = {role: column[:-1] for role, column in self.cells.items()}
            self.rows = self.rows[:-1]

    def note_unlabelled_total(self, values: Floats, weights: Floats) -> None:
        """Note a total that has no known label or does not stand last. It could be an item, so it stays."""
        if not 3 <= len(values) <= _MOST_SUMMED:
            return
        items = np.nan_to_num(np.column_stack((values, weights)), posinf=0.0, neginf=0.0)
        with np.errstate(all="ignore"):
            others = items.cumsum(axis=0) - items
            others[0] = items[1:].sum(axis=0)
            is_sum = np.isclose(items, others, rtol=1e-3, atol=0).all(axis=1) & (items > 0).all(axis=1)
            for row in np.flatnonzero(is_sum).tolist():
                parts = items[:row] if row else items[1:]
                # Where all have one density, such a match is common.
                if not np.allclose(parts[:, 0] * items[row, 1], parts[:, 1] * items[row, 0], rtol=1e-2, atol=0):
                    self.notes.append(
                        f"Row {self.rows[row]} of {self.origin} is the sum of the rows {'above' if row else 'below'} "
                        "it, but was read as an item. If it is a total, remove it and any like it."
                    )
                    return


def from_columns(origin: str, assignment: Assignment, arrays: Mapping[str, np.ndarray]) -> Table:
    """A table from each role's array. An array of one number stands for a constant column."""
    names = assignment.names
    first = next(iter(arrays))
    count = len(arrays[first])
    limits.check_items(count, origin)
    cells: dict[str, Cells] = {}
    for role, column in arrays.items():
        if len(column) == 1 and role not in ("weight", *TIMES):
            column = column.repeat(count)
        if len(column) != count:
            raise ValueError(f"{origin}: {names[first]!r} has {count} entries but {names[role]!r} has {len(column)}")
        cells[role] = column
    return Table(origin, cells, dict(names), range(1, count + 1), notes=list(assignment.notes))
