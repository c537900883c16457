"""What every reader produces: the wanted columns of one file, still as cells."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.readers import limits
from okp_gym.readers.cells.cell import Cells
from okp_gym.readers.cells.lengths import UNCLEAR_UNIT, unit_in
from okp_gym.readers.columns import Assignment
from okp_gym.readers.formulas.parser import Node
from okp_gym.readers.options import TIMES, is_weight, numbered_roles

_NAMELESS = ("", "None", "Unnamed: 0", "__index_level_0__")  # What becomes of the index of a DataFrame.
_SIZE_IN_HEADER = re.compile(r"(?:[\W_]|(?<=[a-z])(?=[A-Z]))((?i:[kmgtp]i?b|[kmgtp]i|bytes))\W*$")


class LogStart(NamedTuple):
    """When a log's time 0 was, in seconds since 1970, and where."""

    seconds: float
    zone: tzinfo | None


class Prefixes(NamedTuple):
    """What a column of sizes means by its letters."""

    base: int
    """1024 or 1000, for K, M, G and so on."""
    small_letters_are_si: bool
    """Whether m is a thousandth and k a thousand, and not M and K in lower case."""


@dataclass
class Table:
    origin: str
    """The file, as messages name it."""
    cells: dict[str, Cells]
    """Each role's column."""
    names: dict[str, str]
    """The name of each role's column."""
    rows: Sequence[Any] | Ints
    """The number that the user sees beside each row, and its file if several were joined."""
    capacities: tuple[float, ...] = ()
    """Those that the format itself states, one for each resource."""
    usual_decimal: str | None = None
    """The decimal mark that the format implies, for numbers such as 1.234 when nothing else in the file decides."""
    notes: list[str] = field(default_factory=list)
    part: str = ""
    """Which of a file's several tables this is."""
    headings: set[Any] = field(default_factory=set)
    """The rows that hold nothing but some text."""
    row_word: str = "row"
    in_utc: set[str] = field(default_factory=set)
    """The roles whose typed dates count in UTC."""
    time_units: dict[str, float | None] = field(default_factory=dict)
    """The seconds in one, for the roles where the format or a formula has the say, and not the column's name."""
    size_units: dict[str, str | None] = field(default_factory=dict)
    """The same for sizes, such as 1KB."""
    days: Floats | None = None
    """The seconds of each duration that a formula states in days or weeks, where its unit does not tell."""
    start: LogStart | None = None
    from_start: set[str] = field(default_factory=set)
    """The roles whose numbers count from that start."""
    prefixes: dict[str, Prefixes | None] = field(default_factory=dict)
    """By role, those of the weights that have units."""
    formulas: dict[str, Node] = field(default_factory=dict)
    operands: dict[str, Cells] = field(default_factory=dict)
    """The columns that formulas name, once those are worked out. They are kept for messages."""
    unfiltered: "Table | None" = None
    """All rows and operands. They still show how the file writes its numbers and dates."""
    digests: Callable[[], Mapping[Any, int]] | None = None
    """For a log that may be joined to others, it gives the `row_digest` of each row, by the row's number."""

    @classmethod
    def assigned(
        cls, origin: str, assignment: Assignment, cells: Mapping[str, Cells], rows: Sequence[int], **more: Any
    ) -> "Table":
        notes = list(assignment.notes)
        return cls(origin, dict(cells), dict(assignment.names), rows, notes=notes, formulas=assignment.formulas, **more)

    @property
    def weight_roles(self) -> list[str]:
        """The roles of the weights, one for each resource. With one weight for all items, it has no cells."""
        return numbered_roles("weight", sum(map(is_weight, self.cells)))

    def place(self, index: int, role: str) -> str:
        what = "formula" if role in self.formulas else "column"
        return f"{self.origin}, {self.row_word} {self.rows[index]}, {what} {self.names[role]!r}"

    def time_unit(self, role: str) -> float | None:
        """Return the seconds in one unit of a role's numbers, if that is known.

        A formula's operand may have an unclear unit, which is NaN, since that need never be converted.
        """
        unit = self.time_units[role] if role in self.time_units else unit_in(self.names[role])
        if role in TIMES and unit is not None and math.isnan(unit):
            raise ValueError(f"{self.origin}: in {self.names[role][:80]!r}, {UNCLEAR_UNIT}.")
        return unit

    def size_unit(self, role: str) -> str | None:
        """Return a role's unit of size, such as 1GB. A name may end with it, as `mem_gb` and `Memory (MiB)` do."""
        if role in self.size_units:
            return self.size_units[role]
        found = _SIZE_IN_HEADER.search(self.names.get(role, ""))
        return found and f"1{found[1].upper().replace('I', 'i').replace('BYTES', 'B')}"

    def only(self, indices: Ints, roles: Sequence[str] | None = None) -> "Table":
        """Return some rows, given in rising order, of some columns. The result shares this table's notes."""
        cells = {role: self.cells[role] for role in roles or self.cells}
        if len(indices) == len(self.rows):
            return replace(self, cells=cells)
        for role, column in cells.items():
            if isinstance(column, np.ndarray):
                cells[role] = column[indices]
            else:
                cells[role] = [column[index] for index in indices.tolist()]
        rows = self.rows.start + indices if isinstance(self.rows, range) else np.asarray(self.rows)[indices]
        return replace(self, cells=cells, rows=rows)


def row_digest(header: Iterable[Any], cells: Iterable[Any]) -> int:
    """Return a number that stands for all of a row's cells, wanted or not, in whatever order the columns are.

    A column without a name only numbers the rows of its own file.
    """
    named = zip(map(str, header), map(str, cells), strict=False)
    return hash(frozenset((name, cell.removesuffix(".0")) for name, cell in named if name not in _NAMELESS))


def from_columns(origin: str, assignment: Assignment, arrays: Mapping[str, np.ndarray]) -> Table:
    """A table from each role's array. An array of one number stands for a constant column."""
    names = assignment.names
    first = max(arrays, key=lambda role: len(arrays[role]))
    count = len(arrays[first])
    limits.check_items(count, origin)
    cells: dict[str, Cells] = {}
    for role, column in arrays.items():
        if len(column) == 1 and role not in ("value", *TIMES) and not is_weight(role):
            column = column.repeat(count)
        if len(column) != count:
            raise ValueError(f"{origin}: {names[first]!r} has {count} entries but {names[role]!r} has {len(column)}")
        cells[role] = column
    return Table.assigned(origin, assignment, cells, range(1, count + 1))
