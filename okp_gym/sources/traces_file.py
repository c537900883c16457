"""Writing traces as a CSV file that needs no options to be read back."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from okp_gym import storage
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import Instance, departs, resource_count

# The columns that such a file has beyond a plain table's, which the readers look for.
VERSION = "okp_version"
LOW = "density_low"
HIGH = "density_high"
CONTEXT = "context_"
PROGRESS = "progress"
TIME_UNIT = "time_unit"
BLOCK_LENGTH = "block_length"
RESOURCE = re.compile(r"weight \d+(?:: ?(?P<name>.*))?")
"""The header of one resource's weights, such as "weight 2: gpu". Its capacity is then under "capacity 2"."""


def save_traces(
    instances: Sequence[Instance],
    bounds: Bounds,
    time_unit: float | None,
    resources: Sequence[str],
    block_length: int,
    path: storage.StrPath,
) -> None:
    import pandas as pd

    if len({len(instance.context) for instance in instances}) > 1:
        raise ValueError("traces whose contexts differ in length cannot share a file")
    shared = {LOW: bounds.low, HIGH: bounds.high, VERSION: storage.VERSIONS["traces"]}
    if time_unit is not None and departs(instances[0]):
        shared = {TIME_UNIT: time_unit, **shared}
    if block_length > 1:
        shared = {BLOCK_LENGTH: block_length, **shared}
    frames = [pd.DataFrame(_columns(number, one, resources) | shared) for number, one in enumerate(instances)]
    storage.write_text(path, pd.concat(frames).to_csv(index=False))


def _columns(episode: int, instance: Instance, resources: Sequence[str]) -> dict[str, Any]:
    columns: dict[str, Any] = {"episode": episode, "value": instance.values}
    if resources or resource_count(instance) > 1:
        weights = instance.weights.reshape(len(instance), -1)
        for resource, capacity in enumerate(np.ravel(instance.capacity)):
            name = f": {resources[resource]}" if resources else ""
            columns[f"weight {resource + 1}{name}"] = weights[:, resource]
            columns[f"capacity {resource + 1}"] = capacity
    else:
        columns["weight"] = instance.weights
        columns["capacity"] = instance.capacity
    times = {
        "booked": instance.booked,
        "arrival": instance.arrivals,
        "duration": instance.durations,
        PROGRESS: instance.progress,
    }
    columns |= {name: column for name, column in times.items() if column is not None}
    for i, number in enumerate(instance.context):
        columns[f"{CONTEXT}{i}"] = number
    return columns
