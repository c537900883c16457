"""Between instants and the time on a local clock's face. Both count seconds from the start of 1970."""

import difflib
import zoneinfo
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.readers.times import timestamp_formats as stamps

_EPOCH = datetime(1970, 1, 1)
_STEP = 900  # Clocks change on a quarter of an hour, so a zone is asked once for each.
_FURTHEST = 6e10  # Seconds either way from 1970, within the years that a datetime can hold.


def zone_named(name: str | tzinfo) -> tzinfo:
    """A zone of the IANA database, such as Europe/Lisbon, or a fixed offset such as +02:00."""
    if isinstance(name, tzinfo):
        return name
    text = str(name).strip()
    offset = stamps.stated_offset(text)
    if offset is not None:
        return timezone(timedelta(seconds=offset))
    try:
        return zoneinfo.ZoneInfo(text)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        known = {one.lower(): one for one in zoneinfo.available_timezones()}
    wanted = text[:60].lower().replace(" ", "_")
    if wanted in known:
        return zoneinfo.ZoneInfo(known[wanted])
    close = [one for one in sorted(known) if one.endswith(f"/{wanted}")] or difflib.get_close_matches(wanted, known, 1)
    example = known[close[0]] if close else "Europe/Lisbon"
    raise ValueError(f"unknown time zone {text[:60]!r}; give a name such as {example}, or an offset such as +02:00")


def to_local(instants: Floats, zone: tzinfo | None) -> Floats:
    if zone is None:
        return instants
    return instants + _offsets(instants, lambda moment: moment.replace(tzinfo=UTC).astimezone(zone))


def to_instants(local: Floats, zone: tzinfo | None, fold: int = 0) -> Floats:
    """Where the clocks change, a `fold` of 0 reads the time as before the change, and 1 as after it."""
    if zone is None:
        return local
    return local - _offsets(local, lambda moment: moment.replace(tzinfo=zone, fold=fold))


def offset_by_abbreviation(local: float, abbreviation: str, zone: tzinfo) -> float | None:
    """The offset that a name such as PST stands for, if the zone goes by it at that local time."""
    for fold in (0, 1):
        moment = _moment(local).replace(tzinfo=zone, fold=fold)
        if (moment.tzname() or "").lower() == abbreviation:
            return _offset(moment)
    return None


def _offsets(seconds: Floats, in_zone: Callable[[datetime], datetime]) -> Floats:
    steps, step_of_row = np.unique(np.nan_to_num(seconds) // _STEP, return_inverse=True)
    return np.array([_offset(in_zone(_moment(step * _STEP))) for step in steps.tolist()])[step_of_row]


def _moment(seconds: float) -> datetime:
    return _EPOCH + timedelta(seconds=min(max(seconds, -_FURTHEST), _FURTHEST))


def _offset(moment: datetime) -> float:
    return (moment.utcoffset() or timedelta()).total_seconds()
