"""From a column of times to each item's progress: the share of the opening time that has passed."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Floats, Ints
from okp_gym.readers import dates
from okp_gym.readers.numerals import is_numeral
from okp_gym.readers.options import Options, flag
from okp_gym.readers.table import Table
from okp_gym.readers.timelines import Timeline, period_starts, read_moments, spelt_length

_DAY = 86_400


class Readings(NamedTuple):
    """One episode's times, and the start of its period if it has one. `unit` is in seconds, where it is known."""

    times: Floats
    period_start: float | None
    unit: float | None


class Clock:
    """A table's column of times. NaN marks what could not be read."""

    def __init__(self, table: Table, options: Options) -> None:
        moments = read_moments(table, ["clock"], options)
        self.times = moments.columns["clock"]
        self.timeline = Timeline(self.times, np.zeros(len(self.times)), moments.kind == "date", moments.unit)
        self._table = table
        self._period_starts = None if options.period is None else period_starts(table, self.timeline, options.period)

    def readings(self, rows: Ints) -> Readings:
        """For the rows of one episode, in the order in which they are offered."""
        times = self.times[rows]
        falls = np.flatnonzero(times[1:] < times[:-1])
        if len(falls):
            raise ValueError(
                f"{self._table.place(rows[falls[0] + 1], 'clock')}: the clock shows an earlier time than for a job "
                f"that arrived before it. Give {flag('clock')} the column of arrivals."
            )
        period_start = None if self._period_starts is None else float(self._period_starts[rows[0]])
        return Readings(times, period_start, self.timeline.unit)


def shares_of_opening(
    episodes: Sequence[Readings], opening: Sequence[str | float] | None, notes: list[str]
) -> list[Floats]:
    """Each episode's progress. An episode opens at the start of its period, or else at its first item."""
    if len({episode.unit for episode in episodes}) > 1:
        raise ValueError("the clocks of these files are in different units, so they share no opening time")
    unit = episodes[0].unit
    by_period = episodes[0].period_start is not None
    offsets = [times - (times[0] if start is None else start) for times, start, _ in episodes]
    if opening is None:
        start = min(float(own[0]) for own in offsets)
        end = max(float(own[-1]) for own in offsets)
        if start == end:
            raise ValueError(f"the clock never moves within an episode, so it tells nothing: check {flag('clock')}")
        origin = "the start of each period" if by_period else "each episode's first item"
        notes.append(
            f"The opening time, from {_shown(start, unit)} to {_shown(end, unit)} after {origin}, was inferred from "
            f"the data, which an online policy could not do. State it with {flag('opening')}."
        )
    else:
        start, end = (_offset(edge, unit, notes) for edge in opening)
        if not by_period:
            offsets = _by_the_clock_face(episodes, opening, start, end, notes) or offsets
        if start >= end:
            raise ValueError(f"the opening time must end after it starts, and is {opening[0]} to {opening[1]}")
        outside = sum(int(((own < start) | (own > end)).sum()) for own in offsets)
        if outside:
            notes.append(f"{outside:,} item(s) come outside the opening time, and count as at its start or its end.")
    return [np.clip((own - start) / (end - start), 0, 1) for own in offsets]


def _by_the_clock_face(
    episodes: Sequence[Readings], opening: Sequence[Any], start: float, end: float, notes: list[str]
) -> list[Floats] | None:
    """The offsets, where an opening such as 09:00 to 17:00, or 9 to 17, cannot be counted from the first item."""
    if dates.clock_seconds(opening[0]) is not None:
        day = _DAY / (episodes[0].unit or 1)
        return [episode.times - episode.times[0] // day * day for episode in episodes]
    if start > 0 and all(start <= episode.times[0] <= end for episode in episodes):
        notes.append("The opening time was taken as the clock shows it, and not as counted from the first item.")
        return [episode.times for episode in episodes]
    return None


def _offset(edge: Any, unit: float | None, notes: list[str]) -> float:
    """A number is in the clock's own unit. A time of day or a length is turned into that."""
    if checks.is_number(edge) or (isinstance(edge, str) and is_numeral(edge)):
        return checks.finite("the opening time", float(edge))
    seconds = edge.total_seconds() if isinstance(edge, timedelta) else dates.clock_seconds(edge)
    if seconds is None:
        seconds = spelt_length(edge)
    if seconds is None:
        raise ValueError(f"the opening time takes numbers, times such as 09:00 or lengths such as 8h; not {edge!r}")
    if unit is None:
        notes.append("To hold it against the opening time, the clock was taken to count seconds.")
    return seconds / (unit or 1)


def _shown(offset: float, unit: float | None) -> str:
    """As `opening` takes it back."""
    return f"{offset:.13g}" if unit is None else f"{offset * unit:.13g}s"
