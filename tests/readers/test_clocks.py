"""A column of times as each item's progress."""

import pytest

DAYS = """time,value,weight
2024-03-01 13:00,3,1
2024-03-01 09:00,1,1
2024-03-01 11:00,2,1
2024-03-02 10:00,4,1
2024-03-02 17:00,5,1
"""
LABELLED = "day,time,value,weight\na,{0},1,1\na,{1},2,1\nb,{2},3,1\nb,{3},4,1\n"


def progress(traces):
    return [one.progress.tolist() for one in traces]


def test_items_stay_in_order_of_time_and_the_log_sets_the_opening_time(load):
    traces = load(DAYS, clock="time", period="day")
    assert [one.values.tolist() for one in traces] == [[1, 2, 3], [4, 5]]
    assert (progress(traces), traces.departures) == ([[0, 0.25, 0.5], [0.125, 1]], False)
    assert any("from 32400s to 61200s" in note and "inferred" in note for note in traces.notes)


@pytest.mark.parametrize("opening", [("08:00", "18:00"), ("8h", "18h"), (28_800, 64_800), ("8am", "64800s")])
def test_a_stated_opening_time(load, opening):
    traces = load(DAYS, clock="time", period="day", opening=opening)
    assert progress(traces) == [[0.1, 0.3, 0.5], [0.2, 0.9]]
    assert not any("The opening time" in note for note in traces.notes)


@pytest.mark.parametrize(
    ("times", "opening", "expected"),
    [
        ((100, 104, 207, 209), None, [[0, 1], [0, 0.5]]),
        ((100, 104, 207, 209), (0, 8), [[0, 0.5], [0, 0.25]]),
        ((10, 12, 14, 15), (9, 19), [[0.1, 0.3], [0.5, 0.6]]),
        (("10:00", "12:00", "14:00", "15:00"), ("09:00", "19:00"), [[0.1, 0.3], [0.5, 0.6]]),
        (("10:00", "12:00", "14:00", "15:00"), None, [[0, 1], [0, 0.5]]),
    ],
)
def test_without_a_period_an_episode_opens_at_its_first_item_or_by_the_clocks_face(load, times, opening, expected):
    assert progress(load(LABELLED.format(*times), episode="day", clock="time", opening=opening)) == expected


def test_items_outside_the_opening_time_are_counted(load):
    traces = load(DAYS, clock="time", period="day", opening=("10:00", "12:00"))
    assert progress(traces) == [[0, 0.5, 1], [0, 1]]
    assert any(note.startswith("3 item(s) come outside") for note in traces.notes)


def test_files_share_one_opening_time(tmp_path):
    from okp_gym import load_traces

    for name, last in (("1.csv", 5), ("2.csv", 10)):
        (tmp_path / name).write_text(f"t,value,weight\n0,1,1\n{last},1,1\n")
    assert progress(load_traces(tmp_path, 9, clock="t")) == [[0, 0.5], [0, 1]]


def test_jobs_may_have_their_arrival_as_the_clock(load):
    (jobs,) = load("t,stay,value,weight\n4,1,1,1\n0,2,2,1\n1,1,3,1\n", arrival="t", duration="stay", clock="t")
    assert (jobs.arrivals.tolist(), jobs.progress.tolist()) == ([0, 1, 4], [0, 0.25, 1])


def test_a_large_file_reads_as_a_small_one(load):
    rows = "".join(f"{i // 100},{i % 100},1.5,1\n" for i in range(100_000))
    traces = load("episode,t,value,weight\n" + rows, clock="t")
    assert (len(traces), traces[-1].progress[33]) == (1000, 1 / 3)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (DAYS, {"opening": (0, 1)}, "needs --clock"),
        (DAYS, {"clock": "time", "opening": "9"}, "a pair"),
        (DAYS, {"clock": "time", "opening": (5, 1)}, "end after it starts"),
        (DAYS, {"clock": "time", "opening": ("dawn", "dusk")}, "not 'dawn'"),
        (DAYS, {"clock": "when"}, "no column is named 'when'"),
        (DAYS + "soon,1,1\n", {"clock": "time"}, "row 7.*not a time like the others"),
        ("t,value,weight\n3,1,1\n3,2,1\n", {"clock": "t"}, "never moves"),
        ("t,a,d,value,weight\n2,0,1,1,1\n1,1,1,1,1\n", {"clock": "t", "arrival": "a", "duration": "d"}, "earlier time"),
    ],
)
def test_mistakes(load, content, options, message):
    with pytest.raises(ValueError, match=message):
        load(content, **options)
