"""One episode's items."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from okp_gym.arrays import Floats, read_only
from okp_gym.kernels.items import first_unusual
from okp_gym.problem.instance_checks import (
    check_never_falls,
    checked_booked,
    checked_capacity,
    checked_column,
    checked_progress,
    checked_weights,
)

# The attributes of an instance that have an entry for each item. All but the first two may be None.
ITEM_COLUMNS = ("values", "weights", "arrivals", "durations", "booked", "progress")
_ARRAYS = (*ITEM_COLUMNS, "capacity", "context")
_NO_CONTEXT = read_only(np.empty(0))


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Instance:
    """Items in order of arrival, and the capacity of the knapsack. An instance never changes.

    An item heavier than the capacity is allowed: it is never packed, and its density is free of the bounds. So are
    zeros: an item of value 0 is never packed, and one of weight 0 always is. Both keep their places in time.

    With `arrivals` and `durations` the items are jobs that leave. They are put in order of arrival, ties as given. A
    density is then value over weight and duration, and a job of duration 0 is free.

    With `booked`, or with several resources, they are bookings. These are put in the order in which they were booked.
    With several resources, an item's size is the sum of its shares of them, and a density goes by that size.

    Args:
        values: What each item is worth.
        weights: The room that each item takes, in the unit of the capacity. For several resources, a row for each item
            and a column for each resource.
        capacity: The room in the knapsack, or in each resource.
        context: Numbers known before the episode, for predictors.
        name: What results and error messages call this episode.
        arrivals: When each job arrives.
        durations: How long each job stays, in the unit of the arrivals.
        progress: A clock: for each item, the share of the opening time that has passed when it comes. An observation
            shows it in place of the share of the items seen.
        booked: When each request is made, which is no later than its arrival.

    Raises:
        ValueError: If there is no item, the columns differ in length, a number is not finite, a value, weight or
            duration is negative, the capacity is not positive, only one of `arrivals` and `durations` is given,
            a request is booked after its arrival, or `progress` falls or leaves [0, 1].

    >>> Instance([6, 4], [3, 1], capacity=3).densities
    array([2., 4.])
    """

    values: Floats
    weights: Floats
    capacity: Any  # A float, or for several resources an array.
    context: Floats
    name: str
    _memo: dict[Any, Any] = field(repr=False)
    arrivals: Floats | None = None
    durations: Floats | None = None
    progress: Floats | None = None
    booked: Floats | None = None

    def __init__(
        self,
        values: ArrayLike,
        weights: ArrayLike,
        capacity: ArrayLike = 1.0,
        *,
        context: ArrayLike = (),
        name: str = "",
        arrivals: ArrayLike | None = None,
        durations: ArrayLike | None = None,
        progress: ArrayLike | None = None,
        booked: ArrayLike | None = None,
    ) -> None:
        weights = checked_weights(weights)
        has_no_context = isinstance(context, tuple | list) and not context
        # Straight into __dict__, since the class is frozen.
        vars(self).update(
            values=checked_column("values", values),
            weights=weights,
            capacity=checked_capacity(capacity, weights),
            context=_NO_CONTEXT if has_no_context else checked_column("context", context),
            name=str(name),
            _memo={},
        )
        if len(self.values) != len(self.weights):
            raise ValueError(f"there are {len(self.values)} values but {len(self.weights)} weights")
        if not len(self.values):
            raise ValueError("an instance needs at least one item")
        if self.weights.ndim == 2:
            _check_several(self)
        elif first_unusual(self.values, self.weights) >= 0:
            _note_zeros(self, self.weights)
        if progress is not None:
            vars(self)["progress"] = checked_progress(progress, len(self))
        if arrivals is not None or durations is not None or booked is not None:
            _add_times(self, arrivals, durations, booked)
        if self.progress is not None:
            check_never_falls(self.progress)
        if len(self.context) and not np.isfinite(self.context).all():
            raise ValueError(f"context must be finite, not {self.context}")

    @cached_property
    def densities(self) -> Floats:
        """Each item's value over its weight or size, and over its duration if it has one."""
        with np.errstate(divide="ignore", invalid="ignore"):
            per_time = self.values if self.durations is None else self.values / self.durations
            return read_only(np.where(self.values > 0, per_time / bulk_of(self), 0.0))

    def __len__(self) -> int:
        return len(self.values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in _ARRAYS
        )

    def __hash__(self) -> int:
        return hash((len(self), size_unit(self), *self.values[:: len(self) // 8 + 1].tolist()))

    def __repr__(self) -> str:
        kind = "items" if self.arrivals is None else "jobs that leave"
        if self.booked is not None or self.weights.ndim == 2:
            kind = "bookings"
        capacity = ", ".join(f"{room:g}" for room in np.ravel(self.capacity))
        if self.weights.ndim == 2:
            capacity = f"[{capacity}]"
        name = f", name={self.name!r}" if self.name else ""
        return f"Instance({len(self)} {kind}, capacity={capacity}{name})"

    def __deepcopy__(self, memo: dict[int, Any]) -> "Instance":
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({k: read_only(v) if isinstance(v, np.ndarray) else v for k, v in state.items()})


def item_columns(instance: Instance) -> dict[str, Floats]:
    """Return those of the `ITEM_COLUMNS` that the instance has, by name."""
    return {name: getattr(instance, name) for name in ITEM_COLUMNS if getattr(instance, name) is not None}


def all_have_clocks(instances: Iterable[Instance]) -> bool:
    """Whether all state their progress or none does. A mixture is an error."""
    kinds = {instance.progress is not None for instance in instances}
    if len(kinds) > 1:
        raise ValueError("some of these episodes have a clock (progress), and others do not")
    return True in kinds


def memo(instance: Instance) -> dict[Any, Any]:
    """Return the dictionary in which results that are costly to compute stay with their instance."""
    return instance._memo


def bulk_of(instance: Instance) -> Floats:
    """Return what each density goes by: the weight, or the sum of the shares of several resources."""
    if instance.weights.ndim == 1:
        return instance.weights
    return read_only((instance.weights / instance.capacity).sum(axis=1))


def _check_several(instance: Instance) -> None:
    weights = instance.weights
    if not (weights.min() >= 0 and weights.max() < np.inf):
        item = np.argmin(((weights >= 0) & (weights < np.inf)).all(axis=1))
        raise ValueError(f"item {item} has weights {weights[item].tolist()}; each must be finite and not negative")
    bulk = bulk_of(instance)
    memo(instance)["sizes"] = bulk
    if first_unusual(instance.values, bulk) >= 0:
        _note_zeros(instance, bulk)


def _note_zeros(instance: Instance, weights: Floats) -> None:
    """Note the items of value 0 or weight 0, and refuse any other whose density is not positive and finite."""
    values = instance.values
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


def _add_times(
    instance: Instance, arrivals: ArrayLike | None, durations: ArrayLike | None, booked: ArrayLike | None
) -> None:
    if arrivals is None or durations is None:
        raise ValueError(f"{'jobs that leave' if booked is None else 'bookings'} need both arrivals and durations")
    if any(np.asarray(given).dtype.kind in "mM" for given in (arrivals, durations, booked)):
        raise ValueError("arrivals and durations must be numbers in one unit; load_traces reads a DataFrame with dates")
    starts = checked_column("arrivals", arrivals)
    stays = checked_column("durations", durations)
    if not len(starts) == len(stays) == len(instance):
        raise ValueError(f"there are {len(instance)} values but {len(starts)} arrivals and {len(stays)} durations")
    with np.errstate(all="ignore"):
        decided = (sizes(instance) > 0) & (stays > 0)
        density = np.where(decided, instance.values / stays / sizes(instance), 1.0)
        wrong = np.flatnonzero(~(np.isfinite(starts + stays + density) & (stays >= 0) & (density > 0)))
    if len(wrong):
        raise ValueError(
            f"job {wrong[0]} has arrival {starts[wrong[0]]} and duration {stays[wrong[0]]}; both must be finite, "
            "as must its density, and the duration must not be negative"
        )
    vars(instance).update(arrivals=starts, durations=stays)
    if booked is not None:
        vars(instance)["booked"] = checked_booked(booked, starts)
    if not decided.all():
        memo(instance)["sizes"] = read_only(np.where(decided, sizes(instance), 0))
    _put_in_order(instance)


def _put_in_order(instance: Instance) -> None:
    """Sort the items by when they are requested, which is when they are decided. Ties stay as given."""
    made = request_times(instance)
    if (made[1:] >= made[:-1]).all():
        return
    order = np.argsort(made, kind="stable")
    for name, column in item_columns(instance).items():
        vars(instance)[name] = read_only(column[order])
    if "sizes" in memo(instance):
        memo(instance)["sizes"] = read_only(sizes(instance)[order])


def departs(instance: Instance) -> bool:
    """Whether its items have times, and so give their room back."""
    return instance.arrivals is not None


def is_one_knapsack(instance: Instance) -> bool:
    """Whether it is the paper's problem: one resource, and items that stay."""
    return instance.arrivals is None and instance.weights.ndim == 1


def resource_count(instance: Instance) -> int:
    return 1 if instance.weights.ndim == 1 else instance.weights.shape[1]


def not_for_jobs(what: str) -> ValueError:
    return ValueError(
        f"{what} is for one knapsack of items that stay, and does not carry over to jobs that leave or to bookings"
    )


def not_for_items(what: str) -> ValueError:
    return ValueError(f"{what} is for jobs that leave and for bookings, and these are items that stay in one knapsack")


def times(instance: Instance) -> tuple[Floats, Floats]:
    """The arrivals and the durations. Without any, every request stays for one unit, all at once."""
    if instance.arrivals is None or instance.durations is None:
        return np.zeros(len(instance)), np.ones(len(instance))
    return instance.arrivals, instance.durations


def request_times(instance: Instance) -> Floats:
    """When each request is made. These never fall, though arrivals that were booked ahead may."""
    arrivals, _ = times(instance)
    return arrivals if instance.booked is None else instance.booked


def sizes(instance: Instance) -> Floats:
    """The weights, or with several resources the sums of shares; but 0 wherever there is nothing to decide."""
    return memo(instance).get("sizes", instance.weights)


def size_unit(instance: Instance) -> float:
    """The size of an item that takes one whole resource."""
    return instance.capacity if instance.weights.ndim == 1 else 1.0
