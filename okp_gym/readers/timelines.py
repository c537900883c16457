"""When a table's jobs arrive, how long they stay, and in which period they fall."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from okp_gym import checks, syntax
from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.readers import dates
from okp_gym.readers.cells import Cells, clean_text
from okp_gym.readers.numerals import is_numeral, read_numbers, seconds_in
from okp_gym.readers.options import Options, flag
from okp_gym.readers.table import Table
from okp_gym.sources.traces_file import VERSION

_DAY = 86_400
_SPELLINGS = {
    1e-9: "ns nanosecond",
    1e-6: "us μs microsecond",
    1e-3: "ms milli millisecond",
    1: "s sec second",
    60: "m min minute",
    3600: "h hr hour",
    _DAY: "d day night",
    7 * _DAY: "w week",
}
_UNITS = {
    word + s: float(size)
    for size, text in _SPELLINGS.items()
    for word in text.split()
    for s in ("", "s" * (len(word) > 1))
}
_PART = r"(\d+(?:\.\d+)?) ?([a-zμ]+),? ?"
_RUNNING = ("", "nan", "nat", "<na>", "none", "null", "na", "n/a", "-", "unknown", "running", "inf")
_GLANCE = 200
# Databases write "no end" as their largest integer, or a date far ahead. Older pandas cannot read the usual one.
_LARGEST_INTEGERS = [float(2**bits - 1) for bits in (31, 32, 63, 64)]
_NEVER = datetime(2200, 1, 1, tzinfo=UTC).timestamp()
_LAST_YEAR = re.compile(r"^9999\D?12\D?31|(12|31)\D9999\b")


class Timeline(NamedTuple):
    """NaN marks what could not be read. `unit` is in seconds, where it is known."""

    arrivals: Floats
    durations: Floats
    dated: bool
    unit: float | None


class Moments(NamedTuple):
    """Columns of times, by role. `kind` is "number", "date" or "time" (of day), and `unit` is as in `Timeline`."""

    columns: dict[str, Floats]
    kind: str
    unit: float | None
    unix: bool


def read_moments(table: Table, roles: Sequence[str], options: Options) -> Moments:
    """The first of the roles decides how all are read."""
    first = roles[0]
    saved = VERSION in table.cells  # By `Traces.save`, whose numbers mean what they say.
    _restore_colons(table, roles)
    kind = "number" if saved else _kind(table.cells[first])
    if kind == "number":
        moments, unit = read_numbers(table, roles, options.decimal), _unit_in(table.names[first])
    elif kind == "date":
        moments, unit = dates.read_dates(table, roles, options.date_order), 1.0
    else:
        moments, unit = {role: _each(table.cells[role], dates.clock_seconds, seconds_in) for role in roles}, 1.0
    if unix := unit is None and (unit := _unit_since_1970(moments[first])):
        table.notes.append(
            f"The arrivals of {table.origin} look like Unix times, so bare numbers count in units of {unit:g} s."
        )
    if unit is None and not saved:
        _doubt_numbers(table, list(moments.values()))
    if kind == "time" and "episode" not in table.cells:
        table.notes.append(
            f"The arrivals of {table.origin} have no dates, so all count from one midnight. "
            f"If a column tells the days apart, name it with {flag('episode')}."
        )
    return Moments(moments, kind, unit, bool(unix))


def read_timeline(table: Table, options: Options) -> Timeline:
    """Bare numbers are in one unit, unless headers say otherwise. Wherever units differ, all become seconds."""
    roles = [role for role in ("arrival", "departure") if role in table.cells]
    moments, kind, unit, unix = read_moments(table, roles, options)
    arrivals = moments["arrival"]
    if kind == "date":
        table.notes.append(f"The arrivals of {table.origin} are dates, so times and densities go by the second.")
    if "departure" in moments:
        never = moments["departure"] >= _NEVER if kind == "date" else np.isin(moments["departure"], _LARGEST_INTEGERS)
        departures = np.where(never, math.nan, moments["departure"])
        own = _unit_in(table.names["departure"]) or (_unit_since_1970(departures) if unix else None)
        if kind == "number" and unit and own and own != unit:
            raise ValueError(f"{table.origin}: by name or size, the arrivals and the departures are in different units")
        return Timeline(arrivals, _until(table, arrivals, departures, never), kind == "date", unit)
    durations, own = _durations(table, options)
    if own is None and kind != "number":
        raise ValueError(
            f"{table.origin}: the arrivals are dates or times, and {table.names['duration']!r} does not say in what "
            f"unit its numbers are. Give it with {flag('duration_unit')}, such as seconds, minutes, hours or days."
        )
    if own is None or own == unit:
        return Timeline(arrivals, durations, kind == "date", unit)
    if unit is None and _kind(table.cells["duration"]) == "number" and options.duration_unit is None:
        table.notes.append(
            f"The arrivals of {table.origin} were taken to be in the unit of {table.names['duration']!r}."
        )
        return Timeline(arrivals, durations, False, own)
    if unit is None:
        table.notes.append(f"The arrivals of {table.origin} were taken to be seconds.")
    return Timeline(arrivals * (unit or 1), durations * own, kind == "date", 1.0)


def period_starts(table: Table, timeline: Timeline, period: str | float) -> Floats:
    """When each row's period begins. A week starts on Monday."""
    arrivals, word = timeline.arrivals, str(period).strip().lower()
    known = np.isfinite(arrivals)
    arrivals = np.where(known, arrivals, arrivals[known][0] if known.any() else 0.0)
    if word == "month" and timeline.dated:
        starts = np.floor(arrivals).astype(np.int64).astype("M8[s]").astype("M8[M]").astype("M8[s]").astype(float)
    else:
        length = _period_length(table, timeline, word)
        monday = 4 * _DAY * (timeline.dated and length % (7 * _DAY) == 0)
        starts = np.floor((arrivals - monday) / length * (1 + 2.0**-51)) * length + monday
    return starts


def episodes_by_period(table: Table, timeline: Timeline, period: str | float) -> tuple[Ints, list[str]]:
    """Each row's episode, in order of time, and the episodes' names."""
    distinct, episodes = np.unique(period_starts(table, timeline, period), return_inverse=True)
    if "arrival" in table.cells:
        table.notes.append("Each period starts with an empty knapsack, and a job belongs to the one it arrives in.")
    if timeline.dated:
        return episodes, [str(np.datetime64(int(start), "s")).removesuffix("T00:00:00") for start in distinct]
    return episodes, [f"{start:.13g}" for start in distinct]


def _period_length(table: Table, timeline: Timeline, word: str) -> float:
    if is_numeral(word):
        return checks.positive("period", float(word))
    if not (length := _UNITS.get(word) or spelt_length(word)):
        raise ValueError(
            f"period must be hour, day, week, a length such as 6h, a number, or with dates month; not {word!r}"
        )
    if timeline.unit is None:
        table.notes.append(f"To cut {table.origin} by {word}, its times were taken to be seconds.")
    return length / (timeline.unit or 1)


def _blank(cell: Any) -> bool:
    return clean_text(cell).lower() in _RUNNING


def _kind(cells: Cells) -> str:
    """What most of the first cells are: a number, a date, or some other way to tell a time."""
    first = [cell for cell in cells[:_GLANCE] if not _blank(cell)]
    if 2 * sum(map(dates.is_compact_date, first)) > len(first):
        return "date"
    kinds = ["number" if is_numeral(cell) else "date" if dates.is_date(cell) else "time" for cell in first]
    return max(("number", "date", "time"), key=kinds.count)


def _restore_colons(table: Table, roles: Sequence[str]) -> None:
    """Digits such as 0930 are times of day if all could be, some start with a zero, and no header names a unit."""
    cells = [cell for role in roles for cell in table.cells[role][:_GLANCE] if not _blank(cell)]
    clocks = [clock for cell in cells if (clock := dates.with_colons(cell))]
    if not cells or len(clocks) < len(cells) or _unit_in(table.names[roles[0]]):
        return
    if min(clocks) < "10" and max(clocks) >= "01":  # Within the first hour, they may as well be padded numbers.
        table.cells |= {role: [dates.with_colons(cell) or cell for cell in table.cells[role]] for role in roles}
        table.notes.append(f"Times such as {clean_text(cells[0])} in {table.origin} were read as times of day.")


def _doubt_numbers(table: Table, moments: list[Floats]) -> None:
    """Note bare numbers that may be times in disguise."""
    if _skips_like_a_clock(np.concatenate(moments)):
        table.notes.append(
            f"The times of {table.origin} look like digits from a clock or a calendar, such as 930 or 202403, but were "
            "read as plain numbers. If that is wrong, write them as 9:30 or 2024-03-01."
        )
    if _like_serial_dates(moments[0]):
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


def _each(cells: Cells, *readers: Any) -> Floats:
    return np.array([next((x for read in readers if (x := read(cell)) is not None), math.nan) for cell in cells])


def _unit_in(name: str) -> float | None:
    """The unit that a header ends with, as in `nights`, `run_ms` or `Length (min)`."""
    words = re.findall(r"[a-zμ]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    return _UNITS.get(words[-1]) if words and (len(words) > 1 or len(words[0]) > 1) else None


def _unit_since_1970(arrivals: Floats) -> float | None:
    """The one in which they all fall between the years 2001 and 2065."""
    known = arrivals[np.isfinite(arrivals)]
    units = (1.0, 1e-3, 1e-6, 1e-9) if len(known) else ()
    return next((unit for unit in units if known.min() * unit >= 1e9 and known.max() * unit < 3e9), None)


def _like_serial_dates(arrivals: Floats) -> bool:
    """Days since 1900, within ten years of each other, between the years 2000 and 2050."""
    known = arrivals[np.isfinite(arrivals)]
    return bool(len(known) and known.min() >= 36_526 and known.max() < min(54_789, known.min() + 3653))


def spelt_length(cell: Any) -> float | None:
    """Such as 90 min, 1h30m or PT1H30M."""
    text = clean_text(cell).lower()
    if iso := re.fullmatch(r"p([\d.dw]*)(?:t([\d.hms]+))?", text):
        text = iso[1] + (iso[2] or "")
    parts = re.findall(_PART, text) if re.fullmatch(f"(?:{_PART})+", text) else []
    if not parts or any(unit not in _UNITS for _, unit in parts):
        return None
    return sum(float(number) * _UNITS[unit] for number, unit in parts)


def _durations(table: Table, options: Options) -> tuple[Floats, float | None]:
    """The numbers, and their unit where it is known."""
    cells, stated = table.cells["duration"], options.duration_unit and options.duration_unit.strip().lower()
    if stated is not None and stated not in _UNITS:
        raise syntax.unknown("duration unit", stated, ("ms", "seconds", "minutes", "hours", "days", "weeks"))
    if _kind(cells) != "number":
        return _each(cells, seconds_in, spelt_length), 1.0
    numbers = read_numbers(table, ["duration"], options.decimal)["duration"]
    return numbers, _UNITS[stated] if stated else _unit_in(table.names["duration"])


def _until(table: Table, arrivals: Floats, departures: Floats, never: Bools) -> Floats:
    """Durations. A job without a departure is still running, and holds its room until the latest time in the log."""
    durations, cells = departures - arrivals, table.cells["departure"]
    unknown = np.flatnonzero(~np.isfinite(departures) & np.isfinite(arrivals))
    running = [i for i in unknown.tolist() if never[i] or _blank(cells[i]) or _LAST_YEAR.search(clean_text(cells[i]))]
    if running:
        times = np.append(arrivals, departures)
        ended = durations[np.isfinite(durations) & (durations > 0)]
        left = times[np.isfinite(times)].max() - arrivals[running]
        durations[running] = np.where(left > 0, left, ended.min() if len(ended) else 1.0)
        table.notes.append(
            f"{len(running):,} job(s) of {table.origin} have no departure. They hold their room until the log ends."
        )
    return durations
