"""Every spelling of a time is read exactly or refused, and periods follow the local calendar."""

from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from files import noted
from hypothesis import given, settings
from hypothesis import strategies as st

from okp_gym import load_traces
from okp_gym.readers.episodes import EpisodeCollector
from okp_gym.readers.formats.detection import read_file
from okp_gym.readers.options import Options

HOUR = 3600
MIDNIGHT = datetime(2024, 3, 15, tzinfo=UTC).timestamp()


def jobs(*times, **options):
    frame = pd.DataFrame({"t": list(times), "value": 1, "weight": 1})
    return load_traces(frame, 9, **{"arrival": "t", "duration": "1h", **options})


def arrivals(*times, **options):
    return jobs(*times, **options)[0].arrivals.tolist()


SPELLINGS = {
    0: "2024-03-15|20240315|2024-W11-5|2024W115|2024-075|15 March 2024|Mar. 15th, 2024|2024-03-14T24:00|2024-03-15Z"
    "|2024-03-14T23:59:60Z|2024-03-14T15:59:60-08:00|15th of March 2024|2024-Mar-15|15.3.2024|2024-03-15 12:00 AM",
    10.5 * HOUR: "2024-03-15t10:30:00z|2024-03-15T10,5|2024-03-15T10.5|2024-03-15T1030|2024075T1030|2024-W11-5T10:30"
    "|2024-03-15 10.30|2024-03-15 10h30|2024-03-15_10-30-00|2024-03-15-10.30.00.000000|15MAR2024:10:30:00"
    "|Fri, 15 Mar 2024 11:30:00 +0100|Fri Mar 15 10:30:00 2024|Fri Mar 15 10:30:00 UTC 2024|10:30 AM, March 15, 2024"
    "|Friday, March 15, 2024 at 10:30 a.m.|[15/Mar/2024:03:30:00 -0700]|15-MAR-24 10.30.00.000000 AM"
    "|Fri Mar 15 2024 11:30:00 GMT+0100 (Central European Standard Time)|2024-03-15 11:30:00 +0100 CET"
    "|2024-03-15T11:30:00+01:00[Europe/Paris]|2024-03-15 12:30 UTC+2|2024-03-15T10:30:00-00:00|2024-03-15T16+05:30"
    "|2024-03-15 (Fri) 10:30|3/15/2024 10:30:00\u202fAM|2024-03-15T09:30:00−01:00|15 Mar 10:30:00 2024"
    "|Fri Mar 15 11:30:00 2024 +0100|March 15th at 10:30am 2024|15.03.2024., 10:30",
    10.5 * HOUR + 15: "2024-03-15T10:30,25|2024-03-15T1030.25|20240315103015|20240315T103015Z",
    10.5 * HOUR + 0.25: "2024-03-15T10:30:00,25|20240315103000250|2024-03-15 10:30:00:250"
    "|2024-03-15T10:30:00.250000000000Z",
}


@pytest.mark.parametrize(
    ("text", "seconds"), [(text, seconds) for seconds, texts in SPELLINGS.items() for text in texts.split("|")]
)
def test_known_forms(text, seconds):
    assert arrivals(text) == [MIDNIGHT + seconds]


@pytest.mark.parametrize(
    "time",
    [
        *(" 10-15", " 9-10", " 09:00 - 10:00", " 14:00-15:00", " 09:00-09:20", " 9am-5pm", " 10:00 to 11:00", "T10.25"),
        *(" 10:61", " 24:01", " 25:00", " 10:00:60", " 13:00 am", " 10:00 EST", " 10:00 A4", " 10:30.15", " morning"),
        *(" 10:00:00+25:00", " - 2024-03-16", "/2024-03-16", " 10:00[Europe/Paris]", " -05:00", "5"),
    ],
)
def test_anything_else_is_refused(time):
    with pytest.raises(ValueError, match=r"row 2.*not a time"):
        jobs("2024-03-15 08:00", f"2024-03-15{time}")
    with pytest.raises(ValueError, match=r"row 2.*not a time"):
        jobs("2024-03-15 08:00", f"2024-03-15{time}", arrival=None, duration=None, clock="t")


@pytest.mark.parametrize("day", ["2023-366", "2024-W53-1", "2024-W11-8", "30 Feb 2024", "March 2024", "15 Marz 2024"])
def test_a_day_that_does_not_exist(day):
    with pytest.raises(ValueError, match=r"row 2.*not a time"):
        jobs("2024-03-15", day)


@settings(max_examples=150)
@given(
    st.datetimes(datetime(1971, 1, 1), datetime(2099, 1, 1)),
    st.integers(-1439, 1439),
    st.sampled_from(["%Y-%m-%dT", "%Y-%m-%dt", "%Y-%m-%d ", "%Y%m%dT", "%G-W%V-%uT", "%Y-%jT", "%a, %d %b %Y "]),
    st.sampled_from(["%H:%M:%S.%f", "%H:%M:%S,%f", "%H%M%S.%f"]),
    st.booleans(),
)
def test_any_instant_in_the_standard_forms(moment, minutes, day, time, colon):
    moment = moment.replace(tzinfo=timezone(timedelta(minutes=minutes)))
    text = moment.strftime(day + time) + (moment.isoformat()[-6:] if colon else moment.strftime("%z"))
    assert arrivals(text) == [pytest.approx(moment.timestamp(), abs=1e-6)]


def test_an_offset_that_could_end_a_range_gets_a_note():
    traces = jobs("2024-03-15 01:00-08:00", "2024-03-15 02:00-08:00")
    assert traces[0].arrivals[0] == MIDNIGHT + 9 * HOUR
    assert noted(traces, "not for a range")


@pytest.mark.parametrize("dates", [("24-03-15",), ("24-Mar-15", "24-Mar-16"), ("99/12/31",), ("23.12.31", "24.01.01")])
def test_short_years_that_may_come_first(dates):
    with pytest.raises(ValueError, match="ymd"):
        jobs(*dates)
    assert arrivals(*dates, date_order="ymd")[0] == pd.to_datetime(dates[0], yearfirst=True).timestamp()


def test_digits_that_a_float_has_rounded_are_refused():
    with pytest.raises(ValueError, match="lost their last digits"):
        jobs(20240315105959123.0)


@settings(max_examples=60)
@given(
    st.sampled_from(
        [
            ("America/Los_Angeles", "2024-03-10"),
            ("Europe/Berlin", "2024-10-27"),
            ("America/Sao_Paulo", "2018-11-04"),  # Midnight is skipped.
            ("America/Havana", "2024-11-03"),  # Midnight comes twice.
            ("Australia/Lord_Howe", "2024-04-07"),
            ("Asia/Kathmandu", "2024-04-01"),
        ]
    ),
    st.lists(st.integers(-150, 150), min_size=1, max_size=30),
    st.sampled_from(["day", "week", "month"]),
    st.sampled_from([int, datetime.isoformat, pd.Timestamp]),
)
def test_periods_follow_the_local_calendar(place, steps, period, spelt):
    zone, day = place
    middle = datetime.fromisoformat(day).replace(tzinfo=UTC)
    moments = [middle + timedelta(minutes=15 * step) for step in sorted(steps)]
    expected = {}
    for moment in moments:
        date = moment.astimezone(ZoneInfo(zone)).date()
        first = {"day": date, "week": date - timedelta(date.weekday()), "month": date.replace(day=1)}[period]
        expected.setdefault(f"DataFrame:{first}", []).append(moment.timestamp())
    cells = [int(moment.timestamp()) if spelt is int else spelt(moment) for moment in moments]
    assert {one.name: one.arrivals.tolist() for one in jobs(*cells, period=period, timezone=zone)} == expected


def test_a_repeated_hour_is_two_periods():
    traces = jobs("2024-10-27T00:30:00Z", "2024-10-27T01:30:00Z", period="hour", timezone="Europe/Berlin")
    assert [one.name[-14:] for one in traces] == ["02:00:00+02:00", "02:00:00+01:00"]


@pytest.mark.parametrize("period", ["day", None])
@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_opening_times_are_local_when_the_clocks_change(day, period):
    options = {"arrival": None, "duration": None, "clock": "t", "timezone": "Europe/Berlin", "period": period}
    traces = jobs(f"{day} 11:00", f"{day} 15:00", opening=("9.00am", "17:00"), **options)
    assert traces[0].progress.tolist() == [0.25, 0.75]


@pytest.mark.parametrize("edge", ["9:00-10:00", "09:00 EST", "13:00am", "0900", "8M"])
def test_a_doubtful_opening_time_is_refused(edge):
    with pytest.raises(ValueError, match="opening time"):
        jobs("2024-03-15 10:00", clock="t", period="day", opening=(edge, "23:00"))


def test_local_times_last_as_long_as_they_really_did(load):
    text = "a,b,value,weight\n2024-03-31 01:00,2024-03-31 04:00,1,1\n2024-10-27 02:50,2024-10-27 02:10,1,1\n"
    traces = load(text, arrival="a", departure="b", timezone="Europe/Berlin")
    assert traces[0].durations.tolist() == [2 * HOUR, 20 * 60]
    assert noted(traces, "skip or repeat")


@pytest.mark.parametrize("time", ["", " 15:00"])
def test_one_night_ends_when_the_next_begins(load, time):
    text = f"day,nights,value,weight\n2024-03-30{time},1,1,1\n2024-03-31{time},1,1,1\n2024-04-01{time},1,1,1\n"
    (stays,) = load(text, arrival="day", duration="nights", timezone="Europe/Berlin")
    assert (stays.arrivals + stays.durations)[:2].tolist() == stays.arrivals[1:].tolist()


def test_an_abbreviation_is_read_where_the_zone_explains_it():
    first, second = arrivals("2024-11-03 01:30 PDT", "2024-11-03 01:30 PST", timezone="America/Los_Angeles")
    assert second - first == HOUR
    with pytest.raises(ValueError, match="not a time"):
        jobs("2024-11-03 01:30 EST", timezone="America/Los_Angeles")


@pytest.mark.parametrize(
    ("time", "zone", "message"),
    [("2024-03-15", "Lisbon", "Europe/Lisbon"), ("2024-03-15", "../x", "unknown time zone"), (5, "UTC", "neither")],
)
def test_a_zone_that_cannot_be_used(time, zone, message):
    with pytest.raises(ValueError, match=message):
        jobs(time, timezone=zone)


@pytest.mark.parametrize(
    ("time", "options", "unit", "end"),
    [
        ("2024-03-31 10:00", {"period": "day", "timezone": "Europe/Berlin", "duration_unit": "h"}, 1, 1711922400),
        ("1709251200000", {"period": "month"}, 1e-3, 1711929600000),
        ("7", {"period": 5}, None, 10),
    ],
)
def test_the_unit_of_time_and_the_ends_of_periods(tmp_path, time, options, unit, end):
    (tmp_path / "log.csv").write_text(f"t,d,value,weight\n{time},1,1,1\n")
    collector = EpisodeCollector(Options(capacity=1, arrival="t", duration="d", **options))
    collector.add(*read_file(tmp_path / "log.csv", collector.options), "log")
    assert (collector.time_unit, collector.period_ends) == (unit, [end])


@pytest.mark.parametrize(
    ("time", "note"),
    [("2024-03-15 22:00-02:00", "range"), ("0001-01-01T00:00:00", "stand for no date"), ("10.15.30", "time of day")],
)
def test_a_doubtful_reading_gets_a_note(time, note):
    assert noted(jobs(time), note)
