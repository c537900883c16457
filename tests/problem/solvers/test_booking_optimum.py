import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import okp_gym as okp
from okp_gym.problem.instance import times

KINDS = [(1, "jobs"), (1, "ahead"), *itertools.product((2, 3), ("untimed", "jobs", "ahead"))]


def random_bookings(seed, count, resources, kind):
    """Whole numbers, with values, weights and durations of 0, and requests beyond a capacity."""
    rng = np.random.default_rng(seed)
    capacity = rng.integers(4, 9, resources)
    weights = rng.integers(0, 6, (count, resources)) * (rng.random((count, resources)) < 0.85)
    values = rng.integers(0, 12, count) * (1 + rng.random(count) * (seed % 2))
    if kind == "untimed":
        return okp.Instance(values, weights, capacity)
    arrivals = rng.integers(0, count // 2, count)
    booked = arrivals - rng.integers(0, 9, count) if kind == "ahead" else None
    return okp.Instance(
        values, weights, capacity, arrivals=arrivals, durations=rng.integers(0, 6, count), booked=booked
    )


def constraints(bookings):
    """A row of weights for each resource at each arrival, and the capacity of each row."""
    arrivals, durations = times(bookings)
    moments = np.unique(arrivals)[:, None]
    present = (arrivals <= moments) & (moments < arrivals + durations)
    rows = np.vstack([present * column for column in bookings.weights.reshape(len(bookings), -1).T])
    return rows, np.repeat(bookings.capacity, len(moments))


def fractional_optimum(bookings):
    rows, room = constraints(bookings)
    fitting = (rows <= room[:, None]).all(axis=0)
    return -linprog(-bookings.values * fitting, rows, room, bounds=(0, 1)).fun


def check_packing(bookings, found):
    rows, room = constraints(bookings)
    assert (rows @ found.packed <= room).all()
    assert found.value == pytest.approx(bookings.values[found.packed].sum())


@pytest.mark.slow
@pytest.mark.parametrize(("resources", "kind"), KINDS)
def test_bookings_are_solved_as_by_enumeration(resources, kind):
    subsets = np.array(list(itertools.product((0, 1), repeat=11)))
    for seed in range(30):
        bookings = random_bookings(seed, 11, resources, kind)
        rows, room = constraints(bookings)
        best = (subsets @ bookings.values)[(subsets @ rows.T <= room).all(axis=1)].max()
        found = okp.solve(bookings)
        hurried = okp.solve(bookings, time_limit=0)
        assert found.optimal and found.upper_bound == found.value == pytest.approx(best, rel=1e-12)
        assert hurried.value <= found.value <= hurried.upper_bound
        check_packing(bookings, found)
        check_packing(bookings, hurried)


@pytest.mark.parametrize(("resources", "kind"), KINDS)
def test_many_bookings_are_bounded_by_the_fractional_optimum(monkeypatch, resources, kind):
    bookings = random_bookings(1, 400, resources, kind)
    expected = fractional_optimum(bookings)
    by_simplex = okp.solve(bookings)
    monkeypatch.setattr("okp_gym.problem.solvers.flow_optimum._MOST_TIED_JOBS_FOR_SIMPLEX", 0)
    by_interior_points = okp.solve(bookings)
    monkeypatch.setattr("okp_gym.problem.solvers.flow_optimum._MOST_JOBS", 0)
    by_descent = okp.solve(bookings, time_limit=100)
    assert by_simplex.upper_bound == pytest.approx(expected, rel=1e-8)
    assert by_interior_points.upper_bound == pytest.approx(expected, rel=1e-8)
    assert expected * (1 - 1e-9) <= by_descent.upper_bound <= expected * 1.001
    for found in (by_simplex, by_interior_points, by_descent):
        check_packing(bookings, found)
        assert found.value > 0.8 * expected


@pytest.mark.parametrize("seed", range(20))
def test_a_proof_holds_where_several_weights_nearly_fit(seed):
    rng = np.random.default_rng(seed)
    capacity = 10 ** int(rng.integers(5, 10))
    weights = capacity // rng.choice([2, 3, 4, 5], (10, 2)) + rng.integers(-3, 4, (10, 2))
    weights *= rng.random((10, 2)) < 0.8
    bookings = okp.Instance(weights.sum(axis=1) + rng.random(10), weights, capacity)
    subsets = np.array(list(itertools.product((0, 1), repeat=10)))
    best = (subsets @ bookings.values)[(subsets @ weights <= capacity).all(axis=1)].max()
    found = okp.solve(bookings)
    assert found.optimal and found.value == pytest.approx(best, rel=3e-12)


def test_no_time_means_no_flow_and_still_a_true_bound():
    bookings = random_bookings(1, 2000, 3, "ahead")
    hurried = okp.solve(bookings, time_limit=0)
    assert hurried.upper_bound > 1.01 * okp.solve(bookings).upper_bound
    check_packing(bookings, hurried)


def test_a_full_resource_does_not_bar_a_request_that_needs_none_of_it():
    found = okp.solve(okp.Instance([5, 4, 3, 2], [[1, 0], [0, 1], [1, 0], [0, 1]], [1, 1]))
    assert (found.packed.tolist(), found.optimal) == ([True, True, False, False], True)


def test_a_bound_within_the_unit_of_the_values_is_a_proof():
    # 100 of the 150 fit, and the bound takes half of another.
    found = okp.solve(okp.Instance([0.25] * 150, [[2, 1]] * 150, [201, 500]))
    assert (found.value, found.optimal) == (25, True)


def test_flights_are_packed_to_their_bound():
    rng = np.random.default_rng(0)
    for _ in range(10):
        flights = okp.Airline(load=1.6, fare_ratio=np.pi).sample(rng)
        found = okp.solve(flights)
        assert found.optimal and found.value == pytest.approx(fractional_optimum(flights))
        check_packing(flights, found)


def test_the_resort_hotel_is_packed_to_its_published_bounds(published):
    log = pd.read_csv(published / "hotel-resort.csv").query("cancelled == 0 and rate > 0")
    for month, expected in pd.read_csv(published / "hotel-resort-expected.csv")[["month", "lp_bound"]].to_numpy():
        rows = log[log.arrival.str.startswith(month)]
        arrivals, booked = (rows[name].to_numpy().astype("datetime64[D]").astype(int) for name in ("arrival", "booked"))
        stays = okp.Instance(
            rows.rate * rows.nights, np.ones(len(rows)), 100, arrivals=arrivals, durations=rows.nights, booked=booked
        )
        found = okp.solve(stays)
        assert found.optimal and found.value == pytest.approx(expected, abs=0.005)
        check_packing(stays, found)
