"""Lengths of time as people write them, and the units that they are counted in."""

import math
import re
from datetime import time, timedelta
from typing import Any

import numpy as np

from okp_gym.readers.cells.cell import clean_text, once_for_each_text

HOUR = 3600
DAY = 24 * HOUR
WEEK = 7 * DAY

_SPELLINGS = {
    1e-9: "ns nanosecond nanoseconds",
    1e-6: "us μs microsecond microseconds",
    1e-3: "ms milli millis millisecond milliseconds",
    1: "s sec secs second seconds",
    60: "m min mins minute minutes",
    HOUR: "h hr hrs hour hours",
    DAY: "d day days night nights",
    WEEK: "w week weeks",
}
UNITS = {word: float(seconds) for seconds, words in _SPELLINGS.items() for word in words.split()}
"""The seconds in each unit."""
UNCLEAR_UNIT = (
    "it is unclear which of two units of time is meant. End the column's name with one unit, or state it, as in "
    "n * '1h' or rate * (n / '1h')"
)

_WITH_COLONS = re.compile(r"\s*(?:(\d+) days?,? |(\d+)-)?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)\s*", re.ASCII)
_PLURALS = {"nanoseconds", "microseconds", "milliseconds", "seconds", "minutes", "hours", "days", "nights", "weeks"}
_PART_OF = re.compile(r"\b(second|minute|hour|day|week) of (the )?\w+$")  # As in hour_of_day.
_MINUTES_AND_SECONDS = re.compile(r"\s*(\d\d):([0-5]\d\.\d{3})\s*", re.ASCII)  # As SLURM writes CPU time.
_ISO = re.compile(r"p([\d.,dw]*)(?:t([\d.,hms]+))?")
_PART = r"(\d+(?:\.\d+)?) ?([a-zμ]+),? ?"
_CAPITAL_M = re.compile(r"[\d.]* ?M[SEs]?")


def exact_length(cell: Any) -> float | None:
    """The seconds in a length that is typed as one, or written as 1 day, 02:03:04, 1-02:03:04 or 03:04.500."""
    if isinstance(cell, np.timedelta64):
        return float(cell / np.timedelta64(1, "s"))
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    found = _WITH_COLONS.fullmatch(str(cell)) if isinstance(cell, str | time) else None
    if not found:
        short = _MINUTES_AND_SECONDS.fullmatch(cell) if isinstance(cell, str) else None
        return short and float(short[1]) * 60 + float(short[2])
    days, slurm_days, hours, minutes, seconds = map(float, found.groups("0"))
    return (days + slurm_days) * DAY + hours * HOUR + minutes * 60 + seconds


@once_for_each_text
def any_length(cell: Any) -> float | None:
    """Return the seconds in a length that `exact_length` reads, or in one such as 90 min, 1h30m or PT1H30M."""
    seconds = exact_length(cell)
    parts = _worded_parts(cell) if seconds is None else []
    return sum(number * unit for number, unit in parts) if parts else seconds


@once_for_each_text
def days_in(cell: Any) -> float:
    """The seconds of a length that are worded as days, nights or weeks. Those follow the calendar."""
    return sum(number * unit for number, unit in _worded_parts(cell) if unit >= DAY)


def _worded_parts(cell: Any) -> list[tuple[float, float]]:
    """Each number with the seconds in its unit."""
    text = clean_text(cell).lower()
    iso = _ISO.fullmatch(text)
    if iso:
        text = "".join(iso.groups("")).replace(",", ".")
    parts = re.findall(_PART, text) if re.fullmatch(f"(?:{_PART})+", text) else []
    if any(unit not in UNITS for _, unit in parts):
        return []
    return [(float(number), UNITS[unit]) for number, unit in parts]


def unit_name(seconds: float) -> str:
    return next(word for word, unit in UNITS.items() if unit == seconds and word in _PLURALS)


def could_be_months(cell: Any) -> bool:
    """Whether a length has a capital M for its unit.

    M is a month to pandas and a minute to others, and MS is a month's start or a millisecond.
    """
    return bool(_CAPITAL_M.fullmatch(clean_text(cell)))


def refuse_capital_m(what: str, given: Any) -> None:
    if could_be_months(given):
        raise ValueError(f"{what} {given!r} could mean months, minutes or milliseconds; write month, min or ms")


def unit_in(name: str) -> float | None:
    """The unit in a header: a plural, as in `nights_week`, or else its last word, as in `Length (min)`.

    What follows "per" is no unit of the column, as in `hours_per_day`. The result is NaN if two units could be meant.
    """
    text = " ".join(re.findall(r"[a-zμ]+|/", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))
    words = re.sub(r"(\bper|/) \w+", "per other", _PART_OF.sub(r"\1", text)).split()
    if not words or (len(words) == 1 and len(words[0]) == 1):
        return None
    stating = {UNITS[word] for word in words if word in _PLURALS}
    if words[-1] in UNITS and not (stating and f"{words[-1]}s" in _PLURALS):
        stating.add(UNITS[words[-1]])
    return math.nan if len(stating) > 1 else next(iter(stating), None)
