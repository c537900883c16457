"""A source from its description, which is text, a path or a dictionary; and the description of a source."""

import os
import re
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from okp_gym.problem.instance import Instance, item_columns
from okp_gym.readers.loading import load_traces
from okp_gym.sources.airline import Airline, settings_of
from okp_gym.sources.power_law import PowerLaw
from okp_gym.sources.protocol import Source, bounds_of
from okp_gym.sources.registry import GENERATORS, generator, is_task_id, setting_names, task_is_no_source
from okp_gym.sources.traces import Traces

SourceLike = Source | str | os.PathLike[str] | Mapping[str, Any] | None


def source_from(given: SourceLike) -> Source:
    """Build a source from its description.

    None is the default source. Text is a generator as the command line names it, or else a path to traces.
    """
    if given is None:
        return PowerLaw()
    if isinstance(given, Mapping):
        return _from_dictionary(dict(given))
    name: Any = getattr(given, "id", given)
    if is_task_id(name) and not Path(name).exists():
        raise task_is_no_source(name)
    if isinstance(given, str) and not _is_path(given):
        return generator(given)
    if isinstance(given, str | os.PathLike):
        return load_traces(given)
    bounds_of(given)
    return given


def selection(select: str, count: int) -> tuple[int, int]:
    """The episodes that START:STOP stands for, counted as in a Python slice."""
    found = re.fullmatch(r"\s*(-?\d+)?\s*:\s*(-?\d+)?\s*", select)
    if not found:
        raise ValueError(f"--select takes START:STOP, counted from 0 and without STOP, such as 60:86; not {select!r}")
    edges = [None if edge is None else int(edge) for edge in found.groups()]
    start, stop, _ = slice(*edges).indices(count)
    if start >= stop or any(abs(edge or 0) > count for edge in edges):
        raise ValueError(f"--select {select} does not fit the data, which has {count} episode(s)")
    return start, stop


def description_of(source: object) -> dict[str, Any]:
    """Plain data from which `source_from` builds the same source. For traces it holds every item."""
    if type(source) is Airline:
        return {"source": "airline", **settings_of(source)}
    for name, (kind, _) in GENERATORS.items():
        if type(source) is kind:
            return {"source": name, **asdict(source)}  # type: ignore[call-overload]
    if type(source) is not Traces:
        raise ValueError(f"a {type(source).__name__} cannot be written as JSON: only the built-in sources can")
    # The times come last, as in descriptions that are already saved.
    keys = dict.fromkeys(["values", "weights", "capacity", "context", "name", *item_columns(source[0])])
    instances = [{key: getattr(one, key) for key in keys} for one in source]
    settings = ["bounds", "replay", "shuffle", "clip", "notes"]
    settings += [key for key in ("time_unit", "resources") if getattr(source, key)]
    settings += ["block_length"] if source.block_length > 1 else []
    return {"instances": instances, **{key: getattr(source, key) for key in settings}}


def _is_path(text: str) -> bool:
    name = re.sub(r"[-_]", "", text.partition(":")[0].strip().lower())
    return name not in GENERATORS and (Path(text).exists() or bool(re.search(r"[./\\]", name)))


def _from_dictionary(given: dict[str, Any]) -> Source:
    if "instances" in given:
        return Traces([Instance(**one) for one in given.pop("instances")], **given)
    if "traces" in given:
        select = given.pop("select", None)
        traces = load_traces(given.pop("traces"), **given)
        if select is None:
            return traces
        start, stop = selection(select, len(traces))
        return traces[start:stop]
    name = given.pop("source", None) or given.pop("name", None)
    if name:
        return generator(name, **given)
    # A generator's fields alone are what Gymnasium itself writes for it.
    for name, (kind, _) in GENERATORS.items():
        if given.keys() <= setting_names(kind):
            return generator(name, **given)
    raise ValueError(
        f'no source has the settings {", ".join(given)}. Write {{"source": "powerlaw", "items": 200}} '
        'or {"traces": "bids.csv", "capacity": 100}.'
    )
