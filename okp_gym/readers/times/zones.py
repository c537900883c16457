"""Between instants and the time on a local clock's face. Both count seconds from the start of 1970."""

import difflib
import zoneinfo
from collections.abc import Iterable
from datetime import datetime, timedelta, timezone, tzinfo

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.readers.cells.lengths import DAY
from okp_gym.readers.times import timestamp_formats

_EPOCH = datetime(1970, 1, 1)
_STEP = 900  # Clocks change on a quarter of an hour, so a zone is asked once for each.
_FURTHEST = 6e10  # Seconds either way from 1970, within the years that a datetime can hold.


def zone_named(name: str | tzinfo) -> tzinfo:
    """A zone of the IANA database, such as Europe/Lisbon, or a fixed offset such as +02:00."""
    name = getattr(name, "zone", None) or name  # A zone of pytz holds one offset, so it is looked up by its name.
    if isinstance(name, tzinfo):
        return name
    text = str(name).strip()
    offset = timestamp_formats.stated_offset(text)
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
    """Convert instants to a zone's clock. The first instant of a day is its midnight, even if the clocks skip that."""
    if zone is None:
        return instants
    steps, step_of_row = _steps(instants)
    offsets = [datetime.fromtimestamp(step, zone).utcoffset() for step in steps.tolist()]
    local = instants + _in_seconds(offsets)[step_of_row]
    midnights = local // DAY * DAY
    return np.where(to_instants(midnights, zone) == instants, midnights, local)


def to_instants(local: Floats, zone: tzinfo | None, fold: int = 0) -> Floats:
    """Convert times on a zone's clock to instants.

    Where the clocks change, a `fold` of 0 reads the time as before the change, and 1 as after it.
    """
    if zone is None:
        return local
    steps, step_of_row = _steps(local)
    moments = steps.astype("M8[s]").tolist()
    if fold:
        moments = [moment.replace(fold=fold) for moment in moments]
    return local - _in_seconds(map(zone.utcoffset, moments))[step_of_row]


def clock_change(instants: Floats, days: Floats, zone: tzinfo | None) -> Floats:
    """How much longer than the `days`, given in seconds, it takes the local clock to go on by them."""
    change = to_instants(to_local(instants, zone) + days, zone) - (instants + days)
    return np.where(np.abs(days) >= DAY, change.round(), 0.0)


def offset_by_abbreviation(local: float, abbreviation: str, zone: tzinfo) -> float | None:
    """The offset that a name such as PST stands for, if the zone goes by it at that local time."""
    face = _EPOCH + timedelta(seconds=min(max(local, -_FURTHEST), _FURTHEST))
    for fold in (0, 1):
        moment = face.replace(tzinfo=zone, fold=fold)
        if (moment.tzname() or "").lower() == abbreviation:
            return (moment.utcoffset() or timedelta()).total_seconds()
    return None


def _steps(seconds: Floats) -> tuple[Ints, Ints]:
    """The distinct quarters of an hour, in seconds, and the place of each time among them."""
    steps, step_of_row = np.unique(np.nan_to_num(seconds) // _STEP, return_inverse=True)
    return np.clip(steps * _STEP, -_FURTHEST, _FURTHEST).astype(np.int64), step_of_row


def _in_seconds(offsets: Iterable[timedelta | None]) -> Floats:
    return np.array([offset.total_seconds() if offset else 0.0 for offset in offsets])
