"""Arithmetic and comparisons on terms. This is the one place where units of time are converted."""

import math
import operator
from datetime import tzinfo

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.readers.cells.lengths import DAY, UNCLEAR_UNIT, unit_name
from okp_gym.readers.cells.sizes import size_of
from okp_gym.readers.formulas.parser import FormulaError
from okp_gym.readers.formulas.terms import DATE, LENGTH, NUMBER, TIME, Scaled, Term
from okp_gym.readers.options import flag
from okp_gym.readers.table import Prefixes
from okp_gym.readers.times import timestamp_formats, zones
from okp_gym.readers.times.dates import NEVER
from okp_gym.readers.times.time_columns import in_seconds, in_unit, unix_unit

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
_AS_SECONDS = (
    "a number without a unit was taken as seconds. For days or hours, write '3 days' or multiply it, as in n * '1 day'"
)
_UNCONVERTED = (
    "numbers in different units were combined as they stand. To have a length of time converted, multiply it by its "
    "unit, as in 2 * setup * '1 min'"
)
_BINARY = Prefixes(base=1024, small_letters_are_si=False)
_SIZE_FACTORS = [float(base) ** power for base in (1000, 1024) for power in range(-4, 5) if power]
_COULD_BE_MINUTES = "a cell such as 5:30 could be hours and minutes, or minutes and seconds. Write it as 0:05:30"


class Arithmetic:
    """For one formula. `doubts` are what the user must be told, and `has_converted` whether two units met in a sum."""

    def __init__(self, zone: tzinfo | None, about_time: bool) -> None:
        self.doubts: list[str] = []
        self.has_converted = False
        self._zone = zone
        self._about_time = about_time

    def calculate(self, symbol: str, left: Term, right: Term) -> Term:
        if symbol in ("+", "-"):
            result = self._add(symbol, _without_placeholders(left), _without_placeholders(right))
        elif {left.kind, right.kind} - {NUMBER, LENGTH}:
            raise _mismatch(symbol, left, right)
        elif symbol in ("*", "**"):
            result = _scale(symbol, left, right)
        else:
            result = self._divide(symbol, left, right)
        return result._replace(is_typed_in=left.is_typed_in and right.is_typed_in)

    def compare(self, symbol: str, left: Term, right: Term) -> Floats:
        """Compare two terms: 1 where the comparison holds, 0 where it does not, and NaN where a side is unknown."""
        kinds = {left.kind, right.kind}
        if DATE in kinds:
            left, right = _as_dates(symbol, left, right, self._zone)
        elif kinds == {NUMBER} and not (left.unit and right.unit and left.unit != right.unit):
            self._check_scaled(left, right)
            left, right = self._in_one_size_unit(left, right)
        elif kinds == {TIME, NUMBER} or any(term.prefixes for term in (left, right)):
            raise _mismatch(symbol, left, right)
        elif kinds == {TIME, LENGTH} and any(term.kind == LENGTH and term.is_typed_in for term in (left, right)):
            raise FormulaError(_COULD_BE_MINUTES)
        else:
            left, right = self._as_length(left), self._as_length(right)
        return _apply(symbol, left.values, right.values)

    def _in_one_size_unit(self, left: Term, right: Term) -> tuple[Term, Term]:
        """Put two sizes in bytes, if their units differ."""
        units = [_size_unit(term) for term in (left, right)]
        if not (units[0] and units[1]):
            self._check_sizes(left, right)
            return left, right
        factors = [size_of(unit, _BINARY) for unit in (units[0], units[1])]
        if factors[0] == factors[1]:
            return left, right
        self.doubts.append(f"sizes in {units[0][1:]} and {units[1][1:]} were converted, by powers of 1024")
        return Term(left.values * factors[0]), Term(right.values * factors[1])

    def _check_sizes(self, left: Term, right: Term) -> None:
        """Doubt sizes in two units that are combined as they stand."""
        first, second = (_size_unit(term) or term.scaled_size_unit for term in (left, right))
        if first and second and size_of(first, _BINARY) != size_of(second, _BINARY):
            self.doubts.append(
                f"sizes in {first[1:]} and {second[1:]} were combined as they stand. Scale one, as in gb * 1024 + mb"
            )

    def _as_length(self, term: Term) -> Term:
        if term.kind != NUMBER:
            return term
        was_converted = term.scaled and term.scaled.unit == term.scaled.factor
        if not (term.unit or was_converted or (term.is_typed_in and not term.values.any())):
            self.doubts.append(_AS_SECONDS)
        return Term(in_seconds(term.values, _clear(term.unit or 1)), LENGTH, days=term.calendar_seconds)

    def _divide(self, symbol: str, left: Term, right: Term) -> Term:
        """Work out a quotient or a remainder.

        A number that was scaled recalls its unit only here, and only over a length in quotes.
        """
        self._check_sizes(left, right)
        scaled = left.scaled
        if right.kind == LENGTH and right.is_typed_in and scaled:
            if scaled.unit != scaled.factor:
                left = left._replace(unit=scaled.unit)
            elif scaled.unit != 1:
                self.doubts.append(f"the factor {scaled.factor:g} was taken to turn a length into seconds")
        if right.kind == LENGTH and (left.unit or right.is_typed_in):
            left = self._as_length(left)
        elif right.unit and (1.0 if left.kind == LENGTH else left.unit) not in (None, right.unit):
            self.doubts.append(_UNCONVERTED)
        return _scale(symbol, left, right)

    def _add(self, symbol: str, left: Term, right: Term) -> Term:
        if symbol == "-" and right.kind == DATE:
            left, right = _as_dates(symbol, left, right, self._zone)
            return Term(_apply(symbol, left.values, right.values), LENGTH)
        if DATE in (left.kind, right.kind):
            return self._shift(symbol, *((left, right) if left.kind == DATE else (right, left)))
        if self._about_time and any(map(_spells_dates, (left, right))):
            raise FormulaError(
                "digits such as 20250618 spell a date, and cannot be added to or subtracted from. Build the date, as "
                "in date(year, month, day) - lead * '1 day'"
            )
        if TIME in (left.kind, right.kind) and any(one.kind == NUMBER and not one.unit for one in (left, right)):
            raise _mismatch(symbol, left, right)

        left, right = self._with_unix_units(symbol, left, right)
        is_number = left.kind == right.kind == NUMBER or left.is_moment or (right.is_moment and symbol == "+")
        if is_number:
            return self._add_numbers(symbol, left, right)
        kind = TIME if (left.kind == TIME) != (right.kind == TIME) else LENGTH
        left, right = self._as_length(left), self._as_length(right)
        days = _apply(symbol, left.calendar_seconds, right.calendar_seconds)
        return Term(_apply(symbol, left.values, right.values), kind, days=days)

    def _with_unix_units(self, symbol: str, left: Term, right: Term) -> tuple[Term, Term]:
        """Mark the terms of a sum or a difference that are Unix times.

        A Unix time shows its unit by its size. Two large numbers may as well be money or bytes.
        """
        as_unix = (_as_unix_time(left), _as_unix_time(right))
        if not all(term.is_moment for term in as_unix):
            return as_unix
        is_length = symbol == "-" and (self._about_time or as_unix[0].unit == as_unix[1].unit)
        return as_unix if is_length else (left, right)

    def _add_numbers(self, symbol: str, left: Term, right: Term) -> Term:
        """Add or subtract two terms whose result is a number.

        The sum is in the unit of its first term, or of a moment. A number without a unit takes the other's.
        """
        own_units = [term.unit if term.kind == NUMBER else 1.0 for term in (left, right)]
        unit = right.unit if right.is_moment and not left.is_moment else own_units[0] or own_units[1]
        values = [left.values, right.values]
        differ = all(own_units) and own_units[0] != own_units[1]
        if differ and unit:
            values = [term.values if term.unit == unit else self._in_unit(term, unit) for term in (left, right)]
            self.has_converted = True
            if not self._about_time:
                self.doubts.append(f"a sum of lengths in different units was counted in {unit_name(unit)}")
        has_days = differ or left.days is not None or right.days is not None
        size_units = {left.size_unit, right.size_unit} - {None}
        self._check_sizes(left, right)
        scaled = self._check_scaled(left, right)
        return Term(
            _apply(symbol, *values),
            unit=unit,
            scaled=None if unit else scaled,
            days=_apply(symbol, left.calendar_seconds, right.calendar_seconds) if has_days else None,
            is_moment=left.is_moment != right.is_moment,
            size_unit=size_units.pop() if len(size_units) == 1 else None,
            scaled_size_unit=left.scaled_size_unit or right.scaled_size_unit,
            prefixes=left.prefixes or right.prefixes,
        )

    def _in_unit(self, term: Term, unit: float) -> Floats:
        return in_unit(self._as_length(term).values, _clear(unit))

    def _check_scaled(self, left: Term, right: Term) -> Scaled | None:
        """Doubt a scaled number beside one that is in another unit. Returns what their sum recalls."""
        first, second = left.origin, right.origin
        if not (first and second and (left.scaled or right.scaled)):
            return left.scaled or right.scaled
        if math.isclose(first.unit / first.factor, second.unit / second.factor):
            return Scaled(first.unit / first.factor, 1.0)
        if first.unit == second.unit:
            return Scaled(first.unit)
        could_be_money = left.scaled and right.scaled and math.isnan(first.factor + second.factor)
        if self._about_time or not could_be_money:
            self.doubts.append(_UNCONVERTED)
        return Scaled()

    def _shift(self, symbol: str, date: Term, shift: Term) -> Term:
        if shift.kind == DATE or (shift.kind == NUMBER and not shift.unit):
            raise _mismatch(symbol, date, shift)
        if shift.kind == TIME and not shift.is_typed_in and self._has_times_of_day(date):
            raise FormulaError(_COULD_BE_MINUTES)
        shift = self._as_length(shift)
        moved = _apply(symbol, date.values, shift.values)
        if date.are_instants and shift.calendar_seconds.any():
            moved += zones.clock_change(date.values, _apply(symbol, np.zeros(1), shift.calendar_seconds), self._zone)
        return date._replace(values=moved)

    def _has_times_of_day(self, date: Term) -> bool:
        """Whether the dates are not all at midnight, which may be local or in UTC."""
        faces = (date.values, zones.to_local(date.values, self._zone if date.are_instants else None))
        return all(np.nan_to_num(face % DAY).any() for face in faces)


def _scale(symbol: str, left: Term, right: Term) -> Term:
    """Work out a product, a quotient or a power.

    A number with a unit of time comes out plain, unless only its sign changes.
    """
    if symbol == "*" and (right.kind == LENGTH or (left.is_typed_in and left.kind == NUMBER)):
        left, right = right, left
    values = _apply(symbol, left.values, right.values)
    if symbol == "*" and right.is_typed_in and right.kind == NUMBER and abs(right.values[0]) == 1:
        return left._replace(values=values, days=None if left.days is None else left.days * right.values)
    if left.kind == LENGTH:
        if symbol in ("*", "/") and right.kind == NUMBER:
            return Term(values, LENGTH, days=_apply(symbol, left.calendar_seconds, right.values))
        return Term(values, LENGTH if symbol == "%" else NUMBER)

    prefixes = None if symbol != "*" and right.prefixes else left.prefixes or right.prefixes
    if symbol not in ("*", "/") or right.kind == LENGTH:
        return Term(values, prefixes=prefixes)
    factor = abs(float(right.values[0])) if right.is_typed_in else math.nan
    first, second = left.origin, right.origin
    scaled = first and Scaled(first.unit, _apply(symbol, np.array(first.factor), np.array(factor or math.nan)).item())
    if second and symbol == "/":
        scaled = None
    elif second:  # Of two units, it cannot recall one.
        scaled = Scaled() if first else Scaled(second.unit)
    size_unit = None if right.is_typed_in else left.size_unit or (right.size_unit if symbol == "*" else None)
    converts_size = any(math.isclose(factor, one) for one in _SIZE_FACTORS)
    former = (left.size_unit or left.scaled_size_unit) if right.is_typed_in and not converts_size else None
    return Term(values, scaled=scaled, size_unit=size_unit, scaled_size_unit=former, prefixes=prefixes)


def _size_unit(term: Term) -> str | None:
    """Return a size's unit: that of its header, or bytes where its cells had units."""
    return "1B" if term.prefixes else term.size_unit


def _apply(symbol: str, left: Floats, right: Floats) -> Floats:
    with np.errstate(all="ignore"):  # What is infinite or undefined is reported with its row.
        return np.where(np.isnan(left) | np.isnan(right), math.nan, _OPERATORS[symbol](left, right))


def _clear(unit: float) -> float:
    if math.isnan(unit):
        raise FormulaError(UNCLEAR_UNIT)
    return unit


def _as_unix_time(term: Term) -> Term:
    unit = unix_unit(term.values) if term.kind == NUMBER and not (term.is_typed_in or term.prefixes) else None
    return term._replace(unit=unit, is_moment=True, scaled=None) if unit and term.unit in (None, unit) else term


def _spells_dates(term: Term) -> bool:
    known = term.values[np.isfinite(term.values)]
    if term.kind != NUMBER or term.is_typed_in or not len(known) or not ((known > 1e7) & (known < 1e8)).all():
        return False
    return all(map(timestamp_formats.is_compact_date, np.unique(known).tolist()))


def _as_dates(symbol: str, left: Term, right: Term, zone: tzinfo | None) -> tuple[Term, Term]:
    """Return both terms as dates that count from the same moment. Numbers will do if they are Unix times."""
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
