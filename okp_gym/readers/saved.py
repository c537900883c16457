"""Writing traces as a CSV file that needs no options to be read back."""

import pandas as pd

from okp_gym import storage
from okp_gym.readers.columns import CONTEXT, HIGH, LOW, VERSION
from okp_gym.sources.traces import Traces


def save_traces(traces: Traces, path: storage.StrPath) -> None:
    if len({len(instance.context) for instance in traces}) > 1:
        raise ValueError("traces whose contexts differ in length cannot share a file")
    frames = [
        pd.DataFrame(
            {"episode": number, "value": instance.values, "weight": instance.weights, "capacity": instance.capacity}
            | {f"{CONTEXT}{i}": x for i, x in enumerate(instance.context)}
            | {LOW: traces.bounds.low, HIGH: traces.bounds.high, VERSION: storage.VERSIONS["traces"]}
        )
        for number, instance in enumerate(traces)
    ]
    storage.write_text(path, pd.concat(frames).to_csv(index=False))
