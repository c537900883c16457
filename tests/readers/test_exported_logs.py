"""Logs as their systems export them. Each file in `inputs` was once misread or refused."""

import json
from datetime import datetime
from pathlib import Path

import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest
from files import noted, saved

import okp_gym
from okp_gym import load_traces

INPUTS = Path(__file__).parent / "inputs"
USAGE = {"value_by_usage": True}
STAYS = {"arrival": "arrival", "duration": "duration", "capacity": 1}
SPANS = {"arrival": "arrival", "departure": "departure", "capacity": 1}
CHARGES = {"arrival": "start", "departure": "end", "value": "kwh", "item_weight": 1, "capacity": 1}
UNIX = {"arrival": "start", "duration": "seconds", "weight": "cpus", "capacity": 8, **USAGE}
SACCT = {"arrival": "Start", "duration": "Elapsed", "weight": "AllocCPUS", "capacity": 8, **USAGE}


def read(name, **options):
    return load_traces(INPUTS / name, **options)


def optimum(traces):
    (only,) = traces
    return okp_gym.solve(only).value


def endings(traces):
    return [one.name.partition(":")[2] for one in traces]


def test_job_steps_are_not_jobs():
    traces = read("sacct-steps.txt", arrival="Start", departure="End", weight="AllocCPUS", capacity=8, **USAGE)
    assert traces[0].values.tolist() == [14_400, 28_800]
    assert noted(traces, "3 row(s)")


@pytest.mark.parametrize(
    ("ids", "jobs"),
    [
        ("7 7.0 7.1 8", 2),
        ("7_1 7_1.batch 7_2 7_2.extern 7_2.0", 2),
        ("7+0 7+0.0 7+1 7+1.interactive", 2),
        ("7 7.bat+ 6.0", 1),
        ("7.0 7.1 8.0", 3),  # HTCondor's jobs
        ("7.srv 8.srv", 2),  # PBS's jobs
    ],
)
@pytest.mark.parametrize("header", ["JobID", "JobIDRaw", "job_id"])
def test_other_ids_of_steps_and_of_jobs(load, header, ids, jobs):
    assert len(load(f"{header},value,weight\n" + "".join(f"{one},1,1\n" for one in ids.split()))[0]) == jobs


def test_steps_are_found_without_a_header_and_doubted_without_ids(load):
    rows = "7|09:00:00|01:00:00|4\n7.batch|09:00:00|01:00:00|4\n7.0|09:00:00|01:00:00|4\n"
    assert len(load(rows, arrival="2", duration="3", weight="4", **USAGE)[0]) == 1
    assert noted(load("JobName|value|weight\nsim|1|1\nbatch|1|1\n"), "sacct --allocations")


@pytest.mark.parametrize(("period", "name"), [("week", "2025-03-03"), ("month", "2025-03-01"), ("P1Y", "2025-01-01")])
def test_unix_times_are_cut_by_the_calendar(period, name):
    assert endings(read("unix-week.csv", period=period, **UNIX)) == [name]


@pytest.mark.parametrize(("header", "zeros"), [("start", "000"), ("start_ms", "000"), ("start", "000000000")])
def test_so_are_those_in_smaller_units(load, header, zeros):
    text = f"{header},seconds,cpus\n" + "".join(f"{time}{zeros},60,1\n" for time in (1740959999, 1740960000))
    assert endings(load(text, period="week", **UNIX | {"arrival": header})) == ["2025-02-24", "2025-03-03"]


@pytest.mark.parametrize("period", ["M", "1M", "MS", "3M", "ME", "m"])
def test_a_period_that_could_be_a_month_or_a_minute_is_refused(period):
    with pytest.raises(ValueError, match="month"):
        read("unix-week.csv", period=period, **UNIX)


def test_the_parts_of_a_preempted_job_count_once(load):
    assert read("preempted.swf", **USAGE)[0].durations.tolist() == [100, 50]
    lines = (INPUTS / "preempted.swf").read_text().splitlines(keepends=True)
    without_summary = "".join(lines[:4] + lines[5:])
    assert load(without_summary, "a.swf", where="status == 1", **USAGE)[0].durations.tolist() == [100, 50]


def test_a_workload_that_gives_its_start_is_cut_at_midnight():
    traces = read("start-time.swf", period="day", **USAGE)
    assert [len(one) for one in traces] == [1, 2]
    assert endings(traces) == ["2024-03-01", "2024-03-02"]


@pytest.mark.parametrize(
    "comments",
    [
        "UnixStartTime: 1709359200\n; TimeZoneString: US/Pacific",
        "UnixStartTime: 1709359200\n; TimeZone: -28800",
        "UnixStartTime: 1709359200\n; StartTime: Fri Mar  1 22:00:00 PST 2024",
        "StartTime: Fri Mar 01 22:00:00 PST 2024",
    ],
)
def test_the_ways_in_which_a_workload_gives_its_start(load, comments):
    traces = load(f"; {comments}\n1 7199 0 5 1\n2 7200 0 5 1\n", "a.swf", period="day", **USAGE)
    assert endings(traces) == ["2024-03-01", "2024-03-02"]


def test_the_machine_may_list_its_partitions():
    assert read("partitions.swf", **USAGE)[0].capacity == 8


@pytest.mark.parametrize(("name", "best"), [("clock-hyphens.csv", 12), ("clock-dots.csv", 18)])
def test_minutes_after_a_hyphen_or_a_dot(name, best):
    assert optimum(read(name, **STAYS)) == best


def test_an_offset_after_utc_counts():
    first, second = read("clock-offsets.csv", **STAYS)[0].arrivals
    assert second - first == 7 * 3600


def test_a_range_of_times_is_no_offset():
    with pytest.raises(ValueError, match=r"row 2.*range of times"):
        read("clock-ranges.csv", **STAYS)


def test_digits_with_milliseconds():
    assert read("clock-digits.csv", **SPANS)[0].durations.tolist() == [2, 2]


def test_a_short_year_may_come_first():
    with pytest.raises(ValueError, match="--date-order ymd"):
        read("year-first.csv", **SPANS)
    assert read("year-first.csv", date_order="ymd", **SPANS)[0].durations.tolist() == [86_400] * 2


@pytest.mark.parametrize("labels", [[f"2024.{month}" for month in range(1, 13)], ["007", "7", "1e3", "1000"]])
def test_labels_are_text_in_a_large_file(load, labels):
    rows = "".join(f"{label},1.5,1\n" * (120_000 // len(labels)) for label in labels)
    assert endings(load(f"episode,value,weight\n{rows}")) == labels


def test_a_placeholder_in_int96_times_means_still_running(load):
    table = pyarrow.table(
        {
            "start": [datetime(2024, 1, 1), datetime(2024, 1, 2)],
            "end": [datetime(9999, 12, 31), datetime(2024, 1, 4)],
            "kwh": [1, 1],
        }
    )
    content = saved(lambda file: pyarrow.parquet.write_table(table, file, use_deprecated_int96_timestamps=True))
    assert load(content, **CHARGES)[0].durations.tolist() == [3 * 86_400, 2 * 86_400]


def test_a_condition_and_a_formula():
    value = "rate * (`weekend nights` + `week nights`)"
    traces = read("rates.csv", where="hotel == 'A' and cancelled == 0", value=value, item_weight=1, capacity=1)
    assert traces[0].values.tolist() == [200, 160]


def test_one_duration_for_all():
    traces = read("one-duration.csv", arrival="visit", duration="2h", weight="guests", value="guests", capacity=8)
    (jobs,) = traces
    assert (jobs.arrivals - jobs.arrivals[0]).tolist() == [0, 3600, 7200]
    assert (jobs.durations.tolist(), jobs.values.tolist(), optimum(traces)) == ([7200] * 3, [4, 6, 2], 8)
    with pytest.raises(ValueError, match="needs its unit"):
        read("one-duration.csv", arrival="visit", duration="2", weight="guests", value="guests", capacity=8)


@pytest.mark.parametrize("name", ["charges.json", "charges.jsonl"])
def test_json(name):
    traces = read(name, **CHARGES)
    assert (len(traces[0]), optimum(traces)) == (2, 20)


def test_days_are_local():
    assert len(read("local-day.csv", period="day", **CHARGES)) == 2
    assert endings(read("local-day.csv", period="day", timezone="America/Los_Angeles", **CHARGES)) == ["2025-03-03"]


def test_memory_with_units():
    traces = read("sacct-memory.txt", **SACCT | {"weight": "ReqMem", "capacity": "64G"})
    assert (traces[0].weights / traces[0].capacity * 65_536).tolist() == [4000, 16_384, 500, 16_384]
    assert noted(traces, "n means per node and c means per CPU")
    assert noted(traces, "binary")


def test_millicores():
    traces = read("millicores.csv", arrival="start", departure="end", weight="cpu", capacity=4, **USAGE)
    assert traces[0].weights.tolist() == [0.5, 0.25, 2]


def test_bars_with_commas_between_them():
    (jobs,) = read("bars-and-commas.txt", arrival="2", duration="3", weight="4", capacity=8, **USAGE)
    assert (len(jobs), jobs.values.sum()) == (3, 72_000)


def test_jobs_that_were_running_when_the_log_began(load):
    options = {"arrival": "created", "departure": "deleted", "weight": "cpus", "capacity": 12, **USAGE}
    with pytest.raises(ValueError, match="--already-running"):
        read("running-at-start.csv", **options)
    (jobs,) = read("running-at-start.csv", already_running=True, **options)
    assert (jobs.arrivals.tolist(), jobs.durations.tolist()) == ([100, 100, 200], [400, 200, 200])
    listed_last = "cpus,created,deleted\n4,100,300\n8,,500\n"
    assert load(listed_last, already_running=True, **options)[0].weights.tolist() == [8, 4]


def test_an_aligned_listing():
    assert read("sacct-aligned.txt", **SACCT)[0].values.tolist() == [14_400, 57_600]


@pytest.mark.parametrize("options", [{}, {"arrival": "start", "departure": "end", "weight": "ncpus", **USAGE}])
def test_a_pbs_log_is_named(options):
    with pytest.raises(ValueError, match=r"PBS.*export"):
        read("pbs.log", capacity=8, **options)


def test_the_command_line_takes_these_options(okp):
    ran = okp(
        *("compare", "--traces", INPUTS / "sacct-memory.txt", "--arrival", "Start", "--duration", "2h"),
        *("--weight", "ReqMem", "--value", "ReqMem / '1G'", "--capacity", "16G", "--where", "JobID != 104"),
        *("--timezone", "Europe/Lisbon", "--separator", "|", "--policy", "zcl", "--json"),
    )
    assert ran.returncode == 0, ran.stderr
    assert "3 of the 4 row(s)" in json.dumps(json.loads(ran.stdout))


def test_the_hotel_by_month(published):
    traces = load_traces(
        published / "hotel-resort.csv",
        where="cancelled == 0 and rate > 0",
        value="rate * nights",
        item_weight=1,
        capacity=100,
        period="month",
        arrival="arrival",
        duration="nights",
        duration_unit="days",
    )
    stays = pd.read_csv(published / "hotel-resort.csv").query("cancelled == 0 and rate > 0")
    revenues = (stays.rate * stays.nights).groupby(stays.arrival.str[:7]).sum()
    assert [one.values.sum() for one in traces] == pytest.approx(revenues.tolist())


PAGES = {"arrival": "arrival", "duration": "nights", "period": "month", "item_weight": 1, "capacity": 1}


def test_a_log_in_several_files_is_one_log():
    for given in (INPUTS / "pages", sorted((INPUTS / "pages").iterdir())):
        traces = load_traces(given, **PAGES)
        assert optimum(traces) == 600
        assert noted(traces, "were read as one log")


def pages(folder, *bodies):
    for number, body in enumerate(bodies):
        (folder / f"{number}.csv").write_text(f"arrival,nights,value\n{body}\n")
    return folder


def test_joined_files_settle_one_anothers_dates_and_errors_name_the_file(tmp_path):
    assert list(map(len, load_traces(pages(tmp_path, "03/04/2025,1,5", "13/04/2025,1,5"), **PAGES))) == [2]
    with pytest.raises(ValueError, match=r"row 3 of .*1\.csv, column 'value'"):
        load_traces(pages(tmp_path, "2025-04-03,1,5", "2025-04-03,1,5\n2025-04-04,1,-5"), **PAGES)


@pytest.mark.parametrize("arrival", ["arrival", "arrival + '1 day'"])
@pytest.mark.parametrize(("dated", "lengths"), [("", [2]), ("2025-04-05,1,5", [3])])
def test_a_file_that_begins_without_times_is_still_part_of_the_log(tmp_path, arrival, dated, lengths):
    folder = pages(tmp_path, "2025-04-03,1,5", ",1,5\n" * 300 + dated, "2025-04-09,1,5")
    assert list(map(len, load_traces(folder, **PAGES | {"arrival": arrival}, skip_invalid=True))) == lengths


def test_dated_files_beside_one_without_dates_get_a_note(tmp_path):
    folder = pages(tmp_path, "2025-04-03,1,5", "7,1,5", "2025-04-03,1,5")
    assert noted(load_traces(folder, **PAGES | {"period": "1d"}), "were not joined")


def test_files_whose_times_may_start_anew_stay_apart(tmp_path):
    assert len(load_traces(pages(tmp_path, "1,1,5", "2,1,5"), **PAGES | {"period": 10})) == 2


def test_files_that_cannot_be_joined_get_a_note(tmp_path):
    (pages(tmp_path, "2025-04-03,1,5") / "more.csv").write_text("arrival,nights,price\n2025-04-04,1,5\n")
    assert noted(load_traces(tmp_path, **PAGES), "were not joined")


@pytest.mark.parametrize(
    ("weight", "capacity"), [("memory * processors", "64G"), ("memory * processors", 67108864), ("`7`", "16G")]
)
def test_a_workloads_memory_counts_kilobytes(weight, capacity):
    (jobs,) = read("memory.swf", weight=weight, capacity=capacity, **USAGE)
    assert okp_gym.solve(jobs).packed.sum() == 4


def test_a_size_that_was_turned_into_bytes_by_hand_stays_in_bytes():
    (jobs,) = read("memory.swf", weight="memory * 1024 * processors", capacity="64G", **USAGE)
    assert jobs.capacity == 4 * jobs.weights[0]


def test_sacct_quotes_nothing(load):
    assert len(read("sacct-quotes.txt", **SACCT | {"weight": "NCPUS"})[0]) == 4
    assert len(load('name|value|weight\n"a|b"|1|1\n"two\nlines"|"2"|1\n')[0]) == 2


def test_a_label_that_only_goes_on_gets_a_note():
    jobs = {"arrival": "Start", "departure": "End", "weight": "NCPUS", "capacity": 8, **USAGE}
    traces = read("cancelled-by.txt", **jobs, where="State != 'CANCELLED'")
    assert len(traces[0]) == 2
    assert noted(traces, "holds 'CANCELLED by 4242', which 'CANCELLED' does not match")


def test_a_column_of_several_currencies_gets_a_note():
    assert noted(read("currency-column.csv", capacity=2), "mixes currencies (IDR, USD)")
    assert not noted(read("currency-column.csv", capacity=2, where="currency == 'IDR'"), "currencies")


@pytest.mark.parametrize(
    ("name", "weight", "cause"),
    [("hex.json", "gas", "Hexadecimal numbers are not read"), ("rows-in-quotes.csv", "weight", "one quoted cell")],
)
def test_a_refusal_names_the_cause(name, weight, cause):
    with pytest.raises(ValueError, match=cause):
        read(name, weight=weight, capacity=40000)
