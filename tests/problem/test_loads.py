import json
from dataclasses import asdict

import pytest

import okp_gym as okp
from okp_gym import storage
from okp_gym.evaluation.demands import Asked, demand_of
from okp_gym.evaluation.results.results_files import _restored_demand
from okp_gym.problem.demand import combined, load_of

# From time 0 to 4, the first resource is asked for 1, 1, 2 and 1 of its 2, and the second for 0, 0, 8 and 0 of its 4.
STAYS = okp.Instance(
    [1, 1, 1, 1],
    [[1, 1], [1, 8], [9, 9], [1, 0]],
    [2, 4],
    arrivals=[4, 2, 1, 0],
    durations=[3, 1, 0, 4],
    booked=[-4, -3, -2, -1],
)


def test_stays_booked_ahead_load_the_days_that_they_cover():
    load = load_of(STAYS)
    assert (load.by_resource, load.time) == (((0.625, 1), (0.5, 2)), 4)
    assert load.highest == (0.625, 1)


def test_episodes_count_by_their_time():
    later = okp.Instance([1, 1], [[0, 8], [0, 0]], [2, 4], arrivals=[0, 12], durations=[12, 1], booked=[0, 0])
    load = combined([load_of(STAYS), load_of(later)])
    assert load.by_resource == ((0.625 / 4, 1), (1.625, 2))
    assert load.highest == (1.625, 2)


def test_without_times_the_load_goes_by_episode():
    first = okp.Instance([1, 1], [[1, 4], [2, 0]], [2, 4])
    second = okp.Instance([1], [[1, 8]], [2, 4])
    assert combined([load_of(first), load_of(second)]).by_resource == ((1, 1.5), (1.5, 2))


@pytest.mark.parametrize(("instance", "expected"), [(STAYS, ((0.625, 1), (0.5, 2))), (okp.Instance([1], [1]), ())])
def test_the_load_of_each_of_several_resources_is_stored(instance, expected):
    demand = demand_of([Asked(len(instance), load_of(instance), 1.0, 0, 0)], None)
    assert demand.by_resource == expected
    assert _restored_demand(json.loads(json.dumps(storage.plain(asdict(demand))))) == demand
