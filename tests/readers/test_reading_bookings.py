"""Times of booking, and several resources."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from files import noted, saved, workbook

from baselines import ConstantPrice
from okp_gym import Instance, Traces, evaluate, load_traces, solve
from okp_gym.readers.formats import clean_tables, text
from train.inputs.data_options import DataOptions
from train.sweep.grid import read_grid

BOOKED_AHEAD = """booked,checkin,checkout,revenue
2025-01-02,2025-03-10,2025-03-12,100
2025-01-03,2025-03-09,2025-03-11,500
2025-01-04,2025-03-20,2025-03-21,80
"""
ONE_ROOM = {"arrival": "checkin", "departure": "checkout", "value": "revenue", "item_weight": 1, "capacity": 1}
TWO_RESOURCES = "start,end,cpu,gpu,value\n0,10,2,1,5\n1,10,2,1,5\n"
CLUSTER = {"arrival": "start", "departure": "end", "weight": ["cpu", "gpu"], "capacity": [8, 1]}
HOTEL = {
    "where": "cancelled == 0 and rate > 0",
    "value": "rate * nights",
    "item_weight": 1,
    "capacity": 100,
    "period": "month",
    "booked": "booked",
    "arrival": "arrival",
    "duration": "nights",
    "duration_unit": "days",
}
DAY = 86400


def stays(*rows, header="made,start", **options):
    """Each row is a time of booking and an arrival. The values number the rows from 1."""
    frame = pd.DataFrame(rows, columns=header.split(",")).assign(value=range(1, len(rows) + 1))
    booked, arrival = frame.columns[:2]
    usual = {"booked": booked, "arrival": arrival, "duration": "1 day", "item_weight": 1, "capacity": 1}
    return load_traces(frame, **usual | options)


def leads(traces):
    return (traces[0].arrivals - traces[0].booked).tolist()


def test_requests_come_in_order_of_booking(load):
    traces = load(BOOKED_AHEAD, booked="booked", **ONE_ROOM)
    assert traces[0].values.tolist() == [100, 500, 80]
    assert leads(traces) == [67 * DAY, 65 * DAY, 75 * DAY]
    assert not noted(traces, "in order of")
    assert solve(traces[0]).value == 580
    assert evaluate({"all": ConstantPrice(traces.bounds, 0)}, traces)["all"].values == [180]


def test_ties_stay_as_in_the_file():
    traces = stays((5, 9), (2, 8), (5, 6), (2, 7))
    assert traces[0].values.tolist() == [2, 4, 1, 3]
    assert noted(traces, "order of booking") and not noted(traces, "order of arrival")


@pytest.mark.parametrize(
    ("header", "row", "options", "lead"),
    [
        ("made,start", ("01/03/2025", "13/03/2025"), {}, 12 * DAY),
        ("made,start", ("01/03/2025", "02/03/2025"), {"date_order": "mdy"}, 31 * DAY),
        ("made,start", (20250228, 20250301), {}, DAY),
        ("made,start", ("2025-03-01T10:00+02:00", "2025-03-01T10:00Z"), {}, 7200),
        ("made,start", ("2025-03-01T10:00Z", "2025-03-01 12:00"), {"timezone": "Europe/Berlin"}, 3600),
        ("made,start", ("0830", "0900"), {}, 1800),
        ("made,start", (1741000000000, 1741000060000), {}, 60),
        ("made,start_hours", (1, 3), {}, 7200),
        ("lead,start", (4, 9), {"booked": "start - lead"}, 4),
        ("lead_days,start", (4, "2025-03-10"), {"booked": "start - lead_days"}, 4 * DAY),
        ("lead,start", (4, "2025-03-10"), {"booked": "start - lead * '1 day'"}, 4 * DAY),
        ("lead,start", (4, 1741000000), {"booked": "start - lead * '1 day'"}, 4 * DAY),
        ("lead,start_hours", (0, 3), {"booked": "start_hours - '30 min'"}, 1800),
        ("made,start", (0, 3), {"booked": "start"}, 0),
    ],
)
def test_bookings_lie_on_the_time_line_of_the_arrivals(header, row, options, lead):
    assert leads(stays(row, header=header, **options)) == [lead]


@pytest.mark.parametrize(
    ("header", "row", "options", "message"),
    [
        ("made,start", (30, "2025-03-10"), {}, "holds numbers, and the arrivals are dates.*formula"),
        ("made,start", ("2025-03-01", 1741600000), {}, "holds dates, and the arrivals are numbers"),
        ("made,start", (20250301, 1741600000), {}, "holds dates"),
        ("made,start", ("09:00", "2025-03-10"), {}, "times without dates"),
        ("made,start", (30, 1741600000), {}, "does not hold Unix times"),
        ("made,start", (1741000000, 1741600000000), {}, "does not hold Unix times"),
        ("made_days,start_hours", (1, 30), {}, "another unit"),
        ("lead_time,start", (4, 9), {}, "a lead time"),
        ("made,start", ("2025-03-01T10:00Z", "2025-03-10"), {}, "--timezone"),
        ("made,start", (1, 2), {"clock": "made"}, "--clock does not go with --booked"),
        ("made,start", (1, 2), {"arrival": None}, "Bookings need --arrival"),
        ("made,start", (1, 2), {"duration": None}, "Bookings need --arrival"),
    ],
)
def test_what_is_no_time_of_booking_is_refused(header, row, options, message):
    with pytest.raises(ValueError, match=message):
        stays(row, header=header, skip_invalid=True, **options)


@pytest.mark.parametrize(
    ("made", "fault"), [("2025-03-11", "after its arrival"), ("", "blank"), ("12", "not a time like the arrivals")]
)
def test_a_faulty_time_of_booking_makes_an_invalid_row(made, fault):
    rows = [("2025-03-01", "2025-03-10"), (made, "2025-03-10"), ("2025-03-02", "2025-03-10")]
    with pytest.raises(ValueError, match=f"row 2, column 'made': the booking time is {fault}"):
        stays(*rows)
    traces = stays(*rows, skip_invalid=True)
    assert traces[0].values.tolist() == [1, 3]
    assert noted(traces, f"1 with booking time {fault}")


@pytest.mark.parametrize("timezone", [None, "America/Los_Angeles", "Asia/Tokyo"])
def test_a_booking_during_the_day_of_arrival_keeps_its_place(timezone):
    traces = stays(
        ("2025-02-10 14:00", "2025-02-10"),
        ("2025-02-10 09:00", "2025-02-15"),
        ("2025-02-09 23:00", "2025-02-10"),
        timezone=timezone,
    )
    assert traces[0].values.tolist() == [3, 2, 1]
    assert leads(traces) == [DAY, 5 * DAY, 0]
    assert noted(traces, "1 request(s) of the DataFrame were booked during their day of arrival")


def test_a_booking_after_an_arrival_with_a_time_of_day_is_invalid():
    with pytest.raises(ValueError, match="after its arrival"):
        stays(("2025-03-10 14:00", "2025-03-10 00:00"), ("2025-03-10 09:00", "2025-03-10 15:00"))


def test_serial_dates_get_a_way_out_of_a_booking_on_the_day():
    with pytest.raises(ValueError, match="booked // 1"):
        stays((45736.4, 45736))
    assert leads(stays((45736.4, 45736), booked="made // 1")) == [0]


def test_a_booking_without_an_arrival_is_not_said_to_be_running(load):
    with pytest.raises(ValueError, match=r"the arrival is blank\. Correct it"):
        load(BOOKED_AHEAD + "2025-01-05,,2025-03-21,80\n", booked="booked", **ONE_ROOM)


@pytest.mark.parametrize(("made", "start"), [("1900-01-01", "2025-03-10"), (0, 1741600000)])
def test_a_placeholder_for_the_time_of_booking_is_noted(made, start):
    assert noted(stays((made, start), (start, start), (start, start)), "may stand for no")


@pytest.mark.parametrize(("split", "part"), [({"period": 10}, "period"), ({"window": 2}, "episode")])
def test_episodes_are_cut_by_arrival(split, part):
    traces = stays((0, 15), (1, 9), (2, 10), (0, 2), duration="4s", **split)
    assert [trace.values.tolist() for trace in traces] == [[4, 2], [1, 3]]
    assert noted(traces, f"19% of the usage lies past its {part}'s end")  # 3 seconds of 16.


@pytest.mark.parametrize("name", ["booked", "booked_at", "Booking Date", "reservation_date", "lead_time"])
def test_an_unread_time_of_booking_is_noted(name):
    assert noted(stays((1, 2), header=f"{name},start", booked=None), "decided in order of arrival")


def test_other_columns_are_not_taken_for_times_of_booking():
    assert not noted(stays((1, 2), header="booking_changes,start", booked=None), "--booked")
    assert not noted(stays((1, 2), header="lead_time,booked", booked=None), "--booked")


def test_each_weight_is_a_resource(load):
    traces = load(TWO_RESOURCES, **CLUSTER)
    assert traces[0] == Instance([5, 5], [[2, 1], [2, 1]], [8, 1], arrivals=[0, 1], durations=[10, 9])
    assert traces.resources == ("cpu", "gpu")
    assert solve(traces[0]).value == 5


def test_lists_of_one_are_one_knapsack(load):
    traces = load(TWO_RESOURCES, weight=["cpu"], capacity=[8])
    assert traces[0] == Instance([5, 5], [2, 2], 8)
    assert traces.resources == ()


FRAME = pd.DataFrame({"value": [9, 5], "cpu": [6, 4], "gpu": [0, 2]})


@pytest.mark.parametrize(
    ("name", "content", "options"),
    [
        ("a.csv", FRAME.to_csv(), {}),
        ("a.json", FRAME.to_json(orient="records"), {}),
        ("a.parquet", saved(FRAME.to_parquet), {}),
        ("a.npz", saved(lambda file: np.savez(file, **FRAME)), {}),
        ("a.xlsx", workbook(jobs=[list(FRAME), *FRAME.to_numpy().tolist()]), {}),
        ("a.txt", "9 0 6\n5 2 4\n", {"value": "1", "weight": ["3", "2"]}),
        ("lists.csv", 'value,cpu,gpu\n"[9, 5]","[6, 4]","[0, 2]"\n', {}),
        ("formulas.csv", "value,cpu,all\n9,3,3\n5,2,4\n", {"weight": ["cpu * 2", "all - cpu"]}),
    ],
    ids=range(8),
)
def test_resources_without_times_in_every_format(load, name, content, options):
    (instance,) = load(content, name, **{"weight": ["cpu", "gpu"], "capacity": [8, 2]} | options)
    assert instance == Instance([9, 5], [[6, 0], [4, 2]], [8, 2])


@pytest.mark.parametrize("weight", [["cpu", "mem", "disk_gb"], ["cpu * 1", "mem * 1", "disk_gb"]])
def test_each_resource_has_its_own_units(load, weight):
    (instance,) = load("value,cpu,mem,disk_gb\n1,500m,512m,256\n", weight=weight, capacity=["4", "2G", "1T"])
    assert (instance.weights / instance.capacity).tolist() == [[0.125, 0.25, 0.25]]


def test_usage_is_the_sum_of_shares_times_the_duration(load):
    traces = load(TWO_RESOURCES, value_by_usage=True, **CLUSTER)
    assert traces[0].values.tolist() == [12.5, 11.25]
    assert traces[0].densities.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"capacity": 8}, "weights for 2 resource.*capacities for 1"),
        ({"capacity": [8, 1, 1]}, "weights for 2 resource.*capacities for 3"),
        ({"weight": None}, "weights for 1 resource.*capacities for 2"),
        ({"capacity": None}, "weights for 2 resource.*capacities for 1"),
        ({"capacity": [8, 0]}, "capacity must be"),
        ({"weight": []}, "empty list"),
        ({"weight": ["cpu", "cpu"]}, "'cpu' twice"),
        ({"weight": ["cpu", "CPU"]}, "weight of two resources"),
        ({"weight": ["cpu", "tpu"]}, "no column is named 'tpu'"),
        ({"weight": None, "item_weight": 1}, "--item-weight is for one resource"),
        ({"weight": ["cpu", "bad"]}, "row 2, column 'bad': the weight is negative"),
    ],
)
def test_resources_that_do_not_add_up_are_refused(load, options, message):
    with pytest.raises(ValueError, match=message):
        load(
            "value,cpu,gpu,size,capacity,bad\n5,2,1,1,8,-1\n",
            **{"weight": ["cpu", "gpu"], "capacity": [8, 1]} | options,
        )


def test_notes_count_items_and_not_their_weights(load):
    log = "start,end,cpu,gpu,value\n0,5,9,2,1\n0,5,0,0,1\n0,5,2,0,1\n0,5,2,0,0\n0,20,0,1,1\n"
    traces = load(log, period=10, **CLUSTER)
    assert noted(traces, "1 item(s) are larger than the capacity of some resource")
    assert noted(traces, "1 item(s) have all their weights or duration 0")
    assert noted(traces, "1 item(s) have value 0")
    assert noted(traces, "26% of the usage")  # 10 of 5 * (9/8 + 2 + 1/4 + 1/4) + 20.


def test_the_quick_reader_agrees(load, monkeypatch):
    log = "made,start,cpu,gpu,value\n" + "".join(f"08{59 - i % 60:02},0930,{i % 5},1.5,{i + 1}\n" for i in range(99))
    options = CLUSTER | {"booked": "made", "departure": None, "duration": "1h", "capacity": [8, 2]}
    careful = load(log, **options)
    tables = []
    read = clean_tables.read
    monkeypatch.setattr(text, "_QUICK_FROM", 0)
    monkeypatch.setattr(clean_tables, "read", lambda *given: tables.append(read(*given)) or tables[-1])
    assert load(log, **options)[0] == careful[0]
    assert tables[0] is not None


def test_or_library_constraints_are_resources(load):
    traces = load("2\n3 2 14\n9 5\n6 6 4 7\n1 0 2\n10 2\n2 3 0\n8 7\n1 2 3 4 5 6\n7 8 9\n", "mknap.txt", capacity=None)
    assert traces[0] == Instance([9, 5, 6], [[6, 1, 0], [4, 0, 0], [7, 2, 0]], [10, 2, 1])
    assert traces[1] == Instance([8, 7], [[1, 3, 5], [2, 4, 6]], [7, 8, 9])
    assert noted(traces, "given unused ones")


def test_capacities_may_replace_those_of_or_library(load):
    (instance,) = load("2 2 0\n9 5\n6 4\n1 1\n10 2\n", "mknap.txt", capacity=[7, 1])
    assert instance == Instance([9, 5], [[6, 1], [4, 1]], [7, 1])


TIMES = {"arrivals": [9.1, 4, 6], "durations": [1, 2, 0.3], "booked": [-2, 4, -2]}


@pytest.mark.parametrize("times", [{}, TIMES, TIMES | {"progress": [0, 0.9, 0.5]}])
@pytest.mark.parametrize(
    ("weights", "resources"),
    [
        ([1, 2, 3], ()),
        ([1, 2, 3], ("rooms",)),
        ([[1, 0], [2, 0.1], [3, 1]], ()),
        ([[1, 0], [2, 0.1], [3, 1]], ("total", 'a, "b"; c (GB)')),
        ([[1] * 12, [2] * 12, list(range(12))], tuple("abcdefghijka")),
    ],
)
def test_saved_bookings_come_back_whole(tmp_path, weights, resources, times):
    capacity = 11 + np.arange(np.size(weights[0]))
    instances = [Instance([5, 6, 7], weights, capacity * scale, context=[scale], **times) for scale in (1, 2)]
    traces = Traces(instances, resources=resources, time_unit=3600 if times else None)
    traces.save(tmp_path / "saved.csv")
    back = load_traces(tmp_path / "saved.csv")
    assert list(back) == instances
    assert (back.resources, back.time_unit, back.bounds) == (resources, traces.time_unit, traces.bounds)


def test_the_command_line_sweeps_and_recorded_runs_take_bookings(okp, monkeypatch):
    Path("log.csv").write_text("made,start,end,cpu,mem,value\n1,1,9,2,1G,5\n0,2,9,4,2G,6\n")
    expected = Instance([5, 6], [[2, 2**30], [4, 2**31]], [8, 2**32], arrivals=[1, 2], durations=[8, 7], booked=[1, 0])
    typed = []

    def stop(options):
        typed.append(options)
        raise ValueError("seen")

    with monkeypatch.context() as patch:
        patch.setattr(DataOptions, "load", stop)
        resources = "--weight cpu --capacity 8 --weight mem --capacity 4G"
        okp(*f"compare --traces log.csv --booked made --arrival start --departure end {resources} --out o".split())
    recorded = json.loads(json.dumps(typed[0].recorded(), default=str))
    assert list(DataOptions(**recorded).load().source) == [expected]

    table = ", ".join(f"{name} = {json.dumps(given)}" for name, given in recorded.items() if given)
    Path("sweep.toml").write_text(f'policies = ["constant:price=1"]\nsources = [{{{table}}}]\n')
    assert list(read_grid(Path("sweep.toml"))[0].data.source) == [expected]


def test_the_hotel_has_26_months_in_order_of_booking(published):
    traces = load_traces(published / "hotel-resort.csv", **HOTEL)
    log = pd.read_csv(published / "hotel-resort.csv").query(HOTEL["where"]).sort_values("booked", kind="stable")
    months = log.groupby(log["arrival"].str[:7])
    assert len(traces) == 26
    for trace, (month, rows) in zip(traces, months, strict=True):
        assert month in trace.name
        assert trace.values.tolist() == pytest.approx((rows["rate"] * rows["nights"]).tolist())
        lead = pd.to_datetime(rows["arrival"]) - pd.to_datetime(rows["booked"])
        assert (trace.arrivals - trace.booked).tolist() == lead.dt.total_seconds().tolist()


def test_the_hotel_has_the_expected_bounds(published):
    traces = load_traces(published / "hotel-resort.csv", **HOTEL)
    expected = pd.read_csv(published / "hotel-resort-expected.csv")
    assert [solve(month).upper_bound for month in traces] == pytest.approx(expected["lp_bound"].tolist(), abs=0.01)
    prices = {"accept_all": 0, "price_60": 60 / DAY}
    results = evaluate({name: ConstantPrice(traces.bounds, price) for name, price in prices.items()}, traces)
    for name in prices:
        assert results[name].values == pytest.approx(expected[name].to_numpy(), abs=0.01)
