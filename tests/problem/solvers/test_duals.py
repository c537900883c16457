import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import okp_gym as okp
from okp_gym.problem.solvers.duals import bid_prices


def dual_bound(values, shares, demand, room, prices):
    return room @ prices + demand @ np.maximum(values - shares @ prices, 0)


def test_the_price_is_that_of_the_first_request_left_out():
    demand = np.array([[3, 9], [3, 9], [3, 9], [3, 2], [0, 0]])
    room = np.array([[0.5], [0.3], [0.0], [1.0], [0.0]])
    prices = bid_prices([8, 2], [[0.1], [0.1]], demand, room)
    assert prices.ravel() == pytest.approx([20, 20, 80, 0, 0])


@pytest.mark.parametrize("money", [1e-9, 1, 1e9])
def test_each_row_gets_its_own_best_prices(monkeypatch, money):
    monkeypatch.setattr("okp_gym.problem.solvers.duals._COLUMNS_AT_ONCE", 500)
    source = okp.Airline()
    rng = np.random.default_rng(0)
    values = source.fares * money
    shares = source.legs_used / source.seats
    demand = rng.poisson(2, (30, len(values))) * rng.choice([1, 0.7], (30, 1))
    room = rng.integers(0, 16, (30, 8)) / source.seats
    for wanted, left, prices in zip(demand, room, bid_prices(values, shares, demand, room), strict=True):
        best = -linprog(-source.fares, shares.T, left, bounds=[(0, most) for most in wanted]).fun
        assert dual_bound(values, shares, wanted, left, prices) / money == pytest.approx(best)
        assert prices / money == pytest.approx(bid_prices(values, shares, [wanted], [left])[0] / money)


@pytest.mark.parametrize(("demand", "message"), [([[1, 2, 3]], "shapes"), ([[1, np.nan]], "finite")])
def test_bad_demand_is_refused(demand, message):
    with pytest.raises(ValueError, match=message):
        bid_prices([8, 2], [[0.1], [0.1]], demand, [[1]])


def test_the_airline_files_have_their_published_bounds(published):
    for name, expected in pd.read_csv(published / "airline-published.csv")[["instance", "dlp_bound"]].to_numpy():
        source = okp.Airline.from_file(published / "airline" / f"{name}.txt")
        shares = source.legs_used / source.seats
        demand = source.chances.sum(axis=0)
        room = np.ones(len(source.seats))
        (prices,) = bid_prices(source.fares, shares, [demand], [room])
        assert dual_bound(source.fares, shares, demand, room, prices) == pytest.approx(expected, abs=0.5)
