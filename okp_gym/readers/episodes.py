"""From a table's cells to checked instances."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from okp_gym import storage
from okp_gym.arrays import Bools, Floats, Ints, read_only, settled
from okp_gym.problem.instance import Instance
from okp_gym.readers import lists
from okp_gym.readers.clocks import Clock, Readings
from okp_gym.readers.columns import tidy
from okp_gym.readers.labels import episodes_by_label
from okp_gym.readers.numerals import read_numbers
from okp_gym.readers.options import TIMES, Options, flag
from okp_gym.readers.sheets import UNSAVED
from okp_gym.readers.table import Table
from okp_gym.readers.timelines import Timeline, episodes_by_period, read_timeline
from okp_gym.readers.workloads import UNKNOWN
from okp_gym.sources.traces_file import CONTEXT, HIGH, LOW, PROGRESS, VERSION

SHORT = " (short)"
"""How the name of a last window with too few rows ends."""
_NOT_FINITE = ("nan", "inf", "infinity")
_TIME_FAULTS = {
    ("arrival", "not a number"): "not a time like the others",
    ("clock", "not a number"): "not a time like the others",
    ("departure", "not a number"): "not a time like the arrivals",
    ("departure", "negative"): "before its arrival",
    ("duration", "not a number"): "not a length of time like the others, such as 90, 1:30:00 or 90 min",
}


@dataclass
class Harvest:
    """The instances read so far, and what the user should be told of them."""

    options: Options
    instances: list[Instance] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    stated_bounds: list[tuple[float, float] | None] = field(default_factory=list)
    heaviest: float = 0.0
    clocks: list[Readings] = field(default_factory=list)

    def add(self, table: Table, name: str) -> None:
        if not len(table.rows):
            raise ValueError(f"{table.origin} holds no items")
        table = lists.unpacked(table)
        numbers = read_numbers(
            table, [role for role in table.cells if role not in ("episode", *TIMES)], self.options.decimal
        )
        if self.options.item_weight:
            numbers["weight"] = np.full(len(table.rows), float(self.options.item_weight))
        timeline = read_timeline(table, self.options) if "arrival" in table.cells else None
        if timeline:
            numbers |= {"arrival": timeline.arrivals, "duration": timeline.durations}
        clock = Clock(table, self.options) if "clock" in table.cells else None
        if clock:
            numbers["clock"] = clock.times
            timeline = timeline or clock.timeline
        if self.options.value_by_usage:
            numbers["value"] = numbers["weight"] * numbers["duration"]
        if VERSION in numbers:
            storage.check_version("traces", int(np.nan_to_num(numbers[VERSION][0])), table.origin)
        self.stated_bounds.append((numbers[LOW][0], numbers[HIGH][0]) if LOW in numbers and HIGH in numbers else None)
        episodes, labels = self._episodes(table, timeline)
        usable = self._usable(table, numbers, episodes)
        if VERSION not in numbers and table.capacity is None:
            table.doubt_sums(numbers["value"], numbers["weight"])
        self.notes += table.notes
        if not usable.any():
            self.notes.append(f"{table.origin} has no valid row.")
            return
        stated = self.options.capacity or table.capacity
        if stated is None and "capacity" not in numbers:
            stated = self._assumed_capacity(table, numbers["weight"][usable])
        rows = np.flatnonzero(usable)
        if mixed := bool((episodes[1:] < episodes[:-1]).any()):
            rows = rows[np.argsort(episodes[rows], kind="stable")]
        if clock and timeline:
            in_time = rows[np.lexsort((timeline.arrivals[rows], episodes[rows]))]
            if (in_time != rows).any():
                self.notes.append(f"The items of {table.origin} were put in order of time.")
                rows, mixed = in_time, True
        kept = rows if mixed or len(rows) < len(usable) else slice(None)
        values, weights = (settled(read_only(numbers[role][kept])) for role in ("value", "weight"))
        self.heaviest = max(self.heaviest, float(weights.max()))
        edges, empty = np.searchsorted(episodes[kept], np.arange(len(labels) + 1)).tolist(), 0
        contexts = [role for role in numbers if role.startswith(CONTEXT)]
        timed = [role for role in ("arrival", "duration") if role in numbers]
        for number, (label, first, stop) in enumerate(zip(labels, edges, edges[1:], strict=False)):
            if label is None or first == stop:
                empty += label is not None
                continue
            own = rows[first:stop]
            if not stated and np.isnan(numbers["capacity"][own]).all():  # It may stand on a row that is no item.
                own = np.flatnonzero(episodes == number)
            capacity = stated or _own_capacity(table, numbers["capacity"], own)
            context = [_context(table, role, numbers[role], rows[first:stop]) for role in contexts]
            items = values[first:stop], weights[first:stop]
            times = {f"{role}s": numbers[role][rows[first:stop]] for role in timed}
            if times and (np.diff(times["arrivals"]) < 0).any():
                self.notes.append(f"The jobs of {table.origin} were put in order of arrival.")
            if clock:
                self.clocks.append(clock.readings(rows[first:stop]))
            elif PROGRESS in numbers:
                times[PROGRESS] = numbers[PROGRESS][rows[first:stop]]
            self.instances.append(
                Instance(*items, capacity, context=context, name=f"{name}{table.part}{label}", **times)
            )
        if empty:
            self.notes.append(f"{empty:,} episode(s) of {table.origin} have no valid row, and were left out.")

    def _episodes(self, table: Table, timeline: Timeline | None) -> tuple[Ints, list[str | None]]:
        """Each row's episode, and the ending of each episode's name; None for one to leave out.

        Windows are cut from the rows as they lie in the file, valid or not; with times, in order of arrival.
        """
        count, size = len(table.rows), self.options.window
        if timeline and self.options.period is not None:
            episodes, names = episodes_by_period(table, timeline, self.options.period)
            return episodes, [f":{name}" for name in names]
        if not size and "episode" in table.cells:
            episodes, names = episodes_by_label(table)
            return episodes, [f":{name}" for name in names]
        if not size:
            return np.zeros(count, np.int64), [""]
        labels: list[str | None] = [f":{number}" for number in range(count // size)]
        if count % size:
            short = f"The last window of {table.origin} has only {count % size} of {size} rows"
            if self.options.whole_windows:
                self.notes.append(f"{short}, and was left out.")
            else:
                self.notes.append(f"{short}, but the whole capacity. Leave it out with {flag('whole_windows')}.")
            labels.append(None if self.options.whole_windows else f":{count // size}{SHORT}")
        windows = np.arange(len(labels)).repeat(min(size, count))[:count]
        return windows[timeline.arrivals.argsort(kind="stable").argsort()] if timeline else windows, labels

    def _usable(self, table: Table, numbers: dict[str, Floats], episodes: Ints) -> Bools:
        """Which rows are valid items. Unless they are to be skipped, the first that is not is an error."""
        if "departure" in table.cells:
            numbers = numbers | {"departure": numbers["duration"]}
        bad: dict[str, Bools] = {role: ~np.isfinite(numbers[role]) for role in ("arrival", "clock") if role in numbers}
        for role in ("value", "weight", "duration", "departure"):
            if role in table.cells:
                bad[role] = ~((numbers[role] >= 0) & (numbers[role] < math.inf))
        bad["episode"] = episodes < 0
        invalid = np.logical_or.reduce(list(bad.values()))
        last = len(invalid) - int(np.argmin(invalid[::-1]))
        for index in np.flatnonzero(invalid).tolist():
            role = next(role for role in bad if bad[role][index])
            cell = table.cells[role][index]
            fault = "blank" if role == "episode" else _fault(cell, numbers[role][index])
            if role in TIMES:
                fault = _TIME_FAULTS.get((role, fault), fault)
            between = table.rows[index] in table.headings and index < last and "episode" not in table.cells
            if not self.options.skip_invalid:
                shown = "" if fault in ("blank", UNKNOWN, UNSAVED) else f" ({str(cell)[:40]!r})"
                garbled = fault == "not a number" and not str(cell).isascii()
                remedy = f"Correct it, or leave out the {invalid.sum():,} invalid row(s) with {flag('skip_invalid')}."
                if between:
                    remedy = "The row holds only text. Remove it or, if it heads a new block, add an episode column."
                elif role == "episode":
                    remedy = f"If the label above is meant, as in merged cells, fill it down. If not: {remedy}"
                elif fault == UNSAVED:
                    remedy = "Open the workbook in a spreadsheet program and save it, which works the formulas out."
                raise ValueError(
                    f"{table.place(index, role)}: the {role} is {fault}{shown}. "
                    + f"If the text looks garbled, name the file's code page with {flag('encoding')}. " * garbled
                    + remedy
                )
            if between:
                table.notes.append(f"{table.origin} has lines of text between its items. It was read as one table.")
            self.skipped[f"{role} {fault}"] += 1
        return ~invalid

    def _assumed_capacity(self, table: Table, weights: Floats) -> float:
        """1, but only for weights that look like shares of it."""
        if weights.max() >= 1:
            raise ValueError(
                f"{table.origin} states no capacity, and its weights run from {weights.min():g} to "
                f"{weights.max():g}, so they are not shares of 1. Give it with {flag('capacity')}."
            )
        self.notes.append("No capacity was given. Every weight is below 1, so the capacity is taken to be 1.")
        return 1.0


def _fault(cell: Any, number: float) -> str:
    if isinstance(cell, str) and cell in (UNKNOWN, UNSAVED):
        return cell
    text = tidy(cell).lower()
    if text in ("", "<na>", "nat"):
        return "blank"
    if math.isinf(number) or text.lstrip("+-") in _NOT_FINITE:
        return "NaN" if "nan" in text else "infinite"
    return "not a number" if math.isnan(number) else "negative"


def _own_capacity(table: Table, capacities: Floats, rows: Ints) -> float:
    """An episode's capacity from its column, where it may stand on every row or on just one."""
    stated = rows[~np.isnan(capacities[rows])]
    stated = stated if len(stated) else rows[:1]
    wrong = stated[
        (capacities[stated] != capacities[stated[0]]) | ~(capacities[stated] > 0) | np.isinf(capacities[stated])
    ]
    if len(wrong):
        raise ValueError(
            f"{table.place(wrong[0], 'capacity')}: an episode needs one positive capacity, and this is "
            f"{table.cells['capacity'][wrong[0]]!r}. Correct it, or give one for all with {flag('capacity')}."
        )
    return float(capacities[stated[0]])


def _context(table: Table, role: str, numbers: Floats, rows: Ints) -> float:
    """Only an episode's first row is read, since later rows are not known when it starts."""
    if not math.isfinite(numbers[rows[0]]):
        raise ValueError(f"{table.place(rows[0], role)}: context must be a number, not {table.cells[role][rows[0]]!r}")
    return float(numbers[rows[0]])
