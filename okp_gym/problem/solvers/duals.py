"""The bid prices of the deterministic linear program: what room is worth to the demand that is still expected."""

import numpy as np

from okp_gym.arrays import Floats

# Each call of HiGHS has a fixed cost, and each of its steps a cost that grows with the program.
_COLUMNS_AT_ONCE = 6000
_NUDGE = 1e-5  # Of a usual request: far above HiGHS's tolerance, and far below one request.


def bid_prices(values: Floats, shares: Floats, demand: Floats, room: Floats) -> Floats:
    """The price of one whole resource, with a row for each situation and a column for each resource.

    Each kind of request has an entry in `values`, and a row of `shares` with a column for each resource. Each situation
    has a row of `demand`, the count expected of each kind, and a row of `room`, the share left of each resource.

    Where several prices are equally good, as when no room is left, these are what a little more room would earn. So a
    row's prices do not depend on the rows beside it.
    """
    values, shares, demand, room = _checked(values, shares, demand, room)
    useful = (values > 0) & shares.any(axis=1)
    if not (useful.any() and len(room)):
        return np.zeros(room.shape)
    values = values[useful]
    shares = shares[useful]
    demand = demand[:, useful]
    # HiGHS's tolerances are absolute, so a usual value and a usual share of each resource are made to be 1.
    money = float(np.median(values))
    units = np.array([np.median(column[column > 0]) if column.any() else 1.0 for column in shares.T])
    # Unequal nudges, so that no two sets of resources gain the same.
    nudges = _NUDGE * (1 + np.random.default_rng(0).random(len(units)))
    rows_at_once = max(_COLUMNS_AT_ONCE // len(values), 1)
    blocks = [slice(start, start + rows_at_once) for start in range(0, len(room), rows_at_once)]
    duals = [_duals(values / money, shares / units, demand[rows], room[rows] / units + nudges) for rows in blocks]
    return np.concatenate(duals) * money / units


def _checked(values: Floats, shares: Floats, demand: Floats, room: Floats) -> list[Floats]:
    values = np.asarray(values, float)
    shares = np.asarray(shares, float)
    demand = np.asarray(demand, float)
    room = np.maximum(room, 0.0)  # What fits may pass the capacity by a rounding error.
    arrays = [values, shares, demand, room]
    matching = [array.ndim for array in arrays] == [1, 2, 2, 2] and len(demand) == len(room)
    if not (matching and shares.shape == (len(values), room.shape[1]) and demand.shape[1] == len(values)):
        shapes = ", ".join(str(array.shape) for array in arrays)
        raise ValueError(f"values, shares, demand and room need shapes (k,), (k, m), (n, k) and (n, m), not {shapes}")
    if not all(((array >= 0) & (array < np.inf)).all() for array in arrays):
        raise ValueError("values, shares, demand and room must be finite and not negative")
    return arrays


def _duals(values: Floats, shares: Floats, demand: Floats, room: Floats) -> Floats:
    """Return the dual prices of all situations, from one block-diagonal program.

    Room that cannot run out is left out, and so is demand that needs no other.
    """
    from scipy.optimize import linprog
    from scipy.sparse import csr_array, eye_array, kron

    prices = np.zeros(room.shape)
    scarce = demand @ shares > room
    if not scarce.any():
        return prices
    competing = (demand > 0) & (scarce @ shares.T > 0)
    usage = kron(eye_array(len(room)), csr_array(shares.T), format="csr")
    found = linprog(
        -np.broadcast_to(values, demand.shape)[competing],
        A_ub=usage[np.flatnonzero(scarce)][:, np.flatnonzero(competing)],
        b_ub=room[scarce],
        bounds=np.column_stack((np.zeros(competing.sum()), demand[competing])),
        method="highs-ds",
        options={"presolve": False},
    )
    if found.status:
        raise RuntimeError(f"HiGHS found no bid prices: {found.message}")
    prices[scarce] = np.maximum(-found.ineqlin.marginals, 0)
    return prices
