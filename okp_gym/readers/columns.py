"""Deciding which column is which."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

from okp_gym.readers.options import NAMED, Options, flag
from okp_gym.sources.traces_file import CONTEXT, HIGH, LOW, PROGRESS, VERSION

_USUAL = {
    "value": ("value", "profit", "price", "bid", "jobvaluecell"),
    "weight": ("weight", "size", "jobweightcell"),
    "episode": ("episode",),
    "capacity": ("capacity",),
    "arrival": ("arrival", "arrival_time", "arrival time", "submit_time"),
    "duration": ("duration", "run_time", "runtime"),
    "departure": ("departure", "departure_time", "end", "end_time"),
}
_MAY_SHARE = ({"clock", "arrival"}, {"clock", PROGRESS})
# A unit in brackets, unless it is a rate: a price per kilogram is a density and no value.
_UNIT = re.compile(r"\s*[(\[](?![^)\]]*(?:/|\bper\b))[^)\]]*[)\]]$")


def tidy(name: Any) -> str:
    text = unicodedata.normalize("NFKC", "" if name is None else str(name))
    return " ".join(text.replace("\ufeff", "").replace("\u200b", "").split())


def _candidates(names: Sequence[str], role: str, given: str | None) -> list[int]:
    if given is None:
        usual = {*_USUAL[role], *(f"{word}s" for word in _USUAL[role])}
        return [i for i, name in enumerate(names) if _UNIT.sub("", name).casefold().strip("#*:' ") in usual]
    wanted = tidy(given)
    for form in (str, str.casefold, lambda name: _UNIT.sub("", name).casefold()):
        if found := [i for i, name in enumerate(names) if form(name) == form(wanted)]:
            return found
    return []


def is_header(cells: Sequence[Any], options: Options) -> bool:
    names = [tidy(cell) for cell in cells]
    return all(_candidates(names, role, getattr(options, role)) for role in options.needed)


def unread_durations(header: Sequence[Any], roles: Mapping[str, int], origin: str) -> list[str]:
    """A note, if the table seems to say how long its items stay and nobody asked."""
    names = [tidy(cell) for cell in header]
    found = [i for role in ("duration", "departure") for i in _candidates(names, role, None) if i not in roles.values()]
    if "arrival" in roles or not found:
        return []
    return [
        f"The column {names[found[0]]!r} of {origin} was not read, so no item ever leaves. For jobs that do, give "
        f"{flag('arrival')} with {flag('duration')} or {flag('departure')}."
    ]


def assign(header: Sequence[Any], options: Options, origin: str) -> dict[str, int]:
    """The position of the column for each role: value, weight, and whichever others are there."""
    names = [tidy(cell) for cell in header]
    shown = [repr(name[:40]) for name in names if name]
    listing = f"The columns are {', '.join(shown[:40]) or 'none'}{', ...' * (len(shown) > 40)}."
    names_given = {role: getattr(options, role) for role in NAMED if role != "clock"}  # It may also be the arrival.
    named = {i for role, name in names_given.items() if name for i in _candidates(names, role, name)}

    def find(role: str, given: str | None, required: bool) -> int | None:
        found = [i for i in _candidates(names, role, given) if given is not None or i not in named]
        if len(found) == 1 or not (found or required):
            return found[0] if found else None
        if found:
            problem = f"{' and '.join(repr(names[i]) for i in found)} could each be the {role}"
        else:
            problem = f"no column is named {given!r}" if given is not None else f"no column is plainly the {role}"
        if role in ("value", "weight"):
            remedy = f"Name them with {flag('value')} and {flag('weight')}"
            remedy += f", or value jobs by {flag('value_by_usage')}" * (role == "value" and options.timed)
            remedy += f", or give all items one weight with {flag('item_weight')}" * (role == "weight" and not found)
        else:
            remedy = f"Settle it with {flag(role)}" + f" or {flag('departure')}" * (role == "duration")
        if len(found) > 1 and len({names[i] for i in found}) == 1:
            remedy = "Rename one of them"
        raise ValueError(f"{origin}: {problem}. {listing} {remedy}.")

    roles = {role: find(role, getattr(options, role), True) for role in options.needed}
    if options.window is None and options.period is None:
        roles["episode"] = find("episode", options.episode, options.episode is not None)
    if options.capacity is None:
        roles["capacity"] = find("capacity", None, False)
    context = options.context
    if VERSION in names:
        saved = (VERSION, LOW, HIGH, PROGRESS, "arrival", "duration")
        roles.update({name: names.index(name) for name in saved if name in names})
        context = context or tuple(name for name in names if name.startswith(CONTEXT))
    roles.update({f"{CONTEXT}{i}": find("context", name, True) for i, name in enumerate(context)})
    chosen = {role: position for role, position in roles.items() if position is not None}
    for role in options.needed:
        for other, position in chosen.items():
            if other != role and position == chosen[role] and {role, other} not in _MAY_SHARE:
                raise ValueError(f"{origin}: column {names[position]!r} cannot be both the {role} and the {other}")
    return chosen
