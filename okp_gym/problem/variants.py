"""Instances made from another: on a new clock, with a context, cut down or shuffled."""

import copy
import hashlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from okp_gym.arrays import Floats, Ints
from okp_gym.kernels.sampling.draws import shuffled_order
from okp_gym.problem.instance import Instance, departs, item_columns, memo, not_for_jobs
from okp_gym.problem.instance_checks import check_never_falls, checked_progress


def with_progress(instance: Instance, progress: Floats) -> Instance:
    """The same items on another clock. No costly result depends on the clock, so the two share theirs."""
    timed = copy.copy(instance)
    vars(timed)["progress"] = checked_progress(progress, len(instance))
    check_never_falls(progress)
    return timed


def with_context(instance: Instance, context: ArrayLike) -> Instance:
    """The same items, with other numbers that are known before the episode."""
    columns: dict[str, Any] = item_columns(instance)
    return Instance(capacity=instance.capacity, context=context, name=instance.name, **columns)


def picked(instance: Instance, items: Ints | slice, value_factor: float | Floats = 1.0) -> Instance:
    """Return an instance of some of the items, each with its own times, and with the same context."""
    columns: dict[str, Any] = {name: column[items] for name, column in item_columns(instance).items()}
    columns["values"] = columns["values"] * value_factor
    return Instance(capacity=instance.capacity, context=instance.context, **columns)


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


def items_digest(instance: Instance) -> bytes:
    """Return what two instances share exactly when they hold the same items, in whatever order."""
    instance = original(instance)
    if "items" not in memo(instance):
        items = np.column_stack([column for name, column in item_columns(instance).items() if name != "progress"])
        memo(instance)["items"] = hashlib.blake2b(items[np.lexsort(items.T)].tobytes(), digest_size=16).digest()
    digest: bytes = memo(instance)["items"]
    return digest
