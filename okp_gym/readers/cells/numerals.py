"""Numbers as people write them: 1,234.50 and 1.234,50 and € 12."""

import math
import numbers
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.readers.cells.cell import GLANCE, Cells, distinct, has_dtype, once_for_each_text, read_each
from okp_gym.readers.cells.lengths import exact_length
from okp_gym.readers.columns import LABELS
from okp_gym.readers.options import flag
from okp_gym.readers.table import Table

_SIGNS = re.escape("".join(c for c in map(chr, range(0x20D0)) if unicodedata.category(c) == "Sc"))
_CODES = "USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|BRL|MXN|RUB|ZAR|kr\\.?|zł|Kč|Fr\\.?|Rs\\.?"
_CURRENCY = re.compile(rf"(?:[A-Z]{{1,2}}(?=\$))?[{_SIGNS}]|{_CODES}")
_WRAPPING = re.compile(r"""="(.*)"|'(.*?)'?""")
_THREE_DECIMALS = re.compile(r"\s*[+-]?[1-9]\d{0,2}\.\d{3}\s*")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class _Reading(NamedTuple):
    """A cell under each decimal mark; NaN where it is no number."""

    with_point: float
    with_comma: float
    currency: str = ""


@once_for_each_text
def _read(cell: Any) -> _Reading:
    if not isinstance(cell, str):
        number = math.nan
        if isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool | np.timedelta64):
            with suppress(OverflowError, ValueError):
                number = float(str(cell) if isinstance(cell, np.float32 | np.float16) else cell)
        return _Reading(number, number)
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").strip().strip("\ufeff\u200b\u200e\u200f")
    wrapped = _WRAPPING.fullmatch(text)
    if wrapped:
        text = wrapped[1] or wrapped[2] or ""

    currency = ""
    found = _CURRENCY.search(text)
    if found:
        before = text[: found.start()]
        after = text[found.end() :]
        if not (re.search(r"\d", before) and re.search(r"\d", after)):
            currency = found[0]
            text = before.strip() + after.strip()

    divisor = 1
    if text.endswith("%"):
        divisor = 100
        text = text[:-1]
    elif text.startswith("(") and text.endswith(")"):  # As accountants write a negative number.
        divisor = -1
        text = text[1:-1]
    text = text.strip()
    return _Reading(_number(text, ".") / divisor, _number(text, ",") / divisor, currency)


def _number(text: str, decimal: str) -> float:
    if not _PATTERNS[decimal].fullmatch(text):
        return math.nan
    return float(re.sub(rf"[^\d{decimal}eE+-]", "", text).replace(decimal, "."))


def is_numeral(cell: Any) -> bool:
    reading = _read(cell)
    return not (math.isnan(reading.with_point) and math.isnan(reading.with_comma))


class _NumberColumn(NamedTuple):
    """A column under each decimal mark, the first cell that only each mark explains, and the first in doubt."""

    readings: dict[str, Floats]
    evidence: dict[str, int]
    doubtful: int | None


def _read_column(table: Table, role: str, decimal: str | None) -> _NumberColumn:
    cells = table.cells[role]
    if isinstance(cells, list) and cells and set(map(type, cells)) <= {int, float}:  # As JSON and workbooks give them.
        with suppress(OverflowError):
            cells = np.array(cells, float)
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf":
        return _NumberColumn(dict.fromkeys(".,", _widened(cells)), {}, None)
    seconds = _read_lengths(cells)
    if seconds is not None:
        if role not in table.formulas:
            table.notes.append(
                f"The column {table.names[role]!r} of {table.origin} holds lengths of time, read as seconds."
            )
        return _NumberColumn(dict.fromkeys(".,", seconds), {}, None)
    plain = None if decimal == "," else _read_plain(cells)
    if plain:
        return plain
    readings = list(map(_read, cells))
    currencies = {reading.currency: i for i, reading in enumerate(readings) if reading.currency}
    if len(currencies) > 1:
        place = table.place(max(currencies.values()), role)
        raise ValueError(f"{place}: the column mixes currencies ({', '.join(currencies)}); convert them to one")
    point = np.array([reading.with_point for reading in readings])
    comma = np.array([reading.with_comma for reading in readings])
    only = {".": np.isnan(comma) & ~np.isnan(point), ",": np.isnan(point) & ~np.isnan(comma)}
    doubtful = np.flatnonzero((point < comma) | (point > comma))
    evidence = {mark: int(found.argmax()) for mark, found in only.items() if found.any()}
    return _NumberColumn({".": point, ",": comma}, evidence, int(doubtful[0]) if len(doubtful) else None)


def _widened(column: np.ndarray) -> Floats:
    """Convert a column to float64, so that a float32 0.1 stays 0.1.

    Taken at its binary value, ten of them would no longer fit in 1.
    """
    if column.dtype.kind == "f" and column.dtype.itemsize < 8:
        different, positions = np.unique(column, return_inverse=True)
        return different.astype(str).astype(float)[positions]
    return np.asarray(column, float)


def _read_plain(cells: Cells) -> _NumberColumn | None:
    """Read clean text quickly. Return None unless `float` reads every cell and no decimal mark is in doubt."""
    try:
        joined = "".join(cells)
        if "_" in joined:
            return None
        values = np.fromiter(map(float, cells), float, len(cells))
    except (TypeError, ValueError):
        return None
    if "." not in joined:
        return _NumberColumn(dict.fromkeys(".,", values), {}, None)
    proof = _first_proof(cells)
    return None if proof is None else _NumberColumn({".": values}, {".": proof}, None)


def _first_proof(cells: Cells) -> int | None:
    return next((i for i, cell in enumerate(cells) if "." in cell and not _THREE_DECIMALS.fullmatch(cell)), None)


def proves_decimal_point(cells: Cells) -> bool:
    return _first_proof([cell or "" for cell in cells]) is not None


def _read_lengths(cells: Cells) -> Floats | None:
    if has_dtype(cells, "m"):
        return np.asarray(np.asarray(cells) / np.timedelta64(1, "s"), float)
    if all(exact_length(cell) is None for cell in cells[:GLANCE]):
        return None
    # A bare number among them has no unit, and so counts as none.
    return read_each(cells, exact_length)


def read_numbers(table: Table, roles: Sequence[str], decimal: str | None) -> dict[str, Floats]:
    """Each role's column as numbers, with NaN for a cell that is none.

    The decimal mark is the one given, or else the one that the column proves, that the other columns prove,
    or that the format implies. Where none of those decides, it is an error to guess.
    """
    columns = {role: _read_column(table, role, decimal) for role in roles}
    proven = {mark for column in columns.values() for mark in column.evidence}
    return {
        role: column.readings[decimal or _decimal_mark(table, role, column, proven)] for role, column in columns.items()
    }


def _decimal_mark(table: Table, role: str, column: _NumberColumn, proven_in_table: set[str]) -> str:
    cells = table.cells[role]
    if len(column.evidence) == 2:
        first, second = sorted(column.evidence.values())
        raise ValueError(
            f"{table.place(second, role)}: {cells[second]!r} has another decimal mark than {cells[first]!r} in row "
            f"{table.rows[first]}. Correct one, or say which is right with {flag('decimal')}."
        )
    marks = set(column.evidence) or proven_in_table
    if table.unfiltered and column.doubtful is not None and not column.evidence:
        others = [other for other in table.unfiltered.cells if other not in LABELS]
        marks = _marks_shown(table.unfiltered, [role]) or marks or _marks_shown(table.unfiltered, others)
    if len(marks) == 1:
        return next(iter(marks))
    if column.doubtful is not None:
        cell = str(cells[column.doubtful])
        if table.usual_decimal is None or table.usual_decimal not in cell:
            point = column.readings["."][column.doubtful]
            comma = column.readings[","][column.doubtful]
            raise ValueError(
                f"{table.place(column.doubtful, role)}: {cell!r} is ambiguous: {point:g} with a decimal point, "
                f"{comma:g} with a decimal comma. Say which with --decimal . or --decimal , (decimal= in Python)."
            )
    return "."


def _marks_shown(table: Table, roles: Sequence[str]) -> set[str]:
    """The decimal marks that some cell of those columns needs."""
    marks = set()
    for role in roles:
        if role in table.cells and not has_dtype(table.cells[role], "iufmM"):
            for reading in map(_read, distinct(table.cells[role]).cells):
                if math.isnan(reading.with_point) != math.isnan(reading.with_comma):
                    marks.add("," if math.isnan(reading.with_point) else ".")
    return marks
