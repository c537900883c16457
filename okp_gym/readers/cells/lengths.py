"""Lengths of time as people write them, and the units that they are counted in."""

import re
from datetime import time, timedelta
from typing import Any

import numpy as np

from okp_gym.readers.cells.cell import clean_text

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

_WITH_COLONS = re.compile(r"\s*(?:(\d+) days?,? |(\d+)-)?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)\s*", re.ASCII)
_ISO = re.compile(r"p([\d.,dw]*)(?:t([\d.,hms]+))?")
_PART = r"(\d+(?:\.\d+)?) ?([a-zμ]+),? ?"
_CAPITAL_M = re.compile(r"[\d.]* ?M[SEs]?")


def exact_length(cell: Any) -> float | None:
    """The seconds in a length that is typed as one, or written as 1 day, 02:03:04 or 1-02:03:04."""
    if isinstance(cell, np.timedelta64):
        return float(cell / np.timedelta64(1, "s"))
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    found = _WITH_COLONS.fullmatch(str(cell)) if isinstance(cell, str | time) else None
    if not found:
        return None
    days, slurm_days, hours, minutes, seconds = map(float, found.groups("0"))
    return (days + slurm_days) * DAY + hours * HOUR + minutes * 60 + seconds


def any_length(cell: Any) -> float | None:
    """The seconds in those, or in one such as 90 min, 1h30m or PT1H30M."""
    seconds = exact_length(cell)
    if seconds is not None:
        return seconds
    text = clean_text(cell).lower()
    iso = _ISO.fullmatch(text)
    if iso:
        text = "".join(iso.groups("")).replace(",", ".")
    if not re.fullmatch(f"(?:{_PART})+", text):
        return None
    parts = re.findall(_PART, text)
    if any(unit not in UNITS for _, unit in parts):
        return None
    return sum(float(number) * UNITS[unit] for number, unit in parts)


def could_be_months(cell: Any) -> bool:
    """M is a month to pandas and a minute to others, and MS is a month's start or a millisecond."""
    return bool(_CAPITAL_M.fullmatch(clean_text(cell)))


def refuse_capital_m(what: str, given: Any) -> None:
    if could_be_months(given):
        raise ValueError(f"{what} {given!r} could mean months, minutes or milliseconds; write month, min or ms")


def unit_in(name: str) -> float | None:
    """The unit that a header ends with, as in `nights`, `run_ms` or `Length (min)`."""
    words = re.findall(r"[a-zμ]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    if not words or (len(words) == 1 and len(words[0]) == 1):
        return None
    return UNITS.get(words[-1])
