"""The densities and the weights that an instance holds, and whether they keep to what a policy was told."""

import math

import numpy as np

from okp_gym.arrays import Bools, Floats
from okp_gym.kernels.items import density_range, largest_share
from okp_gym.kernels.rules import EDGE, TIE
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import Instance, memo, resource_count, size_unit, sizes
from okp_gym.problem.quantities import rates, shares_of
from okp_gym.problem.variants import original


def packable(instance: Instance) -> Bools:
    """Which items need room, and would have it if they came alone."""
    largest = shares_of(instance).max(axis=1)
    return (largest > 0) & (largest <= 1 + EDGE)


def packable_range(instance: Instance) -> tuple[float, float]:
    """The lowest and the highest density among the items that fit; (inf, 0) if none does."""
    instance = original(instance)
    if "range" not in memo(instance):
        memo(instance)["range"] = _density_range(instance)
    return memo(instance)["range"]


def _density_range(instance: Instance) -> tuple[float, float]:
    if resource_count(instance) == 1:
        return density_range(rates(instance), sizes(instance), size_unit(instance))
    densities = instance.densities[packable(instance)]
    return float(densities.min(initial=math.inf)), float(densities.max(initial=0.0))


def breaks_bounds(instance: Instance, bounds: Bounds, clip: bool) -> bool:
    """Whether an item that fits lies outside the bounds, which without `clip` is an error naming the item."""
    least = bounds.low * (1 - TIE)
    most = bounds.high * (1 + TIE)
    low, high = packable_range(instance)
    if low >= least and high <= most:
        return False
    if clip:
        return True
    outside = (instance.densities < least) | (instance.densities > most)
    item = int(np.argmax(outside & packable(instance)))
    raise ValueError(
        f"{named(instance, item)} has density {instance.densities[item]:.13g}, outside the bounds {bounds}. "
        "Widen the bounds, or go on without guarantees with clip=True (--clip)."
    )


def heaviest(instance: Instance) -> float:
    """The largest share of the capacity among the items that fit; 0 if none does."""
    instance = original(instance)
    if "heaviest" not in memo(instance):
        memo(instance)["heaviest"] = _largest_share(instance)
    return float(memo(instance)["heaviest"])


def _largest_share(instance: Instance) -> float:
    if resource_count(instance) == 1:
        return largest_share(sizes(instance), size_unit(instance))
    return min(shares_of(instance)[packable(instance)].max(initial=0.0), 1.0)


def weighs_more(share: float | Floats, max_weight: float) -> bool | Bools:
    return share > max_weight * (1 + TIE)


def too_heavy(item: str, share: float, max_weight: float, whose: str = "the shield") -> ValueError:
    return ValueError(
        f"{item} takes {share:.13g} of the capacity, more than the max_weight of {whose}, {max_weight:.13g}. "
        "Raise max_weight (shield_max_weight=), or go on without its guarantee with clip=True (--clip)."
    )


def breaks_weight(instance: Instance, max_weight: float | None, clip: bool, whose: str = "the shield") -> bool:
    """Whether an item that fits weighs more than `max_weight` of the capacity. Without `clip` that is an error."""
    if max_weight is None or not weighs_more(heaviest(instance), max_weight):
        return False
    if clip:
        return True
    shares = shares_of(instance).max(axis=1)
    item = int(np.argmax(weighs_more(shares, max_weight) & packable(instance)))
    raise too_heavy(named(instance, item), shares[item], max_weight, whose)


def named(instance: Instance, item: int) -> str:
    where = f" of {instance.name}" if instance.name else ""
    return f"item {item}{where} (value {instance.values[item]:g}, weight {_listed(instance.weights[item])})"


def _listed(amounts: float | Floats) -> str:
    return " and ".join(f"{amount:g}" for amount in np.ravel(amounts))


def infer_bounds(instances: tuple[Instance, ...]) -> Bounds:
    """The tightest bounds around the items that fit."""
    lows, highs = zip(*map(packable_range, instances), strict=True)
    if math.isinf(min(lows)):
        raise _nothing_fits(instances)
    return Bounds(min(lows), max(highs))


def _nothing_fits(instances: tuple[Instance, ...]) -> ValueError:
    first = instances[0]
    weights = np.concatenate([instance.weights[sizes(instance) > 0] for instance in instances])
    if not len(weights):
        where = f" of {first.name}" if first.name else ""
        return ValueError(f"every item{where} has value 0 or weight 0, so there is nothing to decide")
    lightest = weights[(weights / first.capacity).reshape(len(weights), -1).max(axis=1).argmin()]
    return ValueError(
        f"no item fits: the lightest weighs {_listed(lightest)} and the capacity is {_listed(first.capacity)}. "
        "Give the capacity in the units of the weights (--capacity)."
    )
