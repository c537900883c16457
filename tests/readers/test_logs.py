import pandas as pd
import pytest

import okp_gym as okp

TIMES = {"arrival": "start", "departure": "end"}


def log(*rows, header="start;end"):
    return f"value;weight;{header}\n" + "".join(f"6;2;{row}\n" for row in rows)


def times(traces):
    return [(one.arrivals - one.arrivals[0]).tolist() + one.durations.tolist() for one in traces]


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%dT%H:%M+02:00", "%Y/%m/%d %H:%M", "%Y%m%d%H%M%S"),
        *("%d.%m.%Y %H:%M", "%d/%m/%y %H:%M", "%m/%d/%Y %I:%M %p", "%b %d, %Y %I:%M %p", "%d %B %Y %H:%M"),
        *("%d/%b/%Y:%H:%M:%S -0700", "%d-%m-%Y %H:%M:%S.%f"),
        *("%Y%m%d%H%M", "%Y%m%d %H:%M", "%Y%m%d_%H%M%S", "%Y%m%dT%H%M%SZ", "%Y%m%dT%H%M+0100"),
        "%d-%b-%y %H:%M",
    ],
)
def test_dates_in_the_spellings_people_use(load, spelling):
    pairs = (("03-01 01:00", "03-01 13:30"), ("02-29 23:00", "03-02 00:00"))
    rows = [";".join(pd.Timestamp(f"2024-{time}").strftime(spelling) for time in pair) for pair in pairs]
    traces = load(log(*rows), **TIMES)
    assert times(traces) == [[0, 2 * 3600, 25 * 3600, 12.5 * 3600]]
    assert any("in order of arrival" in note for note in traces.notes)


@pytest.mark.parametrize(
    ("header", "rows", "options"),
    [
        ("start;length", ("0;5400", "3600;60"), {}),
        ("start;length", ("9:00;1:30:00", "10:00;0-00:01:00"), {}),
        ("start;length", ("11am;1:30:00", "12 p.m.;1 min"), {}),
        ("start;length", ("0930;1:30:00", "1030;1 min"), {}),
        ("start;length (min)", ("093000;90", "103000;1"), {}),
        ("start;length (min)", ("2024022923;90", "2024030100;1"), {}),
        ("start (s);length", ("0100;5400", "3700;60"), {}),
        ("start;length", ("11:30 AM;1h30m", "12:30 pm;PT1M"), {}),
        ("start;length", ("2024-01-01;90", "2024-01-01 01:00;1"), {"duration_unit": "minutes"}),
        ("start;length (min)", ("2024-01-01;90", "2024-01-01 01:00;1"), {}),
        ("start (ms);length (s)", ("0;5400", "3600000;60"), {}),
        ("start;length (min)", ("1700000000000;90", "1700003600000;1"), {}),
        ("start;length", ("0;1.5 hours", "3600;1 min"), {}),
    ],
)
def test_durations_and_their_units(load, header, rows, options):
    assert times(load(log(*rows, header=header), arrival="start", duration="length", **options)) == [
        [0, 3600, 5400, 60]
    ]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (("01/02/2024;03/02/2024",), "row 2.*ambiguous"),
        (("13/02/2024;13/02/2024", "02/14/2024;02/15/2024"), "row 3.*other way round"),
        (("1700000000;1700000060000",), "different units"),
        (("1;2", "5;4"), "row 3.*before its arrival"),
        (("2024-01-01;2024-01-02", "2024-02-30;2024-03-02"), "row 3.*not a time"),
        (("2024-01-01;2024-01-02", "2024-13-01;2025-03-02"), "row 3.*not a time"),
        (("2024-01-01;5",), "row 2.*not a time"),
        (("20240131;20240201", "0;20240201", "20240229;20240301"), "row 3.*not a time"),
        (("20240131T1000Z;20240131T1100",), "row 2.*no time zone"),
        (("2024-01-01 10:00 EST;2024-01-01 11:00 PST",), "row 2.*not a time"),
        (("2024-01-01 10:00Z;2024-01-01 11:00",), "row 2.*no time zone"),
    ],
)
def test_a_doubtful_time_is_an_error_with_its_row(load, rows, message):
    with pytest.raises(ValueError, match=message):
        load(log(*rows), **TIMES)


@pytest.mark.parametrize("copies", [1, 40_000])
def test_times_of_day_without_colons(load, copies):
    (day,) = load(log(*("0930;1015", "1045;1130") * copies), **TIMES)
    assert (set(day.arrivals), set(day.durations)) == ({9.5 * 3600, 10.75 * 3600}, {45 * 60})


@pytest.mark.parametrize(
    ("hour", "half", "doubted"), [(100, 30, True), (1, 0.3, True), (60, 30, False), (1, 0.5, False)]
)
def test_numbers_that_may_be_times_of_day_get_a_note(load, hour, half, doubted):
    rows = (f"{h * hour + m};{(h + 1) * hour + m}" for h in range(6, 16) for m in (0, half))
    assert any("from a clock" in note for note in load(log(*rows), **TIMES).notes) == doubted


@pytest.mark.parametrize("never", ["9999-12-31", "9999-12-31 23:59:59", "31.12.9999", "99991231", "2200-01-01"])
def test_a_departure_far_ahead_means_still_running(load, never):
    assert times(load(log(f"2024-01-01;{never}", "2024-01-02;2024-01-04"), **TIMES)) == [[0, 86400, 259200, 172800]]


def test_the_largest_integer_means_still_running(load):
    assert times(load(log(f"0;{2**63 - 1}", "6;7"), **TIMES)) == [[0, 6, 7, 1]]


def test_days_are_not_laid_over_each_other_in_silence(load):
    text = log("Mon;10:00;11:00", "Tue;10:30;11:30", header="day;start;end")
    noted = [any("--episode" in note for note in load(text, episode=by, **TIMES).notes) for by in (None, "day")]
    assert noted == [True, False]


@pytest.mark.parametrize("arrival", [20240301, 45352])
def test_saved_arrivals_are_never_taken_for_dates(tmp_path, arrival):
    jobs = okp.Instance([6], [1], 2, arrivals=[arrival], durations=[3])
    okp.Traces([jobs]).save(tmp_path / "saved.csv")
    traces = okp.load_traces(tmp_path / "saved.csv")
    assert list(traces) == [jobs]
    assert not any("dates" in note.replace(str(tmp_path), "") for note in traces.notes)


@pytest.mark.parametrize(("start", "row", "stay"), [("start (s)", "0100;0230", 130), ("start", "0010;0045", 35)])
def test_padded_numbers_stay_numbers_under_a_unit_or_below_100(load, start, row, stay):
    assert times(load(log(row, header=f"{start};end"), arrival=start, departure="end")) == [[0, stay]]


def test_what_a_file_leaves_open_can_be_settled(load):
    text = log("01/02/2024;03/02/2024")
    assert [times(load(text, date_order=way, **TIMES))[0][1] / 86400 for way in ("dmy", "mdy")] == [2, 60]
    with pytest.raises(ValueError, match="--duration-unit"):
        load(log("2024-01-01;5"), arrival="start", duration="end")


def test_periods_and_jobs_still_running(load):
    text = log("2024-01-08 06:00;", "2024-01-07 12:00;2024-01-08 12:00", "2024-01-06;2024-01-07")
    by_day, by_week = (load(text, period=period, **TIMES) for period in ("day", "week"))
    assert times(by_day) == [[0, 86400], [0, 86400], [0, 6 * 3600]]
    assert [(one.name, len(one)) for one in by_week] == [("items.csv:2024-01-01", 2), ("items.csv:2024-01-08", 1)]
    assert len(load(text, period="month", **TIMES)) == 1
    assert any("1 job(s)" in note for note in by_day.notes)
    assert times(load(log("7;9", "0;1", "3;6"), period=5, **TIMES)) == [[0, 3, 1, 3], [0, 2]]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "frame", "saved"])
def test_every_format_gives_one_result(tmp_path, suffix):
    start = pd.to_datetime(["2024-01-01 10:00", "2024-01-01 09:00"])
    frame = pd.DataFrame({"size": [2, 3], "start": start, "end": [pd.NaT, start[0] + pd.Timedelta("1h")]})
    path, options = tmp_path / f"log.{suffix}", {"capacity": 4, "value_by_usage": True, **TIMES}
    if suffix == "saved":
        okp.load_traces(frame, **options).save(path)
        options = {}
    elif suffix != "frame":
        getattr(frame, f"to_{suffix.replace('xlsx', 'excel')}")(path, index=False)
    traces = okp.load_traces(frame if suffix == "frame" else path, **options)
    expected = okp.Instance([21600, 7200], [3, 2], 4, arrivals=[1704099600, 1704103200], durations=[7200, 3600])
    assert (list(traces), traces.bounds) == ([expected], (1, 1))


def test_a_workload_by_its_standard_fields(load):
    text = "; MaxProcs: 8\n1 0 5 100 4 -1\n2 30 0 -1 2 -1\n3 86400 0 50 8 -1\n"
    traces = load(text, "log.swf", capacity=None, value_by_usage=True, period="day", skip_invalid=True)
    assert [(one.values.tolist(), one.capacity) for one in traces] == [([400], 8), ([400], 8)]


def test_durations_are_not_ignored_in_silence(load):
    assert "'duration'" in load(log("0;5", header="start;duration")).notes[0]
    with pytest.raises(ValueError, match="no header"):
        load("2 10\n5 4\n6 3\n", "plain.txt", value_by_usage=True)


def test_serial_dates_get_a_note_and_its_advice_is_right(load):
    rows = "45352.5;6", "45353;12"
    assert any("serial dates" in note for note in load(log(*rows), arrival="start", duration="end").notes)
    traces = load(log(*rows, header="start days;hours"), arrival="start days", duration="hours")
    assert times(traces) == [[0, 12 * 3600, 6 * 3600, 12 * 3600]]
