"""Writing traces as a CSV file that needs no options to be read back."""

from collections.abc import Sequence
from typing import Any

from okp_gym import storage
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import Instance, departs

# The columns that such a file has beyond a plain table's, which the readers look for.
VERSION = "okp_version"
LOW = "density_low"
HIGH = "density_high"
CONTEXT = "context_"
PROGRESS = "progress"


def save_traces(instances: Sequence[Instance], bounds: Bounds, path: storage.StrPath) -> None:
    import pandas as pd

    if len({len(instance.context) for instance in instances}) > 1:
        raise ValueError("traces whose contexts differ in length cannot share a file")
    frames = [pd.DataFrame(_columns(number, instance, bounds)) for number, instance in enumerate(instances)]
    storage.write_text(path, pd.concat(frames).to_csv(index=False))


def _columns(episode: int, instance: Instance, bounds: Bounds) -> dict[str, Any]:
    columns: dict[str, Any] = {
        "episode": episode,
        "value": instance.values,
        "weight": instance.weights,
        "capacity": instance.capacity,
    }
    if departs(instance):
        columns["arrival"] = instance.arrivals
        columns["duration"] = instance.durations
    if instance.progress is not None:
        columns[PROGRESS] = instance.progress
    for i, number in enumerate(instance.context):
        columns[f"{CONTEXT}{i}"] = number
    columns[LOW] = bounds.low
    columns[HIGH] = bounds.high
    columns[VERSION] = storage.VERSIONS["traces"]
    return columns
