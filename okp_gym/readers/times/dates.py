"""Columns of dates, to seconds. What one cell leaves open, such as the order of day and month, the others settle."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from typing import Any, NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats
from okp_gym.readers.cells.cell import Cells, clean_text, distinct, has_dtype
from okp_gym.readers.cells.lengths import DAY
from okp_gym.readers.options import Options, flag
from okp_gym.readers.table import Table
from okp_gym.readers.times import timestamp_formats, zones
from okp_gym.readers.times.timestamp_formats import Day

NEVER = datetime(2200, 1, 1, tzinfo=UTC).timestamp()
"""Databases write "no end" as a date far ahead."""

# The commonest forms, which numpy reads many times faster than the patterns of `stamps` do.
_PLAIN_ISO = re.compile(
    r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,9})?)(Z|[+-](?:[01]\d|2[0-3]):[0-5]\d)"
    r"|(\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?)?)",
    re.ASCII,
)


class Dates(NamedTuple):
    """Seconds since 1970 by role, with NaN for what is no date."""

    columns: dict[str, Floats]
    are_instants: bool
    """Whether they count in UTC. If not, they are as a clock showed them, in no zone."""


class _Example(NamedTuple):
    """The first cell with a certain day."""

    role: str
    row: int


class _DateColumn:
    """One column as it is written. Each different cell is read once, and `codes` says which one each row has.

    `local` and `offsets` have an entry for each different cell. An offset is NaN where none is stated.
    """

    def __init__(self, cells: Cells, in_utc: bool = False) -> None:
        self.stamps: dict[int, timestamp_formats.Stamp] = {}
        if has_dtype(cells, "M"):
            self.codes = np.arange(len(cells))
            self.local = _seconds(np.asarray(cells))
            self.offsets = np.full(len(cells), 0.0 if in_utc else math.nan)
            return
        different, self.codes = distinct(cells)
        self.local = np.full(len(different), math.nan)
        self.offsets = np.full(len(different), math.nan)
        self._read_plain_iso(different)
        for code in np.flatnonzero(np.isnan(self.local)).tolist():
            stamp = timestamp_formats.read_stamp(different[code])
            if stamp:
                self.stamps[code] = stamp

    def _read_plain_iso(self, different: list[Any]) -> None:
        texts = ["NaT"] * len(different)
        for code, cell in enumerate(different):
            found = _PLAIN_ISO.fullmatch(cell if isinstance(cell, str) else str(cell))
            if found:
                texts[code] = found[1] or found[3]
                if found[2]:
                    self.offsets[code] = timestamp_formats.stated_offset(found[2])
        with suppress(ValueError):  # A leap second, 24:00 or an impossible date leaves them all to the patterns.
            self.local = _seconds(np.array(texts, "M8[us]"))

    def settle(self, order: str, short_order: str, zone: tzinfo | None) -> None:
        """Work out the stamps, now that it is known how to read days with years of four digits and of two."""
        for code, (day, time) in self.stamps.items():
            local = getattr(day, short_order if day.short_year else order) * DAY + time.seconds
            offset = time.offset
            if time.abbreviation and not math.isnan(local):
                offset = zones.offset_by_abbreviation(local, time.abbreviation, zone) if zone else None
                if offset is None:
                    continue
            self.local[code] = local
            self.offsets[code] = math.nan if offset is None else offset


def read_dates(table: Table, roles: Sequence[str], options: Options) -> Dates:
    """Read columns of dates as seconds. They are read together, as they are spelt alike."""
    columns = {role: _DateColumn(table.cells[role], role in table.in_utc) for role in roles}
    order, short_order = _orders(table, columns, options.date_order)
    for role, column in columns.items():
        _check_for_ranges(table, role, column)
        column.settle(order, short_order, options.zone)

    local = {role: column.local[column.codes] for role, column in columns.items()}
    offsets = {role: column.offsets[column.codes] for role, column in columns.items()}
    zoned = {role: (local[role] < NEVER) & ~np.isnan(offsets[role]) for role in roles}
    bare = {role: (local[role] < NEVER) & np.isnan(offsets[role]) for role in roles}
    if not any(rows.any() for rows in zoned.values()):
        # Between whole dates every day has 24 hours, or a night's stay would overlap the next when the clocks change.
        whole_dates = not any((local[role][bare[role]] % DAY).any() for role in roles)
        if options.zone is None or whole_dates:
            return Dates(local, are_instants=False)

    instants = {role: local[role] - np.nan_to_num(offsets[role]) for role in roles}
    for role in roles:
        if bare[role].any():
            instants[role][bare[role]] = _localized(table, role, local[role], bare[role], instants, options)
    if options.zone is None:
        table.notes.append(
            f"The times of {table.origin} were converted to UTC, where days and weeks are cut. For local days, give "
            f"{flag('timezone')}."
        )
    return Dates(instants, are_instants=True)


def _localized(
    table: Table, role: str, local: Floats, bare: Bools, instants: dict[str, Floats], options: Options
) -> Floats:
    """The instants of the `bare` rows, which state no zone."""
    if options.zone is None:
        raise ValueError(
            f"{_shown(table, _Example(role, int(bare.argmax())))} has no time zone, but others have. Give it one, or "
            f"say where it is with {flag('timezone')}."
        )
    table.notes.append(f"Times without a zone in {table.origin} were taken as local times in {options.zone}.")
    before_change = zones.to_instants(local[bare], options.zone)
    after_change = zones.to_instants(local[bare], options.zone, fold=1)
    unclear = before_change != after_change
    if unclear.any():
        table.notes.append(
            f"{unclear.sum():,} time(s) in column {table.names[role]!r} of {table.origin} fall in an hour that the "
            "clocks skip or repeat. They were read as before the change, unless a job would then end before it starts."
        )
    if role == "departure" and "arrival" in instants:
        return np.where(before_change < instants["arrival"][bare], after_change, before_change)
    return before_change


def _check_for_ranges(table: Table, role: str, column: _DateColumn) -> None:
    """Note or refuse times whose offset from UTC could be the end of a range.

    09:00-10:00 is a time and an offset in ISO 8601, and an hour's slot in a diary.
    """
    doubtful = [code for code, stamp in column.stamps.items() if stamp.time.could_be_range]
    if not doubtful:
        return
    example = _shown(table, _Example(role, int(np.argmax(column.codes == doubtful[0]))))
    zoned = [stamp.time for stamp in column.stamps.values() if stamp.time.offset is not None]
    if 2 * sum(time.likely_range for time in zoned) > len(zoned) and len({time.offset for time in zoned}) > 1:
        raise ValueError(
            f"{example} could be a range of times, or a time and its offset from UTC. Put the start and the end in "
            "columns of their own or, if it is an offset, write the seconds too, as in 09:00:00-10:00."
        )
    table.notes.append(f"{example} was taken for a time and its offset from UTC, and not for a range of times.")


def _orders(table: Table, columns: dict[str, _DateColumn], stated: str | None) -> tuple[str, str]:
    """How to read days with a year of four digits, and those with a year of two."""
    if stated in ("dmy", "mdy"):
        return stated, stated
    try:
        return _proven_orders(table, _open_days(columns), stated)
    except ValueError as refusal:
        if table.unfiltered is None:
            raise
        # The rows that were left out still show how the file writes its dates.
        whole = {role: _DateColumn(table.unfiltered.cells[role]) for role in columns if role in table.unfiltered.cells}
        if len(whole) == len(columns):
            with suppress(ValueError):
                return _proven_orders(table.unfiltered, _open_days(whole), stated)
        raise refusal from None


def _open_days(columns: dict[str, _DateColumn]) -> dict[Day, _Example]:
    """The days that the orders read differently."""
    days: dict[Day, _Example] = {}
    for role, column in columns.items():
        first_rows = np.unique(column.codes, return_index=True)[1].tolist() if column.stamps else []
        for code, (day, _) in column.stamps.items():
            if not day.dmy == day.mdy == day.ymd and day not in days:
                days[day] = _Example(role, first_rows[code])
    return days


def _proven_orders(table: Table, days: dict[Day, _Example], stated: str | None) -> tuple[str, str]:
    if stated == "ymd":
        return _day_or_month_first(table, {day: at for day, at in days.items() if not day.short_year}), "ymd"
    order = _day_or_month_first(table, days)
    _check_for_year_first(table, {day: at for day, at in days.items() if day.short_year}, order)
    return order, order


def _day_or_month_first(table: Table, days: dict[Day, _Example]) -> str:
    proofs: dict[str, _Example] = {}
    ambiguous = []
    for day, example in days.items():
        possible = [order for order in ("dmy", "mdy") if not math.isnan(getattr(day, order))]
        if len(possible) == 1:
            proofs.setdefault(possible[0], example)
        elif possible and day.dmy != day.mdy:
            ambiguous.append(example)
    if len(proofs) == 2:
        problem = f"{_shown(table, list(proofs.values())[1])} has day and month the other way round than another date"
    elif ambiguous and not proofs:
        problem = f"{_shown(table, ambiguous[0])} is ambiguous in day and month"
    else:
        return next(iter(proofs), "dmy")
    choices = "dmy, mdy or ymd" if any(day.short_year for day in days) else "dmy or mdy"
    raise ValueError(f"{problem}. Say which comes first with {flag('date_order')}: {choices}.")


def _check_for_year_first(table: Table, days: dict[Day, _Example], order: str) -> None:
    """Note or refuse dates that could start with a year of two digits, as 24/03/15 could.

    A log is compact in time, so the wrong order spreads it over years.
    """
    if not days:
        return
    year_last = [getattr(day, order) for day in days if not math.isnan(getattr(day, order))]
    year_first = [day.ymd for day in days if not math.isnan(day.ymd)]
    first_day, example = next(iter(days.items()))
    # A few impossible dates are faults of their rows, and prove nothing.
    possible = len(year_first) > 0 and len(year_first) >= 0.9 * len(year_last)
    likelier = possible and (len(year_first) > len(year_last) or np.ptp(year_first) < np.ptp(year_last))
    if likelier or first_day.like_iso:
        raise ValueError(
            f"{_shown(table, example)} could start with its year. If it does, give --date-order ymd; if not, dmy or "
            "mdy (date_order= in Python)."
        )
    written = clean_text(table.cells[example.role][example.row])
    if order == "mdy" and re.fullmatch(r"\d\d?\.\d\d\.\d\d", written):
        table.notes.append(f"{written!r} in {table.origin} was read as a date. If it is a time of day, use colons.")
    if possible:
        table.notes.append(
            f"Dates such as {written!r} in {table.origin} were read with "
            "the year last. If it comes first, give --date-order ymd (date_order= in Python)."
        )


def _shown(table: Table, example: _Example) -> str:
    return f"{table.place(example.row, example.role)}: {clean_text(table.cells[example.role][example.row])!r}"


def _seconds(moments: np.ndarray) -> Floats:
    return np.array((moments.astype("M8[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s"), float)
