"""The price rules that are tuned or searched for jobs that leave and for bookings.

A rule for bookings has a bid price for each resource, and asks the mean of those, weighted by the request's shares.
The logarithm of a bid price over L is a weighted sum of terms. Two weights for each resource end the list: its own
constant, and its own slope.
"""

import math
from typing import Any

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.kernels import columns
from okp_gym.kernels.columns import PER_RESOURCE, RESOURCE_LOAD, RESOURCE_SHARE
from okp_gym.kernels.jit import index, kernel, rule

JOB_TERMS = 12
# Two places among `job_terms`.
STAY_TERM = 5
SIZE_TERM = 8

# The weights that all resources share where stays end. The tuned curve has only the lead and one of the loads.
STAY_TERMS = 12
LOAD_TERM, LEAD_TERM, MEAN_LOAD_TERM = range(3)

# Where nothing leaves they are the curve's one weight, two for the rest of the network, and a grid in surplus and time.
PACE_TERM, NETWORK_TERM, LATE_NETWORK_TERM, GRID = range(4)
SURPLUS_KNOTS = 7
TIME_KNOTS = 4
SEAT_TERMS = GRID + SURPLUS_KNOTS * TIME_KNOTS

_MARGIN = 0.002
_STEEPEST = 600.0


@rule
def job_terms(z: Any, share: Any, time: Any, stay: Any, committed: Any) -> tuple[Any, ...]:
    """What the level of a price for jobs is a weighted sum of, for numbers, arrays or tensors."""
    one = z * 0.0 + 1.0
    full = z * z * z * z
    size = share / (share + 1.002 - z)
    late = time * time * time * time
    return one, z, full, committed, committed * committed, stay, stay * stay, stay * z, size, size * stay, time, late


@rule
def job_level(weights: Floats, obs: Floats) -> float:
    terms = job_terms(
        obs[columns.UTILIZATION], obs[columns.SHARE], obs[columns.PROGRESS], obs[columns.STAY], obs[columns.COMMITTED]
    )
    level = 0.0
    for k in range(JOB_TERMS):
        level += weights[k] * terms[k]
    return level


@rule
def stay_terms(z: float, obs: Floats) -> tuple[float, ...]:
    """For a resource whose highest load over the stay is z."""
    lead = obs[columns.LEAD]
    stay = obs[columns.STAY]
    committed = obs[columns.COMMITTED]
    asked = obs[columns.ASKED]
    going_rate = obs[columns.ASKED_LEVEL]
    time = obs[columns.PROGRESS]
    full = z * z * z * z
    size = obs[columns.SHARE] / (obs[columns.SHARE] + 1 + _MARGIN - z)
    return z, lead, committed, full, stay, lead * lead, asked, asked * lead, going_rate, going_rate * asked, time, size


@rule
def _log_price_of_stay(weights: Floats, resource: int, obs: Floats) -> float:
    z = obs[RESOURCE_LOAD + PER_RESOURCE * resource]
    own = STAY_TERMS + 2 * resource
    log_price = weights[own] + weights[own + 1] * z
    terms = stay_terms(z, obs)
    for k in range(STAY_TERMS):
        log_price += weights[k] * terms[k]
    return float(log_price)


@rule
def surplus_of(z: float, time: float) -> float:
    """The room left less the time left, over their sum."""
    room = 1 + _MARGIN - z
    left = 1 + _MARGIN - time
    return (room - left) / (room + left)


@rule
def _on_grid(weights: Floats, surplus: float, time: float) -> float:
    """Straight lines between the knots, in both directions."""
    across = (surplus + 1) / 2 * (SURPLUS_KNOTS - 1)
    along = time * time * (TIME_KNOTS - 1)  # The knots crowd towards the end, where prices move most.
    column = min(int(across), SURPLUS_KNOTS - 2)
    row = min(int(along), TIME_KNOTS - 2)
    across -= column
    along -= row
    early = GRID + row * SURPLUS_KNOTS + column
    late = early + SURPLUS_KNOTS
    at_early = weights[index(early)] * (1 - across) + weights[index(early + 1)] * across
    at_late = weights[index(late)] * (1 - across) + weights[index(late + 1)] * across
    return float(at_early * (1 - along) + at_late * along)


@rule
def _log_price_of_seat(weights: Floats, resource: int, z: float, mean_load: float, time: float) -> float:
    """For a resource whose load is z, where nothing leaves. `mean_load` is over all resources."""
    surplus = surplus_of(z, time)
    network = surplus_of(mean_load, time)
    own = SEAT_TERMS + 2 * resource
    log_price = weights[index(own)] + weights[index(own + 1)] * surplus
    log_price += weights[PACE_TERM] * (z - time)
    log_price += (weights[NETWORK_TERM] + weights[LATE_NETWORK_TERM] * time) * network
    return float(log_price + _on_grid(weights, surplus, time))


@rule
def bid_level(weights: Floats, departures: bool, obs: Floats, span: float) -> float:
    """The level of the price that a rule for bookings asks. A request for nothing is asked the lowest."""
    resources = (len(weights) - (STAY_TERMS if departures else SEAT_TERMS)) // 2
    mean_load = 0.0
    for resource in range(resources):
        mean_load += obs[RESOURCE_LOAD + PER_RESOURCE * resource] / resources
    size = 0.0
    cost = 0.0
    for resource in range(resources):
        share = obs[RESOURCE_SHARE + PER_RESOURCE * resource]
        if share > 0:
            if departures:
                log_price = _log_price_of_stay(weights, resource, obs)
            else:
                z = obs[RESOURCE_LOAD + PER_RESOURCE * resource]
                log_price = _log_price_of_seat(weights, resource, z, mean_load, obs[columns.PROGRESS])
            size += share
            cost += share * math.exp(min(max(log_price, -_STEEPEST), _STEEPEST))
    return math.log(cost / size) / span if size else 0.0


@kernel
def bid_levels(weights: Floats, departures: bool, obs: Floats, span: float) -> Floats:
    levels = np.empty(len(obs))
    for row in range(len(obs)):
        levels[row] = bid_level(weights, departures, obs[row], span)
    return levels
