"""An airline from its settings, which either generate a network or say where to read one."""

from pathlib import Path
from typing import Any

from okp_gym import syntax
from okp_gym.sources.airline import Airline, airline_on
from okp_gym.sources.airline_file import parsed_network

AIRLINE_SETTINGS: dict[str, type] = {
    "spokes": int,
    "periods": int,
    "load": float,
    "fare_ratio": float,
    "seed": int,
    "file": Path,
}


def airline_from(**settings: Any) -> Airline:
    """`text` is the content of a file, which is how a description holds a network that was read."""
    wrong = settings.keys() - {*AIRLINE_SETTINGS, "text"}
    if wrong:
        raise syntax.unknown("setting of airline:", min(wrong), AIRLINE_SETTINGS)
    for whole in ("file", "text"):
        others = settings.keys() - {whole}
        if whole in settings and others:
            raise ValueError(f"an airline's {whole} holds the whole problem, so it takes no {min(others)}")
    if "file" in settings:
        return Airline.from_file(settings["file"])
    if "text" in settings:
        return airline_on(parsed_network(str(settings["text"]), "the airline's text"))
    return Airline(**settings)
