"""Deciding which column has which role: the value, the weight, the arrival and so on."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from okp_gym.readers.cells import clean_text, listed
from okp_gym.readers.options import COLUMN_OPTIONS, Options, flag
from okp_gym.sources.traces_file import CONTEXT, HIGH, LOW, PROGRESS, VERSION

_USUAL_NAMES = {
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


class Assignment(NamedTuple):
    """The position and the name of the column for each role, and what the user should be told of the choice."""

    positions: dict[str, int]
    names: dict[str, str]
    notes: list[str]


class _Header:
    """A table's column names. `aliases` are other ways to name a position, such as a field's number."""

    def __init__(self, cells: Sequence[Any], aliases: Mapping[str, int] | None = None) -> None:
        self.names = [clean_text(cell) for cell in cells]
        self._aliases = aliases or {}

    def named(self, given: str) -> list[int]:
        """The columns of that name: exactly, or else in any case, or else without their unit."""
        wanted = clean_text(given)
        for form in (str, str.casefold, _without_unit):
            found = [position for position, name in enumerate(self.names) if form(name) == form(wanted)]
            if found:
                return found
        return [position for alias, position in self._aliases.items() if alias.casefold() == wanted.casefold()]

    def usual(self, role: str) -> list[int]:
        """The columns that have one of the role's usual names."""
        words = {*_USUAL_NAMES[role], *(f"{word}s" for word in _USUAL_NAMES[role])}
        return [position for position, name in enumerate(self.names) if _without_unit(name).strip("#*:' ") in words]

    def candidates(self, role: str, given: str | None) -> list[int]:
        return self.usual(role) if given is None else self.named(given)

    def listing(self) -> str:
        shown = [repr(name[:40]) for name in self.names if name]
        return f"The columns are {listed(shown, 40) or 'none'}."


def _without_unit(name: str) -> str:
    return _UNIT.sub("", name).casefold()


def is_header(cells: Sequence[Any], options: Options) -> bool:
    header = _Header(cells)
    return all(header.candidates(role, getattr(options, role)) for role in options.needed)


def assign(cells: Sequence[Any], options: Options, origin: str, aliases: Mapping[str, int] | None = None) -> Assignment:
    """Find the columns that the options need, and whichever others are there."""
    header = _Header(cells, aliases)
    chooser = _Chooser(header, options, origin)
    for role in options.needed:
        chooser.choose(role, getattr(options, role), required=True)
    if options.window is None and options.period is None:
        chooser.choose("episode", options.episode, required=options.episode is not None)
    if options.capacity is None:
        chooser.choose("capacity", None, required=False)

    positions = chooser.positions
    context = options.context
    if VERSION in header.names:
        for name in (VERSION, LOW, HIGH, PROGRESS, "arrival", "duration"):
            if name in header.names:
                positions[name] = header.names.index(name)
        context = context or tuple(name for name in header.names if name.startswith(CONTEXT))
    for number, name in enumerate(context):
        chooser.choose(f"{CONTEXT}{number}", name, required=True)

    chooser.refuse_shared_columns()
    names = {role: header.names[position] for role, position in positions.items()}
    return Assignment(positions, names, _unread_durations(header, positions, origin))


class _Chooser:
    """Gives each role its column, or says why it cannot."""

    def __init__(self, header: _Header, options: Options, origin: str) -> None:
        self.positions: dict[str, int] = {}
        self._header = header
        self._options = options
        self._origin = origin
        self._named_by_user: set[int] = set()
        for role in COLUMN_OPTIONS:
            given = getattr(options, role)
            if given and role != "clock":  # The clock may also be the arrival.
                self._named_by_user.update(header.named(given))

    def choose(self, role: str, given: str | None, required: bool) -> None:
        found = self._header.candidates(role, given)
        if given is None:
            found = [position for position in found if position not in self._named_by_user]
        if len(found) == 1:
            self.positions[role] = found[0]
        elif found or required:
            raise self._unsettled(role, given, found)

    def refuse_shared_columns(self) -> None:
        for role in self._options.needed:
            for other, position in self.positions.items():
                if other != role and position == self.positions[role] and {role, other} not in _MAY_SHARE:
                    name = self._header.names[position]
                    raise ValueError(f"{self._origin}: column {name!r} cannot be both the {role} and the {other}")

    def _unsettled(self, role: str, given: str | None, found: list[int]) -> ValueError:
        if role.startswith(CONTEXT):
            role = "context"
        names = [self._header.names[position] for position in found]
        if names:
            problem = f"{' and '.join(map(repr, names))} could each be the {role}"
        elif given is not None:
            problem = f"no column is named {given!r}"
        else:
            problem = f"no column is plainly the {role}"
        return ValueError(f"{self._origin}: {problem}. {self._header.listing()} {self._remedy(role, names)}.")

    def _remedy(self, role: str, names: list[str]) -> str:
        if len(names) > 1 and len(set(names)) == 1:
            return "Rename one of them"
        if role == "duration":
            return f"Settle it with {flag('duration')} or {flag('departure')}"
        if role not in ("value", "weight"):
            return f"Settle it with {flag(role)}"
        remedy = f"Name them with {flag('value')} and {flag('weight')}"
        if role == "value" and self._options.timed:
            remedy += f", or value jobs by {flag('value_by_usage')}"
        if role == "weight" and not names:
            remedy += f", or give all items one weight with {flag('item_weight')}"
        return remedy


def _unread_durations(header: _Header, positions: Mapping[str, int], origin: str) -> list[str]:
    """A note, if the table seems to say how long its items stay and nobody asked."""
    found = header.usual("duration") + header.usual("departure")
    unread = [position for position in found if position not in positions.values()]
    if "arrival" in positions or not unread:
        return []
    return [
        f"The column {header.names[unread[0]]!r} of {origin} was not read, so no item ever leaves. For jobs that do, "
        f"give {flag('arrival')} with {flag('duration')} or {flag('departure')}."
    ]
