"""When a table's jobs arrive, how long they stay, and in which period they fall."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from okp_gym import checks, syntax
from okp_gym.arrays import Floats, Ints
from okp_gym.readers import dates
from okp_gym.readers.columns import tidy
from okp_gym.readers.numerals import is_numeral, read_numbers, seconds_in
from okp_gym.readers.options import Options, flag
from okp_gym.readers.table import Cells, Table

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


class Timeline(NamedTuple):
    """NaN marks what could not be read. `unit` is in seconds, where it is known."""

    arrivals: Floats
    durations: Floats
    dated: bool
    unit: float | None


def read_timeline(table: Table, options: Options) -> Timeline:
    """Bare numbers are in one unit, unless headers say otherwise. Wherever units differ, all become seconds."""
    roles = [role for role in ("arrival", "departure") if role in table.cells]
    kind = _kind(table.cells["arrival"])
    if kind == "number":
        moments, unit = read_numbers(table, roles, options.decimal), _unit_in(table.names["arrival"])
    elif kind == "date":
        moments, unit = dates.read_dates(table, roles, options.date_order), 1.0
    else:
        moments, unit = {role: _each(table.cells[role], dates.clock_seconds, seconds_in) for role in roles}, 1.0
    arrivals = moments["arrival"]
    if unit is None and (unit := _unit_since_1970(arrivals)):
        table.notes.append(f"The arrivals of {table.origin} look like Unix times, in units of {unit:g} s.")
    if kind == "date":
        table.notes.append(f"The arrivals of {table.origin} are dates, so times and densities go by the second.")
    if "departure" in moments:
        if kind == "number" and (_unit_in(table.names["departure"]) or unit) != (
            unit or _unit_in(table.names["departure"])
        ):
            raise ValueError(f"{table.origin}: by their names, the arrivals and the departures are in different units")
        return Timeline(arrivals, _until(table, arrivals, moments["departure"]), kind == "date", unit)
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


def episodes_by_period(table: Table, timeline: Timeline, period: str | float) -> tuple[Ints, list[str]]:
    """Each row's episode, in order of time, and the episodes' names. A week starts on Monday."""
    arrivals, word = timeline.arrivals, str(period).strip().lower()
    known = np.isfinite(arrivals)
    arrivals = np.where(known, arrivals, arrivals[known][0] if known.any() else 0.0)
    if word == "month" and timeline.dated:
        starts = np.floor(arrivals).astype(np.int64).astype("M8[s]").astype("M8[M]").astype("M8[s]").astype(float)
    else:
        length = _period_length(table, timeline, word)
        monday = 4 * _DAY * (timeline.dated and length % (7 * _DAY) == 0)
        starts = np.floor((arrivals - monday) / length * (1 + 2.0**-51)) * length + monday
    distinct, episodes = np.unique(starts, return_inverse=True)
    table.notes.append("Each period starts with an empty knapsack, and a job belongs to the one in which it arrives.")
    if timeline.dated:
        return episodes, [str(np.datetime64(int(start), "s")).removesuffix("T00:00:00") for start in distinct]
    return episodes, [f"{start:.13g}" for start in distinct]


def _period_length(table: Table, timeline: Timeline, word: str) -> float:
    if is_numeral(word):
        return checks.positive("period", float(word))
    if not (length := _UNITS.get(word) or _spelt_length(word)):
        raise ValueError(
            f"period must be hour, day, week, a length such as 6h, a number, or with dates month; not {word!r}"
        )
    if timeline.unit is None:
        table.notes.append(f"To cut {table.origin} by {word}, its times were taken to be seconds.")
    return length / (timeline.unit or 1)


def _blank(cell: Any) -> bool:
    return tidy(cell).lower() in _RUNNING


def _kind(cells: Cells) -> str:
    """What most of the first cells are: a number, a date, or some other way to tell a time."""
    first = [cell for cell in cells[:_GLANCE] if not _blank(cell)]
    if first and all(map(dates.is_compact_date, first)):
        return "date"
    kinds = ["number" if is_numeral(cell) else "date" if dates.is_date(cell) else "time" for cell in first]
    return max(("number", "date", "time"), key=kinds.count)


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


def _spelt_length(cell: Any) -> float | None:
    """Such as 90 min, 1h30m or PT1H30M."""
    text = tidy(cell).lower()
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
        return _each(cells, seconds_in, _spelt_length), 1.0
    numbers = read_numbers(table, ["duration"], options.decimal)["duration"]
    return numbers, _UNITS[stated] if stated else _unit_in(table.names["duration"])


def _until(table: Table, arrivals: Floats, departures: Floats) -> Floats:
    """Durations. A job without a departure is still running, and holds its room until the latest time in the log."""
    durations, cells = departures - arrivals, table.cells["departure"]
    running = [i for i in np.flatnonzero(~np.isfinite(departures) & np.isfinite(arrivals)).tolist() if _blank(cells[i])]
    if running:
        times = np.append(arrivals, departures)
        ended = durations[np.isfinite(durations) & (durations > 0)]
        left = times[np.isfinite(times)].max() - arrivals[running]
        durations[running] = np.where(left > 0, left, ended.min() if len(ended) else 1.0)
        table.notes.append(
            f"{len(running):,} job(s) of {table.origin} have no departure. They hold their room until the log ends."
        )
    return durations
