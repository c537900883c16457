"""How the user asked for a file to be read."""

from collections.abc import Sequence, Sized
from dataclasses import dataclass
from functools import cached_property

from okp_gym import checks

TIMES = ("arrival", "duration", "departure", "clock")
COLUMN_OPTIONS = ("value", "weight", "episode", *TIMES)
"""The options that name a column."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `load_traces` that readers look at."""

    capacity: float | None = None
    value: str | None = None
    weight: str | None = None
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

    def __post_init__(self) -> None:
        if self.capacity is not None:
            checks.positive("capacity", self.capacity)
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
        if self.date_order not in (None, "dmy", "mdy"):
            raise ValueError(f"date_order must be 'dmy' or 'mdy', not {self.date_order!r}")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if self.encoding is not None:
            try:
                b" ".decode(self.encoding, "ignore")
            except LookupError:
                raise ValueError(
                    f"unknown encoding {self.encoding!r}; try utf-8, cp1252, cp1251 or shift_jis"
                ) from None

    @property
    def timed(self) -> bool:
        """Whether jobs that leave were asked for."""
        given: list[object] = [self.arrival, self.duration, self.departure, self.duration_unit]
        if self.clock is None:  # Otherwise these two may be about the clock alone.
            given += [self.period, self.date_order]
        return self.value_by_usage or any(option is not None for option in given)

    @property
    def amounts(self) -> tuple[str, ...]:
        """The roles whose cells must be plain numbers."""
        roles = []
        if not self.value_by_usage:
            roles.append("value")
        if not self.item_weight:
            roles.append("weight")
        return tuple(roles)

    @cached_property
    def needed(self) -> tuple[str, ...]:
        """The roles that a table must have a column for."""
        roles = self.amounts
        if self.timed:
            roles += ("arrival", "duration" if self.departure is None else "departure")
        if self.clock is not None:
            roles += ("clock",)
        return roles

    @property
    def numbered(self) -> bool:
        """Whether those columns are given by their numbers."""
        return all(str(getattr(self, role)).isdigit() for role in self.needed)

    @property
    def column_numbers(self) -> list[int]:
        """Those numbers, counted from 1."""
        return [int(getattr(self, role)) for role in self.needed]


def flag(name: str) -> str:
    """An option, as both the command line and Python spell it."""
    return f"--{name.replace('_', '-')} ({name}= in Python)"
