"""One episode's items."""

import copy
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from okp_gym import checks
from okp_gym.arrays import Bools, Floats, read_only, settled
from okp_gym.kernels.draws import shuffled_order
from okp_gym.kernels.items import density_range, first_unusual, largest_share
from okp_gym.kernels.rules import TIE, fits_alone
from okp_gym.problem.bounds import Bounds

_NO_CONTEXT = read_only(np.empty(0))
_ARRAYS = ("values", "weights", "context", "arrivals", "durations", "progress")


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Instance:
    """Items in order of arrival, and the capacity of the knapsack. An instance never changes.

    An item heavier than the capacity is allowed: it is never packed, and its density is free of the bounds. So are
    zeros: an item of value 0 is never packed, and one of weight 0 always is. Both keep their places in time.

    With `arrivals` and `durations` the items are jobs that leave. They are put in order of arrival, ties as given. A
    density is then value over weight and duration, and a job of duration 0 is free.

    Args:
        values: What each item is worth.
        weights: The room that each item takes, in the unit of the capacity.
        capacity: The room in the knapsack.
        context: Numbers known before the episode, for predictors.
        name: What results and error messages call this episode.
        arrivals: When each job arrives.
        durations: How long each job stays, in the unit of the arrivals.
        progress: A clock: for each item, the share of the opening time that has passed when it comes. An observation
            shows it in place of the share of the items seen.

    Raises:
        ValueError: If there is no item, the columns differ in length, a number is not finite, a value, weight or
            duration is negative, the capacity is not positive, only one of `arrivals` and `durations` is given, or
            `progress` falls or leaves [0, 1].

    >>> Instance([6, 4], [3, 1], capacity=3).densities
    array([2., 4.])
    """

    values: Floats
    weights: Floats
    capacity: float
    context: Floats
    name: str
    _memo: dict[Any, Any] = field(repr=False)
    arrivals: Floats | None = None
    durations: Floats | None = None
    progress: Floats | None = None

    def __init__(
        self,
        values: ArrayLike,
        weights: ArrayLike,
        capacity: float = 1.0,
        *,
        context: ArrayLike = (),
        name: str = "",
        arrivals: ArrayLike | None = None,
        durations: ArrayLike | None = None,
        progress: ArrayLike | None = None,
    ) -> None:
        # Straight into __dict__, since the class is frozen.
        vars(self).update(
            values=_column("values", values),
            weights=_column("weights", weights),
            capacity=checks.positive("capacity", capacity),
            context=_NO_CONTEXT if isinstance(context, tuple | list) and not context else _column("context", context),
            name=str(name),
            _memo={},
        )
        if len(self.values) != len(self.weights):
            raise ValueError(f"there are {len(self.values)} values but {len(self.weights)} weights")
        if not len(self.values):
            raise ValueError("an instance needs at least one item")
        if first_unusual(self.values, self.weights) >= 0:
            _note_zeros(self)
        if progress is not None:
            vars(self)["progress"] = _shares_of_time(progress, len(self))
        if arrivals is not None or durations is not None:
            _add_times(self, arrivals, durations)
        if self.progress is not None:
            _check_never_falls(self.progress)
        if len(self.context) and not np.isfinite(self.context).all():
            raise ValueError(f"context must be finite, not {self.context}")

    @cached_property
    def densities(self) -> Floats:
        """Each item's value over its weight, and over its duration if it has one."""
        with np.errstate(divide="ignore", invalid="ignore"):
            per_time = self.values if self.durations is None else self.values / self.durations
            return read_only(np.where(self.values > 0, per_time / self.weights, 0.0))

    def __len__(self) -> int:
        return len(self.values)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Instance)
            and self.capacity == other.capacity
            and all(np.array_equal(getattr(self, name), getattr(other, name)) for name in _ARRAYS)
        )

    def __hash__(self) -> int:
        return hash((len(self), self.capacity, *self.values[:: len(self) // 8 + 1].tolist()))

    def __repr__(self) -> str:
        kind = "items" if self.arrivals is None else "jobs that leave"
        name = f", name={self.name!r}" if self.name else ""
        return f"Instance({len(self)} {kind}, capacity={self.capacity:g}{name})"

    def __deepcopy__(self, memo: dict[int, Any]) -> "Instance":
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({k: read_only(v) if isinstance(v, np.ndarray) else v for k, v in state.items()})


def _column(name: str, numbers: ArrayLike) -> Floats:
    try:
        column = settled(numbers)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numbers: {error}") from None
    if column.ndim != 1:
        raise ValueError(f"{name} must be a flat list of numbers, not of shape {column.shape}")
    return column


def _shares_of_time(given: ArrayLike, count: int) -> Floats:
    if np.asarray(given).dtype.kind in "mM":
        raise ValueError("progress must be shares from 0 to 1; load_traces(clock=...) works them out from times")
    shares = _column("progress", given)
    if len(shares) != count:
        raise ValueError(f"there are {count} values but {len(shares)} numbers of progress")
    outside = np.flatnonzero(~((shares >= 0) & (shares <= 1)))
    if len(outside):
        raise ValueError(f"progress must lie from 0 to 1, and item {outside[0]} has {shares[outside[0]]}")
    return shares


def _check_never_falls(progress: Floats) -> None:
    falls = np.flatnonzero(progress[1:] < progress[:-1])
    if len(falls):
        item = falls[0] + 1
        raise ValueError(
            f"progress must never fall, and goes from {progress[item - 1]:g} to {progress[item]:g} at item {item}: "
            "put the items in order of time"
        )


def with_progress(instance: Instance, progress: Floats) -> Instance:
    """The same items on another clock. No costly result depends on the clock, so the two share theirs."""
    timed = copy.copy(instance)
    vars(timed)["progress"] = _shares_of_time(progress, len(instance))
    _check_never_falls(progress)
    return timed


def all_have_clocks(instances: Iterable[Instance]) -> bool:
    """Whether all state their progress or none does. A mixture is an error."""
    kinds = {instance.progress is not None for instance in instances}
    if len(kinds) > 1:
        raise ValueError("some of these episodes have a clock (progress), and others do not")
    return True in kinds


def memo(instance: Instance) -> dict[Any, Any]:
    """Where results that are costly to compute stay with their instance."""
    return instance._memo


def _note_zeros(instance: Instance) -> None:
    """Note the items of value 0 or weight 0, and refuse any other whose density is not positive and finite."""
    values = instance.values
    weights = instance.weights
    zero = ((values == 0) | (weights == 0)) & (np.minimum(values, weights) >= 0) & np.isfinite(values + weights)
    others = np.flatnonzero(~zero)
    first = first_unusual(read_only(values[others]), read_only(weights[others]))
    if first >= 0:
        item = others[first]
        raise ValueError(
            f"item {item} has value {values[item]} and weight {weights[item]}; "
            "both must be finite and not negative, and so must their quotient"
        )
    memo(instance)["sizes"] = read_only(np.where(zero, 0.0, weights))


def _add_times(instance: Instance, arrivals: ArrayLike | None, durations: ArrayLike | None) -> None:
    if arrivals is None or durations is None:
        raise ValueError("jobs that leave need both arrivals and durations")
    if any(np.asarray(given).dtype.kind in "mM" for given in (arrivals, durations)):
        raise ValueError("arrivals and durations must be numbers in one unit; load_traces reads a DataFrame with dates")
    starts = _column("arrivals", arrivals)
    stays = _column("durations", durations)
    if not len(starts) == len(stays) == len(instance):
        raise ValueError(f"there are {len(instance)} values but {len(starts)} arrivals and {len(stays)} durations")
    with np.errstate(all="ignore"):
        decided = (sizes(instance) > 0) & (stays > 0)
        density = np.where(decided, instance.values / stays / instance.weights, 1.0)
        wrong = np.flatnonzero(~(np.isfinite(starts + stays + density) & (stays >= 0) & (density > 0)))
    if len(wrong):
        raise ValueError(
            f"job {wrong[0]} has arrival {starts[wrong[0]]} and duration {stays[wrong[0]]}; both must be finite, "
            "as must its density, and the duration must not be negative"
        )
    columns = {"values": instance.values, "weights": instance.weights, "arrivals": starts, "durations": stays}
    if instance.progress is not None:
        columns["progress"] = instance.progress
    if (starts[1:] < starts[:-1]).any():
        order = np.argsort(starts, kind="stable")
        columns = {name: read_only(column[order]) for name, column in columns.items()}
        decided = decided[order]
    vars(instance).update(columns)
    if not decided.all():
        memo(instance)["sizes"] = read_only(np.where(decided, instance.weights, 0))


def departs(instance: Instance) -> bool:
    return instance.arrivals is not None


def all_depart(instances: Iterable[Instance]) -> bool:
    """Whether all do or none does. A mixture is an error."""
    kinds = set(map(departs, instances))
    if len(kinds) > 1:
        raise ValueError("some of these episodes have arrivals and durations, and others do not")
    return True in kinds


def not_for_jobs(what: str) -> ValueError:
    return ValueError(f"{what} is for items that stay, and does not carry over to jobs that leave")


def not_for_items(what: str) -> ValueError:
    return ValueError(f"{what} is for jobs that leave, and these episodes have no arrivals and durations")


def times(instance: Instance) -> tuple[Floats, Floats]:
    """The arrivals and the durations of jobs that leave."""
    assert instance.arrivals is not None and instance.durations is not None
    return instance.arrivals, instance.durations


def span(instance: Instance) -> float:
    """The time from the first arrival to the last departure; 1 where there is none."""
    if not departs(instance):
        return 1.0
    arrivals, durations = times(instance)
    return float((arrivals + durations).max() - arrivals[0]) or 1.0


def rates(instance: Instance) -> Floats:
    """What gives the densities when it is divided by `sizes`."""
    if instance.durations is None:
        return instance.values
    return read_only(instance.values / np.where(instance.durations > 0, instance.durations, 1.0))


def sizes(instance: Instance) -> Floats:
    """The weights as kernels take them: 0 for every item about which there is nothing to decide."""
    return memo(instance).get("sizes", instance.weights)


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


def shuffled(instance: Instance, key: int) -> Instance:
    """The same items in the order that `key` picks. The moments on the clock stay where they are."""
    if departs(instance):
        raise not_for_jobs("shuffling")
    order = shuffled_order(key, len(instance))
    values = instance.values[order]
    weights = instance.weights[order]
    reordered = Instance(
        values, weights, instance.capacity, context=instance.context, name=instance.name, progress=instance.progress
    )
    memo(reordered)["original"] = original(instance)
    return reordered


def original(instance: Instance) -> Instance:
    """The instance that this one is a shuffle of, or itself. Whatever ignores order is computed there."""
    source: Instance = memo(instance).get("original", instance)
    return source


def packable_range(instance: Instance) -> tuple[float, float]:
    """The lowest and the highest density among the items that fit; (inf, 0) if none does."""
    instance = original(instance)
    if "range" not in memo(instance):
        memo(instance)["range"] = density_range(rates(instance), sizes(instance), instance.capacity)
    low, high = memo(instance)["range"]
    return low, high


def breaks_bounds(instance: Instance, bounds: Bounds, clip: bool) -> bool:
    """Whether an item that fits lies outside the bounds, which without `clip` is an error naming the item."""
    least = bounds.low * (1 - TIE)
    most = bounds.high * (1 + TIE)
    low, high = packable_range(instance)
    if low >= least and high <= most:
        return False
    if clip:
        return True
    outside = np.flatnonzero((instance.densities < least) | (instance.densities > most))
    item = next(int(i) for i in outside if fits_alone(sizes(instance)[i] / instance.capacity))
    raise ValueError(
        f"{_named(instance, item)} has density {instance.densities[item]:.13g}, outside the bounds {bounds}. "
        "Widen the bounds, or go on without guarantees with clip=True (--clip)."
    )


def heaviest(instance: Instance) -> float:
    """The largest share of the capacity among the items that fit; 0 if none does."""
    instance = original(instance)
    if "heaviest" not in memo(instance):
        memo(instance)["heaviest"] = largest_share(sizes(instance), instance.capacity)
    return float(memo(instance)["heaviest"])


def weighs_more(share: float | Floats, max_weight: float) -> bool | Bools:
    return share > max_weight * (1 + TIE)


def too_heavy(item: str, share: float, max_weight: float, whose: str = "the shield") -> ValueError:
    return ValueError(
        f"{item} takes {share:.13g} of the capacity, more than the max_weight of {whose}, {max_weight:.13g}. "
        "Raise max_weight (shield_max_weight=), or go on without its guarantee with clip=True (--clip)."
    )


def breaks_weight(instance: Instance, max_weight: float | None, clip: bool, whose: str = "the shield") -> bool:
    """As `breaks_bounds`, for an item that fits and weighs more than `max_weight` of the capacity."""
    if max_weight is None or not weighs_more(heaviest(instance), max_weight):
        return False
    if clip:
        return True
    shares = sizes(instance) / instance.capacity
    item = next(int(i) for i in np.flatnonzero(weighs_more(shares, max_weight)) if fits_alone(shares[i]))
    raise too_heavy(_named(instance, item), shares[item], max_weight, whose)


def _named(instance: Instance, item: int) -> str:
    where = f" of {instance.name}" if instance.name else ""
    return f"item {item}{where} (value {instance.values[item]:g}, weight {instance.weights[item]:g})"


def infer_bounds(instances: "tuple[Instance, ...]") -> Bounds:
    """The tightest bounds around the items that fit."""
    lows, highs = zip(*map(packable_range, instances), strict=True)
    if math.isinf(min(lows)):
        lightest = min(contested(instance)[1].min(initial=math.inf) for instance in instances)
        if math.isinf(lightest):
            where = f" of {instances[0].name}" if instances[0].name else ""
            raise ValueError(f"every item{where} has value 0 or weight 0, so there is nothing to decide")
        raise ValueError(
            f"no item fits: the lightest weighs {lightest:g} and the capacity is {instances[0].capacity:g}. "
            "Give the capacity in the units of the weights (--capacity)."
        )
    return Bounds(min(lows), max(highs))
