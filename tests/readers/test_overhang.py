from pathlib import Path

import pytest

import okp_gym as okp

CARRY_OVER = Path(__file__).parent / "inputs" / "carry-over.csv"
COLUMNS = {"arrival": "start", "departure": "end", "weight": "gpus", "capacity": 8}


def notes(traces):
    return [note for note in traces.notes if "lies past" in note]


@pytest.mark.parametrize(
    ("split", "expected"),
    [
        ({"period": "day"}, "79% of the usage lies past its period's end"),  # 57 of each job's 72 hours.
        ({"window": 1}, "44% of the usage lies past its episode's end"),  # 48 hours of two jobs, of 216.
    ],
)
def test_usage_past_the_end_is_noted(split, expected):
    (note,) = notes(okp.load_traces(CARRY_OVER, **COLUMNS, **split))
    assert note.startswith(expected) and "overstated" in note


@pytest.mark.parametrize("split", [{}, {"period": "week"}])
def test_nothing_is_said_where_every_job_ends_in_time(split):
    assert not notes(okp.load_traces(CARRY_OVER, **COLUMNS, **split))


def test_episodes_with_times_of_their_own_do_not_follow_one_another(load):
    log = "episode,value,weight,arrival,duration\na,1,1,0,9\na,1,1,5,9\nb,1,1,0,9\nb,1,1,5,9\n"
    assert not notes(load(log, episode="episode", arrival="arrival", duration="duration"))


def test_dates_give_the_unit_of_time_and_bare_numbers_do_not(load):
    assert okp.load_traces(CARRY_OVER, **COLUMNS).time_unit == 1
    assert load("value,weight,start,stay\n1,1,0,9\n", arrival="start", duration="stay").time_unit is None
