import numpy as np
import pytest
from reference import in_use, random_jobs

import okp_gym as okp
from baselines import ConstantPrice
from baselines.rivals.by_size import tuned_by_size

HOUR = 3600
# Two rooms. The third guest finds none, and the fourth comes as the first leaves.
STAYS = okp.Instance([40, 90, 300, 50], [1] * 4, 2, arrivals=[0, 0, 24, 48], durations=[48, 72, 48, 24])


def compare(traces, price):
    return okp.evaluate({"it": ConstantPrice(traces.bounds, price)}, traces)


def test_the_demand_of_jobs_is_counted_and_stored(tmp_path):
    results = compare(okp.Traces([STAYS], time_unit=HOUR), 2)
    results.save(tmp_path)
    for found in (results, okp.Results.load(tmp_path)):
        demand = found.demand
        assert (demand.requests, demand.accepting_all, demand.turned_away) == (4, 180, 1)
        assert (demand.mean, demand.peak) == (1.25, 1.5)  # 2 rooms on the first day and 3 on the second.
        assert demand.price_unit == ("day", 24)
        assert (found["it"].values.sum(), found["it"].turned_away) == (350, 2)


@pytest.mark.parametrize("seed", range(10))
def test_the_peak_is_the_most_ever_asked_for(seed):
    jobs = random_jobs(seed, 30)
    peak = max(in_use(jobs, np.ones(30, bool), now) for now in jobs.arrivals)
    assert compare(okp.Traces([jobs]), 0).demand.peak == pytest.approx(peak / jobs.capacity)


def test_the_demand_of_items_goes_by_episode_and_free_items_are_not_turned_away():
    traces = okp.Traces([okp.Instance([2, 6, 5], [2, 3, 0], 4), okp.Instance([1, 0], [1, 2], 4)])
    results = compare(traces, 2)
    assert (results.demand.mean, results.demand.peak, results.demand.accepting_all) == (1, 1.25, 8)
    assert results["it"].turned_away == 3
    assert results.demand.price_unit is None


def test_a_generator_has_no_owner():
    source = okp.PowerLaw(20)
    assert okp.evaluate({"it": ConstantPrice(source.bounds, 2)}, source, 2).demand is None


@pytest.mark.parametrize(("unit", "expected"), [(1, ("minute", 60)), (60, ("hour", 60)), (0.001, ("second", 1000))])
def test_the_unit_of_prices_suits_the_stays_and_outlives_a_slice(unit, expected):
    assert compare(okp.Traces([STAYS, STAYS], time_unit=unit)[1:], 2).demand.price_unit == expected


@pytest.mark.parametrize(("capacity", "binds"), [(2, True), (3, False)])
def test_a_capacity_that_never_binds_is_noted(capacity, binds):
    stays = okp.Instance(STAYS.values, STAYS.weights, capacity, arrivals=STAYS.arrivals, durations=STAYS.durations)
    assert any("never binds" in note for note in compare(okp.Traces([stays]), 2).notes) != binds


def test_a_loose_bound_is_noted_with_what_a_packing_reaches():
    # One job of each pair fits, where the bound takes one and two thirds. There are too many for a proof.
    arrivals = np.repeat(np.arange(60), 2)
    pairs = okp.Instance([1] * 120, [0.6] * 120, arrivals=arrivals, durations=[1] * 120)
    (note,) = (note for note in compare(okp.Traces([pairs]), 0).notes if "upper bound" in note)
    assert "may be loose" in note and ("60.0% of it" in note or "59.9% of it" in note)


@pytest.mark.parametrize(
    ("weights", "durations"),
    [([1, 8], [4, 4]), ([8, 8], [2, 6]), ([8, 1], [2, 2])],
    ids=["a small job blocks a large one", "a short job blocks a long one", "the first is the better"],
)
def test_the_rule_of_size_and_duration_finds_which_job_to_keep(weights, durations):
    arrivals = (10 * np.arange(40)[:, None] + [0, 1]).ravel()
    usage = np.multiply(weights, durations)
    jobs = okp.Instance(np.tile(usage, 40), weights * 40, 8, arrivals=arrivals, durations=durations * 40)
    traces = okp.Traces([jobs])
    earned = okp.evaluate({"it": tuned_by_size(traces, traces.bounds)}, traces)["it"].values[0]
    # The first job of all has a usual stay, whatever its length.
    assert 39 * usage.max() + usage.min() <= earned <= 40 * usage.max()


def test_the_rule_of_size_and_duration_refuses_items_that_stay():
    with pytest.raises(ValueError, match="is for jobs that leave"):
        tuned_by_size([okp.Instance([1], [1])], (1, 1))
