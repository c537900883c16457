"""Dates and times of day as people write them, to seconds."""

import re
import warnings
from collections.abc import Sequence
from datetime import date, time
from typing import Any

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.readers.cells import clean_text
from okp_gym.readers.options import flag
from okp_gym.readers.table import Table

_EITHER_WAY = re.compile(r"(\d\d?)([./-])(\d\d?)\2(\d{4}|(?<!-)\d\d)(?!\d),?(.*)")
_YEAR_FIRST = re.compile(r"(\d{4})([./-])(\d\d?)\2(\d\d?)(?!\d),?(.*)")
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
    r"(?:[T _-]?([01]\d|2[0-3])(?::?([0-5]\d)(?::?([0-5]\d(?:\.\d+)?))?)?)?(?:\.0)?(Z|[+-]\d\d:?\d\d)?"
)
_COMPACT_CLOCK = re.compile(r"([01]\d|2[0-4])([0-5]\d)([0-5]\d)?")
_SPELT = re.compile(
    r"(?i)(?=.*\b\d{4}\b)(?=.*(?<![\d:])\d\d?(?![\d:])).*\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
)
_SHORT_SPELT = re.compile(r"(\d\d?)[- ]([A-Za-z]{3})[- ](\d\d)(?![\d:])(.*)")
_CLOCK = re.compile(r"(?i)(\d\d?)(?::([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?|(?= ?[ap])) ?(?:([ap])\.?m\.?)?")
_ZONE = re.compile(r"\d:\d\d.*(Z|UTC|GMT|[+-]\d\d(:?\d\d)?)$")


def is_date(cell: Any) -> bool:
    text, spellings = clean_text(cell), (_EITHER_WAY, _YEAR_FIRST, _SPELT, _SHORT_SPELT)
    return isinstance(cell, date | np.datetime64) or any(one.match(text) for one in spellings)


def is_compact_date(cell: Any) -> bool:
    return bool(_COMPACT.fullmatch(clean_text(cell)))


def with_colons(cell: Any) -> str | None:
    """A time of day such as 0930 or 093000, in its usual spelling."""
    found = _COMPACT_CLOCK.fullmatch(cell.strip()) if isinstance(cell, str) else None
    return found and ":".join(found.groups("00"))


def clock_seconds(cell: Any) -> float | None:
    found = _CLOCK.fullmatch(clean_text(cell)) if isinstance(cell, str | time) else None
    if not found:
        return None
    hour = int(found[1]) if found[4] is None else int(found[1]) % 12 + 12 * (found[4].lower() == "p")
    return hour * 3600 + int(found[2] or 0) * 60 + float(found[3] or 0)


def read_dates(table: Table, roles: Sequence[str], order: str | None) -> dict[str, Floats]:
    """Seconds since 1970, with NaN for what is no date. The columns are read together, as they are spelt alike."""
    import pandas as pd

    count, columns = len(table.rows), [table.cells[role] for role in roles]
    if all(isinstance(one, np.ndarray) and one.dtype.kind == "M" for one in columns):
        return {role: _seconds(np.asarray(one)) for role, one in zip(roles, columns, strict=True)}
    texts = [clean_text(cell) for column in columns for cell in column]

    def place(at: int) -> str:
        return f"{table.place(at % count, roles[at // count])}: {texts[at]!r}"

    doubtful = {at: found for at, text in enumerate(texts) if (found := _EITHER_WAY.fullmatch(text))}
    shown = {
        way: next((at for at, x in doubtful.items() if int(x[i]) > 12), None) for way, i in (("dmy", 1), ("mdy", 3))
    }
    proven = [way for way, at in shown.items() if at is not None]
    if order is None and len(proven) != 1 and (unequal := [at for at, x in doubtful.items() if int(x[1]) != int(x[3])]):
        problem = (
            "has day and month the other way round than another date" if proven else "is ambiguous in day and month"
        )
        at = max(at for at in shown.values() if at is not None) if proven else unequal[0]
        raise ValueError(f"{place(at)} {problem}. Say which comes first with {flag('date_order')}: dmy or mdy.")
    day_first = (order or next(iter(proven), "")) == "dmy"
    spelt = [_year_first(text, day_first) for text in texts]
    plain = pd.Series(spelt, dtype=object)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        moments = _parsed(plain, "ISO8601")
        if len(rest := np.flatnonzero(np.isnan(moments) & plain.notna().to_numpy())):
            moments[rest] = _parsed(plain.iloc[rest], "mixed")
    dated = np.flatnonzero(~np.isnan(moments)).tolist()
    zoned = [bool(_ZONE.search(spelt[at] or "")) for at in dated]
    if any(zoned) and not all(zoned):
        raise ValueError(f"{place(dated[zoned.index(False)])} has no time zone, but others have. Give it one.")
    if any(zoned):
        table.notes.append(f"The times of {table.origin} were converted to UTC, where days and weeks are cut.")
    return {role: moments[i * count : (i + 1) * count] for i, role in enumerate(roles)}


def _year_first(text: str, day_first: bool) -> str | None:
    """A form that leaves pandas nothing to guess. A zone's name, other than UTC's, is not understood."""
    if re.search(r"\d:\d\d.*\b(?!UTC|GMT)[A-Z]{3,5}\b|(UTC|GMT)[+-]", text):
        return None
    if found := _EITHER_WAY.fullmatch(text):
        day, month = (found[1], found[3]) if day_first else (found[3], found[1])
        parts = _in_full(found[4]), month, day, found[5]
    elif found := _YEAR_FIRST.fullmatch(text):
        parts = found[1], found[3], found[4], found[5]
    elif found := _COMPACT.fullmatch(text):
        parts = found[1], found[2], found[3], " {}:{}:{}".format(*found.groups("00")[3:6]) + (found[7] or "")
    elif found := _SHORT_SPELT.fullmatch(text):
        return f"{found[1]} {found[2]} {_in_full(found[3])}{found[4]}"
    else:
        return re.sub(r"(?<=/\d{4}):", " ", text.strip("[]")) if _SPELT.match(text) else None
    return f"{parts[0]}-{parts[1]:0>2}-{parts[2]:0>2}{parts[3]}" if int(parts[1]) <= 12 else None


def _in_full(year: str) -> str:
    return ("" if len(year) == 4 else "19" if year >= "70" else "20") + year


def _parsed(texts: Any, spelling: str) -> Floats:
    import pandas as pd

    return _seconds(pd.to_datetime(texts, format=spelling, utc=True, errors="coerce").dt.tz_localize(None).to_numpy())


def _seconds(moments: np.ndarray) -> Floats:
    return np.array((moments.astype("M8[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s"), float)
