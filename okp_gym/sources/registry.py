"""The built-in generators by name, and how one is built from its settings."""

import re
from dataclasses import fields
from pathlib import Path
from typing import Any

from okp_gym import syntax
from okp_gym.sources.airline import Airline, airline_on
from okp_gym.sources.airline_file import parsed_network
from okp_gym.sources.cloud import CloudJobs
from okp_gym.sources.cluster import ClusterJobs
from okp_gym.sources.drifting import Drifting
from okp_gym.sources.non_decreasing import NonDecreasing
from okp_gym.sources.power_law import PowerLaw
from okp_gym.sources.protocol import Source
from okp_gym.sources.traces import Traces, has_clock

_AIRLINE_SETTINGS: dict[str, type] = {
    "spokes": int,
    "periods": int,
    "load": float,
    "fare_ratio": float,
    "seed": int,
    "file": Path,
}
GENERATORS: dict[str, tuple[Any, dict[str, type]]] = {
    "powerlaw": (PowerLaw, {"items": int, "exponent": float, "max_weight": float}),
    "cloud": (CloudJobs, {"items": int, "theta": float}),
    "cluster": (ClusterJobs, {"items": int, "theta": float, "load": float}),
    "drifting": (Drifting, {"items": int, "persistence": float, "noise": float, "max_weight": float}),
    "nondecreasing": (NonDecreasing, {"steps": int, "batch": int, "peak": float}),
    "airline": (Airline, _AIRLINE_SETTINGS),
}
GENERATOR_TYPES = {kind for kind, _ in GENERATORS.values()}


def may_have_clock(source: Source) -> bool:
    """Whether its episodes may state their progress. A user's own source could. Of the generators, an airline does."""
    if type(source) is Traces or type(source) in GENERATOR_TYPES:
        return has_clock(source)
    return True


def is_task_id(given: object) -> bool:
    return isinstance(given, str) and bool(re.fullmatch(r"okp/[\w-]+", given))


def task_is_no_source(id: str) -> ValueError:
    return ValueError(
        f"{id} names a task, which has two sources. With task = okp_gym.tasks[{id!r}], train on task.train or on "
        "gym.make(task.id), and test with task.evaluate. On the command line, give --task."
    )


def generator(spec: str, bounds: tuple[float, float] | None = None, **more: Any) -> Source:
    if is_task_id(spec):
        raise task_is_no_source(spec)
    name, settings = syntax.split(spec)
    if name not in GENERATORS:
        raise syntax.unknown("source", name, GENERATORS)
    kind, types = GENERATORS[name]
    if bounds is not None and kind in (CloudJobs, ClusterJobs):
        raise ValueError(f"the {name} source's bounds follow from theta, so it takes no --bounds")
    if kind is Airline:
        if bounds is not None:
            raise ValueError("the airline source's bounds follow from its fares and seats, so it takes no --bounds")
        return _airline_from(**syntax.typed(spec, settings, types), **more)
    wrong = more.keys() - setting_names(kind)
    if wrong:
        raise syntax.unknown(f"setting of {name}:", min(wrong), sorted(setting_names(kind)))
    if bounds is not None:
        more["bounds"] = bounds
    return kind(**syntax.typed(spec, settings, types), **more)


def setting_names(kind: Any) -> set[str]:
    return set(_AIRLINE_SETTINGS) if kind is Airline else {field.name for field in fields(kind)}


def _airline_from(**settings: Any) -> Airline:
    """Generate or read an airline. `text` is a file's content, which is how a description holds one that was read."""
    wrong = settings.keys() - {*_AIRLINE_SETTINGS, "text"}
    if wrong:
        raise syntax.unknown("setting of airline:", min(wrong), _AIRLINE_SETTINGS)
    for whole in ("file", "text"):
        others = settings.keys() - {whole}
        if whole in settings and others:
            raise ValueError(f"an airline's {whole} holds the whole problem, so it takes no {min(others)}")
    if "file" in settings:
        return Airline.from_file(settings["file"])
    if "text" in settings:
        return airline_on(parsed_network(str(settings["text"]), "the airline's text"))
    return Airline(**settings)
