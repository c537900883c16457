"""What an episode has to sell, and what its items ask."""

import numpy as np

from okp_gym.arrays import Floats, read_only
from okp_gym.problem.instance import Instance, departs, memo, resource_count, size_unit, sizes, times


def span(instance: Instance) -> float:
    """The time from the first arrival to the last departure; 1 where there is none."""
    if not departs(instance):
        return 1.0
    arrivals, durations = times(instance)
    return float((arrivals + durations).max() - arrivals.min()) or 1.0


def room_and_time(instance: Instance) -> float:
    """All that the episode has to sell, in the units that densities go by."""
    return size_unit(instance) * resource_count(instance) * span(instance)


def rates(instance: Instance) -> Floats:
    """What gives the densities when it is divided by `sizes`."""
    if instance.durations is None:
        return instance.values
    return read_only(instance.values / np.where(instance.durations > 0, instance.durations, 1.0))


def shares_of(instance: Instance) -> Floats:
    """Return the shares of the capacity, with a row for each item and a column for each resource.

    A row is 0 wherever there is nothing to decide.
    """
    weights = instance.weights.reshape(len(instance), -1)
    return np.where(sizes(instance)[:, None] > 0, weights / instance.capacity, 0.0)


def free_value(instance: Instance) -> float:
    """What the items of weight 0 are worth, which every policy gets."""
    if "sizes" not in memo(instance):
        return 0.0
    return float(instance.values[sizes(instance) == 0].sum())


def contested(instance: Instance) -> tuple[Floats, Floats]:
    """The values and weights of the items that are neither worthless nor free."""
    if "sizes" not in memo(instance):
        return instance.values, instance.weights
    chosen = sizes(instance) > 0
    return read_only(instance.values[chosen]), read_only(instance.weights[chosen])
