"""Working out a formula's tree on a table's rows."""

import math
import re
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.readers.cells import sizes
from okp_gym.readers.cells.cell import (
    UNSAVED,
    Cells,
    distinct,
    first_filled,
    is_missing,
    label_text,
    listed,
    once_for_each_text,
    read_each,
)
from okp_gym.readers.cells.lengths import DAY, any_length, could_be_months, days_in
from okp_gym.readers.cells.numerals import is_numeral
from okp_gym.readers.columns import operand_role
from okp_gym.readers.formulas.arithmetic import Arithmetic
from okp_gym.readers.formulas.parser import (
    ARITHMETIC,
    Column,
    FormulaError,
    Node,
    Number,
    Operation,
    Text,
    is_long_integer,
)
from okp_gym.readers.formulas.terms import DATE, LENGTH, NUMBER, TIME, Term
from okp_gym.readers.labels import without_decoration
from okp_gym.readers.options import Options
from okp_gym.readers.table import Table
from okp_gym.readers.times import timestamp_formats, zones
from okp_gym.readers.times.dates import read_dates
from okp_gym.readers.times.time_columns import seconds_of_day

# A column may also hold these, which are no kinds of term.
_TEXT = "text"
_TRUTH = "true or false"

_TRUTHS = {**dict.fromkeys(("true", "t", "yes", "y", "1"), 1.0), **dict.fromkeys(("false", "f", "no", "n", "0"), 0.0)}
_MIRRORED = {"==": "==", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
_Method = TypeVar("_Method", bound=Callable[..., Any])


def _once(method: _Method) -> _Method:
    """Cache a method of a node and some rows, for as long as the rows stay the same.

    A formula may name one column a thousand times.
    """

    @wraps(method)
    def remembering(self: "Evaluator", node: Node, rows: Ints, *args: Any, **options: Any) -> Any:
        if rows is not self._rows:
            self._rows, self._known = rows, {}
        known = self._known
        key = (method, node if isinstance(node, Column) else id(node), *args, *options.items())
        if key not in known:
            known[key] = method(self, node, rows, *args, **options)
        return known[key]

    return cast(_Method, remembering)


class Evaluator:
    """Works on some of a table's rows at a time, so that the cells of the others can do no harm.

    A condition is 1 where it holds, 0 where it does not, and NaN where a cell that it needs is missing or unreadable.
    """

    def __init__(self, table: Table, options: Options, about_time: bool = False) -> None:
        self._table = table
        self._about_time = about_time
        self._options = options
        self.arithmetic = Arithmetic(options.zone, about_time)
        self._rows: Ints | None = None
        self._known: dict[tuple[Any, ...], Any] = {}
        self._spellings: dict[str, dict[str, list[str]]] = {}
        self.unreadable: dict[str, Bools] = {}
        """By role, the rows whose cell was needed, and is neither blank nor of its column's kind."""

    def term(self, node: Node, rows: Ints, beside: Term | None = None) -> Term:
        """Work out a node on some rows. Text is read so as to suit the term `beside` it."""
        if isinstance(node, Number):
            return Term(np.array([float(node.text)]), is_typed_in=True)
        if isinstance(node, Text):
            return self._literal(node.text, beside)._replace(is_typed_in=True)
        if isinstance(node, Column):
            return self._column(node, rows, self._kind(node, rows))
        if node.operator not in ARITHMETIC:
            return Term(self.condition(node, rows))
        if node.operator == "date":
            return self._date(node, rows)
        left, right = self._pair(node.operands[0], node.operands[1], rows)
        return self.arithmetic.calculate(node.operator, left, right)

    def condition(self, node: Node, rows: Ints) -> Floats:
        if not len(rows):
            return np.zeros(0)
        if isinstance(node, Column) and self._kind(node, rows) == _TRUTH:
            return self._column(node, rows, _TRUTH).values
        if not isinstance(node, Operation) or node.operator in ARITHMETIC:
            term = self.term(node, rows)
            if isinstance(node, Number) or not np.isin(term.values[~np.isnan(term.values)], (0, 1)).all():
                raise FormulaError("a condition must be true or false. Compare the number, as in x > 0 or x in (1, 2)")
            return np.broadcast_to(term.values, len(rows))

        first, *others = node.operands
        if node.operator == "not":
            return 1 - self.condition(first, rows)
        if node.operator in ("and", "or"):
            return self._connect(first, others[0], rows, decisive=1 if node.operator == "or" else 0)
        if node.operator == "one of":
            matches = np.zeros(len(rows))
            for choice in others:
                matches = _combine(matches, self._compare("==", first, choice, rows), decisive=1)
            return matches
        if node.operator == "contains" and isinstance(first, Column) and isinstance(others[0], Text):
            part = others[0].text
            return self._test_labels(first, rows, lambda label: part in label)
        return self._compare(node.operator, first, others[0], rows)

    def _date(self, node: Operation, rows: Ints) -> Term:
        year, month, day = node.operands
        if isinstance(month, Column) and any(
            map(timestamp_formats.month_number, distinct(self._cells(month, rows)).cells)
        ):
            months = Term(read_each(self._cells(month, rows), _month_by_name_or_number))
        elif isinstance(month, Text) and not is_numeral(month.text):
            months = Term(np.array([timestamp_formats.month_number(month.text)], float))
        else:
            months = self.term(month, rows)
        parts = (self.term(year, rows), months, self.term(day, rows))
        if any(part.kind != NUMBER for part in parts):
            raise FormulaError("date() takes numbers, and for the month also an English name")
        different, codes = np.unique(np.broadcast_arrays(*(part.values for part in parts)), axis=1, return_inverse=True)
        days = np.array([timestamp_formats.days_of(*one) for one in different.T.tolist()])
        return Term(days[codes.ravel()] * DAY, DATE)

    def _connect(self, left: Node, right: Node, rows: Ints, decisive: int) -> Floats:
        """Work out `and` or `or`. The right side sees only the rows that the left does not decide."""
        result = np.array(self.condition(left, rows))
        undecided = result != decisive
        left_over = rows if undecided.all() else rows[undecided]
        result[undecided] = _combine(result[undecided], self.condition(right, left_over), decisive)
        return result

    @_once
    def _compared(self, node: Node, rows: Ints) -> Term:
        """Work out the left side of a comparison once, since that of `in` is compared with each entry."""
        return self.term(node, rows)

    def _pair(self, left: Node, right: Node, rows: Ints, compared: bool = False) -> tuple[Term, Term]:
        if isinstance(left, Text) and not isinstance(right, Text):
            right_term, left_term = self._pair(right, left, rows)
            return left_term, right_term
        if isinstance(left, Column) and isinstance(right, Text):
            left_term = self._column(left, rows, self._kind(left, rows, lengths=_kind_of(right.text) == LENGTH))
        else:
            left_term = self._compared(left, rows) if compared else self.term(left, rows)
        return left_term, self.term(right, rows, left_term)

    def _compare(self, symbol: str, left: Node, right: Node, rows: Ints) -> Floats:
        if isinstance(left, Text | Number) and not isinstance(right, Text | Number):
            return self._compare(_MIRRORED[symbol], right, left, rows)
        if symbol in ("==", "!=") and isinstance(left, Column):
            equal = self._equal_as_text(left, right, rows)
            if equal is not None:
                return equal if symbol == "==" else 1 - equal

        if isinstance(left, Column) and isinstance(right, Number) and self._kind(left, rows, dates=False) == NUMBER:
            left_term = self._column(left, rows, NUMBER)  # Beside a number, 20240301 is one too.
            right_term = self.term(right, rows)
        else:
            left_term, right_term = self._pair(left, right, rows, compared=True)
        if isinstance(right, Text) and right_term.kind == DATE and symbol in ("==", "!=", "<=", ">"):
            self._note_midnight(right.text, left_term, right_term)
        return np.broadcast_to(self.arithmetic.compare(symbol, left_term, right_term), len(rows))

    def _equal_as_text(self, left: Column, right: Node, rows: Ints) -> Floats | None:
        """Test two sides for equality as text. Return None if they are numbers, lengths or dates."""
        kind = self._kind(left, rows, lengths=isinstance(right, Text) and _kind_of(right.text) == LENGTH)
        if isinstance(right, Column):
            if _TEXT not in (kind, self._kind(right, rows)):
                return None
            return (self._labels(left, rows) == self._labels(right, rows)).astype(float)
        if isinstance(right, Number) and is_long_integer(right):
            return self._test_labels(left, rows, lambda label: label == right.text)
        if not isinstance(right, Text):
            return None

        wanted = label_text(right.text)
        meaning = _kind_of(wanted)
        if wanted and kind not in (_TEXT, _TRUTH) and meaning not in (_TEXT, _TRUTH):
            is_size = sizes.is_size(wanted) and any(map(sizes.is_size, first_filled(self._cells(left, rows))))
            is_time = meaning == DATE or (kind != NUMBER and not is_numeral(wanted))
            if is_size or is_time:
                return None
        equal = self._test_labels(left, rows, lambda label: label == wanted)
        if wanted:
            self._note_spelling(left, wanted)
        return equal

    def _cells(self, column: Column, rows: Ints) -> Cells:
        role = operand_role(column.name)
        return self._table.only(rows, [role]).cells[role]

    @_once
    def _labels(self, column: Column, rows: Ints) -> np.ndarray:
        different = distinct(self._cells(column, rows))
        return np.array([label_text(cell) for cell in different.cells], object)[different.codes]

    def _test_labels(self, column: Column, rows: Ints, test: Callable[[str], bool]) -> Floats:
        cells = self._cells(column, rows)
        result = read_each(cells, lambda cell: None if label_text(cell) == UNSAVED else test(label_text(cell)))
        self._mark_unreadable(operand_role(column.name), rows, cells, result)
        return result

    @_once
    def _kind(self, column: Column, rows: Ints, dates: bool = True, lengths: bool = False) -> str:
        """What most of the column's first cells are.

        Digits such as 20240301 are `dates` or numbers. 30m is a size, unless `lengths` are expected or stand near it.
        """
        first = first_filled(self._cells(column, rows))
        if dates and 2 * sum(map(timestamp_formats.is_compact_date, first)) > len(first):
            return DATE
        kinds = [_kind_of(cell) for cell in first]
        if lengths or self._about_time or LENGTH in kinds:
            kinds = [LENGTH if any_length(cell) is not None else kind for cell, kind in zip(first, kinds, strict=True)]
        return max((NUMBER, DATE, LENGTH, TIME, _TRUTH, _TEXT), key=kinds.count)

    @_once
    def _column(self, column: Column, rows: Ints, kind: str) -> Term:
        role = operand_role(column.name)
        part = self._table.only(rows, [role])
        cells = part.cells[role]
        if kind == _TEXT and not any(map(is_numeral, first_filled(cells))):
            raise FormulaError(
                f"the column {part.names[role]!r} holds text, such as {label_text(first_filled(cells)[0])[:40]!r}. "
                "Text can only be tested with ==, != and in, against text in 'quotes'"
            )
        if kind == DATE:
            dates = read_dates(part, [role], self._options)
            term = Term(dates.columns[role], DATE, are_instants=dates.are_instants)
        elif kind == LENGTH:
            term = Term(read_each(cells, any_length), LENGTH, days=read_each(cells, days_in))
        elif kind == TIME:
            term = Term(read_each(cells, seconds_of_day), TIME)
        elif kind == _TRUTH:
            term = Term(read_each(cells, lambda cell: _TRUTHS.get(label_text(cell).lower())))
        else:
            amounts = sizes.read_amounts(part, [role], [role], self._options)
            is_duration = part.names[role] == part.names.get("duration")
            term = Term(
                amounts.numbers[role],
                unit=(self._options.seconds_in_duration_unit if is_duration else None) or part.time_unit(role),
                is_moment=role in part.from_start,
                size_unit=None if amounts.prefixes else part.size_unit(role),
                prefixes=amounts.prefixes,
            )
        self._mark_unreadable(role, rows, cells, term.values)
        return term

    def _literal(self, text: str, beside: Term | None) -> Term:
        if is_numeral(text) and not (beside and beside.kind == DATE):
            try:
                return Term(np.array([float(text)]))
            except ValueError:
                raise FormulaError(f"write {text!r} as a plain number, such as 1234.5") from None
        if beside and beside.prefixes and sizes.is_size(text):
            return Term(np.array([sizes.size_of(text, beside.prefixes)]), prefixes=beside.prefixes)
        if timestamp_formats.read_stamp(text):
            holder = Table(f"the formula on {self._table.origin}", {"date": [text]}, {"date": text}, [1])
            dates = read_dates(holder, ["date"], self._options)
            if not np.isnan(dates.columns["date"]).any():
                return Term(dates.columns["date"], DATE, are_instants=dates.are_instants)

        length = None if could_be_months(text) else any_length(text)
        time = timestamp_formats.clock_seconds(text)
        if length is not None and not (beside and beside.kind == NUMBER and sizes.is_size(text) and not beside.unit):
            is_time_of_day = beside and beside.kind == TIME and time is not None and not self._about_time
            return Term(np.array([length]), TIME if is_time_of_day else LENGTH, days=np.array([days_in(text)]))
        if time is not None:
            return Term(np.array([time]), TIME)
        raise FormulaError(
            f"{text[:40]!r} is no number, date or length of time that suits its place. A size such as '4G' suits only "
            "a column of sizes, and other text can only be tested with ==, != and in"
        )

    def _mark_unreadable(self, role: str, rows: Ints, cells: Cells, values: Floats) -> None:
        unreadable = [index for index in np.flatnonzero(np.isnan(values)).tolist() if not is_missing(cells[index])]
        if unreadable:
            self.unreadable.setdefault(role, np.zeros(len(self._table.rows), bool))[rows[unreadable]] = True

    def _note_spelling(self, column: Column, wanted: str) -> None:
        """Note if a column lacks the `wanted` text, or also spells it in another way.

        A misspelt word would otherwise miss its rows in silence.
        """
        role = operand_role(column.name)
        if role not in self._spellings:
            self._spellings[role] = {}
            for cell in distinct((self._table.unfiltered or self._table).cells[role]).cells:
                label = label_text(cell)
                self._spellings[role].setdefault(without_decoration(label), []).append(label)
        key = without_decoration(wanted)  # A label that only goes on, as "CANCELLED by 42" does, is alike too.
        spellings = self._spellings[role]
        alike = [label for own in spellings if own == key or own.startswith(f"{key} ") for label in spellings[own]]
        others = [repr(label) for label in dict.fromkeys(alike) if label != wanted]
        if others:
            self._table.notes.append(
                f"Column {self._table.names[role]!r} of {self._table.origin} holds {listed(others, 5)}, which "
                f"{wanted!r} does not match: text is compared exactly."
            )
        elif not alike:
            labels = [spellings[0] for spellings in self._spellings[role].values()]
            self._table.notes.append(
                f"No row of {self._table.origin} has {wanted!r} in column {self._table.names[role]!r}, which holds "
                f"{listed([repr(label[:40]) for label in labels[:9]], 8)}."
            )

    def _note_midnight(self, text: str, times: Term, date: Term) -> None:
        if times.kind != DATE or ":" in text:
            return
        local = zones.to_local(times.values, self._options.zone) if times.are_instants else times.values
        span = 28 * DAY if re.fullmatch(r"\d{4}-\d\d", text) else DAY
        if ((local > date.values) & (local < date.values + span)).any():
            self._table.notes.append(
                f"In the condition, {text!r} means the midnight at which it starts, and {self._table.origin} has later "
                "times within it. To take in all of it, compare with < and the date that follows."
            )


def _month_by_name_or_number(cell: Any) -> float | None:
    label = label_text(cell)
    return float(label) if label.isdecimal() else timestamp_formats.month_number(label)


@once_for_each_text
def _kind_of(cell: Any) -> str:
    if is_numeral(cell) or sizes.is_size(cell):
        return NUMBER
    if label_text(cell).lower() in _TRUTHS:
        return _TRUTH
    if timestamp_formats.looks_like_date(cell):
        return DATE
    if any_length(cell) is not None:
        return LENGTH
    return _TEXT if timestamp_formats.clock_seconds(cell) is None else TIME


def _combine(left: Floats, right: Floats, decisive: int) -> Floats:
    """Join two conditions: by `and` if 0 is `decisive`, and by `or` if 1 is.

    One decisive side is enough, even if the other is unknown.
    """
    otherwise = np.where(np.isnan(left) | np.isnan(right), math.nan, 1 - decisive)
    return np.where((left == decisive) | (right == decisive), decisive, otherwise)
