"""Chambolle and Pock's primal-dual steps on the fractional schedule. Each takes time in proportion to the jobs."""

from typing import NamedTuple

from okp_gym.arrays import Floats, Ints
from okp_gym.kernels.jit import in_place_kernel, index


class Point(NamedTuple):
    """A number for each job, and one for each moment and resource."""

    fractions: Floats
    prices: Floats


@in_place_kernel
def descend(
    values: Floats,
    shares: Floats,
    first: Ints,
    stop: Ints,
    point: Point,
    steps: Point,
    total: Point,
    scratch: Floats,
    count: int,
) -> None:
    """Move `point` `count` times, by the step sizes in `steps`, and add each place that it reaches to `total`.

    A job is taken more while it is worth more than it costs, and a price rises while too much is taken. `scratch` holds
    two tables of zeros, each a row longer than the prices.
    """
    fractions, prices = point
    moments, resources = prices.shape
    paid = scratch[0]  # The sum of the prices before each moment.
    change = scratch[1]  # Of the load, at each moment.
    for _ in range(count):
        for moment in range(moments):
            for resource in range(resources):
                paid[moment + 1, resource] = paid[moment, resource] + prices[moment, resource]
        for job in range(len(values)):
            begin = index(first[job])
            end = index(stop[job])
            surplus = values[job]
            for resource in range(resources):
                surplus -= shares[job, resource] * (paid[end, resource] - paid[begin, resource])
            fraction = min(max(fractions[job] + steps.fractions[job] * surplus, 0.0), 1.0)
            foreseen = 2 * fraction - fractions[job]
            fractions[job] = fraction
            total.fractions[job] += fraction
            for resource in range(resources):
                change[begin, resource] += foreseen * shares[job, resource]
                change[end, resource] -= foreseen * shares[job, resource]
        for moment in range(moments):
            for resource in range(resources):
                load = change[moment, resource]
                change[moment, resource] = 0.0
                change[moment + 1, resource] += load
                price = max(prices[moment, resource] + steps.prices[moment, resource] * (load - 1), 0.0)
                prices[moment, resource] = price
                total.prices[moment, resource] += price
