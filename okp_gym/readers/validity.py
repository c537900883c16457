"""Which rows are items, and what is wrong with the others."""

import math
from collections import Counter
from typing import Any

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.readers.cells import clean_text
from okp_gym.readers.options import Options, flag
from okp_gym.readers.sheets import UNSAVED
from okp_gym.readers.table import Table
from okp_gym.readers.workloads import UNKNOWN

_NOT_FINITE = ("nan", "inf", "infinity")
_TIME_FAULTS = {
    ("arrival", "not a number"): "not a time like the others",
    ("clock", "not a number"): "not a time like the others",
    ("departure", "not a number"): "not a time like the arrivals",
    ("departure", "negative"): "before its arrival",
    ("duration", "not a number"): "not a length of time like the others, such as 90, 1:30:00 or 90 min",
}


def valid_rows(
    table: Table, numbers: dict[str, Floats], episodes: Ints, options: Options, skipped: Counter[str]
) -> Bools:
    """The first invalid row is an error, unless such rows are to be skipped: then `skipped` counts them by fault."""
    if "departure" in table.cells:
        numbers = numbers | {"departure": numbers["duration"]}
    faulty: dict[str, Bools] = {}
    for role in ("arrival", "clock"):
        if role in numbers:
            faulty[role] = ~np.isfinite(numbers[role])
    for role in ("value", "weight", "duration", "departure"):
        if role in table.cells:
            faulty[role] = ~((numbers[role] >= 0) & (numbers[role] < math.inf))
    faulty["episode"] = episodes < 0
    invalid = np.logical_or.reduce(list(faulty.values()))
    end_of_items = len(invalid) - int(np.argmin(invalid[::-1]))

    for index in np.flatnonzero(invalid).tolist():
        role = next(role for role in faulty if faulty[role][index])
        fault = "blank" if role == "episode" else _fault(table.cells[role][index], numbers[role][index])
        fault = _TIME_FAULTS.get((role, fault), fault)
        is_heading = table.rows[index] in table.headings and index < end_of_items and "episode" not in table.cells
        if not options.skip_invalid:
            remedy = _remedy(role, fault, is_heading, invalid)
            raise ValueError(f"{_complaint(table, index, role, fault)} {remedy}")
        if is_heading:
            table.notes.append(f"{table.origin} has lines of text between its items. It was read as one table.")
        skipped[f"{role} {fault}"] += 1
    return ~invalid


def _fault(cell: Any, number: float) -> str:
    if isinstance(cell, str) and cell in (UNKNOWN, UNSAVED):
        return cell
    text = clean_text(cell).lower()
    if text in ("", "<na>", "nat"):
        return "blank"
    if math.isinf(number) or text.lstrip("+-") in _NOT_FINITE:
        return "NaN" if "nan" in text else "infinite"
    return "not a number" if math.isnan(number) else "negative"


def _complaint(table: Table, index: int, role: str, fault: str) -> str:
    text = str(table.cells[role][index])
    complaint = f"{table.place(index, role)}: the {role} is {fault}"
    if fault in ("blank", UNKNOWN, UNSAVED):
        return f"{complaint}."
    complaint += f" ({text[:40]!r})."
    if fault == "not a number" and not text.isascii():
        complaint += f" If the text looks garbled, name the file's code page with {flag('encoding')}."
    return complaint


def _remedy(role: str, fault: str, is_heading: bool, invalid: Bools) -> str:
    if is_heading:
        return "The row holds only text. Remove it or, if it heads a new block, add an episode column."
    if fault == UNSAVED:
        return "Open the workbook in a spreadsheet program and save it, which works the formulas out."
    remedy = f"Correct it, or leave out the {invalid.sum():,} invalid row(s) with {flag('skip_invalid')}."
    if role == "episode":
        return f"If the label above is meant, as in merged cells, fill it down. If not: {remedy}"
    return remedy
