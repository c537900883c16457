"""Checks on the columns that an `Instance` is given."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from okp_gym import checks
from okp_gym.arrays import Floats, read_only, settled


def _numbers(name: str, given: ArrayLike) -> Floats:
    try:
        return settled(given)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numbers: {error}") from None


def checked_weights(given: ArrayLike) -> Floats:
    """Check the weights' shape, and return them. A single column is one knapsack, and is kept flat."""
    weights = _numbers("weights", given)
    if weights.ndim not in (1, 2) or weights.shape[1:] == (0,):
        raise ValueError(f"weights must be a flat list or have a column for each resource, not shape {weights.shape}")
    return read_only(weights[:, 0].copy()) if weights.shape[1:] == (1,) else weights


def checked_capacity(given: Any, weights: Floats) -> float | Floats:
    """Check the capacity against the weights' columns, and return it. One number stands for every resource."""
    if weights.ndim == 1 and checks.is_number(given):
        return checks.positive("capacity", given)
    resources = 1 if weights.ndim == 1 else weights.shape[1]
    capacities = checks.capacities(given if np.ndim(given) else [given] * resources)
    if len(capacities) != resources:
        raise ValueError(f"weights have {resources} column(s), one for each resource, but capacity has {len(given)}")
    return capacities.item() if resources == 1 else capacities


def checked_column(name: str, numbers: ArrayLike) -> Floats:
    column = _numbers(name, numbers)
    if column.ndim != 1:
        raise ValueError(f"{name} must be a flat list of numbers, not of shape {column.shape}")
    return column


def checked_progress(given: ArrayLike, count: int) -> Floats:
    if np.asarray(given).dtype.kind in "mM":
        raise ValueError("progress must be shares from 0 to 1; load_traces(clock=...) works them out from times")
    shares = checked_column("progress", given)
    if len(shares) != count:
        raise ValueError(f"there are {count} values but {len(shares)} numbers of progress")
    outside = np.flatnonzero(~((shares >= 0) & (shares <= 1)))
    if len(outside):
        raise ValueError(f"progress must lie from 0 to 1, and item {outside[0]} has {shares[outside[0]]}")
    return shares


def check_never_falls(progress: Floats) -> None:
    falls = np.flatnonzero(progress[1:] < progress[:-1])
    if len(falls):
        item = falls[0] + 1
        raise ValueError(
            f"progress must never fall, and goes from {progress[item - 1]:g} to {progress[item]:g} at item {item}: "
            "put the items in order of time"
        )


def checked_booked(given: ArrayLike, arrivals: Floats) -> Floats:
    booked = checked_column("booked", given)
    if len(booked) != len(arrivals):
        raise ValueError(f"there are {len(arrivals)} arrivals but {len(booked)} times of booking")
    wrong = np.flatnonzero(~(np.isfinite(arrivals - booked) & (booked <= arrivals)))
    if len(wrong):
        raise ValueError(
            f"request {wrong[0]} is booked at {booked[wrong[0]]} and arrives at {arrivals[wrong[0]]}; it must be "
            "booked at a finite time, no later than its arrival"
        )
    return booked
