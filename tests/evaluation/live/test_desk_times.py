"""The live desk: its time, its dates and its threads."""

import json
import pickle
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from reference import with_a_clock

import baselines as b
import okp_gym as okp

BOUNDS, SOURCE = (1, 500), okp.Drifting(100)
RELEASE = Path(__file__).parents[2] / "compatibility" / "release-0.2.0"
PLAIN = [SOURCE.sample(np.random.default_rng(seed)) for seed in range(8)]
TIMED = [with_a_clock(episode, seed) for seed, episode in enumerate(PLAIN)]
POLICIES = [
    lambda past: b.ZCL(BOUNDS),
    lambda past: b.ECT(BOUNDS, 0.5),
    lambda past: b.StretchedZCL(BOUNDS, 0.5),
    lambda past: b.RandomizedZCL(BOUNDS),
    lambda past: b.LAECT(BOUNDS, 0.5, lambda history, context, gamma: len(history)),
    lambda past: b.ConstantPrice(BOUNDS, 3),
    lambda past: b.Pacing(BOUNDS, 3, 4),
    lambda past: b.tuned_pacing(past, BOUNDS),
    lambda past: b.tuned_curve(past, BOUNDS),
    lambda past: b.Resolving(past, BOUNDS),
    lambda past: b.Resolving(PLAIN[3:], BOUNDS),
    lambda past: b.Shielded(b.Resolving(past, BOUNDS), BOUNDS, max_weight=0.05),
    lambda past: b.UnderCTIF(b.Pacing(BOUNDS, 3, 4), BOUNDS, 0.5, enforce=True),
    *(lambda past, file=file: b.load_agent(file) for file in sorted(RELEASE.glob("agent-*.json"))),
]


@pytest.mark.parametrize("build", POLICIES)
@pytest.mark.parametrize("horizon", [None, 80])
def test_given_the_same_time_a_desk_decides_as_evaluate_does_even_across_a_restart(build, horizon, tmp_path):
    episodes = PLAIN if horizon else TIMED
    past = episodes[3:]
    for today in episodes[:3]:
        desk = okp.Admission(build(past), horizon=horizon, history=past, seed=5)
        for i, request in enumerate(zip(today.values, today.weights, strict=True)):
            if i == len(today) // 3:
                desk.save(tmp_path / "desk.json")
                desk = okp.Admission.restore(tmp_path / "desk.json", build(past), past)
            desk.offer(*request, progress=None if horizon else today.progress[i])
        played = okp.evaluate({"it": build(past)}, okp.Traces([today], BOUNDS), seed=5, history=past, horizon=horizon)
        assert desk.value == played["it"].values[0]


def test_a_desk_of_jobs_follows_the_clock_too():
    agent = b.load_agent(RELEASE / "job-agent-bare.json")
    jobs = with_a_clock(okp.ClusterJobs(150).sample(np.random.default_rng(0)))
    desk = okp.Admission(agent)
    for i in range(len(jobs)):
        stay = {"time": jobs.arrivals[i], "duration": jobs.durations[i]}
        desk.offer(jobs.values[i], jobs.weights[i], progress=jobs.progress[i], **stay)
    assert desk.value == okp.evaluate({"it": agent}, okp.Traces([jobs], agent.bounds))["it"].values[0]
    assert desk.notes == ["The policy was made for each episode's exact length, but this desk tells it the clock."]


def test_the_price_follows_the_progress_and_a_desk_keeps_to_one_way_of_telling_it():
    desk = okp.Admission(b.Pacing(BOUNDS, 20, 2))
    assert desk.price(progress=0.5) == pytest.approx(20 / np.e)
    desk.offer(0.1, 0.1, progress=0.25)
    assert desk.price() == pytest.approx(20 * np.exp(-0.5))
    for progress, message in ((None, "must too"), (1.5, "from 0 to 1")):
        with pytest.raises(ValueError, match=message):
            desk.offer(1, 0.1, progress=progress)
    assert desk.offers == 1


def test_a_desk_expects_what_its_policy_was_tuned_for():
    pacing = b.tuned_pacing(PLAIN, BOUNDS, horizon=4)
    desk = okp.Admission(pacing)
    desk.offer(0, 0.1)
    assert (desk.price(), desk.notes) == (pytest.approx(pacing.price * np.exp(-pacing.step / 4)), [])


@pytest.mark.parametrize("stay", [{}, {"time": 0, "duration": 9}])
def test_threads_never_overfill_it(stay, tmp_path):
    desk = okp.Admission(b.ConstantPrice((0.1, 9), 0.1), capacity=1000)
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            accepted = sum(pool.map(lambda _: desk.offer(1, 1, **stay).accepted, range(2000)))
    finally:
        sys.setswitchinterval(usual)
    assert (accepted, desk.value, desk.offers) == (1000, 1000, 2000)
    assert not pickle.loads(pickle.dumps(desk)).offer(1, 1, **stay).fits


@pytest.fixture
def in_berlin(monkeypatch):
    monkeypatch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


def one_room():
    return okp.Admission(b.ConstantPrice((1e-9, 1e9), 0))


@pytest.mark.parametrize(
    "kind", [datetime.fromisoformat, pd.Timestamp, np.datetime64, lambda x: np.datetime64(x, "ns")]
)
@pytest.mark.parametrize("length", [timedelta(hours=3), pd.Timedelta("3h"), np.timedelta64(3 * 3600 * 10**9, "ns")])
@pytest.mark.parametrize("night", ["2024-10-27", "2024-03-31"])
def test_times_mean_what_they_mean_in_a_log_whatever_the_machines_zone(in_berlin, kind, length, night):
    """The clocks change on those nights, and a stay of three hours from 01:00 lasts until 04:00 all the same."""
    desk = one_room()
    hours = ("01:00", "03:30", "04:00")
    decisions = [desk.offer(1, 1, time=kind(f"{night}T{hour}"), duration=length).accepted for hour in hours]
    assert decisions == [True, False, True]


def test_dates_and_what_is_no_time():
    desk = one_room()
    assert desk.offer(1, 1, time=date(2024, 1, 1), duration=np.timedelta64(2, "D")).accepted
    assert [desk.price(1, time=date(2024, 1, day)) for day in (2, 3)] == [np.inf, 1e-9]
    for when, length, message in (
        (datetime(2024, 1, 5, tzinfo=UTC), 1, "time zone"),
        (pd.NaT, 1, "missing"),
        (np.datetime64("NaT"), 1, "missing"),
        (date(2024, 1, 5), np.timedelta64(1, "M"), "fixed length"),
        (date(2024, 1, 5), np.timedelta64("NaT", "s"), "duration must"),
        (np.timedelta64(5, "ns"), 1, "time must"),
    ):
        with pytest.raises(ValueError, match=message):
            desk.offer(1, 1, time=when, duration=length)


def test_a_desk_from_an_older_file_keeps_local_time(in_berlin, tmp_path):
    desk, file = one_room(), tmp_path / "desk.json"
    desk.offer(1, 1, time=datetime(2024, 1, 1, 12).timestamp(), duration=3600)
    desk.save(file)
    content = {key: x for key, x in json.loads(file.read_text()).items() if key not in ("naive_is_local", "zoned")}
    file.write_text(json.dumps(content | {"version": 2}))
    for _ in range(2):
        desk = okp.Admission.restore(file, b.ConstantPrice((1e-9, 1e9), 0))
        assert [desk.price(1, time=datetime(2024, 1, 1, *at)) for at in ((12, 59), (13, 0))] == [np.inf, 1e-9]
        assert "local time" in desk.notes[0]
        desk.save(file)


NIGHT = 86_400
RATES = (50 / NIGHT, 500 / NIGHT)
NEW_YORK = ZoneInfo("America/New_York")
MIDNIGHTS = {
    "date": date.fromisoformat,
    "numpy": np.datetime64,
    "zoneinfo": lambda text: datetime.fromisoformat(text).replace(tzinfo=NEW_YORK),
    "pandas": lambda text: pd.Timestamp(text, tz="America/New_York"),
    "offsets": lambda text: datetime.fromisoformat(pd.Timestamp(text, tz=NEW_YORK).isoformat()),
}


def two_rooms(shielded):
    """Whatever fits is accepted, since every guest pays U."""
    policy = b.ConstantPrice(RATES, 0)
    return okp.Admission(b.Shielded(policy, RATES, limits=okp.Limits(0.5, 5000, grid=NIGHT)) if shielded else policy, 2)


def book(desk, kind, arrival, nights, booked, **more):
    at = MIDNIGHTS[kind]
    made = datetime.fromisoformat(booked) if kind == "date" else at(booked)
    return desk.offer(500 * nights, 1, booked=made, time=at(arrival), duration=timedelta(days=nights), **more)


@pytest.mark.parametrize("kind", MIDNIGHTS)
@pytest.mark.parametrize("shielded", [False, True])
def test_tonight_can_be_booked_all_day(kind, shielded, tmp_path):
    desk = two_rooms(shielded)
    assert book(desk, kind, "2025-01-09", 2, "2025-01-08T09:00", job="in the house").accepted
    assert book(desk, kind, "2025-01-10", 1, "2025-01-10T16:30").accepted
    desk.save(tmp_path / "desk.json")
    desk = okp.Admission.restore(tmp_path / "desk.json", desk._adapted.policy)
    assert not book(desk, kind, "2025-01-10", 1, "2025-01-10T17:00").fits
    desk.release("in the house")
    assert desk.utilization == 0.5
    assert book(desk, kind, "2025-01-10", 1, "2025-01-10T23:59").accepted
    with pytest.raises(ValueError, match="no later than"):
        book(desk, kind, "2025-01-10", 2, "2025-01-11T00:01")


def test_a_time_of_day_that_has_passed_cannot_be_booked():
    with pytest.raises(ValueError, match="no later than"):
        book(two_rooms(False), "numpy", "2025-01-10T15:00", 1, "2025-01-10T16:30")


@pytest.mark.parametrize(
    ("kind", "shielded"),
    [("zoneinfo", False), ("pandas", False), ("zoneinfo", True), ("pandas", True), ("offsets", True)],
)
@pytest.mark.parametrize("first", ["2025-01-10", "2025-07-10"])
@pytest.mark.parametrize("hour", ["", "T15:00"])
def test_nights_follow_the_local_calendar_when_the_clocks_change(kind, shielded, first, hour):
    """They do on 9 March and on 2 November."""
    desk = two_rooms(shielded)

    def fits(arrival, nights):
        return book(desk, kind, arrival + hour, nights, "2025-01-01T12:00").accepted

    assert fits(first, 1)
    for before, during, after in (
        ("2025-03-08", "2025-03-09", "2025-03-10"),
        ("2025-11-01", "2025-11-02", "2025-11-03"),
    ):
        assert [fits(before, 2), fits(before, 2), fits(during, 1), fits(after, 1)] == [True, True, False, True]
    for winter_or_summer in ("2025-12-01", "2026-08-01"):
        late = book(desk, kind, winter_or_summer, 1, f"{winter_or_summer}T23:30") if not hour else None
        assert late is None or late.accepted


def test_on_a_grid_of_days_a_stay_may_be_the_time_between_two_midnights_but_no_other_hour_will_do():
    desk = two_rooms(shielded=True)
    booked, arrival, departure = map(MIDNIGHTS["pandas"], ("2025-01-01", "2025-03-08", "2025-03-10"))
    assert departure - arrival == timedelta(hours=47)
    assert desk.offer(1000, 1, booked=booked, time=arrival, duration=departure - arrival).accepted
    for wrong in ("2025-02-01T01:00", "2025-07-01T02:00"):
        with pytest.raises(ValueError, match="between two steps"):
            book(desk, "pandas", wrong, 1, "2025-01-01")


def test_a_request_with_a_time_of_day_does_not_close_tonight():
    desk = two_rooms(False)
    assert book(desk, "numpy", "2025-01-20T15:00", 1, "2025-01-10T09:00").accepted
    assert book(desk, "numpy", "2025-01-10", 1, "2025-01-10T16:00").accepted


@pytest.mark.parametrize(("first", "night"), [("2025-01-10", "2025-07-10"), ("2025-07-10", "2025-12-10")])
def test_a_night_runs_from_midnight_to_midnight_in_either_season(first, night):
    desk = two_rooms(shielded=True)
    at = MIDNIGHTS["zoneinfo"]
    book(desk, "zoneinfo", first, 1, "2025-01-01")
    for job in "ab":
        assert book(desk, "zoneinfo", night, 1, "2025-01-01", job=job).accepted
    desk.release("a", at(f"{night}T23:30"))
    with pytest.raises(ValueError, match="no job 'b' is running"):
        desk.release("b", at(f"{night}T00:30") + timedelta(days=1))


NEW_YORK, SANTIAGO = ZoneInfo("America/New_York"), ZoneInfo("America/Santiago")
NIGHT = 86_400


def hotel_desk(shielded, rooms=1):
    bounds = (1 / NIGHT, 1000 / NIGHT)
    policy = b.ConstantPrice(bounds, bounds[0])
    if shielded:
        policy = b.Shielded(policy, bounds, alpha=0.4, limits=okp.Limits(0.5, 1e4, grid=NIGHT))
    return okp.Admission(policy, rooms)


@pytest.mark.parametrize("month_and_day", [(3, 8), (11, 1)])
def test_a_job_keeps_its_hours_when_it_is_changed_across_a_change_of_the_clocks(month_and_day):
    desk = hotel_desk(shielded=False)
    noon = datetime(2025, *month_and_day, 12, tzinfo=NEW_YORK)
    desk.offer(100, 1, time=noon, duration=timedelta(days=2), job="a")
    for days in (2, 3, 2):
        assert desk.change("a", 50 * days, 1, time=noon, duration=timedelta(days=days)).accepted
        end = noon.astimezone(UTC) + timedelta(days=days)
        assert [desk.price(1, time=end - timedelta(minutes=m), duration=60) == np.inf for m in (1, 0)] == [True, False]


def test_a_stay_that_only_the_clocks_make_longer_takes_the_added_hour():
    desk = hotel_desk(shielded=False)
    night = datetime(2025, 11, 2, tzinfo=NEW_YORK)
    desk.offer(100, 1, booked=night, time=night, duration=NIGHT, job="a")
    assert desk.change("a", 100, 1, time=night, duration=timedelta(days=1)).accepted
    last_hour = night.replace(hour=23, minute=30)
    assert desk.price(1, time=last_hour, duration=60) == np.inf
    desk.release("a")
    assert desk.price(1, time=night, duration=2 * NIGHT) < np.inf


@pytest.mark.parametrize("shielded", [False, True])
@pytest.mark.parametrize("first", range(4))
@pytest.mark.parametrize("through_utc", [False, True])
def test_a_day_without_a_midnight_is_one_night(shielded, first, through_utc):
    """In Santiago, 2025-09-07 began at 01:00, and that is how pandas gives it."""
    desk = hotel_desk(shielded, rooms=2)
    nights = [datetime(2025, 9, day, tzinfo=SANTIAGO) for day in range(6, 10)]
    if through_utc:
        nights = [night.astimezone(UTC).astimezone(SANTIAGO) for night in nights]
    stay = {"booked": datetime(2025, 9, 1, tzinfo=SANTIAGO), "duration": timedelta(days=1)}
    for night in np.roll(nights, -first):
        assert [desk.offer(1000, 1, time=night, **stay).accepted for _ in range(3)] == [True, True, False]
    for night in nights[1:]:
        for minutes in (-30, 30):
            moment = (night.astimezone(UTC) + timedelta(minutes=minutes)).astimezone(SANTIAGO)
            desk.offer(0, 0, **stay | {"booked": moment, "time": nights[-1]})
            assert desk.utilization == 1


def test_stays_from_an_hour_that_the_clocks_skip_follow_one_another():
    desk = hotel_desk(shielded=False)
    starts = [datetime(2025, 3, day, 2, 30, tzinfo=NEW_YORK) for day in (8, 9, 10)]
    assert all(desk.offer(9, 1, booked=starts[0], time=start, duration=timedelta(days=1)).accepted for start in starts)


@pytest.mark.parametrize("shielded", [False, True])
@pytest.mark.parametrize(("opens", "later"), [(1, 7), (7, 12)])
def test_the_utilization_goes_by_the_local_clock(shielded, opens, later):
    desk = hotel_desk(shielded, rooms=2)
    first, night = (datetime(2025, month, 10, tzinfo=NEW_YORK) for month in (opens, later))
    for start in (first, night):
        assert desk.offer(100, 1, booked=first, time=start, duration=timedelta(days=1)).accepted
    for hours, expected in ((-0.5, 0), (0.5, 0.5), (23.5, 0.5), (24.5, 0)):
        desk.offer(0, 0, booked=night + timedelta(hours=hours), time=night + timedelta(days=5), duration=NIGHT)
        assert desk.utilization == expected
