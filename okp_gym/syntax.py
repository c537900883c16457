"""The `name:key=value,key=value` syntax that policies and sources share."""

import difflib
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any


def unknown(what: str, given: str, known: Iterable[str]) -> ValueError:
    """An error that suggests the nearest of the known names."""
    known = list(known)
    nearest = difflib.get_close_matches(given.lower(), known, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return ValueError(f"unknown {what} {given!r}.{hint} The choices are {', '.join(known) or 'none'}.")


def split(spec: str) -> tuple[str, dict[str, str]]:
    """The name and the settings. A comma belongs to a value, such as a path, unless `key=` follows it."""
    name, _, rest = spec.strip().partition(":")
    settings: dict[str, str] = {}
    for part in re.split(r",\s*(?=\w+\s*=)", rest) if rest else ():
        key, equals, value = (piece.strip() for piece in part.partition("="))
        if not (equals and value) or key in settings:
            raise ValueError(f"in {spec!r}, write each setting once, as key=value; {part!r} is not")
        settings[key] = value
    return re.sub(r"[-_]", "", name.strip().lower()), settings


def typed(spec: str, settings: Mapping[str, str], types: Mapping[str, type]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, text in settings.items():
        if key not in types:
            raise unknown(f"setting in {spec!r}:", key, types)
        try:
            result[key] = _converted(text, types[key])
        except (KeyError, ValueError):
            kind = {bool: "true or false", int: "a whole number"}.get(types[key], "a number")
            raise ValueError(f"in {spec!r}, {key} must be {kind}, not {text!r}") from None
    return result


def literal(text: str) -> bool | int | float | str:
    """Return the value of a setting whose type is not known: true or false, a number, or else the text."""
    for kind in (bool, int, float):
        with suppress(KeyError, ValueError):
            return _converted(text, kind)
    return text


def _converted(text: str, kind: type) -> Any:
    if kind is bool:
        return {"true": True, "false": False}[text.lower()]
    if kind is Path:
        return Path(text).expanduser()
    return kind(text)
