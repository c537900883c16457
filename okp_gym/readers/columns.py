"""Deciding which column has which role: the value, the weight, the arrival and so on."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from okp_gym.readers.cells import lengths
from okp_gym.readers.cells.cell import clean_text, listed
from okp_gym.readers.formulas import parser
from okp_gym.readers.options import (
    COLUMN_OPTIONS,
    NO_CLOCK_FOR_BOOKINGS,
    Options,
    flag,
    is_weight,
    numbered_roles,
    option_of,
)
from okp_gym.sources.traces_file import BLOCK_LENGTH, CONTEXT, HIGH, LOW, PROGRESS, RESOURCE, TIME_UNIT, VERSION

JOB_ID = "job id"
"""The role of a column that may tell a scheduler's jobs from their steps."""
CURRENCY = "currency"
"""The role of a column that says what money the values are in."""
LABELS = ("episode", JOB_ID, CURRENCY)
OPERAND = "operand "
"""How the role of a column that a formula names starts."""

_USUAL_NAMES = {
    "value": ("value", "profit", "price", "bid", "jobvaluecell"),
    "weight": ("weight", "size", "jobweightcell"),
    "episode": ("episode",),
    "capacity": ("capacity",),
    "arrival": ("arrival", "arrival_time", "arrival time", "submit_time"),
    "duration": ("duration", "run_time", "runtime"),
    "departure": ("departure", "departure_time", "end", "end_time"),
}
_MAY_SHARE = (
    {"clock", "arrival"},
    {"clock", PROGRESS},
    {"value", "weight"},
    {"value", "duration"},
    {"booked", "arrival"},
)
# These three are matched against a name's letters alone.
_BOOKING_TIME = re.compile(
    r"(booked|reserved)(at|on|date|time)?|(booking|reservation)(date|time|datetime|timestamp|day|made|created(at)?)"
    r"|(date|time)(booked|reserved|of(booking|reservation))"
)
_CURRENCY = re.compile(r"\w*(currency|ccy)(code)?|curr?")
_LEAD_TIME = re.compile(r"(booking)?lead(time)?(days|hours)?|days(ahead|inadvance)")
# A unit in brackets, unless it is a rate: a price per kilogram is a density and no value.
_UNIT = re.compile(r"\s*[(\[](?![^)\]]*(?:/|\bper\b))[^)\]]*[)\]]$")


class Assignment(NamedTuple):
    """The position and the name of the column for each role, and what the user should be told of the choice."""

    positions: dict[str, int]
    names: dict[str, str]
    notes: list[str]
    formulas: dict[str, parser.Node]
    """For the roles that have no column of their own, and for `where`. Their names are their text."""


def operand_role(name: str) -> str:
    return f"{OPERAND}{name}"


def is_job_id(name: str) -> bool:
    return re.sub(r"[ _]", "", name).casefold() in ("jobid", "jobidraw")


def is_lead_time(name: str) -> bool:
    return _LEAD_TIME.fullmatch(_letters(name)) is not None


def _letters(name: str) -> str:
    return re.sub(r"[^a-z]", "", _without_unit(name))


def roles_read_as_text(assignment: Assignment) -> set[str]:
    """The roles whose cells are labels, even where they look like numbers."""
    roles = set(LABELS)
    for tree in assignment.formulas.values():
        roles.update(map(operand_role, parser.columns_compared_as_written(tree)))
    return roles


class _Header:
    """A table's column names. `aliases` are other ways to name a position, such as a field's number."""

    def __init__(self, cells: Sequence[Any], aliases: Mapping[str, int] | None = None) -> None:
        self.names = [clean_text(cell) for cell in cells]
        self._aliases = aliases or {}

    def named(self, given: str) -> list[int]:
        """The columns of that name: exactly, or else in any case, or else without their unit."""
        wanted = clean_text(given)
        forms: list[Callable[[str], str]] = [str, str.casefold]
        if not re.search(r"[(\[].*[-+*\d]|^date\(.*,", wanted):  # Those brackets hold a formula, and no unit.
            forms.append(_without_unit)
        for form in forms:
            found = [position for position, name in enumerate(self.names) if form(name) == form(wanted)]
            if found and form(wanted):
                return found
        return [position for alias, position in self._aliases.items() if alias.casefold() == wanted.casefold()]

    def usual(self, role: str) -> list[int]:
        """The columns that have one of the role's usual names."""
        words = {*_USUAL_NAMES[role], *(f"{word}s" for word in _USUAL_NAMES[role])}
        return [position for position, name in enumerate(self.names) if _without_unit(name).strip("#*:' ") in words]

    def candidates(self, role: str, given: str | None) -> list[int]:
        return self.usual(role) if given is None else self.named(given)

    def offers(self, role: str, given: str | None) -> bool:
        """Whether it has the role's column, or all that the role's formula needs."""
        if self.candidates(role, given):
            return True
        if given is None:
            return role == "weight" and bool(self.saved_resources())
        if role == "duration" and lengths.any_length(given) is not None:
            return True
        tree = parser.parsed_or_none(given)
        return tree is not None and all(map(self.named, parser.columns_in(tree)))

    def saved_resources(self) -> list[int]:
        """The columns of weights, if `Traces.save` wrote one for each resource."""
        if VERSION not in self.names:
            return []
        return [position for position, name in enumerate(self.names) if RESOURCE.fullmatch(name)]

    def listing(self) -> str:
        shown = [repr(name[:40]) for name in self.names if name]
        listing = f"The columns are {listed(shown, 40) or 'none'}."
        if len(self.names) == 1 and re.search(r'[,;]"|"[,;]|^[\w ]+(,[\w ]+)+$', self.names[0]):
            listing += " Each row seems to be one quoted cell: export the table again, or remove the outer quotes."
        elif len(self.names) == 1 and re.search(r"[^\w ]", self.names[0]):
            listing += f" If that is several, state what separates them with {flag('separator')}."
        return listing


def _without_unit(name: str) -> str:
    return _UNIT.sub("", name).casefold()


def is_header(cells: Sequence[Any], options: Options) -> bool:
    header = _Header(cells)
    return all(header.offers(role, options.given(role)) for role in options.needed)


def assign(cells: Sequence[Any], options: Options, origin: str, aliases: Mapping[str, int] | None = None) -> Assignment:
    """Find the columns that the options need, and whichever others are there."""
    header = _Header(cells, aliases)
    chooser = _Chooser(header, options, origin)
    for role in options.needed:
        if role == "weight" and options.weight is None and header.saved_resources():
            chooser.choose_saved_resources()
        else:
            chooser.choose(role, options.given(role), required=True)
    if options.window is None and options.period is None:
        chooser.choose("episode", options.episode, required=options.episode is not None)
    if options.capacity is None:
        chooser.choose("capacity", None, required=False)

    positions = chooser.positions
    context = options.context
    if VERSION in header.names:
        for name in (VERSION, LOW, HIGH, PROGRESS, TIME_UNIT, BLOCK_LENGTH, "arrival", "duration"):
            if name in header.names:
                positions[name] = header.names.index(name)
        if options.booked is None and "booked" in header.names:
            if options.clock is not None:
                raise ValueError(f"{origin} says when its requests were booked, and {NO_CLOCK_FOR_BOOKINGS}")
            positions["booked"] = header.names.index("booked")
        context = context or tuple(name for name in header.names if name.startswith(CONTEXT))
    for number, name in enumerate(context):
        chooser.choose(f"{CONTEXT}{number}", name, required=True)

    if options.where is not None:
        chooser.choose_formula("where", options.where)

    chooser.refuse_shared_columns()
    notes = []
    if not options.timed:
        notes = _unread_durations(header, positions, origin)
    elif options.booked is None:
        notes = _unread_bookings(header, positions, origin)
    job_ids = [position for position, name in enumerate(header.names) if is_job_id(name)]
    if job_ids:
        positions[JOB_ID] = job_ids[0]
    currencies = [position for position, name in enumerate(header.names) if _CURRENCY.fullmatch(_letters(name))]
    if currencies and not options.value_by_usage:
        positions[CURRENCY] = currencies[0]
    names = {role: header.names[position] for role, position in positions.items()}
    return Assignment(positions, names | chooser.formula_texts, notes, chooser.formulas)


class _Chooser:
    """Gives each role its column, or says why it cannot."""

    def __init__(self, header: _Header, options: Options, origin: str) -> None:
        self.positions: dict[str, int] = {}
        self.formulas: dict[str, parser.Node] = {}
        self.formula_texts: dict[str, str] = {}
        self._header = header
        self._options = options
        self._origin = origin
        self._named_by_user: set[int] = set()
        for role in {*COLUMN_OPTIONS, *options.amounts}:
            given = options.given(role)
            if given and role != "clock":  # The clock may also be the arrival.
                self._named_by_user.update(header.named(given))

    def choose(self, role: str, given: str | None, required: bool) -> None:
        found = self._header.candidates(role, given)
        if given is None:
            found = [position for position in found if position not in self._named_by_user]
        if len(found) == 1:
            self.positions[role] = found[0]
        elif not found and given is not None and role != "episode":
            self.choose_formula(role, str(given))
        elif found or required:
            raise self._unsettled(role, given, found)

    def choose_saved_resources(self) -> None:
        weights = self._header.saved_resources()
        self.positions.update(zip(numbered_roles("weight", len(weights)), weights, strict=True))
        if self._options.capacity is None:
            for number, role in enumerate(numbered_roles("capacity", len(weights)), 1):
                self.choose(role, f"capacity {number}", required=True)

    def choose_formula(self, role: str, text: str) -> None:
        tree = self._parsed(role, text)
        for name in parser.columns_in(tree):
            found = self._header.named(name)
            if not found and text == name:
                raise self._unsettled(role, text, [])
            if len(found) != 1:
                problem = "several columns are" if found else "no column is"
                raise ValueError(
                    f"{self._origin}: in {text[:80]!r}, {problem} named {name!r}. {self._header.listing()} Put a name "
                    "in `backticks` unless it is one word, and text in 'quotes'."
                )
            self.positions[operand_role(name)] = found[0]
        self.formulas[role] = tree
        self.formula_texts[role] = text

    def _parsed(self, role: str, text: str) -> parser.Node:
        if self._header.named(text):
            return parser.Column(text)
        if role == "duration" and lengths.any_length(text) is not None:
            lengths.refuse_capital_m("the duration", text)
            return parser.Text(text)
        try:
            return parser.parse(text)
        except parser.FormulaError as error:
            if role == "where":
                raise ValueError(f"{self._origin}: {text[:80]!r} is no condition: {error}.") from None
            if re.fullmatch(r"[\d.]+", text):
                unit = " A constant duration needs its unit, as in 2h." if role == "duration" else ""
                raise ValueError(f"{self._unsettled(role, text, [])}{unit}") from None
            raise ValueError(f"{self._unsettled(role, text[:80], [])} Nor is it a formula: {error}.") from None

    def refuse_shared_columns(self) -> None:
        own_columns = {role: position for role, position in self.positions.items() if not role.startswith(OPERAND)}
        for role in self._options.needed:
            for other, position in own_columns.items():
                may_share = {option_of(role), option_of(other)} in _MAY_SHARE
                if other != role and position == own_columns.get(role) and not may_share:
                    name = self._header.names[position]
                    if is_weight(role) and is_weight(other):
                        raise ValueError(f"{self._origin}: column {name!r} cannot be the weight of two resources")
                    raise ValueError(f"{self._origin}: column {name!r} cannot be both the {role} and the {other}")

    def _unsettled(self, role: str, given: str | None, found: list[int]) -> ValueError:
        role = "context" if role.startswith(CONTEXT) else option_of(role)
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
        if role in ("arrival", "duration") and self._options.booked is not None:
            return f"Bookings need {flag('arrival')}, with {flag('duration')} or {flag('departure')}"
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


def _unread_bookings(header: _Header, positions: Mapping[str, int], origin: str) -> list[str]:
    """A note, if the table seems to say when its requests were made and nobody asked."""
    stamps = [position for position, name in enumerate(header.names) if _BOOKING_TIME.fullmatch(_letters(name))]
    leads = [position for position, name in enumerate(header.names) if is_lead_time(name)]
    if "booked" in positions or positions.get("arrival") in stamps or not (stamps or leads):
        return []
    name = header.names[(stamps or leads)[0]]
    how = "that column" if stamps else "a formula: the arrival less that lead"
    return [
        f"The column {name!r} of {origin} was not read as the time of booking, so requests are decided in order of "
        f"arrival. To decide them as they were made, give {flag('booked')} {how}."
    ]
