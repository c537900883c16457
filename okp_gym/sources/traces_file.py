"""Writing traces as a CSV file that needs no options to be read back."""

from collections.abc import Sequence

from okp_gym import storage
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import Instance, departs

# The columns that such a file has beyond a plain table's, which the readers look for.
VERSION, LOW, HIGH, CONTEXT = "okp_version", "density_low", "density_high", "context_"
PROGRESS = "progress"


def save_traces(instances: Sequence[Instance], bounds: Bounds, path: storage.StrPath) -> None:
    import pandas as pd

    if len({len(instance.context) for instance in instances}) > 1:
        raise ValueError("traces whose contexts differ in length cannot share a file")
    frames = [
        pd.DataFrame(
            {"episode": number, "value": instance.values, "weight": instance.weights, "capacity": instance.capacity}
            | ({"arrival": instance.arrivals, "duration": instance.durations} if departs(instance) else {})
            | ({} if instance.progress is None else {PROGRESS: instance.progress})
            | {f"{CONTEXT}{i}": x for i, x in enumerate(instance.context)}
            | {LOW: bounds.low, HIGH: bounds.high, VERSION: storage.VERSIONS["traces"]}
        )
        for number, instance in enumerate(instances)
    ]
    storage.write_text(path, pd.concat(frames).to_csv(index=False))
