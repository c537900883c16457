"""The values that formulas work on, and their arithmetic: numbers, lengths of time, times of day and dates."""

import math
import operator
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.readers.cells.lengths import DAY
from okp_gym.readers.formulas.parser import FormulaError
from okp_gym.readers.options import flag
from okp_gym.readers.table import Prefixes
from okp_gym.readers.times import zones
from okp_gym.readers.times.dates import NEVER
from okp_gym.readers.times.time_columns import in_seconds, in_unit, unix_unit

NUMBER = "a number"
LENGTH = "a length of time"
TIME = "a time of day"
DATE = "a date"

_OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "//": operator.floordiv,
    "%": operator.mod,
    "**": operator.pow,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class Term(NamedTuple):
    """A value for each row, or one for all. NaN is unknown. All that is not a number counts seconds."""

    values: Floats
    kind: str = NUMBER
    time_unit: float | None = None
    """The seconds in one, for numbers whose header names a unit."""
    prefixes: Prefixes | None = None
    """How G and its like were read, for numbers that were written with them."""
    are_instants: bool = False
    """For dates, whether they count in UTC."""
    is_typed_in: bool = False
    """For dates, whether the formula spells it out. Without a zone, it is then in UTC if the file's dates are."""


def calculate(symbol: str, left: Term, right: Term, zone: tzinfo | None) -> Term:
    if symbol in ("+", "-"):
        return _add(symbol, _without_placeholders(left), _without_placeholders(right), zone)
    if {left.kind, right.kind} - {NUMBER, LENGTH}:
        raise _mismatch(symbol, left, right)
    values = np.where(np.isnan(left.values) | np.isnan(right.values), math.nan, _apply(symbol, left, right))
    if symbol == "*":
        kind = LENGTH if {left.kind, right.kind} == {NUMBER, LENGTH} else NUMBER
        return Term(values, kind, prefixes=left.prefixes or right.prefixes)
    is_length = left.kind == LENGTH and (symbol == "%" or (symbol == "/" and right.kind == NUMBER))
    return Term(values, LENGTH if is_length else NUMBER, prefixes=None if right.prefixes else left.prefixes)


def compare(symbol: str, left: Term, right: Term, zone: tzinfo | None) -> Floats:
    """1 where it holds, 0 where it does not, and NaN where either side is unknown."""
    if DATE in (left.kind, right.kind):
        left, right = _as_dates(symbol, left, right, zone)
    elif left.kind != right.kind:
        is_size = any(term.kind == NUMBER and term.prefixes for term in (left, right))
        if is_size or {left.kind, right.kind} == {TIME, NUMBER}:
            raise _mismatch(symbol, left, right)
        left = _in_seconds(left)
        right = _in_seconds(right)
    return np.where(np.isnan(left.values) | np.isnan(right.values), math.nan, _apply(symbol, left, right))


def _apply(symbol: str, left: Term, right: Term) -> Floats:
    with np.errstate(all="ignore"):  # What is infinite or undefined is reported with its row.
        return np.asarray(_OPERATORS[symbol](left.values, right.values), float)


def _add(symbol: str, left: Term, right: Term, zone: tzinfo | None) -> Term:
    if left.kind == right.kind == NUMBER:
        units = {left.time_unit, right.time_unit} - {None}
        unit = units.pop() if len(units) == 1 else None
        return Term(_apply(symbol, left, right), NUMBER, unit, left.prefixes or right.prefixes)
    if symbol == "-" and right.kind == DATE:
        left, right = _as_dates(symbol, left, right, zone)
        return Term(_apply(symbol, left, right), LENGTH)
    if right.kind == DATE:
        return _shift_date(symbol, right, left, zone)
    if left.kind == DATE:
        return _shift_date(symbol, left, right, zone)

    for number, length in ((left, right), (right, left)):
        unit = unix_unit(number.values) if number.kind == NUMBER and length.kind == LENGTH else None
        if unit and (number is left or symbol == "+"):  # A Unix time stays one, in its own unit.
            return Term(_apply(symbol, number, Term(in_unit(length.values, unit))), NUMBER, number.time_unit)
    if TIME in (left.kind, right.kind) and any(one.kind == NUMBER and not one.time_unit for one in (left, right)):
        raise _mismatch(symbol, left, right)
    is_time = (left.kind == TIME) != (right.kind == TIME)
    return Term(_apply(symbol, _in_seconds(left), _in_seconds(right)), TIME if is_time else LENGTH)


def _shift_date(symbol: str, date: Term, shift: Term, zone: tzinfo | None) -> Term:
    if shift.kind == DATE or (shift.kind == NUMBER and not shift.time_unit):
        raise _mismatch(symbol, date, shift)
    if date.are_instants and (shift.time_unit or 0) >= DAY:  # A night ends at the same time on the clock.
        local = Term(zones.to_local(date.values, zone))
        return date._replace(values=zones.to_instants(_apply(symbol, local, _in_seconds(shift)), zone))
    return date._replace(values=_apply(symbol, date, _in_seconds(shift)))


def _as_dates(symbol: str, left: Term, right: Term, zone: tzinfo | None) -> tuple[Term, Term]:
    """Both as dates that count from the same moment. Numbers will do if they are Unix times."""
    dates = []
    for term in (left, right):
        if term.kind != DATE:
            unit = unix_unit(term.values) if term.kind == NUMBER else None
            if unit is None and not np.isnan(term.values).all():
                raise _mismatch(symbol, left, right)
            term = Term(in_seconds(term.values, unit or 1), DATE, are_instants=True)
        dates.append(term)
    if dates[0].are_instants != dates[1].are_instants:
        if zone is None and not any(one.is_typed_in or np.isnan(one.values).all() for one in dates):
            raise FormulaError(f"one side has a time zone and the other has none. Say where with {flag('timezone')}")
        dates = [one if one.are_instants else one._replace(values=zones.to_instants(one.values, zone)) for one in dates]
    return dates[0], dates[1]


def _in_seconds(term: Term) -> Term:
    """A number without a unit counts seconds beside a length."""
    return Term(in_seconds(term.values, term.time_unit or 1))


def _without_placeholders(term: Term) -> Term:
    if term.kind != DATE:
        return term
    return term._replace(values=np.where(term.values >= NEVER - DAY, math.nan, term.values))


def _mismatch(symbol: str, left: Term, right: Term) -> FormulaError:
    problem = f"{symbol} does not work between {left.kind} and {right.kind}"
    if NUMBER in (left.kind, right.kind) and symbol in ("+", "-"):
        return FormulaError(f"{problem}. Give the number a unit, as in n * '1 day'")
    if NUMBER in (left.kind, right.kind) and symbol not in ("*", "/", "//", "%", "**"):
        return FormulaError(f"{problem}. Write a date or a time in quotes, as '2025-03-01' or '09:00'")
    return FormulaError(problem)
