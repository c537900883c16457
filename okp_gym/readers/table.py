"""What every reader produces: the wanted columns of one file, still as cells."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.readers import columns, limits
from okp_gym.readers.options import TIMES, Options

Cells = Sequence[Any] | np.ndarray
_TOTAL = re.compile(r"\s*(grand |sub)?(totals?|sum|summe|gesamt)\s*:?\s*", re.IGNORECASE)
_MOST_SUMMED = 100_000  # Longer tables are logs, which have no subtotals and must load quickly.


@dataclass
class Table:
    """`cells` and `names` are by role. `rows` holds the number that the user sees beside each row.

    `capacity` is one that the format itself states. `usual_decimal` is the decimal mark that the format
    implies, for numbers such as 1.234 when nothing else in the file decides. `part` names one of a file's several
    tables. `headings` are the rows that hold nothing but some text.
    """

    origin: str
    cells: dict[str, Cells]
    names: dict[str, str]
    rows: Sequence[int] | Ints
    capacity: float | None = None
    usual_decimal: str | None = None
    notes: list[str] = field(default_factory=list)
    part: str = ""
    headings: set[int] = field(default_factory=set)

    def place(self, index: int, role: str) -> str:
        return f"{self.origin}, row {self.rows[index]}, column {self.names[role]!r}"

    def drop_total(self, last_row: Iterable[Any]) -> None:
        """Leave out the last row if any of its cells, wanted or not, calls it a total."""
        if len(self.rows) and any(isinstance(cell, str) and _TOTAL.fullmatch(cell) for cell in last_row):
            self.notes.append(f"Row {self.rows[-1]} of {self.origin} is a total, and was left out.")
            self.cells, self.rows = {role: column[:-1] for role, column in self.cells.items()}, self.rows[:-1]

    def doubt_sums(self, values: Floats, weights: Floats) -> None:
        """Note a total that has no known label or does not stand last. It could be an item, so it stays."""
        if not 3 <= len(values) <= _MOST_SUMMED:
            return
        items = np.nan_to_num(np.column_stack((values, weights)), posinf=0.0, neginf=0.0)
        with np.errstate(all="ignore"):
            others = items.cumsum(axis=0) - items
            others[0] = items[1:].sum(axis=0)
            sums = np.isclose(items, others, rtol=1e-3, atol=0).all(axis=1) & (items > 0).all(axis=1)
            for row in np.flatnonzero(sums).tolist():
                parts = items[:row] if row else items[1:]
                # Where all have one density, such a match is common.
                if not np.allclose(parts[:, 0] * items[row, 1], parts[:, 1] * items[row, 0], rtol=1e-2, atol=0):
                    self.notes.append(
                        f"Row {self.rows[row]} of {self.origin} is the sum of the rows {'above' if row else 'below'} "
                        "it, but was read as an item. If it is a total, remove it and any like it."
                    )
                    return


def from_columns(origin: str, named: Sequence[tuple[Any, Any]], options: Options) -> Table:
    """A table from (name, array) pairs. An array of one number stands for a constant column."""
    roles = columns.assign([name for name, _ in named], options, origin)
    cells, count = (
        {role: named[position][1] for role, position in roles.items()},
        len(named[roles[first := options.needed[0]]][1]),
    )
    names = {role: columns.tidy(named[position][0]) for role, position in roles.items()}
    limits.check_items(count, origin)
    for role, column in cells.items():
        if len(column) == 1 and role not in ("weight", *TIMES):
            cells[role] = column.repeat(count)
        elif len(column) != count:
            raise ValueError(f"{origin}: {names[first]!r} has {count} entries but {names[role]!r} has {len(column)}")
    return Table(
        origin,
        cells,
        names,
        range(1, count + 1),
        notes=columns.unread_durations([name for name, _ in named], roles, origin),
    )
