"""The times and durations that a live desk is given, as the numbers that `load_traces` makes of them."""

from datetime import UTC, date, datetime, timedelta

import numpy as np

from okp_gym import checks

Time = float | date | np.datetime64
Duration = float | timedelta | np.timedelta64


def moment(time: Time, naive_is_local: bool = False) -> float:
    """A number as it is, and a date in seconds since 1970. One without a zone is read off its face, as if in UTC."""
    if isinstance(time, date | np.datetime64) and time != time:
        raise ValueError("time is missing (NaT)")
    if isinstance(time, np.datetime64):
        return float((time.astype("M8[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s"))
    if not isinstance(time, date):
        return checks.finite("time", time)
    if not isinstance(time, datetime):
        time = datetime(time.year, time.month, time.day)
    if time.utcoffset() is None and not naive_is_local:
        time = time.replace(tzinfo=UTC)
    return time.timestamp()


def has_zone(time: Time) -> bool | None:
    """None for a number."""
    if isinstance(time, datetime):
        return time.utcoffset() is not None
    return False if isinstance(time, date | np.datetime64) else None


def length(duration: Duration) -> float:
    """A number as it is, and a length of time in seconds."""
    if isinstance(duration, np.timedelta64):
        unit, _ = np.datetime_data(duration.dtype)
        if unit in ("Y", "M", "generic"):
            raise ValueError(f"duration must have a fixed length, such as days, and {duration!r} has none")
        duration = float(duration / np.timedelta64(1, "s"))
    elif isinstance(duration, timedelta):
        duration = duration.total_seconds()
    return checks.finite("duration", checks.non_negative("duration", duration))
