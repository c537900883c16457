"""`load_traces`."""

import logging
import os
from collections.abc import Iterable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from okp_gym.kernels.rules import EDGE
from okp_gym.problem.instance import Instance, departs, resource_count, sizes
from okp_gym.problem.ranges import infer_bounds
from okp_gym.problem.variants import with_progress
from okp_gym.sources.traces import Traces


def load_traces(
    path: Any,
    capacity: float | str | Sequence[float | str] | None = None,
    bounds: tuple[float, float] | None = None,
    value: str | None = None,
    weight: str | Sequence[str] | None = None,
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
    where: str | None = None,
    timezone: str | None = None,
    separator: str | None = None,
    already_running: bool = False,
    booked: str | None = None,
    replay: bool = False,
    shuffle: bool = False,
    clip: bool = False,
) -> Traces:
    """Read episodes from a file, a folder of files in numeric order, a DataFrame, or a list of those.

    It reads CSV and TSV, JSON and JSON Lines, xlsx, Parquet, npz, .mat, workload logs and the common knapsack text
    layouts, also gzipped or alone in a zip. A table is one episode unless `episode`, `window` or `period` splits it.

    Wherever a column of numbers or times is named, a formula will do, such as "rate * (`week nights` + 1)". It is
    parsed and never run as code, and a column of that very name wins.

    Args:
        path: A path or a DataFrame, or a list of them.
        capacity: In the unit of the weights, or a size such as "64G". It is needed unless the file states it, or every
            weight is below 1. For several resources, a list with one for each, in the order of `weight`.
        bounds: The lowest and the highest density. By default they are inferred from the data.
        value: The column of values. Without a header, its number from 1, as text.
        weight: The column of weights, or a list with one for each resource.
        episode: The column whose labels split a table into episodes.
        window: Split a table into episodes of this many rows.
        context: Columns that are known before an episode, for predictors. Each is read from the episode's first row.
        skip_invalid: Leave out, and count, the rows that are no items.
        decimal: The decimal mark, "." or ",", where the file leaves it open.
        encoding: The text's encoding, such as "cp1251".
        sheet: The sheet of a workbook.
        item_weight: One weight for all items, in place of a column.
        whole_windows: Leave out a last window that is short.
        arrival: The column of arrival times, which makes the items jobs that leave.
        duration: The column of how long each job stays, or one length for all, such as "2h".
        departure: The column of departure times, in place of durations.
        period: Split a log by "hour", "day", "week", "month", a length such as "6h", or a number in its own unit.
            Several files that hold calendar dates are first joined into one log.
        value_by_usage: Value each job at its weight times its duration. With several resources, the sum of its shares
            stands for the weight.
        duration_unit: The unit of durations that are bare numbers, such as "minutes".
        date_order: "dmy", "mdy" or "ymd", where the dates leave it open.
        clock: The column of times from which each item gets its progress: the share of the opening time that has
            passed. Without durations the items stay, in order of time.
        opening: When the clock's episodes open and close, such as ("09:00", "17:00"). By default it is inferred.
        where: A condition that rows must meet, such as "hotel == 'A' and cancelled == 0".
        timezone: Where the log was kept, such as "Europe/Lisbon". Periods and clocks follow local midnight, and times
            that state no zone are local.
        separator: What separates a text's cells, such as "|" or "tab". By default it is found from the first rows.
        already_running: Take jobs with a departure and a blank arrival as running when the log starts.
        booked: The column of when each request was made, written like the arrivals. Requests are then decided in that
            order, while `period` and `window` still go by arrival.
        replay: Have environments take the episodes in order, and not at random.
        shuffle: Give each episode's items a new order whenever it is played.
        clip: Go on, without guarantees, past an item outside `bounds`.

    Returns:
        The episodes. Whatever was assumed, inferred or skipped is in their `notes`, and is logged as a warning.

    Raises:
        ValueError: If the options contradict each other, or the data is invalid, ambiguous or past a limit. The
            message names the place and the way out.
        FileNotFoundError: If a path does not exist.
        TypeError: If `path` is neither a path nor a DataFrame.
        ImportError: If xlsx or Parquet is read without the "tables" extra.
    """
    context = (context,) if isinstance(context, str) else tuple(context)
    arguments = dict(locals())

    # The readers are imported here so that `import okp_gym` stays quick.
    from okp_gym.readers.episodes import EpisodeCollector
    from okp_gym.readers.formats.detection import tables_in
    from okp_gym.readers.joining import Named, joined
    from okp_gym.readers.options import Options
    from okp_gym.readers.overhang import notes_on_overhang
    from okp_gym.readers.times.clocks import shares_of_opening

    options = Options(**{field.name: arguments[field.name] for field in fields(Options)})
    collector = EpisodeCollector(options)
    paths = path if isinstance(path, list | tuple) else [path]
    tables: Iterable[Named] = (named for given in paths for named in tables_in(given, options, collector.notes))
    if period is not None:
        tables = joined(list(tables), options, Path(paths[0]).name if _is_one_path(paths) else "the log")
    for table, name in tables:
        collector.add(table, name)

    instances = collector.instances
    if not instances:
        raise ValueError(" ".join([*collector.notes, "There are no items to load."]))
    if collector.clocks:
        shares = shares_of_opening(collector.clocks, opening, collector.notes)
        instances = list(map(with_progress, instances, shares))

    notes = list(dict.fromkeys(collector.notes))
    if collector.skipped:
        kinds = ", ".join(f"{count:,} with {fault}" for fault, count in collector.skipped.most_common())
        notes.append(f"Skipped {collector.skipped.total():,} invalid row(s): {kinds}.")
    notes += notes_on_overhang(instances, collector.period_ends)
    notes += _notes_on_unusual_items(instances, collector.heaviest)
    if value_by_usage:
        bounds = bounds or (1.0, 1.0)
        bulk = "weight" if resource_count(instances[0]) == 1 else "the sum of its shares"
        notes.append(f"Each job is valued at {bulk} times duration, so every density is 1.")
    if bounds is None and len(set(collector.stated_bounds)) == 1:
        bounds = collector.stated_bounds[0]
    if bounds is not None:  # Even then, a capacity in which nothing fits is a mistake.
        infer_bounds(tuple(instances))

    traces = Traces(
        instances,
        bounds,
        replay=replay,
        shuffle=shuffle,
        clip=clip,
        notes=notes,
        time_unit=collector.time_unit,
        resources=collector.resources,
        block_length=collector.block_length,
    )
    for note in traces.notes:
        logging.getLogger("okp_gym").warning("%s", note)
    return traces


def _is_one_path(paths: Sequence[Any]) -> bool:
    return len(paths) == 1 and isinstance(paths[0], str | os.PathLike)


def _notes_on_unusual_items(instances: Sequence[Instance], heaviest: float) -> list[str]:
    oversized = 0
    worthless = 0
    free = 0
    for instance in instances:
        # An instance's sizes are its very weights unless it has jobs or zeros, so most need no closer look.
        if sizes(instance) is instance.weights and heaviest <= instance.capacity:
            continue
        too_large = instance.weights > instance.capacity * (1 + EDGE)
        oversized += int(too_large.reshape(len(instance), -1).any(axis=1).sum())
        worthless += int((instance.values == 0).sum())
        free += int(((sizes(instance) == 0) & (instance.values > 0)).sum())

    several = resource_count(instances[0]) > 1
    notes = []
    if oversized:
        limit = "the capacity of some resource" if several else "the capacity"
        notes.append(f"{oversized:,} item(s) are larger than {limit}. They are offered, but never packed.")
    if worthless:
        notes.append(f"{worthless:,} item(s) have value 0. They keep their places in time, but are never packed.")
    if free:
        what = "all their weights" if several else "weight"
        if departs(instances[0]):
            what += " or duration"
        notes.append(f"{free:,} item(s) have {what} 0. Every policy gets them, and so does the optimum.")
    return notes
