"""When a table's jobs arrive, and how long they stay."""

import math
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats
from okp_gym.readers.cells.cell import clean_text, first_filled, is_missing, label_text, read_each
from okp_gym.readers.cells.lengths import DAY, any_length, could_be_months, days_in
from okp_gym.readers.cells.numerals import is_numeral, read_numbers
from okp_gym.readers.options import Options, flag
from okp_gym.readers.table import Table
from okp_gym.readers.times import zones
from okp_gym.readers.times.booking_times import BookingTimes, read_booking_times
from okp_gym.readers.times.dates import NEVER
from okp_gym.readers.times.time_columns import Calendar, Moments, in_seconds, read_moments, unix_unit

# Databases write "no end" as their largest integer.
_LARGEST_INTEGERS = [float(2**bits - 1) for bits in (31, 32, 63, 64)]
_NO_END = ("running", "inf", "infinity")


class JobTimes(NamedTuple):
    """NaN marks what could not be read."""

    arrivals: Floats
    durations: Floats
    unit: float | None
    """In seconds, where it is known."""
    calendar: Calendar | None
    already_running: Bools | None = None
    """The jobs that started before the log did, if there are any."""
    booked: BookingTimes | None = None


class _Durations(NamedTuple):
    numbers: Floats
    unit: float | None
    are_bare: bool
    days: Floats
    """The seconds that were stated in days or weeks, and so follow the calendar."""


def read_timeline(table: Table, options: Options) -> JobTimes:
    """Read when a table's jobs arrive, how long they stay, and when they were booked.

    Bare numbers are in one unit, unless headers say otherwise. Wherever units differ, all become seconds.
    """
    roles = [role for role in ("arrival", "departure", "booked") if role in table.cells]
    moments = read_moments(table, roles, options)
    if moments.kind == "date":
        table.notes.append(f"The arrivals of {table.origin} are dates, so times and densities go by the second.")
    if "departure" in roles:
        timeline = _from_departures(table, moments, options)
    else:
        timeline = _from_durations(table, moments, options)
    if "booked" not in roles:
        return timeline
    booked = read_booking_times(table, moments)
    if moments.unit and moments.unit != timeline.unit:
        booked = booked._replace(times=in_seconds(booked.times, moments.unit))
    return timeline._replace(booked=booked)


def lacks_arrival(table: Table, row: int) -> bool:
    """Whether the cell is empty. Words such as SLURM's None and Unknown mean that a job never started."""
    return "arrival" not in table.formulas and label_text(table.cells["arrival"][row]).lower() in ("", "null", "\\n")


def _from_durations(table: Table, moments: Moments, options: Options) -> JobTimes:
    arrivals = moments.columns["arrival"]
    durations = _read_durations(table, options)
    name = table.names["duration"]
    if durations.unit is None and moments.kind != "number" and np.isfinite(arrivals).any():
        raise ValueError(
            f"{table.origin}: the arrivals are dates or times, and {name!r} does not say in what "
            f"unit its numbers are. Give it with {flag('duration_unit')}, such as seconds, minutes, hours or days."
        )
    calendar = moments.calendar
    on_calendar = calendar and calendar.zone and durations.days.any()
    if durations.unit is None or (durations.unit == moments.unit and not on_calendar):
        return JobTimes(arrivals, durations.numbers, moments.unit, moments.calendar)
    if moments.unit is None and durations.are_bare and options.duration_unit is None:
        table.notes.append(f"The arrivals of {table.origin} were taken to be in the unit of {name!r}.")
        return JobTimes(arrivals, durations.numbers, durations.unit, None)
    if moments.unit is None:
        table.notes.append(f"The arrivals of {table.origin} were taken to be seconds.")

    arrivals = in_seconds(arrivals, moments.unit or 1)
    seconds = in_seconds(durations.numbers, durations.unit)
    if calendar and on_calendar:  # A night ends at the same time on the clock.
        seconds = seconds + zones.clock_change(arrivals + calendar.start, durations.days, calendar.zone)
    return JobTimes(arrivals, seconds, 1.0, calendar)


def _read_durations(table: Table, options: Options) -> _Durations:
    cells = table.cells["duration"]
    first = first_filled(cells)
    if 2 * sum(map(is_numeral, first)) >= len(first):
        numbers = read_numbers(table, ["duration"], options.decimal)["duration"]
        unit = options.seconds_in_duration_unit or table.time_unit("duration")
        days = numbers * unit if unit and unit >= DAY else np.zeros(1)
        return _Durations(numbers, unit, are_bare=True, days=days if table.days is None else table.days)
    if any(map(could_be_months, first)):
        table.notes.append(f"In column {table.names['duration']!r} of {table.origin}, M was read as minutes.")
    days = read_each(cells, days_in) if table.days is None else table.days
    return _Durations(read_each(cells, any_length), 1.0, are_bare=False, days=days)


def _from_departures(table: Table, moments: Moments, options: Options) -> JobTimes:
    arrivals = moments.columns["arrival"]
    departures = moments.columns["departure"]
    never = departures >= NEVER - DAY if moments.kind == "date" else np.isin(departures, _LARGEST_INTEGERS)
    departures = np.where(never, math.nan, departures)
    if moments.kind == "number" and moments.unit:
        own_unit = table.time_unit("departure") or (unix_unit(departures) if moments.calendar else None)
        if own_unit and own_unit != moments.unit:
            raise ValueError(f"{table.origin}: by name or size, the arrivals and the departures are in different units")

    already_running = None
    if options.already_running:
        already_running = np.zeros(len(arrivals), bool)
        already_running[[row for row in np.flatnonzero(np.isnan(arrivals)).tolist() if lacks_arrival(table, row)]] = (
            True
        )
        arrivals = _with_early_jobs(table, arrivals, departures, already_running)
    durations = _until(table, arrivals, departures, never)
    return JobTimes(arrivals, durations, moments.unit, moments.calendar, already_running)


def _with_early_jobs(table: Table, arrivals: Floats, departures: Floats, already_running: Bools) -> Floats:
    """The arrivals, where jobs that were already running arrive at the earliest time in the log."""
    times = np.append(arrivals, departures[already_running])
    if not already_running.any() or not np.isfinite(arrivals).any():
        return arrivals
    table.notes.append(
        f"{already_running.sum():,} job(s) of {table.origin} have no arrival. They come first, when the log starts."
    )
    return np.where(already_running, times[np.isfinite(times)].min(), arrivals)


def _until(table: Table, arrivals: Floats, departures: Floats, never: Bools) -> Floats:
    """Return the durations from the arrivals to the departures.

    A job without a departure is still running, and holds its room until the latest time in the log.
    """
    durations = departures - arrivals
    if "departure" in table.formulas:  # A formula without a result does not say why.
        return durations
    cells = table.cells["departure"]
    unknown = np.flatnonzero(~np.isfinite(departures) & np.isfinite(arrivals)).tolist()
    running = [
        row for row in unknown if never[row] or is_missing(cells[row]) or clean_text(cells[row]).lower() in _NO_END
    ]
    if running:
        times = np.append(arrivals, departures)
        ended = durations[np.isfinite(durations) & (durations > 0)]
        left = times[np.isfinite(times)].max() - arrivals[running]
        durations[running] = np.where(left > 0, left, ended.min() if len(ended) else 1.0)
        table.notes.append(
            f"{len(running):,} job(s) of {table.origin} have no departure. They hold their room until the log ends."
        )
    return durations
