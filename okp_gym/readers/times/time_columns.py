"""Columns of times, be they numbers, dates or times of day, and where in the calendar they lie."""

import re
from collections.abc import Sequence
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.readers.cells.cell import Cells, clean_text, first_filled, has_dtype, read_each
from okp_gym.readers.cells.lengths import exact_length
from okp_gym.readers.cells.numerals import is_numeral, read_numbers
from okp_gym.readers.options import Options, flag
from okp_gym.readers.table import Table
from okp_gym.readers.times import timestamp_formats, zones
from okp_gym.readers.times.dates import NEVER, read_dates
from okp_gym.sources.traces_file import VERSION

_SHORT_COMPACT_DATE = re.compile(r"\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-3])([0-5]\d){1,2}")
_YEAR_1901 = -2.18e9
_YEAR_2001 = 1e9
YEAR_1973 = 1e8
_YEAR_2065 = 3e9


class Calendar(NamedTuple):
    """How a log's times map to dates."""

    zone: tzinfo | None = None
    """None where the times need no shift: they are as a clock showed them, or days are cut in UTC."""
    start: float = 0.0
    """The seconds from 1970 to the log's time 0."""


class Moments(NamedTuple):
    """Columns of times by role, with NaN for what could not be read."""

    columns: dict[str, Floats]
    kind: str
    """How they are written: as a "number", a "date" or a "time" of day."""
    unit: float | None
    """In seconds, where it is known."""
    calendar: Calendar | None


def read_moments(table: Table, roles: Sequence[str], options: Options) -> Moments:
    """Read columns of times. The first of the roles decides how all are read."""
    if VERSION in table.cells:  # Written by `Traces.save`, whose numbers mean what they say.
        return _numbers(table, roles, options)
    _restore_colons(table, roles)
    _refuse_rounded_dates(table, roles[0])
    kind = kind_of(table.cells[roles[0]])
    if kind == "date":
        dates = read_dates(table, roles, options)
        for role in roles:
            if role != "departure":  # There a placeholder means that the job still runs.
                _doubt_placeholders(table, role, dates.columns[role])
        return Moments(dates.columns, kind, 1.0, Calendar(options.zone if dates.are_instants else None))
    moments = _numbers(table, roles, options) if kind == "number" else _times_of_day(table, roles)
    if options.zone and not moments.calendar and np.isfinite(moments.columns[roles[0]]).any():
        raise ValueError(
            f"{table.origin}: {table.names[roles[0]]!r} holds neither dates nor Unix times, so {flag('timezone')} "
            "cannot place them. Leave it out."
        )
    return moments


def kind_of(cells: Cells) -> str:
    """What most of the first cells are: a "number", a "date", or some other way to tell a "time"."""
    if has_dtype(cells, "M"):
        return "date"
    first = first_filled(cells)
    if 2 * sum(map(timestamp_formats.is_compact_date, first)) > len(first):
        return "date"
    kinds = [_kind_of_cell(cell) for cell in first]
    return max(("number", "date", "time"), key=kinds.count)


def _kind_of_cell(cell: Any) -> str:
    if is_numeral(cell):
        return "number"
    return "date" if timestamp_formats.looks_like_date(cell) else "time"


def seconds_of_day(cell: Any) -> float | None:
    seconds = timestamp_formats.clock_seconds(cell)
    return exact_length(cell) if seconds is None else seconds


def in_seconds(times: Floats, unit: float) -> Floats:
    """Convert times in some unit to seconds.

    0.001 is no exact float, so multiplying by it could move a midnight into the day before.
    """
    return times / round(1 / unit) if unit < 1 else times * unit


def in_unit(seconds: Floats, unit: float) -> Floats:
    return seconds * round(1 / unit) if unit < 1 else seconds / unit


def unix_unit(times: Floats, earliest: float = _YEAR_2001) -> float | None:
    """The unit in which they all fall between `earliest` and the year 2065. A few may be 0, which means not set."""
    known = times[np.isfinite(times)]
    if not len(known) or known.max() < earliest:
        return None
    positive = known[known > 0]
    if 2 * len(positive) <= len(known):
        return None
    lowest = positive.min()
    highest = positive.max()
    return next(
        (unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if earliest <= lowest * unit <= highest * unit < _YEAR_2065), None
    )


def _numbers(table: Table, roles: Sequence[str], options: Options) -> Moments:
    columns = read_numbers(table, roles, options.decimal)
    times = columns[roles[0]]
    unit = table.time_unit(roles[0])
    said_to_be_unix = re.search(r"(?i)unix|epoch", table.names[roles[0]]) or (options.zone and not table.start)
    unit_by_size = unix_unit(times, YEAR_1973 if said_to_be_unix else _YEAR_2001)
    for role in table.formulas.keys() & roles[1:]:  # A formula's result is put in the unit of the arrivals.
        own_unit = table.time_unit(role)
        if unit and own_unit and own_unit != unit:
            columns[role] = in_unit(in_seconds(columns[role], own_unit), unit)
        if unit and own_unit:
            table.cells[role] = columns[role]
            table.time_units[role] = unit

    if unit_by_size and unit in (None, unit_by_size):
        zone = options.zone or (table.start.zone if table.start else None)
        table.notes.append(
            f"The arrivals of {table.origin} look like Unix times, so bare numbers count in units of "
            f"{unit_by_size:g} s."
        )
        if options.period is not None and zone is None:
            table.notes.append(
                f"The periods of {table.origin} are cut in UTC. For local days, give {flag('timezone')}."
            )
        if (times <= 0).any():
            table.notes.append(f"{(times <= 0).sum():,} time(s) of {table.origin} are 0 or less, and so lie in 1970.")
        if np.nanmax(times) * unit_by_size > 2e9:  # Such as 2403151059, which is in 2046 as a Unix time.
            _doubt_short_compact_dates(table, roles[0])
        return Moments(columns, "number", unit_by_size, Calendar(zone))
    if table.start and unit == 1 and roles[0] in table.from_start:
        return Moments(columns, "number", unit, Calendar(options.zone or table.start.zone, table.start.seconds))
    if unit is None and VERSION not in table.cells:
        _doubt_numbers(table, list(columns.values()))
        _doubt_short_compact_dates(table, roles[0])
    return Moments(columns, "number", unit, None)


def _times_of_day(table: Table, roles: Sequence[str]) -> Moments:
    are_lengths = has_dtype(table.cells[roles[0]], "m")
    if "episode" not in table.cells and not are_lengths:
        table.notes.append(
            f"The arrivals of {table.origin} have no dates, so all count from one midnight. "
            f"If a column tells the days apart, name it with {flag('episode')}."
        )
    return Moments({role: read_each(table.cells[role], seconds_of_day) for role in roles}, "time", 1.0, None)


def local_times(times: Floats, unit: float, calendar: Calendar) -> Floats:
    """Seconds from 1970, as the local clock shows them."""
    return zones.to_local(in_seconds(times, unit) + calendar.start, calendar.zone)


def _restore_colons(table: Table, roles: Sequence[str]) -> None:
    """Rewrite digits such as 0930 as times of day, with a note.

    That is done if all could be such times, some start with a zero, and no header names a unit.
    """
    first = [cell for role in roles for cell in first_filled(table.cells[role])]
    if not first or not all(map(timestamp_formats.with_colons, first)) or table.time_unit(roles[0]):
        return
    clocks = {role: [timestamp_formats.with_colons(cell) for cell in table.cells[role]] for role in roles}
    known = [clock for column in clocks.values() for clock in column if clock]
    # Within the first hour, they may as well be padded numbers.
    if min(known) < "10" and max(known) >= "01" and 2 * len(known) > len(table.rows):
        for role in roles:
            table.cells[role] = [clock or cell for clock, cell in zip(clocks[role], table.cells[role], strict=True)]
        table.notes.append(f"Times such as {clean_text(first[0])} in {table.origin} were read as times of day.")


def _refuse_rounded_dates(table: Table, role: str) -> None:
    first = first_filled(table.cells[role])
    if first and all(
        isinstance(cell, float) and 2**53 < cell < 1e23 and timestamp_formats.is_compact_date(int(cell))
        for cell in first
    ):
        raise ValueError(
            f"{table.origin}: {table.names[role]!r} holds dates such as {first[0]:.0f} as floats, which have lost "
            "their last digits. Store them as text or as whole numbers."
        )


def _doubt_placeholders(table: Table, role: str, dates: Floats) -> None:
    """Note a date so far off that it may stand for none.

    Programs write 0001-01-01, 1900-01-01 or 9999-12-31 for a date that was never set.
    """
    far = (dates < _YEAR_1901) | (dates >= NEVER)
    if far.any():
        row = int(far.argmax())
        table.notes.append(
            f"{table.place(row, role)}: {clean_text(table.cells[role][row])!r} may stand for no date, but was read as "
            f"one. Leave such rows out with {flag('where')}."
        )


def _doubt_short_compact_dates(table: Table, role: str) -> None:
    first = [clean_text(cell).removesuffix(".0") for cell in first_filled(table.cells[role])]
    if first and all(map(_SHORT_COMPACT_DATE.fullmatch, first)):
        table.notes.append(
            f"Times such as {first[0]} in {table.origin} could be dates with a year of two digits, but were read as "
            "numbers. If they are dates, write the year in full."
        )


def _doubt_numbers(table: Table, columns: list[Floats]) -> None:
    """Note bare numbers that may be times in disguise."""
    if _skips_like_a_clock(np.concatenate(columns)):
        table.notes.append(
            f"The times of {table.origin} look like digits from a clock or a calendar, such as 930 or 202403, but were "
            "read as plain numbers. If that is wrong, write them as 9:30 or 2024-03-01."
        )
    if _like_serial_dates(columns[0]):
        table.notes.append(
            f"The arrivals of {table.origin} could be a spreadsheet's serial dates, but were read as plain numbers. "
            "If they count days, end the column's name with `days`."
        )


def _skips_like_a_clock(times: Floats) -> bool:
    """Whether many numbers such as 930 or 9.30, over several hours, never end in 60 to 99."""
    times = times[np.isfinite(times)]
    hundreds, ends = np.divmod((100 * times).round(6) if (times <= 24).all() else times, 100)
    if (ends >= 60).any() or (ends % 1).any() or not (ends % 50).any():
        return False
    return len(np.unique(hundreds)) > 2 and len(np.unique(times)) >= 20


def _like_serial_dates(arrivals: Floats) -> bool:
    """Whether they could be days since 1900, within ten years of each other and between 2000 and 2050."""
    known = arrivals[np.isfinite(arrivals)]
    return bool(len(known) and known.min() >= 36_526 and known.max() < min(54_789, known.min() + 3653))
