"""Rows that are totals and no items."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.readers.cells.numerals import read_numbers
from okp_gym.readers.table import Table

LAST_ROWS = 100
"""How many of a table's last rows may be totals."""

# The word alone, or with what it is a total of set off, as in "Total: Account". "Total Gym" is a name.
_WORD = r"\s*(grand |sub-?)?(totals?|sum|summe|gesamt)"
_TOTAL = re.compile(rf"{_WORD}\s*(:.*|\(.*\)|\s[-–—]+\s.*)?\s*", re.IGNORECASE)
_LIKE_A_TOTAL = re.compile(rf"{_WORD}\b|.*\s(sub)?totals?\s*$", re.IGNORECASE)
_MOST_SUMMED = 100_000  # Longer tables are logs, which have no subtotals and must load quickly.


def is_total(cell: Any) -> bool:
    return isinstance(cell, str) and _TOTAL.fullmatch(cell) is not None


def drop_totals(table: Table, last_rows: Sequence[Iterable[Any]]) -> None:
    """Leave out the closing rows in which any cell, wanted or not, says that they are totals.

    `last_rows` are the table's last, up to `LAST_ROWS` of them, with all their cells.
    """
    totals: list[int] = []
    for index, row in zip(reversed(range(len(table.rows))), reversed(last_rows), strict=False):
        cells = [cell for cell in row if isinstance(cell, str)]
        if any(map(is_total, cells)):
            totals.insert(0, index)
        elif table.rows[index] not in table.headings:  # A footer may follow the totals.
            if any(map(_LIKE_A_TOTAL.match, cells[:1])):
                note_kept_total(table, table.rows[index], cells[0])
            break
    else:
        if len(totals) > 1:  # No item stands above them, so the word is what every row is called.
            return
    if not totals:
        return
    first, last = table.rows[totals[0]], table.rows[totals[-1]]
    if first == last:
        table.notes.append(f"Row {last} of {table.origin} is a total, and was left out.")
    else:
        table.notes.append(
            f"{len(totals)} rows of {table.origin}, from {first} to {last}, are totals, and were left out."
        )
    items = table.only(np.delete(np.arange(len(table.rows)), totals))
    table.cells = items.cells
    table.rows = items.rows


def note_kept_total(table: Table, row: Any, label: str) -> None:
    table.notes.append(
        f"Row {row} of {table.origin} is called {label.strip()[:40]!r}, but was read as an item. If it is a total, "
        "remove it and any like it."
    )


def note_unlabelled_total(table: Table, values: Floats, weights: Floats, decimal: str | None) -> None:
    """Note a total that has no known label or does not stand last. It could be an item, so it stays.

    It also sums the rows that a condition has left out.
    """
    whole = table.unfiltered
    if whole and len(values) < len(whole.rows) <= _MOST_SUMMED and {"value", "weight"} <= whole.cells.keys():
        with suppress(ValueError):  # The rows that were left out may hold anything.
            numbers = read_numbers(replace(whole, notes=[]), ["value", "weight"], decimal)
            _note_sum(table, whole.rows, numbers["value"], numbers["weight"])
    _note_sum(table, table.rows, values, weights)


def _note_sum(table: Table, rows: Sequence[Any] | Ints, values: Floats, weights: Floats) -> None:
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
            is_alike = np.allclose(parts[:, 0] * items[row, 1], parts[:, 1] * items[row, 0], rtol=1e-2, atol=0)
            if not is_alike and rows[row] in table.rows:
                table.notes.append(
                    f"Row {rows[row]} of {table.origin} is the sum of the rows {'above' if row else 'below'} "
                    "it, but was read as an item. If it is a total, remove it and any like it."
                )
                return
