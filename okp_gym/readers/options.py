"""How the user asked for a file to be read."""

import re
from collections.abc import Sequence, Sized
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cached_property
from typing import Any

import numpy as np

from okp_gym import checks, syntax
from okp_gym.readers.cells import lengths
from okp_gym.readers.formulas import parser
from okp_gym.readers.times import zones

TIMES = ("arrival", "duration", "departure", "clock", "booked")
COLUMN_OPTIONS = ("value", "weight", "episode", *TIMES)
"""The options that name a column."""
SIZE = re.compile(
    r"(?P<number>\d+(?:[.,]\d+)*|\.\d+) ?(?!min)(?=[kKmMgGtTPB]|(?<=^0)[nc?])"
    r"(?P<prefix>[kKmMgGtTP]?)(?P<binary>i?)(?P<bytes>[bB]?)(?P<per>[nc?]?)",
    re.ASCII,
)
"""A number with a unit, such as 16G or 512MiB. SLURM may add n for each node, or c for each CPU."""
NO_CLOCK_FOR_BOOKINGS = "--clock does not go with --booked: bookings tell the time by their count (--length)"
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "bar": "|"}


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `load_traces` that readers look at."""

    capacity: float | str | Sequence[float | str] | None = None
    value: str | None = None
    weight: str | Sequence[str] | None = None
    episode: str | None = None
    context: tuple[str, ...] = ()
    window: int | None = None
    skip_invalid: bool = False
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    item_weight: float | None = None
    whole_windows: bool = False
    arrival: str | None = None
    duration: str | None = None
    departure: str | None = None
    period: str | float | None = None
    value_by_usage: bool = False
    duration_unit: str | None = None
    date_order: str | None = None
    clock: str | None = None
    opening: Sequence[str | float] | None = None
    where: str | None = None
    timezone: str | None = None
    separator: str | None = None
    already_running: bool = False
    booked: str | None = None

    def __post_init__(self) -> None:
        self._check_resources()
        self._check_combinations()
        self._check_spellings()

    def _check_resources(self) -> None:
        for name in ("weight", "capacity"):
            given = getattr(self, name)
            if given is not None and not _each(given):
                raise ValueError(f"{name} is an empty list; give one for each resource, or leave it out")
        for capacity in self.capacities:
            _check_capacity(capacity)
        for place, weight in enumerate(self.weights):
            if weight in self.weights[:place]:
                raise ValueError(f"{flag('weight')} names {weight!r} twice; each resource needs a column of its own")
        if self.item_weight is not None and len(self.capacities) > 1:
            raise ValueError("--item-weight is for one resource; for several, give a --weight for each --capacity")
        if self.weights and self.capacities and len(self.weights) != len(self.capacities):
            raise ValueError(unmatched_capacities(len(self.weights), len(self.capacities)))

    def _check_combinations(self) -> None:
        if self.item_weight is not None:
            checks.positive("item_weight", self.item_weight)
            if self.weight is not None:
                raise ValueError("give a column of weights (--weight) or one weight for all (--item-weight), not both")
        if self.whole_windows and self.window is None:
            raise ValueError("--whole-windows is about windows, so it needs --window")
        if self.window is not None:
            checks.whole("window", self.window)
            if self.episode is not None:
                raise ValueError("split by an episode column (--episode) or into windows (--window), not both")
        if self.period is not None and (self.window is not None or self.episode is not None):
            raise ValueError("split by --period, --episode or --window, not by several")
        if self.duration is not None and self.departure is not None:
            raise ValueError("give a column of durations (--duration) or of departures (--departure), not both")
        if self.value_by_usage and self.value is not None:
            raise ValueError("give a column of values (--value) or --value-by-usage, not both")
        if self.opening is not None:
            if self.clock is None:
                raise ValueError("--opening is about a clock, so it needs --clock")
            if isinstance(self.opening, str) or not isinstance(self.opening, Sized) or len(self.opening) != 2:
                raise ValueError(f"opening must be a pair (START, END), not {self.opening!r}")
        if self.already_running and self.departure is None:
            raise ValueError("--already-running is about jobs with only a departure, so it needs --departure")
        if self.booked is not None and self.already_running:
            raise ValueError("--already-running does not go with --booked, since every booking needs its arrival")
        if self.booked is not None and self.clock is not None:
            raise ValueError(NO_CLOCK_FOR_BOOKINGS)
        if self.timezone is not None and not (self.timed or self.clock or self.has_formulas):
            raise ValueError("--timezone is about times, so it needs --arrival, --clock or --where")

    def _check_spellings(self) -> None:
        for name in (*COLUMN_OPTIONS, "where"):
            if any(len(str(given)) > parser.MOST_CHARACTERS for given in _each(getattr(self, name))):
                raise ValueError(f"{flag(name)} is too long, with more than {parser.MOST_CHARACTERS:,} characters")
        if self.where is not None and not (isinstance(self.where, str) and self.where.strip()):
            raise ValueError(f"where must be a condition, such as 'cancelled == 0'; not {self.where!r}")
        if self.timezone is not None:
            zones.zone_named(self.timezone)
        if self.duration_unit is not None:
            lengths.refuse_capital_m("the duration unit", self.duration_unit)
            if self.seconds_in_duration_unit is None:
                usual = ("ms", "seconds", "minutes", "hours", "days", "weeks")
                raise syntax.unknown("duration unit", str(self.duration_unit).strip().lower(), usual)
        mark = self.separator_mark
        if mark is not None and (len(mark) != 1 or mark.isalnum() or mark in '"\r\n\0'):
            raise ValueError(
                f"separator must be one mark, such as ; or |, or else tab or space; not {self.separator!r}"
            )
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise ValueError(f"date_order must be 'dmy', 'mdy' or 'ymd', not {self.date_order!r}")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if self.encoding is not None:
            try:
                b" ".decode(self.encoding, "ignore")
            except LookupError:
                raise ValueError(
                    f"unknown encoding {self.encoding!r}; try utf-8, cp1252, cp1251 or shift_jis"
                ) from None

    @cached_property
    def weights(self) -> tuple[str, ...]:
        """The column or formula for each resource. Empty if none was named."""
        return _each(self.weight)

    @cached_property
    def capacities(self) -> tuple[float | str, ...]:
        return _each(self.capacity)

    def given(self, role: str) -> str | None:
        """The column or formula that the user named for a role."""
        if not is_weight(role):
            return getattr(self, role)
        return self.weights[_resource_of(role)] if self.weights else None

    def for_resource(self, role: str) -> "Options":
        """Return the options with only the capacity of one role's weights, as each resource has its own units."""
        if len(self.capacities) < 2:
            return self
        return replace(self, weight=self.given(role), capacity=self.capacities[_resource_of(role)])

    @cached_property
    def zone(self) -> tzinfo | None:
        return None if self.timezone is None else zones.zone_named(self.timezone)

    @property
    def separator_mark(self) -> str | None:
        if self.separator is None:
            return None
        return _SEPARATOR_NAMES.get(str(self.separator).lower(), str(self.separator))

    @property
    def seconds_in_duration_unit(self) -> float | None:
        return lengths.UNITS.get(str(self.duration_unit).strip().lower())

    @cached_property
    def has_formulas(self) -> bool:
        """Whether there is a condition, or an amount that reads as a formula unless a column has that name."""
        amounts = [given for given in (self.value, *self.weights, *self.context) if given is not None]
        trees = map(parser.parsed_or_none, amounts)
        return self.where is not None or any(isinstance(tree, parser.Operation) for tree in trees)

    @cached_property
    def timed(self) -> bool:
        """Whether jobs that leave were asked for."""
        given: list[object] = [self.arrival, self.duration, self.departure, self.duration_unit, self.booked]
        if self.clock is None:  # Otherwise these two may be about the clock alone.
            given.append(self.period)
            if not self.has_formulas:
                given.append(self.date_order)
        return self.value_by_usage or any(option is not None for option in given)

    @property
    def amounts(self) -> tuple[str, ...]:
        """The roles whose cells must be plain numbers."""
        roles = []
        if not self.value_by_usage:
            roles.append("value")
        if not self.item_weight:
            roles += numbered_roles("weight", len(self.weights) or 1)
        return tuple(roles)

    @cached_property
    def needed(self) -> tuple[str, ...]:
        """The roles that a table must have a column for."""
        roles = self.amounts
        if self.timed:
            roles += ("arrival", "duration" if self.departure is None else "departure")
        if self.booked is not None:
            roles += ("booked",)
        if self.clock is not None:
            roles += ("clock",)
        return roles

    @property
    def numbered(self) -> bool:
        """Whether those columns are given by their numbers."""
        return bool(self.column_numbers)

    @cached_property
    def column_numbers(self) -> list[int]:
        """The numbers of the needed columns, from 1, with those in formulas' backticks. Empty if any is named."""
        names = []
        for role in self.needed:
            given = self.given(role)
            if role == "duration" and lengths.any_length(given) is not None:
                continue
            tree = None if given is None else parser.parsed_or_none(given)
            names += parser.columns_in(tree) if tree else [str(given)]
        return list(map(int, names)) if all(name.isdecimal() for name in names) else []


def _each(given: Any) -> tuple[Any, ...]:
    """Return as a tuple an option that may be given once, or once for each resource."""
    if given is None:
        return ()
    return tuple(given) if np.ndim(given) else (given,)


def _check_capacity(given: float | str) -> None:
    if not isinstance(given, str):
        checks.positive("capacity", given)
        return
    size = SIZE.fullmatch(given.strip())
    try:
        number = float(size["number"] if size else given)
    except ValueError:
        raise ValueError(f"capacity must be a number, or a size such as 64G; not {given!r}") from None
    checks.positive("capacity", number)


def unmatched_capacities(weights: int, capacities: int) -> str:
    return (
        f"there are weights for {weights} resource(s), but capacities for {capacities}. Give one {flag('capacity')} "
        f"for each {flag('weight')}, in the same order."
    )


def numbered_roles(option: str, count: int) -> list[str]:
    """The roles of an option that has a column for each resource: "weight", "weight 2" and so on."""
    return [option, *(f"{option} {number}" for number in range(2, count + 1))]


def option_of(role: str) -> str:
    """A role without its resource's number."""
    return role.partition(" ")[0]


def is_weight(role: str) -> bool:
    return option_of(role) == "weight"


def _resource_of(role: str) -> int:
    """Return the number of a role's resource, counted from 0."""
    return int(role.partition(" ")[2] or 1) - 1


def flag(name: str) -> str:
    """An option, as both the command line and Python spell it."""
    return f"--{name.replace('_', '-')} ({name}= in Python)"
