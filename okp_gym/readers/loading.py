"""`load_traces`."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from okp_gym.kernels.rules import EDGE
from okp_gym.problem.instance import departs, infer_bounds, sizes, with_progress
from okp_gym.readers.options import Options
from okp_gym.sources.traces import Traces


def load_traces(
    path: Any,
    capacity: float | None = None,
    bounds: tuple[float, float] | None = None,
    value: str | None = None,
    weight: str | None = None,
    episode: str | None = None,
    *,
    window: int | None = None,
    context: str | Sequence[str] = (),
    skip_invalid: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    item_weight: float | None = None,
    whole_windows: bool = False,
    arrival: str | None = None,
    duration: str | None = None,
    departure: str | None = None,
    period: str | float | None = None,
    value_by_usage: bool = False,
    duration_unit: str | None = None,
    date_order: str | None = None,
    clock: str | None = None,
    opening: Sequence[str | float] | None = None,
    replay: bool = False,
    shuffle: bool = False,
    clip: bool = False,
) -> Traces:
    """Read episodes from a file, a folder of files in numeric order, a DataFrame, or a list of those.

    It reads CSV and TSV (also gzipped), xlsx, Parquet, npz, .mat, workload logs and the common knapsack text layouts.
    `value`, `weight` and `context` name columns, and `item_weight` stands in for a column of weights.
    A table is one episode unless it is split by an `episode`
    column or into a `window` of so many rows. `whole_windows` leaves out a short last one, and
    `skip_invalid` the rows that are no items. `decimal`, `encoding` and `sheet` settle what a file leaves open.

    The columns `arrival` and `duration` or `departure` make the items jobs that leave. Those may be split by `period`,
    and valued at weight times duration with `value_by_usage`. `duration_unit` and `date_order` ("dmy" or "mdy") settle
    what their times leave open.

    `clock` names a column of times, from which each item gets its progress: the share of the `opening` time, a pair
    (START, END), that has passed. Without durations the items stay, in order of time. The rest goes to `Traces`.

    Whatever was assumed, inferred or skipped is in the result's `notes`, and is logged as a warning.
    """
    # The readers are imported here so that `import okp_gym` stays quick.
    from okp_gym.readers import formats, frames
    from okp_gym.readers.clocks import shares_of_opening
    from okp_gym.readers.episodes import Harvest

    names = (context,) if isinstance(context, str) else tuple(context)
    chosen = capacity, value, weight, episode, names, window, skip_invalid, decimal, encoding, sheet
    timing = arrival, duration, departure, period, value_by_usage, duration_unit, date_order
    harvest = Harvest(Options(*chosen, item_weight, whole_windows, *timing, clock, opening))
    for given in path if isinstance(path, list | tuple) else [path]:
        if hasattr(given, "iloc") and hasattr(given, "columns"):
            harvest.add(frames.read_frame(given, harvest.options, "the DataFrame"), "DataFrame")
            continue
        if not isinstance(given, str | os.PathLike):
            raise TypeError(f"load_traces takes a path or a DataFrame, not {type(given).__name__}")
        files = [Path(given).expanduser()]
        if not files[0].exists():
            raise FileNotFoundError(f"{given} does not exist")
        if files[0].is_dir():
            files, others = formats.files_in(folder := files[0])
            if joined := formats.read_parts(folder, files, harvest.options):
                harvest.add(joined, folder.name)
                files = []
            if others:
                harvest.notes.append(f"Not read in {given}: {', '.join(others[:10])}{', ...' * (len(others) > 10)}.")
        for file in files:
            for table in formats.read_file(file, harvest.options):
                harvest.add(table, file.name)

    if not harvest.instances:
        raise ValueError(" ".join([*harvest.notes, "There are no items to load."]))
    if harvest.clocks:
        shares = shares_of_opening(harvest.clocks, opening, harvest.notes)
        harvest.instances = list(map(with_progress, harvest.instances, shares))
    notes = list(dict.fromkeys(harvest.notes))
    if harvest.skipped:
        kinds = ", ".join(f"{count:,} with {fault}" for fault, count in harvest.skipped.most_common())
        notes.append(f"Skipped {harvest.skipped.total():,} invalid row(s): {kinds}.")
    unusual = [one for one in harvest.instances if sizes(one) is not one.weights or harvest.heaviest > one.capacity]
    if oversized := sum(int((one.weights > one.capacity * (1 + EDGE)).sum()) for one in unusual):
        notes.append(f"{oversized:,} item(s) are larger than the capacity. They are offered, but never packed.")
    if worthless := sum(int((one.values == 0).sum()) for one in unusual):
        notes.append(f"{worthless:,} item(s) have value 0. They keep their places in time, but are never packed.")
    if free := sum(int(((sizes(one) == 0) & (one.values > 0)).sum()) for one in unusual):
        what = "weight or duration" if departs(unusual[0]) else "weight"
        notes.append(f"{free:,} item(s) have {what} 0. Every policy gets them, and so does the optimum.")
    if value_by_usage:
        bounds = bounds or (1.0, 1.0)
        notes.append("Each job is valued at weight times duration, so every density is 1.")
    if bounds is None and len(set(harvest.stated_bounds)) == 1:
        bounds = harvest.stated_bounds[0]
    if bounds is not None:  # Even then, a capacity in which nothing fits is a mistake.
        infer_bounds(tuple(harvest.instances))
    traces = Traces(harvest.instances, bounds, replay=replay, shuffle=shuffle, clip=clip, notes=notes)
    for note in traces.notes:
        logging.getLogger("okp_gym").warning("%s", note)
    return traces
