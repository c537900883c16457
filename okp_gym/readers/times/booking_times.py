"""When a table's requests were made, on the time line of their arrivals."""

from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.readers.cells.cell import first_filled
from okp_gym.readers.cells.lengths import DAY
from okp_gym.readers.columns import is_lead_time
from okp_gym.readers.options import flag
from okp_gym.readers.table import Table
from okp_gym.readers.times import zones
from okp_gym.readers.times.time_columns import YEAR_1973, Moments, in_unit, kind_of, local_times, unix_unit
from okp_gym.sources.traces_file import VERSION

_KINDS = {"number": "numbers", "date": "dates", "time": "text or times without dates"}


class BookingTimes(NamedTuple):
    """NaN marks what could not be read."""

    times: Floats
    stamps: Floats
    """What the requests are put in order by. They keep their times of day where `times` do not."""


def read_booking_times(table: Table, moments: Moments) -> BookingTimes:
    """Read when each request was made, in the unit of the `moments`."""
    stamps = moments.columns["booked"]
    if VERSION in table.cells or not first_filled(table.cells["booked"]):
        return BookingTimes(stamps, stamps)
    _check_written_alike(table, moments)
    if moments.kind == "number":
        _check_unix_times(table, moments, stamps)
    return BookingTimes(_by_date_if_needed(table, moments, stamps), stamps)


def _check_written_alike(table: Table, moments: Moments) -> None:
    kind = kind_of(table.cells["booked"])
    if kind != moments.kind:
        raise _off_the_time_line(table, f"holds {_KINDS[kind]}, and the arrivals are {_KINDS[moments.kind]}")
    if kind != "date" and is_lead_time(table.names["booked"]):
        raise _off_the_time_line(table, "is by its name a lead time")
    if kind == "number" and moments.unit and table.time_unit("booked") not in (None, moments.unit):
        raise _off_the_time_line(table, "is by its name in another unit than the arrivals")


def _check_unix_times(table: Table, moments: Moments, stamps: Floats) -> None:
    """Beside arrivals that are Unix times, refuse times of booking that are not, and note very early ones.

    Any small number would pass for a booking made in 1970.
    """
    if not moments.calendar or moments.calendar.start:
        return
    known = stamps[np.isfinite(stamps)]
    if len(known) and unix_unit(np.median(known, keepdims=True), YEAR_1973) != moments.unit:
        raise _off_the_time_line(table, "does not hold Unix times in the unit of the arrivals")
    early = int((known * (moments.unit or 1) < YEAR_1973).sum())
    if early:
        table.notes.append(
            f"{early:,} booking time(s) of {table.origin} lie before 1973, and may stand for no time. Leave such rows "
            f"out with {flag('where')}."
        )


def _off_the_time_line(table: Table, problem: str) -> ValueError:
    return ValueError(
        f"{table.origin}: {table.names['booked']!r} {problem}. {flag('booked')} takes the moment of each booking, "
        'written like the arrivals. For a lead time give a formula, such as "arrival - lead" or, beside dates, '
        "\"arrival - lead * '1 day'\"."
    )


def _by_date_if_needed(table: Table, moments: Moments, stamps: Floats) -> Floats:
    """Move the bookings back to midnight, if some were made during a day of arrival that has no time of day.

    A guest who books at 14:00 for that night has not booked after arriving, though the date means its midnight.

    All bookings then go back to their midnights. If only such ones did, they would pass others made that morning.
    """
    calendar = moments.calendar
    arrivals = moments.columns["arrival"]
    late = stamps > arrivals
    if not (calendar and moments.unit and late.any()):
        return stamps
    arrival_days = local_times(arrivals, moments.unit, calendar)
    booking_days = local_times(stamps, moments.unit, calendar) // DAY * DAY
    same_day = late & (booking_days == arrival_days)
    if np.nan_to_num(arrival_days % DAY).any() or not same_day.any():
        return stamps
    table.notes.append(
        f"{same_day.sum():,} request(s) of {table.origin} were booked during their day of arrival, which has no time "
        "of day. So lead times count whole days, and the times of booking only set the order."
    )
    return in_unit(zones.to_instants(booking_days, calendar.zone) - calendar.start, moments.unit)
