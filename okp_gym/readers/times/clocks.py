"""From a column of times to each item's progress: the share of the opening time that has passed."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.readers.cells.lengths import DAY, any_length, refuse_capital_m
from okp_gym.readers.options import Options, flag
from okp_gym.readers.table import Table
from okp_gym.readers.times import periods, timestamp_formats
from okp_gym.readers.times.time_columns import in_unit, local_times, read_moments
from okp_gym.readers.times.timelines import JobTimes


class Readings(NamedTuple):
    """One episode's times, all in the clock's own unit."""

    times: Floats
    local: Floats
    """As the local clock shows them. It waits while an hour repeats, since progress never falls."""
    period_start: float | None
    """On the local clock, if the episode is a period."""
    unit: float | None
    """In seconds, where it is known."""


class Clock:
    """A table's column of times. NaN marks what could not be read."""

    def __init__(self, table: Table, options: Options, already_running: Bools | None = None) -> None:
        moments = read_moments(table, ["clock"], options)
        self.times = moments.columns["clock"]
        if already_running is not None and np.isfinite(self.times).any():
            self.times = np.where(already_running & np.isnan(self.times), np.nanmin(self.times), self.times)
        self.timeline = JobTimes(self.times, np.zeros(len(self.times)), moments.unit, moments.calendar)
        self._table = table
        self._periods = None if options.period is None else periods.cut(table, self.timeline, options.period)
        self._local = self.times
        calendar = moments.calendar
        if calendar and moments.unit and (calendar.zone or calendar.start):
            self._local = in_unit(local_times(self.times, moments.unit, calendar), moments.unit)

    def readings(self, rows: Ints) -> Readings:
        """Return the times of one episode, whose rows are given in the order in which they are offered."""
        times = self.times[rows]
        falls = np.flatnonzero(times[1:] < times[:-1])
        if len(falls):
            raise ValueError(
                f"{self._table.place(rows[falls[0] + 1], 'clock')}: the clock shows an earlier time than for a job "
                f"that arrived before it. Give {flag('clock')} the column of arrivals."
            )
        period_start = None
        if self._periods:
            period_start = float(self._periods.local_starts[self._periods.of_row[rows[0]]])
        return Readings(times, np.maximum.accumulate(self._local[rows]), period_start, self.timeline.unit)


def shares_of_opening(
    episodes: Sequence[Readings], opening: Sequence[str | float] | None, notes: list[str]
) -> list[Floats]:
    """Each episode's progress. An episode opens at the start of its period, or else at its first item."""
    if len({episode.unit for episode in episodes}) > 1:
        raise ValueError("the clocks of these files are in different units, so they share no opening time")
    unit = episodes[0].unit
    by_period = episodes[0].period_start is not None
    offsets = [_since_start(episode) for episode in episodes]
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
        start = _offset(opening[0], unit, notes)
        end = _offset(opening[1], unit, notes)
        if not by_period:
            offsets = _by_the_clock_face(episodes, opening, start, end, notes) or offsets
        if start >= end:
            raise ValueError(f"the opening time must end after it starts, and is {opening[0]} to {opening[1]}")
        outside = sum(int(((own < start) | (own > end)).sum()) for own in offsets)
        if outside:
            notes.append(f"{outside:,} item(s) come outside the opening time, and count as at its start or its end.")
    return [np.clip((own - start) / (end - start), 0, 1) for own in offsets]


def _since_start(episode: Readings) -> Floats:
    if episode.period_start is None:
        return episode.times - episode.times[0]
    return episode.local - episode.period_start


def _by_the_clock_face(
    episodes: Sequence[Readings], opening: Sequence[Any], start: float, end: float, notes: list[str]
) -> list[Floats] | None:
    """The offsets, where an opening such as 09:00 to 17:00, or 9 to 17, cannot be counted from the first item."""
    if timestamp_formats.clock_seconds(opening[0]) is not None:
        day = DAY / (episodes[0].unit or 1)
        return [episode.local - episode.local[0] // day * day for episode in episodes]
    if start > 0 and all(start <= episode.times[0] <= end for episode in episodes):
        notes.append("The opening time was taken as the clock shows it, and not as counted from the first item.")
        return [episode.times for episode in episodes]
    return None


def _offset(edge: Any, unit: float | None, notes: list[str]) -> float:
    """Convert the start or the end of the opening time to the clock's own unit. A number is in that already."""
    if checks.is_number(edge) or _is_float(edge):
        as_time = timestamp_formats.with_colons(edge)
        if as_time and "01" <= as_time < "10":
            raise ValueError(f"the opening time {edge} could be a number or a time; write {int(edge)} or {as_time}")
        return checks.finite("the opening time", float(edge))
    refuse_capital_m("the opening time", edge)
    seconds = timestamp_formats.clock_seconds(edge)
    if seconds is None:
        seconds = any_length(edge)
    if seconds is None:
        raise ValueError(f"the opening time takes numbers, times such as 09:00 or lengths such as 8h; not {edge!r}")
    if unit is None:
        notes.append("To hold it against the opening time, the clock was taken to count seconds.")
    return seconds / (unit or 1)


def _is_float(text: Any) -> bool:
    try:
        float(text)
    except (TypeError, ValueError):
        return False
    return isinstance(text, str)


def _shown(offset: float, unit: float | None) -> str:
    """Write an offset in a form that `opening` takes back."""
    return f"{offset:.13g}" if unit is None else f"{offset * unit:.13g}s"
