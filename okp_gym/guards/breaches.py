"""Finding the request that lies outside a shield's limits."""

import math

import numpy as np

from okp_gym.guards.asks import Asks, off_grid
from okp_gym.guards.limits import Limits, has_times
from okp_gym.kernels.rules import TIE
from okp_gym.problem.instance import Instance, memo
from okp_gym.problem.ranges import named
from okp_gym.problem.shapes import Shape

_BREACHES = {
    "max_weight": "takes a share of",
    "max_price": "pays a price of",
    "max_price_by_size": "pays, for its size,",
    "min_duration": "stays for",
    "grid": "begins or ends between two steps, arriving at",
}


def breaks_limits(instance: Instance, limits: Limits, clip: bool, origin: float | None = None) -> bool:
    """Whether a request lies outside the limits, which without `clip` is an error naming it.

    The grid passes through `origin`, which by default is the first arrival.
    """
    if memo(instance).get("within") == (limits, origin):
        return False
    check_shape(limits, Shape.of(instance))
    asks = Asks.of(instance)
    if not len(asks.items):
        return False
    by_size = limits.max_price_by_size or math.inf
    tests = {
        "max_weight": (asks.weights, asks.weights > limits.max_weight * (1 + TIE)),
        "max_price": (asks.prices, asks.prices > limits.max_price * (1 + TIE)),
        "max_price_by_size": (asks.prices_by_size, asks.prices_by_size > by_size * (1 + TIE)),
    }
    if limits.min_duration is not None:
        tests["min_duration"] = (asks.durations, asks.durations < limits.min_duration * (1 - TIE))
    if limits.grid is not None:
        off = off_grid(asks, limits.grid, asks.arrivals[0] if origin is None else origin)
        tests["grid"] = (asks.arrivals, off)
    for name, (amounts, outside) in tests.items():
        if outside.any():
            if clip:
                return True
            first = int(np.argmax(outside))
            raise breach(instance, int(asks.items[first]), limits, name, amounts[first])
    memo(instance)["within"] = (limits, origin)
    return False


def breach(instance: Instance, item: int, limits: Limits, name: str, amount: float) -> ValueError:
    """Return the error for a request outside the limit of this name."""
    return ValueError(
        f"{named(instance, item)} {_BREACHES[name]} {amount:.13g}, outside the shield's limit "
        f"{name}={getattr(limits, name):.13g}. Widen the limits, or go on without the guarantee with "
        "clip=True (--clip)."
    )


def check_shape(limits: Limits, shape: Shape) -> None:
    if limits.resources != shape.resources:
        raise ValueError(
            f"the shield's limits are for {limits.resources} resource(s), and these requests have {shape.resources}: "
            f"give Limits resources={shape.resources}"
        )
    if shape.departures and not has_times(limits):
        raise ValueError("these requests have times, so the shield's limits need a min_duration or a grid")
    if has_times(limits) and not shape.departures:
        raise ValueError("these requests have no times, so the shield's limits must have no min_duration or grid")
