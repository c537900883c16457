"""A source from its description, which is text, a path or a dictionary; and the description of a source."""

import os
import re
from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from okp_gym import syntax
from okp_gym.problem.instance import Instance, item_columns
from okp_gym.readers.airline import AIRLINE_SETTINGS, airline_from
from okp_gym.readers.loading import load_traces
from okp_gym.sources.airline import Airline, settings_of
from okp_gym.sources.cloud import CloudJobs
from okp_gym.sources.cluster import ClusterJobs
from okp_gym.sources.drifting import Drifting
from okp_gym.sources.non_decreasing import NonDecreasing
from okp_gym.sources.power_law import PowerLaw
from okp_gym.sources.protocol import Source, bounds_of
from okp_gym.sources.traces import Traces, has_clock

SourceLike = Source | str | os.PathLike[str] | Mapping[str, Any] | None
GENERATORS: dict[str, tuple[Any, dict[str, type]]] = {
    "powerlaw": (PowerLaw, {"items": int, "exponent": float, "max_weight": float}),
    "cloud": (CloudJobs, {"items": int, "theta": float}),
    "cluster": (ClusterJobs, {"items": int, "theta": float, "load": float}),
    "drifting": (Drifting, {"items": int, "persistence": float, "noise": float, "max_weight": float}),
    "nondecreasing": (NonDecreasing, {"steps": int, "batch": int, "peak": float}),
    "airline": (Airline, AIRLINE_SETTINGS),
}
_GENERATOR_TYPES = {kind for kind, _ in GENERATORS.values()}


def source_from(given: SourceLike) -> Source:
    """None is the default source. Text is a generator as the command line names it, or else a path to traces."""
    if given is None:
        return PowerLaw()
    if isinstance(given, Mapping):
        return _from_dictionary(dict(given))
    if isinstance(given, str) and not _is_path(given):
        return generator(given)
    if isinstance(given, str | os.PathLike):
        return load_traces(given)
    bounds_of(given)
    return given


def may_have_clock(source: Source) -> bool:
    """Whether its episodes may state their progress. A user's own source could. Of the generators, an airline does."""
    if type(source) is Traces or type(source) in _GENERATOR_TYPES:
        return has_clock(source)
    return True


def generator(spec: str, bounds: tuple[float, float] | None = None, **more: Any) -> Source:
    name, settings = syntax.split(spec)
    if name not in GENERATORS:
        raise syntax.unknown("source", name, GENERATORS)
    kind, types = GENERATORS[name]
    if bounds is not None and kind in (CloudJobs, ClusterJobs):
        raise ValueError(f"the {name} source's bounds follow from theta, so it takes no --bounds")
    if kind is Airline:
        if bounds is not None:
            raise ValueError("the airline source's bounds follow from its fares and seats, so it takes no --bounds")
        return airline_from(**syntax.typed(spec, settings, types), **more)
    wrong = more.keys() - _fields(kind)
    if wrong:
        raise syntax.unknown(f"setting of {name}:", min(wrong), sorted(_fields(kind)))
    if bounds is not None:
        more["bounds"] = bounds
    return kind(**syntax.typed(spec, settings, types), **more)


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
    return {"instances": instances, **{key: getattr(source, key) for key in settings}}


def _is_path(text: str) -> bool:
    name = re.sub(r"[-_]", "", text.partition(":")[0].strip().lower())
    return name not in GENERATORS and (Path(text).exists() or bool(re.search(r"[./\\]", name)))


def _fields(kind: Any) -> set[str]:
    return {field.name for field in fields(kind)}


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
        if given.keys() <= (AIRLINE_SETTINGS.keys() if kind is Airline else _fields(kind)):
            return generator(name, **given)
    raise ValueError(
        f'no source has the settings {", ".join(given)}. Write {{"source": "powerlaw", "items": 200}} '
        'or {"traces": "bids.csv", "capacity": 100}.'
    )
