"""The known ways to write a date and a time. A text matches one of them in full, or it is not read."""

import math
import re
from datetime import date, time, timedelta
from functools import lru_cache
from typing import Any, NamedTuple

from okp_gym.readers.cells.cell import clean_text, once_for_each_text
from okp_gym.readers.cells.lengths import DAY, HOUR, any_length

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:letters]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for letters in (3, 9)}
_MONTHS["sept"] = 9
_MONTH = rf"(?P<month>{'|'.join(sorted(_MONTHS, key=len, reverse=True))})\.?"
_DAY_OF_MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_GAP = r"(?:[,.]? |[-/.,]|)"
_WEEKDAY = re.compile(r"\(?\b(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?)\b\.?\)?,? ?")

_DAYS = [
    re.compile(rf"{form}(?!\d)", re.ASCII)
    for form in (
        r"(?P<year>\d{4})(?P<mark>[-./])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        r"(?P<first>\d\d?)(?P<mark>[-./])(?P<second>\d\d?)(?P=mark)(?P<year>\d{4}|\d\d)",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<year>\d{4})-?w(?P<week>\d\d)(?:-?(?P<weekday>\d))?",
        r"(?P<year>\d{4})(?:-|(?=\d{3}t))(?P<ordinal>\d{3})",
        r"(?P<year>\d{4})-(?P<month>\d\d)$",
        rf"{_DAY_OF_MONTH}(?: of |{_GAP}){_MONTH}{_GAP}(?P<year>\d{{4}}|\d\d(?!:\d\d(?::\d\d)?(?: .*)? \d{{4}}$))",
        rf"{_MONTH}{_GAP}{_DAY_OF_MONTH}(?:[,.]? |[-/.,])(?P<year>\d{{4}})",
        rf"(?P<year>\d{{4}}){_GAP}{_MONTH}{_GAP}{_DAY_OF_MONTH}",
    )
]
_DIGITS_ONLY = re.compile(
    r"((?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01]))"
    r"(?:([01]\d|2[0-3])(?:([0-5]\d)(?:([0-5]\d)(?:\.(\d+)|(\d{1,9}))?)?)?)?(?:\.0)?(z|[+-]\d\d:?\d\d)?",
    re.ASCII,
)
_YEAR_LAST = re.compile(
    r"([a-z]+\.? \d\d?(?:st|nd|rd|th)?|\d\d? [a-z]+\.?),? (?:at )?(\d\d?:\d\d.*?),? (\d{4})( [a-z+-]\S*)?", re.ASCII
)
_BEFORE_TIME = re.compile(r"\.?(?: ?t ?|,? (?:at|@|-) |[,;]? )|[,_:/@-]")

_HALF = r"(?: ?(?P<half>[ap])(?:\.? ?m\.?)?(?![a-z]))?"
_TIMES = [
    re.compile(rf"{form}{_HALF}(?P<zone>(?![\d:.]).*)", re.ASCII)
    for form in (
        r"(?P<hour>\d\d?):(?P<minute>\d\d?)(?::(?P<second>\d\d?))?(?:(?P<mark>[.,])(?P<fraction>\d+))?",
        r"(?P<hour>\d\d?):(?P<minute>\d\d):(?P<second>\d\d):(?P<fraction>\d{3})",
        r"(?P<hour>\d\d?)(?P<between>[-._])(?P<minute>\d\d)(?P=between)(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?",
        r"(?P<hour>\d\d?)(?P<dot>\.)(?P<minute>\d\d)",
        r"(?P<hour>\d\d?) ?h(?: ?(?P<minute>\d\d?)(?:m(?:in)?(?: ?(?P<second>\d\d?)s)?)?)?",
        r"(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)?(?:(?P<mark>[.,])(?P<fraction>\d+))?",
        r"(?P<hour>\d\d?)(?:(?P<mark>[.,])(?P<fraction>\d+))?",
    )
]
_UTC = r"(?:z|utc?|gmt)"
# A name or a remark may follow an offset, as Go, JavaScript and RFC 9557 write it. The offset decides.
_OFFSET = re.compile(
    rf"(?P<utc>{_UTC} ?)?(?P<sign>[+-])(?P<hours>[01]?\d|2[0-3])(?::?(?P<minutes>[0-5]\d))?"
    r"(?: [a-z]{3,5}| ?\([a-z ]+\)|(?:\[[^\]]+\])+)?",
    re.ASCII,
)
_IN_UTC = re.compile(rf"{_UTC}(?:\[[^\]]+\])*|\({_UTC}\)")
_CLOCK_DIGITS = re.compile(r"([01]\d|2[0-4])([0-5]\d)([0-5]\d)?")
_PAST_MIDNIGHT = re.compile(r"(\d\d):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")


class Day(NamedTuple):
    """Days since 1970 under each order of day, month and year, with NaN where there is no such date."""

    dmy: float
    mdy: float
    ymd: float
    short_year: bool = False
    like_iso: bool = False
    """As 24-03-15 is, which gives no reason to think that the year is last."""


class TimeOfDay(NamedTuple):
    seconds: float = 0.0
    offset: float | None = None
    """Seconds ahead of UTC, if that is stated."""
    abbreviation: str = ""
    """A zone's name, such as pst, which means nothing without a place."""
    could_be_range: bool = False
    """As 22:00-02:00 could, whose hyphen may not be a minus."""
    likely_range: bool = False
    """As 09:00-10:00 is, whose second time is the later, unless a T marks it as ISO 8601."""


class Stamp(NamedTuple):
    day: Day
    time: TimeOfDay


@once_for_each_text
def read_stamp(cell: Any) -> Stamp | None:
    """Read a date, with or without a time."""
    text = _prepared(cell)
    digits = _DIGITS_ONLY.fullmatch(text)
    if digits:
        day, hour, minute, second, fraction, joined_fraction, zone = digits.groups()
        text = f"{day}t{hour or 0}:{minute or 0}:{second or 0}.{fraction or joined_fraction or 0}{zone or ''}"
    year_last = _YEAR_LAST.fullmatch(text)
    if year_last:
        text = f"{year_last[1]} {year_last[3]} {year_last[2]}{year_last[4] or ''}"
    return _day_then_time(text) or _time_then_day(text)


def looks_like_date(cell: Any) -> bool:
    """Whether it is meant as one, be it readable or not."""
    if any_length(cell) is not None:  # The digits of 45000000 microseconds would pass for one.
        return False
    text = _prepared(cell)
    return any(form.match(text) for form in _DAYS) or read_stamp(text) is not None


@once_for_each_text
def is_compact_date(cell: Any) -> bool:
    """Whether it is a date in digits alone, such as 20240315 or 20240315105959000."""
    return bool(_DIGITS_ONLY.fullmatch(clean_text(cell).lower()))


def with_colons(cell: Any) -> str | None:
    """A time of day such as 0930 or 093000, in its usual spelling."""
    found = _CLOCK_DIGITS.fullmatch(cell.strip()) if isinstance(cell, str) else None
    return ":".join(found.groups("00")) if found else None


def clock_seconds(cell: Any) -> float | None:
    """A time of day without a date or a zone. Timetables count on past midnight, as in 25:30."""
    if not isinstance(cell, str | time):
        return None
    text = clean_text(cell).lower()
    late = _PAST_MIDNIGHT.fullmatch(text)
    if late:
        return int(late[1]) * HOUR + int(late[2]) * 60 + float(late[3] or 0)
    # Without one of these marks it is a number. In 1:30.5, the 1 may as well be minutes.
    if not re.search(r":|[ap]|h\d|^t", text) or re.fullmatch(r"\d+:(\d|\d+[.,]\d+)", text):
        return None
    found = _time_of_day(text.removeprefix("t"), iso=text.startswith("t"))
    if found is None or found.offset is not None or found.abbreviation:
        return None
    return found.seconds


@lru_cache(maxsize=256)
def stated_offset(text: str) -> float | None:
    """The seconds by which Z, UTC, +02:00 or GMT-5 is ahead of UTC."""
    text = text.strip().lower()
    if _IN_UTC.fullmatch(text):
        return 0.0
    found = _OFFSET.fullmatch(text)
    if not found:
        return None
    seconds = int(found["hours"]) * HOUR + int(found["minutes"] or 0) * 60
    return float(-seconds if found["sign"] == "-" else seconds)


def _prepared(cell: Any) -> str:
    text = clean_text(cell).lower().replace("−", "-")
    if text.startswith("[") and text.endswith("]"):  # As web servers log it.
        text = text[1:-1]
    return _WEEKDAY.sub("", text).strip(" ,.'")


def _day_then_time(text: str) -> Stamp | None:
    for form in _DAYS:
        found = form.match(text)
        if not found:
            continue
        rest = text[found.end() :]
        time_of_day = _after_day(rest)
        return None if time_of_day is None else Stamp(_day(**found.groupdict("")), time_of_day)
    return None


def _after_day(rest: str) -> TimeOfDay | None:
    if not rest:
        return TimeOfDay()
    if _IN_UTC.fullmatch(rest.strip()):
        return TimeOfDay(offset=0.0)
    gap = _BEFORE_TIME.match(rest)
    return _time_of_day(rest[gap.end() :], iso=gap[0] == "t") if gap else None


def _time_then_day(text: str) -> Stamp | None:
    if not re.match(r"\d\d?(:| ?[ap]\.?m)", text):
        return None
    for gap in re.finditer(r",? (?:on |- )?", text[:40]):
        stamp = _day_then_time(text[gap.end() :])
        time_of_day = _time_of_day(text[: gap.start()], iso=False)
        if stamp and time_of_day and stamp.time == TimeOfDay():
            return Stamp(stamp.day, time_of_day)
    return None


@lru_cache(maxsize=2**14)
def _day(**parts: str) -> Day:
    year = parts["year"]
    short_year = len(year) == 2
    if "first" in parts:
        first = parts["first"]
        second = parts["second"]
        return Day(
            dmy=_days(year, second, first),
            mdy=_days(year, first, second),
            ymd=_days(first, second, year) if short_year and len(first) == 2 else math.nan,
            short_year=short_year,
            like_iso=short_year and parts["mark"] == "-",
        )
    if "month" not in parts:
        days = _iso_days(parts)
        return Day(days, days, days)
    day = parts.get("day", "1")
    days = _days(year, parts["month"], day)
    if short_year:
        return Day(days, days, _days(day, parts["month"], year) if len(day) == 2 else math.nan, short_year=True)
    return Day(days, days, days)


def _days(year: str, month: str, day: str) -> float:
    if len(year) == 2:
        year = f"19{year}" if year >= "70" else f"20{year}"
    try:
        return _since_1970(date(int(year), _MONTHS.get(month) or int(month), int(day)))
    except ValueError:
        return math.nan


def month_number(cell: Any) -> float | None:
    """Return the number of a month from its English name, in full or cut short."""
    return _MONTHS.get(clean_text(cell).lower().removesuffix("."))


def days_of(year: float, month: float, day: float) -> float:
    """Return a date's days since 1970, or NaN if there is no such date. A year must be written in full."""
    is_whole = all(abs(part) < 1e4 and part % 1 == 0 for part in (year, month, day))
    return _days(str(int(year)), str(int(month)), str(int(day))) if is_whole and year >= 1000 else math.nan


def _iso_days(parts: dict[str, str]) -> float:
    """Return the days since 1970 of a week date or an ordinal date."""
    year = int(parts["year"])
    try:
        if "week" in parts:
            return _since_1970(date.fromisocalendar(year, int(parts["week"]), int(parts["weekday"] or 1)))
        day = date(year, 1, 1) + timedelta(days=int(parts["ordinal"]) - 1)
    except (ValueError, OverflowError):
        return math.nan
    return _since_1970(day) if day.year == year else math.nan


def _since_1970(day: date) -> float:
    return float((day - date(1970, 1, 1)).days)


@lru_cache(maxsize=2**17)
def _time_of_day(text: str, iso: bool) -> TimeOfDay | None:
    """Read a time of day, and any zone after it. `iso` says that a T came before it."""
    for form in _TIMES:
        found = form.fullmatch(text)
        if found:
            parts = found.groupdict()
            seconds = _seconds(parts, iso)
            return None if seconds is None else _with_zone(seconds, parts, iso)
    return None


def _seconds(parts: dict[str, str], iso: bool) -> float | None:
    hour = int(parts["hour"])
    minute = int(parts.get("minute") or 0)
    second = int(parts.get("second") or 0)
    fraction = parts.get("fraction") or ""
    if parts["half"] == "a" and hour > 12:
        return None
    if parts["half"] and hour <= 12:
        hour = hour % 12 + (12 if parts["half"] == "p" else 0)
    if iso and "dot" in parts and not parts["half"]:  # T10.25 is a quarter past in ISO 8601, and 10:25 to others.
        return None

    if parts.get("second") or not fraction:
        extra = float(f"0.{fraction[:6]}")
    elif parts.get("minute") and (iso or len(fraction) != 2):  # 10:30.15 may be 10:30:15.
        extra = float(f"0.{fraction}") * 60
    elif iso:
        extra = float(f"0.{fraction}") * HOUR
    else:
        return None

    leap_second = second == 60 and minute % 15 == 14
    seconds = hour * HOUR + minute * 60 + second + extra
    if minute > 59 or (second > 59 and not leap_second) or (hour > 23 and seconds != DAY):
        return None
    return seconds


def _with_zone(seconds: float, parts: dict[str, str], iso: bool) -> TimeOfDay | None:
    zone = parts["zone"].strip()
    if not zone:
        return TimeOfDay(seconds)
    offset = stated_offset(zone)
    if offset is None:
        return TimeOfDay(seconds, abbreviation=zone) if re.fullmatch(r"[a-z]{3,5}", zone) else None
    if not zone.startswith("-") or parts.get("second"):
        return TimeOfDay(seconds, offset)
    # What follows a hyphen may be the end of a range, or minutes. No place is more than 12 hours behind UTC.
    is_later = -offset > seconds
    if not (iso or parts.get("minute")) or offset % 1800 or offset < -12 * HOUR or re.match(r"-\d:", zone):
        return None
    return TimeOfDay(seconds, offset, could_be_range=is_later or not iso, likely_range=is_later and not iso)
