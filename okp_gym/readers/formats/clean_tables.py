"""Reading a large delimited table at the speed of its numbers, where every row is as plain as the first.

It must give what the careful reader would, so whatever is in doubt is left to that.
"""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from okp_gym.arrays import read_only
from okp_gym.readers import columns, limits
from okp_gym.readers.cells.cell import Cells
from okp_gym.readers.cells.numerals import proves_decimal_point
from okp_gym.readers.options import option_of
from okp_gym.readers.table import Table, row_digest
from okp_gym.readers.times import timestamp_formats
from okp_gym.readers.totals import LAST_ROWS, drop_totals

_PLAIN_NUMBER = re.compile(r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*", re.ASCII)
# Pandas would read a long run of these as 1 and 0, unless they are said to mean NaN.
_TRUTHS = ["True", "TRUE", "true", "False", "FALSE", "false"]
_PUNCTUATION = b'\n\r"#\0'


class TableHead(NamedTuple):
    """What the top of the file shows."""

    separator: str
    header_lines: int
    header: Sequence[str]
    assignment: columns.Assignment

    @property
    def width(self) -> int:
        return len(self.header)


def read(data: bytes, layout: TableHead, sample: Table) -> Table | None:
    """The rows below the header, of which `sample` has the first. None leaves them to the careful reader."""
    start = 0
    for _ in range(layout.header_lines):
        start = data.find(b"\n", start) + 1
    # One pass over the data keeps the punctuation that shapes the rows and, for ids, the dots of job steps.
    has_ids = columns.JOB_ID in layout.assignment.positions
    punctuation = _only(data, start, layout.separator.encode() + (_PUNCTUATION + b"." if has_ids else _PUNCTUATION))
    count = _count_plain_rows(data, start, punctuation.translate(None, b".") if has_ids else punctuation, layout)
    if count is None:
        return None
    limits.check_items(count, sample.origin)

    positions = dict(layout.assignment.positions)
    if has_ids and not _has_dot(punctuation, positions[columns.JOB_ID], layout):
        del positions[columns.JOB_ID]  # No row is a step, and text is slow to read.
    text_positions = {positions[role] for role in _text_roles(layout.assignment, sample) if role in positions}
    numeric = [role for role, position in positions.items() if position not in text_positions]
    # A column of nothing but numbers proves that no row is empty, a heading or the header again.
    if not numeric:
        return None
    if layout.separator != "," and b"." in data:  # Then 1.234 may be 1234, and other columns have a say in that.
        others_have_a_say = any(role not in numeric and role not in columns.LABELS for role in positions)
        # Times and ids are read by themselves.
        amounts = [role for role in numeric if option_of(role) in ("value", "weight")]
        if others_have_a_say or not any(proves_decimal_point(sample.cells[role]) for role in amounts):
            return None

    dtypes = {position: object if position in text_positions else float for position in positions.values()}
    frame = _read_frame(data, layout, dtypes, sample.origin)
    if frame is None or len(frame) != count:
        return None
    cells = {role: frame[position].to_numpy() for role, position in positions.items()}
    if any(math.isnan(cells[role].min()) for role in numeric):
        return None
    for role in numeric:  # Nothing else holds these numbers. Locked, they need not be copied into the instances.
        read_only(cells[role] if cells[role].base is None else cells[role].base)
    rows = range(layout.header_lines + 1, layout.header_lines + 1 + count)
    table = replace(sample, cells=cells, rows=rows, notes=list(layout.assignment.notes), headings=set())
    drop_totals(table, list(_rows_in(_last_lines(data, start), layout)))
    table.digests = lambda: {
        row: row_digest(layout.header, cells) for row, cells in zip(rows, _rows_in(data[start:], layout), strict=False)
    }
    return table


def _only(data: bytes, start: int, kept: bytes) -> bytes:
    """The `kept` bytes from `start` on. Slicing first would copy the file."""
    others = bytes(set(range(256)) - set(kept))
    return data.translate(None, others)[len(data[:start].translate(None, others)) :]


def _count_plain_rows(data: bytes, start: int, punctuation: bytes, layout: TableHead) -> int | None:
    """Count the rows, or return None if they are not all plain.

    What is left of the rows without their content must repeat exactly, with no separator between quotation marks.
    """
    mark = layout.separator.encode()
    skeleton = punctuation.rstrip(b"\r\n")
    row = skeleton[: skeleton.find(b"\n") + 1]
    if layout.width < 2 or not re.fullmatch(re.escape(mark).join([b'(?:"")?'] * layout.width) + b"\r?\n", row):
        return None
    count = len(skeleton) // len(row) + 1
    if skeleton != (row * count).rstrip(b"\r\n"):
        return None
    quoted_cells = count * row.count(b'""')
    if quoted_cells:  # Text after a closing mark is an error, which pandas would pass over.
        line_end = b"\r" if b"\r" in row else b"\n"
        closed = data.count(b'"' + mark, start) + data.count(b'"' + line_end, start) + data.endswith(b'"')
        if closed != quoted_cells:
            return None
    return count


def _has_dot(punctuation: bytes, position: int, layout: TableHead) -> bool:
    """Whether any cell of that column has one."""
    punctuation = punctuation.translate(None, b'"\r')
    if position == 0:  # Where ids usually are.
        return punctuation.startswith(b".") or b"\n." in punctuation
    dots = np.flatnonzero(np.frombuffer(punctuation, np.uint8) == ord("."))
    cells_before = dots - np.arange(len(dots))
    return bool((cells_before % layout.width == position).any())


def _text_roles(assignment: columns.Assignment, sample: Table) -> set[str]:
    """The columns that must stay as they are written: labels, and all that is not plainly a number."""
    roles = columns.roles_read_as_text(assignment)
    filtered = "where" in assignment.formulas
    for role, cells in sample.cells.items():
        may_be_times = role in ("arrival", "departure", "clock", "booked") or role.startswith(columns.OPERAND)
        plain = all(_PLAIN_NUMBER.fullmatch(cell or "") for cell in cells)
        if not plain or (may_be_times and _digits_matter(cells, filtered)):
            roles.add(role)
    if "arrival" in roles:
        roles.update(role for role in ("departure", "booked") if role in sample.cells)
    return roles


def _digits_matter(cells: Cells, filtered: bool) -> bool:
    """Whether these cells may be times that must stay as text.

    As a float, 0930 loses its leading zero and 20240315105959123 its last digit.
    """
    clocks = [timestamp_formats.with_colons(cell) is not None for cell in cells]
    return any(map(timestamp_formats.is_compact_date, cells)) or (any(clocks) if filtered else all(clocks))


def _read_frame(data: bytes, layout: TableHead, dtypes: dict[int, Any], origin: str) -> Any:
    import pandas as pd

    settings: dict[str, object] = {
        "sep": layout.separator,
        "header": None,
        "skiprows": layout.header_lines,
        "skipinitialspace": True,
        "keep_default_na": False,
        "na_values": {position: _TRUTHS for position, dtype in dtypes.items() if dtype is float},
        "compression": None,
        "dtype": dtypes,
        # Given a path and every column, pandas may read with several threads.
        "usecols": None if len(dtypes) == layout.width else list(dtypes),
    }
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):  # Until then its default could be off in the last bit.
        settings["float_precision"] = "round_trip"
    file = Path(origin)
    try:
        unpacked = file.is_file() and file.stat().st_size == len(data)
        return pd.read_csv(file if unpacked else io.BytesIO(data), **settings)
    except ValueError:
        return None


def _last_lines(data: bytes, start: int) -> bytes:
    """Return the last `LAST_ROWS` lines from `start` on."""
    end = len(data)
    while data[end - 1 : end] in (b"\r", b"\n"):
        end -= 1
    begin = end
    for _ in range(LAST_ROWS):
        begin = max(data.rfind(b"\n", start, begin), start)
    return data[begin:end].lstrip(b"\n")


def _rows_in(lines: bytes, layout: TableHead) -> Iterator[list[str]]:
    text = io.StringIO(lines.decode(errors="replace"), newline=None)
    return csv.reader(text, delimiter=layout.separator, skipinitialspace=True)
