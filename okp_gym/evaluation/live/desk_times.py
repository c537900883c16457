"""The times and durations that a live desk is given, as the numbers that `load_traces` makes of them."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from okp_gym import checks
from okp_gym.readers.cells.lengths import DAY
from okp_gym.readers.times.zones import zone_named

Time = float | date | np.datetime64
Duration = float | timedelta | np.timedelta64

_HOUR = 3600.0  # The most by which clocks change.
_LAST_DAY = datetime(9999, 12, 30, tzinfo=UTC).timestamp()


class Times(NamedTuple):
    """Of a request. One that stays for good has the defaults.

    `opens` is the earliest arrival that can still be booked then, and what lies before `past` may be forgotten. The
    stay ends `clock_change` later than its `duration` says. On a grid of local days, its start and its end have been
    moved by `shifts`.
    """

    booked: float = 0.0
    arrival: float = 0.0
    duration: float = 1.0
    opens: float = 0.0
    past: float = 0.0
    clock_change: float = 0.0
    shifts: tuple[float, float] = (0.0, 0.0)


class TimeGrid(NamedTuple):
    """The `step` of a shield's limits, if they have one, and the first arrival, if there has been one."""

    step: float | None
    origin: float | None


@dataclass
class TimeReader:
    """`zoned` is whether the dates so far had a time zone, and `first_offset` is that of the grid's origin from UTC."""

    zoned: bool | None = None
    naive_is_local: bool = False
    first_offset: float | None = None

    def moment(self, time: Time, name: str = "time") -> float:
        seconds = _seconds(time, name, self.naive_is_local)
        if {self.zoned, _has_zone(time)} == {True, False} and not self.naive_is_local:
            raise ValueError(f"some of this desk's times have a time zone and others have none, such as {time}")
        return seconds

    def times(self, time: Time, duration: Duration, booked: Time | None, grid: TimeGrid | None, ahead: bool) -> Times:
        """Read a request's times as numbers.

        `grid` is None at a desk without a shield, and `ahead` is whether its requests are bookings rather than jobs.
        """
        arrival = self.moment(time)
        now = arrival if booked is None else self.moment(booked, "booked")
        if booked is not None and {_has_zone(time), _has_zone(booked)} == {True, False}:
            raise ValueError("one of time= and booked= has a time zone, and the other has none")
        times = Times(now, arrival, _length(duration), opens=now, past=now)
        zone = self._zone(time)
        if zone is None or max(abs(now), abs(arrival) + times.duration) > _LAST_DAY:
            return times
        if booked is not None:
            today = _midnight(now, zone)
            is_date = _midnight(arrival, zone) == arrival  # Then tonight can still be booked.
            times = times._replace(opens=today if is_date else now, past=today)
        if not (isinstance(time, datetime) and _has_zone(time)):
            return times
        if grid and grid.step and not grid.step % DAY:
            return self._by_local_days(times, zone, grid.step, grid.origin)
        is_in_days = isinstance(duration, timedelta | np.timedelta64) and not times.duration % DAY
        if grid is None and ahead and is_in_days:
            # As it was written, which may be a time that the clocks skip.
            written = datetime.combine(time.date(), time.time(), zone)
            local_start = _local(arrival, zone) if _midnight(arrival, zone) == arrival else written
            local_end = local_start + timedelta(seconds=times.duration)
            return times._replace(clock_change=float(round(local_end.timestamp() - arrival - times.duration)))
        return times

    def note(self, time: Time, is_first: bool) -> None:
        """Remember whether a decided request's time has a zone and, for the first request, its offset from UTC."""
        if self.zoned is None:
            self.zoned = _has_zone(time)
        zone = self._zone(time) if is_first else None
        if zone is not None:
            self.first_offset = _offset(self.moment(time), zone)

    def _zone(self, time: Time) -> tzinfo | None:
        """Return the time zone in which a date is read; None for a number."""
        if isinstance(time, datetime) and time.tzinfo is not None:
            return zone_named(time.tzinfo)
        return None if _has_zone(time) is None or self.naive_is_local else UTC

    def _by_local_days(self, times: Times, zone: tzinfo, step: float, origin: float | None) -> Times:
        """Move a stay onto a grid of whole days, as if the clocks had not changed since the first arrival."""
        first = times.arrival if origin is None else origin
        first_offset = _offset(first, zone) if origin is None or self.first_offset is None else self.first_offset

        def shift_at(instant: float) -> float:
            change = _offset(instant, zone) - first_offset
            return change if abs(change) <= _HOUR else 0.0

        def on_grid(instant: float) -> float:
            moved = instant + shift_at(instant)
            return instant if (moved - first) % step else moved

        arrival = on_grid(times.arrival)
        duration = times.duration
        if duration % step:  # The time from one midnight to another, as pandas subtracts them.
            duration = on_grid(times.arrival + duration) - arrival
        shifts = (arrival - times.arrival, shift_at(arrival + duration))
        return Times(times.booked, arrival, duration, times.opens - _HOUR, times.past - _HOUR, shifts=shifts)


def _midnight(instant: float, zone: tzinfo) -> float:
    """Return the midnight at the start of an instant's day."""
    return datetime.fromtimestamp(instant, zone).replace(hour=0, minute=0, second=0, microsecond=0, fold=0).timestamp()


def _local(instant: float, zone: tzinfo) -> datetime:
    """Return an instant as a local time. The first instant of a day is its midnight, even if the clocks skip that."""
    local = datetime.fromtimestamp(instant, zone)
    midnight = local.replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
    return midnight if midnight.timestamp() == instant else local


def _offset(instant: float, zone: tzinfo) -> float:
    return (_local(instant, zone).utcoffset() or timedelta()).total_seconds()


def _seconds(time: Time, name: str, naive_is_local: bool) -> float:
    """Return a number as it is, and a date in seconds since 1970.

    A date without a zone is read off its face, as if in UTC.
    """
    if isinstance(time, date | np.datetime64) and time != time:
        raise ValueError(f"{name} is missing (NaT)")
    if isinstance(time, np.datetime64):
        return float((time.astype("M8[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s"))
    if isinstance(time, str):
        raise ValueError(f"{name} must be a number or a date, and not text such as {time!r}")
    if not isinstance(time, date):
        return checks.finite(name, time)
    if not isinstance(time, datetime):
        time = datetime(time.year, time.month, time.day)
    if time.utcoffset() is None and not naive_is_local:
        time = time.replace(tzinfo=UTC)
    return time.timestamp()


def _has_zone(time: Time) -> bool | None:
    """Whether a date has a time zone; None for a number."""
    if isinstance(time, datetime):
        return time.tzinfo is not None
    return False if isinstance(time, date | np.datetime64) else None


def _length(duration: Duration) -> float:
    """Return a number as it is, and a length of time in seconds."""
    if isinstance(duration, np.timedelta64):
        unit, _ = np.datetime_data(duration.dtype)
        if unit in ("Y", "M", "generic"):
            raise ValueError(f"duration must have a fixed length, such as days, and {duration!r} has none")
        duration = float(duration / np.timedelta64(1, "s"))
    elif isinstance(duration, timedelta):
        duration = duration.total_seconds()
    return checks.finite("duration", checks.non_negative("duration", duration))
