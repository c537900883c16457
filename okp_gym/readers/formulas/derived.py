"""Applying the user's formulas: `where` chooses the rows, and the others make columns of those that are left."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from okp_gym.arrays import Bools, Floats
from okp_gym.readers.cells.cell import UNSAVED, clean_text
from okp_gym.readers.columns import OPERAND
from okp_gym.readers.formulas.evaluation import Evaluator
from okp_gym.readers.formulas.parser import FormulaError
from okp_gym.readers.formulas.terms import DATE, LENGTH, NUMBER, Term
from okp_gym.readers.options import TIMES, Options, flag, is_weight
from okp_gym.readers.table import Table

_LONGEST = 9e12  # The seconds that numpy's times hold when they count microseconds.


def with_formulas_applied(table: Table, options: Options, skipped: Counter[str]) -> Table:
    """Return the rows that meet `where`, with a column for each other formula.

    Rows that `where` cannot judge, for a cell that is unreadable, are errors or are counted in `skipped`.
    """
    if not table.formulas:
        return table
    table.unfiltered = table.unfiltered or replace(table, cells=dict(table.cells))
    if "where" in table.formulas:
        with _blaming(table, "where"):
            table = _chosen_rows(table, options, skipped)
    for role in table.formulas:
        if role != "where" and len(table.rows):
            with _blaming(table, role):
                _add_column(table, role, options)
    table.operands = {role: cells for role, cells in table.cells.items() if role.startswith(OPERAND)}
    table.cells = {role: cells for role, cells in table.cells.items() if role not in table.operands}
    return table


@contextmanager
def _blaming(table: Table, role: str) -> Iterator[None]:
    try:
        yield
    except FormulaError as error:
        raise ValueError(f"{table.origin}: in {table.names[role][:80]!r}, {error}.") from None


def _chosen_rows(table: Table, options: Options, skipped: Counter[str]) -> Table:
    count = len(table.rows)
    evaluator = Evaluator(table, options)
    verdicts = evaluator.condition(table.formulas["where"], np.arange(count))
    _note_doubts(table, "where", evaluator)
    undecided = np.isnan(verdicts)
    for role, unreadable in evaluator.unreadable.items():
        faulty = unreadable & undecided
        if faulty.any():
            if not options.skip_invalid:
                raise _cannot_judge(table, role, faulty)
            skipped[f"{table.names[role]} unreadable"] += int(faulty.sum())
            undecided &= ~faulty

    kept = np.flatnonzero(verdicts == 1)
    note = f"{len(kept):,} of the {count:,} row(s) of {table.origin} meet the condition {table.names['where']!r}."
    if undecided.any():
        note += (
            f" {undecided.sum():,} of the others, such as row {table.rows[int(undecided.argmax())]}, lack a value that "
            "it needs. To keep such rows, add: or COLUMN == ''."
        )
    table.notes.append(note)
    return table.only(kept)


def _cannot_judge(table: Table, role: str, faulty: Bools) -> ValueError:
    row = int(faulty.argmax())
    cell = clean_text(table.cells[role][row])
    if cell == UNSAVED:
        return ValueError(
            f"{table.place(row, role)} is {cell}. Open the workbook in a spreadsheet program and save it."
        )
    remedy = "Correct it, or compare the column with text in 'quotes'"
    if not faulty.all():
        remedy += f", or leave out the {faulty.sum():,} such row(s) with {flag('skip_invalid')}"
    return ValueError(
        f"{table.place(row, role)}: {flag('where')} cannot judge {cell[:40]!r}, which is no number or date like the "
        f"others. {remedy}."
    )


def _add_column(table: Table, role: str, options: Options) -> None:
    node = table.formulas[role]
    if is_weight(role):
        options = options.for_resource(role)
    evaluator = Evaluator(table, options, about_time=role in TIMES)
    term = evaluator.term(node, np.arange(len(table.rows)))
    values = np.array(np.broadcast_to(term.values, len(table.rows)))
    _check_kind(role, term, options, evaluator.arithmetic.has_converted)
    _note_doubts(table, role, evaluator)
    table.time_units[role] = term.unit if term.kind == NUMBER else 1.0
    table.size_units[role] = term.size_unit
    if role == "duration":
        table.days = term.days
    if term.is_moment:
        table.from_start.add(role)
    if is_weight(role):
        table.prefixes[role] = term.prefixes

    if term.kind == NUMBER:
        table.cells[role] = values
    elif role not in TIMES:
        table.cells[role] = values
        table.notes.append(f"In {table.names[role]!r}, lengths of time count in seconds. For hours, divide by '1h'.")
    elif term.kind == DATE:
        table.cells[role] = _typed(values, "M8[us]")
        if term.are_instants:
            table.in_utc.add(role)
    else:
        table.cells[role] = _typed(values, "m8[us]")


def _note_doubts(table: Table, role: str, evaluator: Evaluator) -> None:
    table.notes += [f"In {table.names[role][:80]!r}, {doubt}." for doubt in dict.fromkeys(evaluator.arithmetic.doubts)]


def _check_kind(role: str, term: Term, options: Options, has_converted: bool) -> None:
    if term.kind not in (NUMBER, LENGTH) and role not in ("arrival", "departure", "clock", "booked"):
        raise FormulaError(f"the result is {term.kind}, which cannot be the {role.partition('_')[0]}")
    own_unit = 1.0 if term.kind == LENGTH else term.unit
    is_length = term.kind == LENGTH or (has_converted and own_unit)
    if role == "duration" and is_length and options.seconds_in_duration_unit not in (None, own_unit):
        raise FormulaError(f"the result is a length of time, and has its unit. Leave out {flag('duration_unit')}")


def _typed(seconds: Floats, dtype: str) -> np.ndarray:
    known = np.abs(seconds) < _LONGEST
    typed = np.round(np.where(known, seconds, 0) * 1e6).astype(np.int64).astype(dtype)
    typed[~known] = "NaT"
    return typed
