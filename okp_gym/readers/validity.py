"""Which rows are items, and what is wrong with the others."""

import math
import re
from collections import Counter
from typing import Any

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.readers.cells.cell import UNKNOWN, UNSAVED, clean_text, label_text
from okp_gym.readers.cells.numerals import is_numeral
from okp_gym.readers.columns import operand_role
from okp_gym.readers.formulas import parser
from okp_gym.readers.options import Options, flag, option_of
from okp_gym.readers.table import Table
from okp_gym.readers.times.timelines import lacks_arrival

_NOT_FINITE = ("nan", "inf", "infinity")
_TIME_FAULTS = {
    ("arrival", "not a number"): "not a time like the others",
    ("clock", "not a number"): "not a time like the others",
    ("departure", "not a number"): "not a time like the arrivals",
    ("departure", "negative"): "before its arrival",
    ("booked", "not a number"): "not a time like the arrivals",
    ("booked", "negative"): "after its arrival",
    ("duration", "not a number"): "not a length of time like the others, such as 90, 1:30:00 or 90 min",
}


def valid_rows(
    table: Table, numbers: dict[str, Floats], episodes: Ints, options: Options, skipped: Counter[str]
) -> Bools:
    """Return which rows are items.

    The first invalid row is an error, unless such rows are to be skipped: then `skipped` counts them by fault.
    """
    if "departure" in table.cells:
        numbers = numbers | {"departure": numbers["duration"]}
    if "booked" in numbers:
        numbers = numbers | {"booked": numbers["arrival"] - numbers["booked"]}
    faulty: dict[str, Bools] = {}
    for role in ("arrival", "clock"):
        if role in numbers:
            faulty[role] = ~np.isfinite(numbers[role])
    for role in ("value", *table.weight_roles, "duration", "departure", "booked"):
        if role in table.cells:
            faulty[role] = ~((numbers[role] >= 0) & (numbers[role] < math.inf))
    faulty["episode"] = episodes < 0
    invalid = np.logical_or.reduce(list(faulty.values()))
    end_of_items = len(invalid) - int(np.argmin(invalid[::-1]))

    for index in np.flatnonzero(invalid).tolist():
        role = next(role for role in faulty if faulty[role][index])
        fault = "blank" if role == "episode" else _fault(_culprit(table, role, index), numbers[role][index])
        fault = _TIME_FAULTS.get((role, fault), fault)
        is_heading = table.rows[index] in table.headings and index < end_of_items and "episode" not in table.cells
        if not options.skip_invalid:
            remedy = _remedy(table, index, role, fault, is_heading, invalid)
            raise ValueError(f"{_complaint(table, index, role, fault)} {remedy}")
        if is_heading:
            table.notes.append(f"{table.origin} has lines of text between its items. It was read as one table.")
        if index == 0 and invalid.all():
            table.notes.append(_complaint(table, index, role, fault))
        skipped[f"{_noun(role)} {fault}"] += 1
    return ~invalid


def _noun(role: str) -> str:
    return "booking time" if role == "booked" else option_of(role)


def _operands(table: Table, role: str, index: int) -> dict[str, Any]:
    """The cells that a role's formula names."""
    names = parser.columns_in(table.formulas[role])
    return {name: table.operands[operand_role(name)][index] for name in names}


def _culprit(table: Table, role: str, index: int) -> Any:
    """The cell at fault. For a formula, that is an operand that is missing, or else its result."""
    cell = table.cells[role][index]
    if role not in table.formulas or label_text(cell):
        return cell
    for operand in _operands(table, role, index).values():
        if clean_text(operand) in (UNKNOWN, UNSAVED):
            return operand
        if not label_text(operand):
            return None
    return "no result"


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
    complaint = f"{table.place(index, role)}: the {_noun(role)} is {fault}"
    if role in table.formulas:
        cells = [f"{name} is {_shown(cell)}" for name, cell in _operands(table, role, index).items()]
        return f"{complaint} ({', '.join(cells)})."
    cell = table.cells[role][index]
    if fault in ("blank", UNKNOWN, UNSAVED):
        return f"{complaint}."
    complaint += f" ({_shown(cell)})."
    if fault == "not a number" and not str(cell).isascii():
        complaint += f" If the text looks garbled, name the file's code page with {flag('encoding')}."
    return complaint


def _shown(cell: Any) -> str:
    return repr(label_text(cell)[:40] if isinstance(cell, float) and not math.isnan(cell) else clean_text(cell)[:40])


def _remedy(table: Table, index: int, role: str, fault: str, is_heading: bool, invalid: Bools) -> str:
    if is_heading:
        return "The row holds only text. Remove it or, if it heads a new block, add an episode column."
    if fault == UNSAVED:
        return "Open the workbook in a spreadsheet program and save it, which works the formulas out."
    if clean_text(table.cells[role][index]).lower().startswith("0x"):
        return "Hexadecimal numbers are not read. Write them in decimal, or convert them in a DataFrame."
    if invalid.all():
        remedy = f"No row is valid, so check that {flag(option_of(role))} names the right column."
    else:
        remedy = f"Correct it, or leave out the {invalid.sum():,} invalid row(s) with {flag('skip_invalid')}."
    if role == "episode":
        return f"If the label above is meant, as in merged cells, fill it down. If not: {remedy}"
    if fault == "after its arrival" and is_numeral(table.cells[role][index]):
        return f"If arrivals are whole days and bookings are not, round those down, as in 'booked // 1'. {remedy}"
    may_be_running = role == "arrival" and "departure" in table.cells and "booked" not in table.cells
    if may_be_running and lacks_arrival(table, index) and not invalid.all():
        return f"If the job was already running when the log began, say so with {flag('already_running')}. {remedy}"
    if fault.startswith("not a time"):
        remedy += " Times are read in known forms only, such as 2024-03-15 10:00 or 2024-03-15T10:00:00+02:00."
        if re.search(r"\d ?(?:[AP]M )?[A-Z]{3,5}\b", clean_text(table.cells[role][index])):
            remedy += f" A zone's abbreviation needs its place, from {flag('timezone')}."
    return remedy
