"""Units of time in formulas: each length is converted, or the user is told that it was not."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from files import noted
from hypothesis import given, settings
from hypothesis import strategies as st

import okp_gym as okp
from baselines import ConstantPrice

INPUTS = Path(__file__).parent / "inputs"
HOUR, DAY = 3600, 86400
LEAD = {"arrival": "start_hours", "duration": "stay_hours"}
DOUBTS = ("taken as seconds", "as they stand", "read as seconds")


def read(given, **options):
    source = INPUTS / given if isinstance(given, str) else pd.DataFrame(given).assign(value=1)
    return okp.load_traces(source, **{"item_weight": 1, "capacity": 1, **options})


def in_seconds(traces, times):
    return (times * traces.time_unit).tolist()


def leads(traces):
    return in_seconds(traces, traces[0].arrivals - traces[0].booked)


def durations(traces):
    return in_seconds(traces, traces[0].durations)


def has_doubts(traces):
    return any(noted(traces, doubt) for doubt in DOUBTS)


@pytest.mark.parametrize("lead", ["- lead_days", "- lead_days * '1 day'", "- lead_days * 24", "+ -lead_days"])
def test_a_lead_in_days_beside_arrivals_in_hours(lead):
    traces = read("lead-in-days.csv", **LEAD, booked=f"start_hours {lead}")
    assert leads(traces) == [DAY, 0]
    assert okp.evaluate({"all": ConstantPrice(traces.bounds, 0)}, traces)["all"].values == [90]
    assert not has_doubts(traces)


@pytest.mark.parametrize("total", ["stay_hours + setup_min", "setup_min + stay_hours", "stay_hours + setup_min / 60"])
def test_a_sum_of_hours_and_minutes(total):
    traces = read("setup-minutes.csv", arrival="start_hours", duration=total)
    assert durations(traces) == [3.5 * HOUR, 2.5 * HOUR]
    assert not has_doubts(traces)


def test_a_comparison_of_hours_and_minutes():
    with pytest.raises(ValueError, match="0 of the 2 row"):
        read("setup-minutes.csv", where="stay_hours < setup_min")


@pytest.mark.parametrize("total", ["stay_hours + 2 * setup_min", "2 * stay_hours + 2 * setup_min"])
def test_a_scaled_length_beside_another_unit_gets_a_note(total):
    assert noted(read("setup-minutes.csv", arrival="start_hours", duration=total), "as they stand")


def test_a_unit_that_contradicts_a_converted_sum_is_refused():
    with pytest.raises(ValueError, match="has its unit"):
        read("setup-minutes.csv", arrival="start_hours", duration="stay_hours + setup_min", duration_unit="minutes")


def test_a_header_with_two_units_is_read_rightly():
    nights = read("week-nights.csv", arrival="arrival", duration="nights_weekend + nights_week")
    assert durations(nights) == [2 * DAY, 2 * DAY, DAY]
    assert durations(read("hours-per-day.csv", arrival="start", duration="hours_per_day")) == [2 * HOUR, 3 * HOUR]


@pytest.mark.parametrize(
    ("header", "seconds"),
    [("hours/day", HOUR), ("StaysInWeekNights", DAY), ("hour_of_day", HOUR), ("days_ahead", DAY), ("Wait (min)", 60)],
)
def test_other_headers(header, seconds):
    assert durations(read({"start": ["2025-04-07"], header: [2]}, arrival="start", duration=header)) == [2 * seconds]


@pytest.mark.parametrize("duration", ["nights_min", "nights_min + stay_hours", "hours_days + 0"])
def test_a_header_whose_unit_stays_unclear_is_refused_where_that_matters(duration):
    log = {"start_hours": [1], "nights_min": [2], "stay_hours": [3], "hours_days": [4]}
    with pytest.raises(ValueError, match="which of two units"):
        read(log, arrival="start_hours", duration=duration)
    assert read(log, value="3 * nights_min", where="hours_days > 2")[0].values == [6]


@pytest.mark.parametrize("value", ["rate * (stay_min / '1h')", "rate * stay_min / '1h'", "rate * stay_min * 60 / 3600"])
def test_an_hourly_rate_on_minutes(value):
    assert read("minutes-over-hour.csv", value=value)[0].values.tolist() == [
        4,
        12,
    ]


def test_a_length_that_was_turned_into_seconds_by_hand_is_not_converted_again():
    traces = read("minutes-over-hour.csv", value="stay_min * 60 / '1h'")
    assert traces[0].values.tolist() == [0.5, 1.5]
    assert noted(traces, "the factor 60")


def test_the_option_states_a_columns_unit_in_every_formula():
    log = {"start": ["2025-04-07"] * 2, "stay": [30, 90]}
    stays = {"arrival": "start", "duration": "stay", "duration_unit": "minutes"}
    assert read(log, **stays, value="8 * stay / '1h'", where="stay > '1h'")[0].values == [12]


def test_unix_times_in_milliseconds():
    spans = {"arrival": "start", "departure": "end"}
    assert read("unix-ms.csv", **spans, value="rate * (end - start) / '1h'")[0].values.tolist() == [0.1, 12]
    assert read("unix-ms.csv", **spans, value="rate", where="end - start > '1h'")[0].durations == [7_200_000]
    assert read("unix-ms.csv", **spans, value="rate * (end - start)")[0].values[0] == 360_000


def test_large_numbers_are_no_unix_times_to_one_another():
    assert read({"a": [2e9], "b": [2e12]}, value="a + b", where="a < b and b - a > 1e12")[0].values == [2.002e12]


@pytest.mark.parametrize("options", [{"departure": "start + run"}, {"duration": "1h", "where": "run > '10 min'"}])
def test_minutes_and_seconds_are_not_taken_for_hours_and_minutes(options):
    with pytest.raises(ValueError, match="Write it as 0:05:30"):
        read("minutes-seconds.csv", arrival="start", **options)


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"where": "lead_time < '7 days'"}, 3),
        ({"where": "`return` - pickup > 3"}, 2),
        ({"arrival": "pickup", "duration": "`return` - pickup + 1"}, 3),
    ],
)
def test_a_bare_number_beside_a_length_gets_a_note(options, kept):
    traces = read("bare-beside-length.csv", value="rate", **options)
    assert len(traces[0]) == kept
    assert noted(traces, "was taken as seconds. For days or hours, write '3 days' or multiply it")


def test_zero_needs_no_unit():
    assert not has_doubts(read("bare-beside-length.csv", value="rate", where="`return` - pickup > 0"))


@pytest.mark.parametrize(
    ("options", "hours"),
    [
        ({"duration": "nights"}, 23),
        ({"duration": "nights * '1 day'"}, 23),
        ({"duration": "1 day"}, 23),
        ({"departure": "arrival + nights * '1 day'"}, 23),
        ({"duration": "nights * '1 day' - '1h'"}, 22),
        ({"duration": "'1h' + nights - '2h'"}, 22),
        ({"duration": "24h"}, 24),
        ({"duration": "1-00:00:00"}, 24),
        ({"departure": "arrival + nights * '24h'"}, 24),
    ],
)
def test_days_follow_the_calendar_and_hours_do_not(options, hours):
    traces = read("spring.csv", arrival="arrival", timezone="Europe/Berlin", **options)
    assert durations(traces)[0] == hours * HOUR
    assert okp.solve(traces[0]).value == (100 if hours == 24 else 200)


def test_days_in_a_cell_follow_the_calendar():
    log = {"start": ["2024-03-30 15:00"] * 2, "stay": ["1 day", "24 hours"]}
    assert durations(read(log, arrival="start", duration="stay", timezone="Europe/Berlin")) == [23 * HOUR, DAY]


def test_a_date_in_three_columns():
    digits, date = "year*10000 + month*100 + day", "date(year, month, day)"
    with pytest.raises(ValueError, match=r"date\(year, month, day\) - lead \* '1 day'"):
        read("date-in-three-columns.csv", arrival=digits, duration="nights", booked=f"{digits} - lead")
    traces = read("date-in-three-columns.csv", arrival=date, duration="nights", booked=f"{date} - lead * '1 day'")
    assert sorted(leads(traces)) == [3 * DAY, 100 * DAY, 200 * DAY]


def test_a_month_may_be_a_name_and_an_impossible_date_is_an_invalid_row():
    log = {"y": [1970, 1972, 1970, 70, 1970], "m": ["February", "feb", "Feb.", "May", "Mai"], "d": [1, 29, 29, 1, 1]}
    stays = {"arrival": "date(y, m, d)", "duration": "1 day"}
    with pytest.raises(ValueError, match=r"row 3.*y is '1970', m is 'Feb.', d is '29'"):
        read(log | {"date": "another column"}, **stays)
    assert read(log, **stays, skip_invalid=True)[0].arrivals.tolist() == [31 * DAY, (730 + 59) * DAY]
    assert len(read(log, where="date(y, m, d) > date(1971, 'March', 1)")[0]) == 1


@pytest.mark.parametrize("arrival", ["`2` + `3`", "submit_time + wait_time", "submit_time + wait_time * '1s'"])
def test_a_workloads_fields_keep_their_calendar_in_a_formula(arrival):
    traces = okp.load_traces(INPUTS / "numbered.swf", arrival=arrival, period="day", value_by_usage=True)
    assert list(map(len, traces)) == [1, 2, 1]


def test_slurms_cpu_time():
    traces = okp.load_traces(INPUTS / "total-cpu.txt", 8, value="TotalCPU", weight="NCPUS")
    assert traces[0].values.tolist() == [2145.828, 4200]


UNITS = {"ms": 0.001, "seconds": 1, "min": 60, "hours": HOUR, "days": DAY, "weeks": 7 * DAY}


@settings(max_examples=40)
@given(
    st.lists(st.tuples(*[st.integers(1, 400)] * 4), min_size=2, max_size=4),
    st.tuples(*[st.sampled_from(list(UNITS))] * 4),
    st.sampled_from(["numbers", "dates", "Unix times"]),
)
def test_restating_a_column_in_another_unit_changes_nothing(rows, units, kind):
    start, stay, setup, lead = 900.0 * np.array([*rows, (1, 2, 1, 1)]).T
    names = [f"{name}_{unit}" for name, unit in zip(("start", "stay", "setup", "lead"), units, strict=True)]
    log = {name: own / UNITS[unit] for name, unit, own in zip(names, units, (start, stay, setup, lead), strict=True)}
    begins, stays, sets_up, leads_by = names
    if kind != "numbers":
        start, begins = start + 1.7e9, "start"
        log[begins] = pd.to_datetime(start, unit="s") if kind == "dates" else 1000 * start
    formulas = {
        "arrival": f"{begins} + {sets_up}",
        "duration": f"{sets_up} + {stays}",
        "booked": f"{begins} - {leads_by}",
    }
    traces = read(log, **formulas, where=f"{stays} - '1s' > {sets_up}")
    kept = stay > setup
    expected = np.column_stack((start + setup, stay + setup, start - lead))[kept]
    found = np.column_stack((traces[0].arrivals, traces[0].durations, traces[0].booked)) * traces.time_unit
    assert np.array(sorted(found.round(2).tolist())) == pytest.approx(np.array(sorted(expected.tolist())), abs=0.01)
    assert not has_doubts(traces)


@pytest.mark.parametrize("where", ["used_mb > limit_gb", "limit_gb <= used_mb", "used_mb > limit_gb * 1024"])
def test_sizes_in_two_units_are_compared_in_one(where):
    assert okp.load_traces(INPUTS / "two-size-units.csv", 4, where=where)[0].values.tolist() == [8]


def test_a_size_with_its_unit_is_compared_with_one_whose_header_has_it():
    traces = read(
        {"asked": ["512M", "4G"], "limit_gb": [1, 2], "size": [0.1, 0.2]}, where="asked > limit_gb", item_weight=None
    )
    assert traces[0].weights.tolist() == [0.2]


@pytest.mark.parametrize(
    ("where", "is_doubted"),
    [
        ("used_mb > 0.9 * limit_gb", True),
        ("used_mb / limit_gb > 1", True),
        ("used_mb - limit_gb > 0", True),
        ("used_mb > 2 * limit_gb + 1", True),
        ("used_mb > 0.9 * limit_gb * 1024", False),
        ("used_mb / 1024 / limit_gb > 1", False),
        ("used_mb > 0.9 * used_mb", False),
    ],
)
def test_sizes_that_are_combined_in_two_units_get_a_note(where, is_doubted):
    assert has_doubts(okp.load_traces(INPUTS / "two-size-units.csv", 4, where=where)) == is_doubted


def test_arrivals_that_a_formula_gives_as_lengths():
    options = {"arrival": "timestamp * '1 ms'", "duration": "tokens * '30 ms'", "value": "tokens", "weight": "tokens"}
    traces = okp.load_traces(INPUTS / "milliseconds.csv", 100, **options)
    assert (in_seconds(traces, traces[0].arrivals), durations(traces)) == ([0, 45, 72], [1.2, 2.7, 0.3])


@pytest.mark.parametrize("lengths", [pd.to_timedelta([45, 72], "s").as_unit("us"), ["45000000 us", "72000000 us"]])
def test_a_length_of_eight_digits_is_no_date(lengths):
    assert durations(read({"start": [0, 1], "took": lengths}, arrival="start", duration="2 * took")) == [90, 144]


@pytest.mark.parametrize("months", [["4", "April", "04"], ["Apr", "april", "4"], [4, "Apr.", 4.0]])
def test_months_by_name_and_by_number_in_one_column(months):
    traces = read({"month": months, "day": [2, 5, 6]}, arrival="date(2025, month, day)", duration="1h")
    assert traces[0].arrivals.tolist() == [pd.Timestamp(2025, 4, day).timestamp() for day in (2, 5, 6)]


def test_the_file_of_mixed_months():
    assert (
        len(okp.load_traces(INPUTS / "mixed-months.csv", 4, arrival="date(year, month, day)", duration="hours")[0]) == 2
    )


def test_a_day_without_a_midnight_is_one_night():
    days = pd.date_range("2025-09-06", periods=4).tz_localize("America/Santiago", nonexistent="shift_forward")
    nights = {"start": days, "nights": 1}
    (stays,) = read(nights, arrival="start", duration="nights", timezone="America/Santiago")
    assert (stays.durations / HOUR).tolist() == [24, 23, 24, 24]
    assert okp.solve(stays).value == 4
