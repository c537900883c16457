"""The values that formulas work on: numbers, lengths of time, times of day and dates, each with its unit."""

import math
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.readers.cells.lengths import DAY
from okp_gym.readers.table import Prefixes

NUMBER = "a number"
LENGTH = "a length of time"
TIME = "a time of day"
DATE = "a date"


class Scaled(NamedTuple):
    """A length in `unit` was multiplied by `factor`, which is NaN if it differs from row to row."""

    unit: float = math.nan
    factor: float = math.nan


class Term(NamedTuple):
    """A value for each row, or one for all. NaN is unknown. All that is not a number counts seconds."""

    values: Floats
    kind: str = NUMBER
    unit: float | None = None
    """The seconds in one, for numbers that have a unit of time. It is NaN if that is unclear."""
    scaled: Scaled | None = None
    """For a plain number that was made by scaling one with a unit."""
    days: Floats | None = None
    """The seconds of a length that were stated in days or weeks, where its unit does not tell."""
    is_moment: bool = False
    """For numbers, whether they are Unix times, or count from a log's known start."""
    size_unit: str | None = None
    """Such as 1KB, for numbers whose header or format says so."""
    scaled_size_unit: str | None = None
    """The unit of size that it had before it was scaled, unless that was by a factor between two such units."""
    prefixes: Prefixes | None = None
    """How G and its like were read, for numbers that were written with them."""
    are_instants: bool = False
    """For dates, whether they count in UTC."""
    is_typed_in: bool = False
    """Whether the formula spells it out. A date without a zone is then in UTC if the file's dates are."""

    @property
    def calendar_seconds(self) -> Floats:
        """The part of a length that follows the calendar, where a day may have 23 or 25 hours."""
        if self.days is not None:
            return self.days
        return self.values * self.unit if self.unit and self.unit >= DAY else np.zeros(1)

    @property
    def origin(self) -> Scaled | None:
        """The unit of time that it has, or that it had before it was scaled."""
        return Scaled(self.unit, 1.0) if self.unit else self.scaled
