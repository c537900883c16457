"""Cutting a log into hours, days, weeks or months: by the calendar, wherever its times have a place in one."""

import re
from collections import Counter
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Floats, Ints
from okp_gym.readers.cells.lengths import DAY, HOUR, UNITS, WEEK, any_length, refuse_capital_m
from okp_gym.readers.table import Table
from okp_gym.readers.times import zones
from okp_gym.readers.times.time_columns import in_seconds, in_unit
from okp_gym.readers.times.timelines import JobTimes

_MONTHS = re.compile(r"(?:([1-9]\d{0,3}) ?)?(mo|month|quarter|year)s?|p([1-9]\d{0,3})(m|y)")
_MONTHS_IN = {"m": 1, "mo": 1, "month": 1, "quarter": 3, "y": 12, "year": 12}
_FIRST_MONDAY = 4 * DAY


class Periods(NamedTuple):
    """The periods in which something arrives, in order of time."""

    of_row: Ints
    names: list[str]
    ends: Floats
    """In the unit of the log's times."""
    local_starts: Floats
    """In that unit too, but as the local clock shows them."""


class _Grid(NamedTuple):
    """Periods of one `length` from an `origin`, or else of so many `months`. They are numbered in order."""

    length: float = 0.0
    origin: float = 0.0
    months: int = 0

    def number_at(self, times: Floats) -> Floats:
        if self.months:
            return np.floor(times).astype(np.int64).astype("M8[s]").astype("M8[M]").astype(float) // self.months
        # The factor keeps 0.3 out of the period that ends there, when periods are 0.1 long.
        return np.floor((times - self.origin) / self.length * (1 + 2.0**-51))

    def start_of(self, numbers: Floats) -> Floats:
        if self.months:
            return (numbers * self.months).astype(np.int64).astype("M8[M]").astype("M8[s]").astype(float)
        return numbers * self.length + self.origin


class _Spans(NamedTuple):
    """Each row's period."""

    starts: Floats
    ends: Floats
    local_starts: Floats


def cut(table: Table, timeline: JobTimes, period: str | float) -> Periods:
    """Assign each row to its period. A row without a time is put with the first that has one."""
    known = np.isfinite(timeline.arrivals)
    times = np.where(known, timeline.arrivals, timeline.arrivals[known][0] if known.any() else 0.0)
    grid = _grid(table, timeline, period)
    calendar = timeline.calendar
    unit = timeline.unit or 1
    if calendar:
        times = in_seconds(times, unit) + calendar.start

    if grid.length and np.abs(times).max() > grid.length * 2**52:
        raise ValueError(f"the period {period} is too short to tell apart at the times of {table.origin}")
    spans = _spans(times, grid, calendar.zone if calendar else None)
    # Logs are mostly in order, so only the first of each run of rows in one period needs sorting.
    runs = np.flatnonzero(np.append(True, spans.starts[1:] != spans.starts[:-1]))
    starts, first_runs, of_run = np.unique(spans.starts[runs], return_index=True, return_inverse=True)
    of_row = of_run.repeat(np.diff(runs, append=len(times)))
    ends = spans.ends[runs[first_runs]]
    local_starts = spans.local_starts[runs[first_runs]]
    if calendar is None:
        return Periods(of_row, [f"{start:.13g}" for start in starts], ends, local_starts)
    names = _names(starts, local_starts)
    return Periods(of_row, names, in_unit(ends - calendar.start, unit), in_unit(local_starts, unit))


def _grid(table: Table, timeline: JobTimes, period: str | float) -> _Grid:
    """Lay out the periods, in seconds if the log has a calendar and else in its own unit. Weeks start on Monday."""
    refuse_capital_m("the period", period)
    word = str(period).strip().lower()
    months = _MONTHS.fullmatch(word)
    if months:
        if not timeline.calendar and np.isfinite(timeline.arrivals).any():
            raise ValueError(f"{table.origin} has neither dates nor Unix times, so it cannot be cut by {word}")
        return _Grid(months=int(months[1] or months[3] or 1) * _MONTHS_IN[months[2] or months[4]])

    unit = timeline.unit or 1
    if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", word):
        length = checks.positive("period", float(word))
        seconds = length * unit
    else:
        seconds = (UNITS.get(word) if word != "m" else None) or any_length(word) or 0.0
        if not seconds:
            raise ValueError(f"period must be hour, day, week, month, a length such as 6h, or a number; not {word!r}")
        if timeline.unit is None:
            table.notes.append(f"To cut {table.origin} by {word}, its times were taken to be seconds.")
        length = seconds / unit
    if timeline.calendar:
        return _Grid(seconds, _FIRST_MONDAY if seconds % WEEK == 0 else 0)
    if timeline.unit and seconds >= DAY:
        table.notes.append(f"{table.origin} has no dates, so its periods count from its time 0.")
    return _Grid(length)


def _spans(times: Floats, grid: _Grid, zone: tzinfo | None) -> _Spans:
    local = zones.to_local(times, zone)
    numbers = grid.number_at(local)
    if zone is None:
        starts = grid.start_of(numbers)
        return _Spans(starts, grid.start_of(numbers + 1), starts)
    if 0 < grid.length <= HOUR:  # An hour that the clocks repeat is two periods.
        local_starts = grid.start_of(numbers)
        offsets = np.round(local - times)
        return _Spans(local_starts - offsets, grid.start_of(numbers + 1) - offsets, local_starts)

    # A longer period is stretched or shortened. With its neighbours' edges, each time lies between two.
    local_edges = grid.start_of(np.unique(np.unique(numbers)[:, None] + np.arange(-1, 3)))
    edges = np.maximum.accumulate(zones.to_instants(local_edges, zone))
    before = np.searchsorted(edges, times, side="right") - 1
    return _Spans(edges[before], edges[before + 1], local_edges[before])


def _names(starts: Floats, local_starts: Floats) -> list[str]:
    """The local date and time, with the offset from UTC where that alone tells two apart."""
    names = [str(np.datetime64(int(start), "s")).removesuffix("T00:00:00") for start in local_starts]
    uses = Counter(names)
    for index, offset in enumerate(np.round(local_starts - starts).astype(int).tolist()):
        if uses[names[index]] > 1:
            hours, minutes = divmod(abs(offset) // 60, 60)
            names[index] += f"{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}"
    return names
